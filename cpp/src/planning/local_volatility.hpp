// Adapts the grid to a local volatility that is not smooth.
#pragma once

#include "planning/plan.hpp"

namespace fdprice::detail {

/// Pins the columns of a volatility table whose kinks are significant.
///
/// A kink between nodes leaves an error that oscillates with its position in the cell, and every
/// grid may miss an isolated spike. The kinks of a smooth surface are too small for that, and are
/// not pinned. `spacing` is the node spacing of the third grid, in the layout's stretched
/// coordinate.
void pin_table_kinks(const Expression& volatility, const Plan& plan, int axis, double spacing,
                     Layout& layout);

/// Returns the shortest time from today at which the first factor's volatility still has a
/// significant skew.
///
/// A smooth volatility's change over one standard deviation of the spot vanishes as the time goes
/// to zero. A fitted surface's does not, as its skew grows like 1 / sqrt(t), so the steps and the
/// cells must shrink toward today's point. Returns the expiry if they need not.
double find_finest_time_scale(const Problem& problem, const Plan& plan);

}  // namespace fdprice::detail
