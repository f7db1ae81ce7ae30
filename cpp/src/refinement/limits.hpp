// The limits on refinement that backward and forward solves share.
#pragma once

namespace fdprice::detail {

// The domain is wide enough once extending it changes the value by less than this fraction of the
// tolerance.
inline constexpr double truncation_fraction = 0.2;
inline constexpr int max_widenings = 3;
// Past this many nodes on one axis, rounding grows as fast as the error falls.
inline constexpr double max_axis_nodes = 40'000;
// A step with jumps, or with a state that accrues, costs about this many plain ones.
inline constexpr double expensive_step_cost = 10;
// The relative rounding error that each time step adds to the value.
inline constexpr double rounding_per_step = 1e-15;
// A Greek near zero is measured against this fraction of the size of delta and gamma.
inline constexpr double min_greek_fraction = 0.04;
// Extrapolation weights the finest grid, and so its rounding, by about this much.
inline constexpr double rounding_amplification = 1.5;

}  // namespace fdprice::detail
