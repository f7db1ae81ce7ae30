// The controller's phases after the value has converged: the Greeks, and their tolerances.

#include <algorithm>
#include <cmath>

#include "refinement/controller.hpp"
#include "refinement/coordinates.hpp"
#include "refinement/greeks.hpp"
#include "refinement/limits.hpp"

namespace fdprice::detail {
namespace {

// With one axis, a Greek that has no tolerance is refined while its estimated error exceeds this
// fraction of its size. The estimate is several times the typical error, which is then within 1%.
constexpr double default_greek_fraction = 0.025;
// Next to a free boundary the estimate barely exceeds the error, so the fraction is smaller.
constexpr double free_boundary_greek_fraction = 0.015;
// A tolerance within this relative distance of the default counts as the default, since a user may
// write it out and a change of units rounds it.
constexpr double rounding_in_tolerance = 1e-9;
// With the default step count a free boundary crosses several cells per step, which gives theta
// near it an error that barely changes between grids. Multiplying the step count by this factor
// removes that error.
constexpr int free_boundary_steps_factor = 4;
// Each halving takes four times the work of the last.
constexpr int max_default_greek_refinements = 4;
// Refinement for the default Greeks stops once a halving lowers their estimates by less than this
// factor.
constexpr double min_error_reduction = 1.25;
// An input moves a free boundary across nodes, so the derivative by it converges irregularly. With
// several factors, the same holds for an input that moves the kink of a choice between layers.
constexpr double irregular_safety_factor = 2;
// Refinement for the Greeks stops once their estimates have increased this many times.
constexpr int max_greek_error_increases = 3;

// The adjoint's rounding error, over that of the value.
constexpr double adjoint_rounding_ratio = 8;

/// Zero if `grid` was solved in `double`. A derivative that is all rounding has an error of its
/// size.
double estimate_adjoint_rounding(const GridResult& grid, double derivative) {
  if (grid.rounding.value == 0) return 0;
  const double growth = std::max(1.0, std::abs(derivative / grid.value));
  return std::min(std::abs(derivative), adjoint_rounding_ratio * growth * grid.rounding.value);
}

}  // namespace

/// Delta, gamma and theta are refined whether or not they are requested, so that the value does not
/// depend on the requested Greeks.
void RefinementController::check_default_greeks(std::vector<SolveRequest>& requests) {
  const double error_ratio = compute_default_greek_error_ratio();
  const bool has_improved =
      min_error_reduction * error_ratio < std::exchange(default_greek_error_ratio_, error_ratio);
  if (error_ratio <= 1 || !has_improved ||
      default_greek_refinement_count_ == max_default_greek_refinements ||
      !is_next_grid_within_limits())
    return request_bumps(requests);
  ++default_greek_refinement_count_;
  refine_for_greeks(error_ratio, requests);
}

void RefinementController::refine_for_greeks(double error_ratio,
                                             std::vector<SolveRequest>& requests) {
  if (steps_factor_ == 1 && grids_[2].boundary.theta_lag > 0) {
    steps_factor_ = free_boundary_steps_factor;
    greek_error_ratio_ = HUGE_VAL;
    best_.result.converged = false;  // `best_.grids` belong to the old plan
    return restart_refinement(requests);
  }
  store_best_grid();
  error_increase_count_ = 0;
  refine_grid(error_ratio, requests);
}

void RefinementController::request_bumps(std::vector<SolveRequest>& requests) {
  if (Bumps::count_greeks(*pricing_request_) == 0) return check_greek_convergence(requests);
  phase_ = Phase::bumps;
  const auto [coarse, middle, fine] = get_refinements();
  const std::array unbumped{make_request(coarse, grids_[0]), make_request(middle, grids_[1]),
                            make_request(fine, grids_[2])};
  bumps_.add_requests(*pricing_request_, std::span(unbumped).last(is_single_grid_ ? 1 : 3),
                      requests);
}

void RefinementController::check_greek_convergence(std::vector<SolveRequest>& requests) {
  report_greeks();
  const double error_ratio = compute_greek_error_ratio(options_->greek_tols, context_, result_);
  if (error_ratio >= std::exchange(greek_error_ratio_, error_ratio)) ++greek_error_increase_count_;
  if (error_ratio > 1 && result_.converged && may_refine_ && !is_single_grid_ &&
      greek_error_increase_count_ < max_greek_error_increases && is_next_grid_within_limits()) {
    return refine_for_greeks(error_ratio, requests);
  }
  result_.converged = result_.converged && error_ratio <= 1;
  finish_row();
}

void RefinementController::report_greeks() {
  const auto& transforms = options_->transforms;
  if (is_single_grid_) grids_[0] = grids_[1] = grids_[2];
  const bool needs_no_pullback = transforms.empty() && (pricing_request_->inputs->derived.empty() ||
                                                        grids_[2].input_gradient.empty());
  if (!needs_no_pullback) {
    pulled_back_ = grids_;
    for (GridResult& grid : pulled_back_) {
      pull_back(transforms, context_, grid);
      add_derived_gradients(*pricing_request_->inputs, context_, grid.input_gradient);
    }
  }
  const auto& [coarse, middle, fine] = needs_no_pullback ? grids_ : pulled_back_;
  const GreekExtrapolation greeks =
      is_single_grid_ ? GreekExtrapolation(fine, result_.error == 0)
                      : GreekExtrapolation({&coarse, &middle, &fine}, get_refinements(),
                                           plan_.scheme_properties.convergence_order);
  const int factors = count_reported_factors(*problem_, *options_);
  greeks.report_greeks(transforms.empty() ? plan_.rank : factors, factors, result_);

  const bool has_layer_choice = properties_->factor_count > 1 &&
                                (properties_->contract_dependencies & dependency::layers) != 0;
  const double safety_factor =
      properties_->has_bounds || has_layer_choice ? irregular_safety_factor : 1;
  const std::size_t sensitivities = options_->sensitivities.size();
  result_.sensitivities = result_.errors.sensitivities = {};
  for (std::size_t i = 0; i < sensitivities; ++i) {
    const Estimate estimate = greeks.extrapolate_greek(bumps_.compute_slopes(i));
    result_.sensitivities[i] = estimate.value;
    result_.errors.sensitivities[i] = safety_factor * estimate.error;
  }
  result_.derivatives.clear();
  result_.errors.derivatives.clear();
  for (const Derivative& derivative : options_->derivatives) {
    const auto get_derivative = [&](const GridResult& grid) {
      return grid.input_gradient[derivative.input];
    };
    const Estimate estimate = greeks.extrapolate_greek(
        pricing_request_->selection->uses_adjoint
            ? std::array{get_derivative(coarse), get_derivative(middle), get_derivative(fine)}
            : bumps_.compute_slopes(sensitivities + result_.derivatives.size()));
    result_.derivatives.push_back(estimate.value);
    result_.errors.derivatives.push_back(safety_factor * estimate.error +
                                         (pricing_request_->selection->uses_adjoint
                                              ? estimate_adjoint_rounding(fine, estimate.value)
                                              : 0));
  }
}

/// Returns the largest ratio of the error of delta, gamma or theta to its default limit. Returns
/// zero if the tolerance is looser than the default, which implies a preference for speed, or if
/// there are several axes, where a halving is too expensive.
double RefinementController::compute_default_greek_error_ratio() const {
  const double default_absolute_tolerance = default_tolerance * plan_.scale;
  if (plan_.count_refined_axes() > 1 ||
      tolerance_ > (1 + rounding_in_tolerance) * default_absolute_tolerance)
    return 0;
  if (plan_.timeline.finest_scale < context_.expiry) return 0;  // the skew is unbounded today
  const auto& [coarse, middle, fine] = grids_;
  Result greeks;
  GreekExtrapolation({&coarse, &middle, &fine}, get_refinements(),
                     plan_.scheme_properties.convergence_order)
      .report_greeks(1, 1, greeks);

  // Scale each Greek to its contribution to the value over one standard deviation, or until expiry.
  const double std_dev = plan_.compute_level_std_dev();
  const double delta_term = std::abs(greeks.delta) * std_dev;
  const double gamma_term = std::abs(greeks.gamma) * std_dev * std_dev;
  const double min_size = std::max(min_greek_fraction * (delta_term + gamma_term),
                                   default_absolute_tolerance / default_greek_fraction);
  const double fraction =
      grids_[2].boundary.theta_lag > 0 ? free_boundary_greek_fraction : default_greek_fraction;
  const auto compute_ratio = [&](double greek, double error, double scale) {
    return error * scale / (fraction * std::max(std::abs(greek) * scale, min_size));
  };
  return std::max({compute_ratio(greeks.delta, greeks.errors.delta, std_dev),
                   compute_ratio(greeks.gamma, greeks.errors.gamma, std_dev * std_dev),
                   compute_ratio(greeks.theta, greeks.errors.theta, 2 * context_.expiry)});
}

}  // namespace fdprice::detail
