// Adjusts the node distribution of a one-factor problem to the kink of its payoff.
#pragma once

#include "planning/plan.hpp"

namespace fdprice::detail {

/// A mesh that is concentrated at today's level alone is coarse at a distant strike. The first
/// grids may then agree by chance, far from the limit. So this centres the concentration midway
/// between the two levels, and widens it to cover both. With a wall, the kink also gets a node.
///
/// That is skipped if the kink does not affect the value at `plan.tolerance`, and with early
/// exercise, where the error arises at the free boundary. The domain is extended to the kink in any
/// case. Applies to a price with one kink and no jumps. `std_dev` is that of its logarithm.
void resolve_payoff_kink(const Problem& problem, const ProblemProperties& properties,
                         double std_dev, Plan& plan);

}  // namespace fdprice::detail
