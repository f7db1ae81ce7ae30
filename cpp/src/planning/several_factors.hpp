// Adjusts the node distribution of problems with several factors.
#pragma once

#include "planning/plan.hpp"

namespace fdprice::detail {

/// The error arises along the paths from today's level to the kink, so this moves a price's single
/// concentration point toward the kink. A second point would be as accurate, but needs two thirds
/// more nodes.
///
/// Where a stochastic volatility is low, the kink barely diffuses. So the concentration is also
/// narrowed, and that of the variance moves toward zero. An oblique kink crosses each axis at many
/// levels, so there the concentration is widened.
///
/// Leaves any other layout unchanged. `std_dev` is that of `axis`.
void shift_toward_kink(const Problem& problem, const ProblemProperties& properties, int axis,
                       double std_dev, Plan& plan);

/// Returns a factor on the cell count of `axis` under stochastic volatility. A kink stays sharp,
/// and needs more cells along the price. But if a discontinuity recurs on many dates, as at a
/// barrier that is monitored daily, there are few steps to damp each one. More price nodes then do
/// not help, and the remaining error is along the volatility axis.
double choose_volatility_resolution(const Problem& problem, const ProblemProperties& properties,
                                    int axis, const Plan& plan);

}  // namespace fdprice::detail
