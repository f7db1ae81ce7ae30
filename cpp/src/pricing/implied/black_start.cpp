#include "pricing/implied/black_start.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fdprice::detail {
namespace {

// At a standard deviation, vol * sqrt(expiry), of 8 a European option is within 1e-4 of its upper
// bound.
constexpr double max_std_dev = 8;
constexpr double max_black_vol = 100;
// Newton iterations on Black's formula: enough for six digits from the initial lower bound.
constexpr int black_newton_steps = 4;
// The relative error of Black's vega, where Black's formula matches the value.
constexpr double black_slope_uncertainty = 0.04;
// With early exercise the time value can exceed its European limit, so it is capped at this
// fraction of that limit.
constexpr double max_time_value_fraction = 0.99;
// Keeps the ratio of the two legs finite when one is zero.
constexpr double min_leg_fraction = 1e-12;
constexpr double root_two_pi = std::numbers::sqrt2 / std::numbers::inv_sqrtpi;

double evaluate_normal_cdf(double x) { return std::erfc(-x / std::numbers::sqrt2) / 2; }

struct BlackRoot {
  double std_dev = 0;
  /// d log(time value) / d log(std_dev)
  double elasticity = 0;
};

/// Divided by the smaller leg, the time value at a standard deviation s is b = N(s/2 - x/s) -
/// exp(x) N(-s/2 - x/s), with x = |log(asset / cash)|. log(b) is concave in log(s), so Newton's
/// method converges monotonically from a lower bound.
BlackRoot invert_black(double asset, double cash, double time_value) {
  const double lesser = std::max(std::min(asset, cash), min_leg_fraction * (asset + cash));
  const double ratio = std::max(asset, cash) / lesser;
  const double x = std::log(ratio);
  const double b = std::min(time_value / lesser, max_time_value_fraction);
  const double log_b = std::log(b);
  double s = std::max(b * root_two_pi, std::sqrt(2 * (x - log_b)) - std::sqrt(-2 * log_b));
  double elasticity = 0;
  for (int step = 0; step < black_newton_steps; ++step) {
    const double d = s / 2 - x / s;
    const double value =
        std::max(evaluate_normal_cdf(d) - ratio * evaluate_normal_cdf(d - s), 1e-300);
    elasticity = s * std::exp(-d * d / 2) / (root_two_pi * value);
    s *= std::exp((log_b - std::log(value)) / elasticity);
  }
  return {s, elasticity};
}

}  // namespace

SearchStart estimate_from_black(const Quote& quote, const BlackOption& option) {
  const double at_expiry = std::max(option.sign * (option.asset - option.cash), 0.0);
  const double floor = std::max(at_expiry, option.early_exercise_value);
  const double ceiling = option.expiry > 0 ? option.ceiling : floor;
  if (std::abs(quote.price - floor) <= quote.min_tol) return SearchResult{Outcome::no_vega};
  if (quote.price >= ceiling)
    return SearchResult{.outcome = Outcome::above_ceiling, .bound = ceiling};
  if (quote.price < floor) return SearchResult{.outcome = Outcome::below_intrinsic, .bound = floor};

  const double time_value = quote.price - at_expiry;
  const auto [std_dev, elasticity] = invert_black(option.asset, option.cash, time_value);
  const double root = std::sqrt(option.expiry);
  const double high = std::clamp(max_std_dev / root, min_implied_vol, max_black_vol);
  return SecantStart{.vol = std::clamp(std_dev / root, min_implied_vol, high),
                     .low = min_implied_vol,
                     .high = high,
                     .floor = floor,
                     .slope = elasticity * time_value / (quote.price - floor),
                     .slope_uncertainty = black_slope_uncertainty,
                     .exact = option.exact,
                     .floor_is_limit = true};
}

}  // namespace fdprice::detail
