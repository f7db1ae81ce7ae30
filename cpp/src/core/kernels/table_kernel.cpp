#include "core/kernels/entries.hpp"

namespace fdprice::detail::FDPRICE_INSTRUCTIONS {

const Kernels table{FDPRICE_NAME,           solve_lanes,    solve_lanes_transposed,
                    interleave_lanes,       lines,          run_sweep,
                    multiply_operator,      convolve_block, step_tree_back,
                    compute_interior_bands, exponentiate,   invert_stretching};

}  // namespace fdprice::detail::FDPRICE_INSTRUCTIONS
