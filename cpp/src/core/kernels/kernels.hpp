// The loops that are compiled once for each instruction set, and chosen at run time.
#pragma once

#include "core/kernels/interleave.hpp"
#include "core/kernels/lane_solve.hpp"
#include "core/kernels/lines.hpp"
#include "core/kernels/product.hpp"
#include "core/kernels/stencil_coefficients.hpp"
#include "core/kernels/sweep.hpp"
#include "core/kernels/tree_step.hpp"

namespace fdprice::detail {

inline constexpr Index convolution_block_size = 32;

struct Kernels {
  const char* name;
  void (*solve_lanes)(const LaneSolve&);
  void (*solve_lanes_transposed)(const TransposedLaneSolve&);
  /// There is a line for each lane, which may be empty.
  void (*interleave_lanes)(const LaneLine* lines, Index width, double* array);
  const LineKernels& lines;
  void (*run_sweep)(const Sweep&);
  /// Computes the lines in [`first`, `end`) along the first axis. `scratch` must hold one line plus
  /// two numbers.
  void (*multiply_operator)(const Product&, Index first, Index end, double* scratch);
  /// sums[i] is the sum of weights[m] values[i + m], for `count` weights and
  /// `convolution_block_size` sums.
  void (*convolve_block)(const double* weights, Index count, const double* values, double* sums);
  void (*step_tree_back)(const TreeStep&);
  /// By central differences, for all but the two end nodes.
  void (*compute_interior_bands)(LineBands line);
  /// x = e^x, and x = centre + width sinh(x).
  void (*exponentiate)(double* x, Index size);
  void (*invert_stretching)(double* x, Index size, double centre, double width);
};

/// Returns the fastest kernels that this processor supports and FDPRICE_INSTRUCTIONS allows.
const Kernels& get_kernels();

namespace baseline {
extern const Kernels table;
}
namespace avx2 {
extern const Kernels table;
}

}  // namespace fdprice::detail
