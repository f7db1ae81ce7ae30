// The kernels of the one instruction set that is being compiled: see `Kernels`.
#pragma once

#include "core/kernels/kernels.hpp"

namespace fdprice::detail::FDPRICE_INSTRUCTIONS {

void solve_lanes(const LaneSolve& solve);
void solve_lanes_transposed(const TransposedLaneSolve& solve);
void interleave_lanes(const LaneLine* lane_lines, Index width, double* array);
extern const LineKernels lines;
void run_sweep(const Sweep& sweep);
void multiply_operator(const Product& product, Index first, Index end, double* scratch);
void convolve_block(const double* weights, Index count, const double* values, double* sums);
void step_tree_back(const TreeStep& step);
void compute_interior_bands(LineBands line);
void exponentiate(double* x, Index size);
void invert_stretching(double* x, Index size, double centre, double width);

}  // namespace fdprice::detail::FDPRICE_INSTRUCTIONS
