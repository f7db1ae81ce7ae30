// Converts a result from the coordinates and units of the solve to the user's.
#pragma once

#include <span>

#include "core/grid_result.hpp"
#include "expression/node.hpp"
#include "fdprice/price.hpp"

namespace fdprice::detail {

/// Returns the factor that converts the problem's value to the user's units.
double compute_unit(std::span<const CoordinateTransform> transforms,
                    const EvaluationContext& context);

/// Transforms the value, theta and all derivatives of `grid`, by the chain and product rules.
void pull_back(std::span<const CoordinateTransform> transforms, const EvaluationContext& context,
               GridResult& grid);

/// Returns the user's number of factors, which may exceed the transformed problem's.
inline int count_reported_factors(const Problem& problem, const Options& options) {
  return static_cast<int>(options.transforms.empty()
                              ? problem.dynamics.factors.size()
                              : options.transforms.back().unit.gradient.size());
}

}  // namespace fdprice::detail
