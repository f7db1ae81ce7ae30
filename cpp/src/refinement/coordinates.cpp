#include "refinement/coordinates.hpp"

#include "expression/derivative.hpp"

namespace fdprice::detail {
namespace {

using Gradient = std::array<double, max_axes>;
using Hessian = std::array<std::array<double, max_factors>, max_factors>;

struct Derivatives {
  Gradient gradient{};
  Hessian hessian{};
};

Derivatives evaluate_derivatives(const CoordinateTransform::Jet& jet,
                                 const EvaluationContext& context) {
  Derivatives derivatives;
  for (std::size_t i = 0; i < jet.gradient.size(); ++i) {
    derivatives.gradient[i] = evaluate(jet.gradient[i], context);
    for (std::size_t j = 0; j < jet.gradient.size(); ++j)
      derivatives.hessian[i][j] = evaluate(jet.hessian[i][j], context);
  }
  return derivatives;
}

/// Returns the derivatives of W(coordinates(x)) by x.
Derivatives apply_chain_rule(const CoordinateTransform& transform, const EvaluationContext& context,
                             const GridResult& grid) {
  std::array<Derivatives, max_factors> y;
  const std::size_t count = transform.coordinates.size();
  for (std::size_t k = 0; k < count; ++k)
    y[k] = evaluate_derivatives(transform.coordinates[k], context);
  Derivatives chained;
  for (std::size_t k = 0; k < count; ++k) {
    for (int i = 0; i < max_factors; ++i) {
      chained.gradient[i] += grid.gradient[k] * y[k].gradient[i];
      for (int j = 0; j < max_factors; ++j) {
        chained.hessian[i][j] += grid.gradient[k] * y[k].hessian[i][j];
        for (std::size_t m = 0; m < count; ++m) {
          chained.hessian[i][j] += y[k].gradient[i] * grid.hessian[k][m] * y[m].gradient[j];
        }
      }
    }
  }
  return chained;
}

}  // namespace

double compute_unit(std::span<const CoordinateTransform> transforms,
                    const EvaluationContext& context) {
  double unit = 1;
  for (const CoordinateTransform& transform : transforms)
    unit *= evaluate(transform.unit.value, context);
  return unit;
}

void pull_back(std::span<const CoordinateTransform> transforms, const EvaluationContext& context,
               GridResult& grid) {
  for (const CoordinateTransform& transform : transforms) {
    const double unit = evaluate(transform.unit.value, context);
    const Derivatives u = evaluate_derivatives(transform.unit, context);
    const Derivatives w = apply_chain_rule(transform, context, grid);
    grid.gradient = {};
    for (int i = 0; i < max_factors; ++i) {
      grid.gradient[i] = unit * w.gradient[i] + u.gradient[i] * grid.value;
      for (int j = 0; j < max_factors; ++j) {
        grid.hessian[i][j] = unit * w.hessian[i][j] + u.hessian[i][j] * grid.value +
                             (u.gradient[i] * w.gradient[j] + u.gradient[j] * w.gradient[i]);
      }
    }
    for (double& derivative : grid.input_gradient) derivative *= unit;
    if (!grid.input_gradient.empty())
      add_gradient(transform.unit.value, context, origin_point, grid.value,
                   grid.input_gradient.data());
    const double slope = evaluate(transform.coordinates[0].gradient[0], context);
    grid.boundary.gamma_jump *= unit * slope * slope;
    grid.boundary.gamma_lag *= std::abs(unit) * slope * slope;
    grid.boundary.theta_lag *= std::abs(unit);
    grid.value *= unit;
    grid.theta *= unit;
  }
}

}  // namespace fdprice::detail
