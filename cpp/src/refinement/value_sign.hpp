// Proves from a contract's formulas that its value cannot be negative.
#pragma once

#include "expression/node.hpp"
#include "fdprice/problem.hpp"

namespace fdprice::detail {

/// Whether interval arithmetic shows that every payoff, upper obstacle, barrier value and income
/// that reaches the last layer is nonnegative in the row of `context`. A negative estimate of such
/// a value is discretization error, and zero is closer to the true value.
bool has_nonnegative_value(const Problem& problem, const EvaluationContext& context);

}  // namespace fdprice::detail
