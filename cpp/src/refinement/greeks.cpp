#include "refinement/greeks.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "refinement/limits.hpp"

namespace fdprice::detail {
namespace {

// The error estimate is at least this fraction of the extrapolation's correction, since three grids
// can agree by coincidence.
constexpr double min_correction_fraction = 0.35;
// The estimate is also at least this fraction of the change in the extrapolated value. The fraction
// grows if the three grids span less than a halving, since a fourth-order term then makes a smaller
// change.
constexpr double min_change_fraction = 0.6;

}  // namespace

GreekExtrapolation::GreekExtrapolation(const std::array<const GridResult*, 3>& grids,
                                       const std::array<int, 3>& refinements, int order)
    : grids_(grids),
      has_expansion_(!grids[1]->touches_obstacle && !grids[2]->touches_obstacle),
      has_three_grids_(refinements[0] != refinements[1]) {
  for (int i = has_three_grids_ ? 0 : 1; i < 2; ++i) {
    const double ratio = static_cast<double>(refinements[i + 1]) / refinements[i];
    weights_[i] = 1 / ((order == 2 ? ratio * ratio : ratio) - 1);
  }
  const double span = std::min(static_cast<double>(refinements[2]) / refinements[0], 2.0);
  change_fraction_ = min_change_fraction * 3 / (span * span - 1);
}

GreekExtrapolation::GreekExtrapolation(const GridResult& grid, bool exact)
    : grids_{&grid, &grid, &grid},
      known_error_(exact ? 0 : std::numeric_limits<double>::quiet_NaN()) {}

Estimate GreekExtrapolation::extrapolate_greek(const std::array<double, 3>& values) const {
  const auto [coarse, middle, fine] = values;
  if (known_error_) return {fine, *known_error_};
  const double correction = weights_[1] * (fine - middle);
  if (!has_expansion_) {
    return {fine, std::max(std::abs(fine - middle), std::abs(middle - coarse) / 2)};
  }
  if (!has_three_grids_) return {fine + correction, std::abs(correction)};
  const double change = fine + correction - (middle + weights_[0] * (middle - coarse));
  if (grids_[0]->touches_obstacle || grids_[2]->boundary.theta_lag > 0)
    return {fine + correction, std::abs(change) + std::abs(correction)};
  return {fine + correction, std::max(change_fraction_ * std::abs(change),
                                      min_correction_fraction * std::abs(correction))};
}

/// With `preserves_sign`, returns the finest grid's value if extrapolation would change its sign,
/// as it can in a far tail.
template <class Part>
Estimate GreekExtrapolation::extrapolate_component(Part get_component, bool preserves_sign) const {
  const double fine = get_component(*grids_[2]);
  const Estimate estimate =
      extrapolate_greek({get_component(*grids_[0]), get_component(*grids_[1]), fine});
  if (!preserves_sign || estimate.value * fine > 0) return estimate;
  return {fine, estimate.error + std::abs(estimate.value - fine)};
}

double GreekExtrapolation::estimate_side_uncertainty() const {
  const auto& boundary = grids_[2]->boundary;
  const double distance_change = std::abs(boundary.distance - grids_[1]->boundary.distance);
  return known_error_ || std::abs(boundary.distance) > distance_change
             ? 0
             : std::abs(boundary.gamma_jump);
}

void GreekExtrapolation::report_greeks(int axes, int factors, Result& result) const {
  GreekErrors& errors = result.errors;
  result.gradient = errors.gradient = {};
  result.hessian = errors.hessian = {};
  const auto store_estimate = [](Estimate estimate, double& value, double& error) {
    value = estimate.value;
    error = estimate.error;
  };
  store_estimate(extrapolate_component([](const GridResult& grid) { return grid.theta; }, false),
                 result.theta, errors.theta);
  for (int i = 0; i < axes; ++i) {
    store_estimate(
        extrapolate_component([i](const GridResult& grid) { return grid.gradient[i]; }, true),
        result.gradient[i], errors.gradient[i]);
    for (int j = 0; i < factors && j < factors; ++j) {
      store_estimate(extrapolate_component(
                         [i, j](const GridResult& grid) { return grid.hessian[i][j]; }, true),
                     result.hessian[i][j], errors.hessian[i][j]);
    }
  }
  const auto& boundary = grids_[2]->boundary;
  errors.theta = std::max(errors.theta, boundary.theta_lag);
  errors.hessian[0][0] =
      std::max(errors.hessian[0][0], boundary.gamma_lag) + estimate_side_uncertainty();
  const auto& float_rounding = grids_[2]->rounding;
  errors.gradient[0] += rounding_amplification * float_rounding.delta;
  errors.hessian[0][0] += rounding_amplification * float_rounding.gamma;
  errors.theta += rounding_amplification * float_rounding.theta;
  store_estimate({result.gradient[0], errors.gradient[0]}, result.delta, errors.delta);
  store_estimate({result.hessian[0][0], errors.hessian[0][0]}, result.gamma, errors.gamma);
}

double compute_greek_error_ratio(const GreekTolerances& tolerances,
                                 const EvaluationContext& context, const Result& result) {
  double max_ratio = 0;
  const auto update_ratio = [&](const std::optional<Expression>& tol, double error) {
    if (tol)
      max_ratio =
          std::max(max_ratio, std::isnan(error) ? HUGE_VAL : error / evaluate(*tol, context));
  };
  const GreekErrors& errors = result.errors;
  update_ratio(tolerances.delta, errors.delta);
  update_ratio(tolerances.gamma, errors.gamma);
  update_ratio(tolerances.theta, errors.theta);
  for (std::size_t i = 0; i < tolerances.sensitivities.size(); ++i)
    update_ratio(tolerances.sensitivities[i], errors.sensitivities[i]);
  for (std::size_t i = 0; i < tolerances.derivatives.size(); ++i)
    update_ratio(tolerances.derivatives[i], errors.derivatives[i]);
  return max_ratio;
}

}  // namespace fdprice::detail
