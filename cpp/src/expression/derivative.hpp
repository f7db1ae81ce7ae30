// The derivatives of formulas by their inputs.
#pragma once

#include "expression/node.hpp"

namespace fdprice::detail {

/// The derivatives of an elementwise operation by its two operands. Those of `greater` are zero.
struct Partials {
  double first = 0;
  double second = 0;
};
Partials compute_partials(Operation operation, double a, double b);

/// Returns the finite-difference step at `x` for a user's function, which has no known derivative.
inline double compute_difference_step(double x) { return 1e-6 * (std::abs(x) + 1e-3); }

/// Adds `weight` times the derivative of a formula by each input to that input's entry of
/// `gradient`. The formula may use no layer.
void add_gradient(const Expression& formula, const EvaluationContext& context, const Point& point,
                  double weight, double* gradient);

}  // namespace fdprice::detail
