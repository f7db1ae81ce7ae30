#include "pricing/implied/secant.hpp"

#include <algorithm>

namespace fdprice::detail {
namespace {

constexpr int max_solve_count = 60;
// The fraction of the tolerance that the search may add to the error of the solve.
constexpr double search_error_fraction = 0.2;
// The lower limit of the slope's relative uncertainty.
constexpr double min_slope_uncertainty = 0.02;
// Unless `floor_is_limit_`, the value may be exponential in x, as in a digital's tail, where two
// secants can agree and both be far from the tangent. A step is then assumed to leave at least this
// fraction of the residual.
constexpr double min_remaining_fraction = 0.5;
// On the coarsest grids the true error can be this multiple of its estimate.
constexpr double error_safety_factor = 3;
// Two solves at one tolerance have similar errors. This fraction of the error remains in their
// difference.
constexpr double uncorrelated_error_fraction = 0.25;
// An initial slope above this means that the first value will be well above the quote.
constexpr double steep_slope = 8;
// The maximum step in log(vol).
constexpr double max_log_step = 1;
// An intermediate solve saves time only if its tolerance is at least this multiple of the final
// one.
constexpr double min_intermediate_tol_ratio = 12;
// The value is discontinuous, by less than its error, where the solver changes grid. After this
// many solves, a residual within the tolerance is attributed to such a discontinuity.
constexpr int stall_solve_count = 12;
// The maximum error of the value, as a fraction of its distance from the floor.
constexpr double max_error_fraction = 0.25;

}  // namespace

Secant::Secant(const Quote& quote, const SecantStart& start)
    : quote_(quote),
      sign_(start.sign),
      floor_(start.floor),
      target_(start.sign * quote.price - start.floor),
      x_(std::log(start.vol)),
      min_x_(std::log(start.low)),
      max_x_(std::log(start.high)),
      slope_(start.slope),
      slope_uncertainty_(start.slope_uncertainty),
      floor_is_limit_(start.floor_is_limit) {
  tol_ = choose_trial_tol(start.exact ? 0 : target_ * std::max(slope_ / steep_slope, 1.0),
                          compute_final_tol());
}

std::optional<SearchResult> Secant::record_trial(double value, double error) {
  const double excess_value = sign_ * value - floor_;
  const double residual = std::abs(excess_value - target_);
  const double root = std::sqrt(std::max(excess_value, 0.0) / target_);
  const double y = 2 * (root - 1);
  // A value at the floor has no slope, and shows only that the volatility is too low.
  const bool at_floor = excess_value <= error && y < -1;
  if (!at_floor) update_slope({x_, y, error / (root * target_), tol_});
  const bool sign_is_certain = residual > error_safety_factor * error || at_floor;
  if (sign_is_certain) (y < 0 ? low_ : high_) = x_;

  const double final_tol = compute_final_tol();
  // An `error` above `tol_` means that the solver reached its work limit, so accept that error.
  const double target_tol = error > tol_ ? std::max(final_tol, error) : final_tol;
  const double step = std::clamp(-y / slope_, -max_log_step, max_log_step);
  const double remaining_fraction = std::clamp(slope_uncertainty_ + std::abs(y),
                                               floor_is_limit_ ? 0 : min_remaining_fraction, 1.0);
  const double remaining_residual = residual * remaining_fraction;  // after the step
  const bool is_stalled = ++solve_count_ > stall_solve_count;
  if (std::min(error, tol_) <= target_tol &&
      (remaining_residual <= search_error_fraction * target_tol ||
       remaining_residual + error <= target_tol || (is_stalled && residual <= target_tol))) {
    return accept_root(remaining_fraction < 1 ? x_ + step : x_, error);
  }
  if (low_ >= max_x_ || high_ <= min_x_) {
    if (residual <= quote_.min_tol) return SearchResult{Outcome::no_vega};
    return make_out_of_range_result(quote_, std::exp(x_), value);
  }
  if (solve_count_ == max_solve_count || std::isnan(step))
    return SearchResult{Outcome::not_converged};

  take_safeguarded_step(step, at_floor);
  tol_ = choose_trial_tol(
      (sign_is_certain ? remaining_residual : 0) + uncorrelated_error_fraction * error, final_tol);
  return std::nullopt;
}

/// Updates `slope_` to the secant through `last_` and `sample`, unless solve errors dominate it.
void Secant::update_slope(const Sample& sample) {
  if (last_) {
    const double rise = sample.y - last_->y;
    const double secant = rise / (sample.x - last_->x);
    const double relative_noise =
        (sample.noise + last_->noise) / std::abs(rise) *
        (sample.tol == last_->tol ? uncorrelated_error_fraction : error_safety_factor);
    if (secant > 0 && std::isfinite(secant) && relative_noise < slope_uncertainty_) {
      const double max_change = floor_is_limit_ ? std::abs(rise) + relative_noise : 1;
      slope_uncertainty_ = min_slope_uncertainty + relative_noise +
                           std::min(std::abs(secant / slope_ - 1), max_change);
      slope_ = secant;
    }
  } else {
    // Convert the initial slope of the value to dy / dx. Its uncertainty grows with |y|.
    slope_ /= 1 + sample.y / 2;
    slope_uncertainty_ += error_safety_factor * std::abs(sample.y);
  }
  slope_uncertainty_ = std::min(slope_uncertainty_, 1.0);
  last_ = sample;
}

/// Adds `step` to `x_`, or bisects if the result would leave the bracket.
void Secant::take_safeguarded_step(double step, bool at_floor) {
  const double x = std::clamp(x_ + (at_floor ? max_log_step : step), min_x_, max_x_);
  const bool needs_bisection = (x <= low_ || x >= high_ || at_floor) && std::isfinite(low_ + high_);
  x_ = needs_bisection ? (low_ + high_) / 2 : x;
  // A bracket much narrower than `step` has no root: a solve underestimated its error. Discard it.
  if (high_ - low_ < std::abs(step) / (error_safety_factor * error_safety_factor)) {
    low_ = -HUGE_VAL;
    high_ = HUGE_VAL;
  }
}

/// Returns the error in the value that corresponds to `vol_tol` in the volatility.
double Secant::compute_value_tolerance() const {
  return target_ * std::min(slope_ * std::exp(-x_) * quote_.vol_tol, max_error_fraction);
}

/// Rounds down to `quote_.tol` times a power of two, so that the result is constant near the root.
double Secant::compute_final_tol() const {
  const double halved =
      quote_.tol * std::exp2(std::floor(std::log2(compute_value_tolerance() / quote_.tol)));
  return std::clamp(halved, quote_.min_tol, quote_.tol);
}

/// Returns the tolerance for a solve whose value should differ from the quote by
/// `expected_residual`.
double Secant::choose_trial_tol(double expected_residual, double target_tol) const {
  const double tol = std::min(expected_residual, quote_.max_tol);
  return tol < min_intermediate_tol_ratio * target_tol ? target_tol : tol;
}

SearchResult Secant::accept_root(double x, double error) const {
  const bool converged = error <= quote_.tol;
  if (compute_value_tolerance() < std::max(quote_.min_tol, converged ? error : 0))
    return {Outcome::no_vega};
  return {.vol = std::exp(x), .converged = converged};
}

}  // namespace fdprice::detail
