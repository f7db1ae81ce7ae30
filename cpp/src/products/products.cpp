#include "fdprice/products.hpp"

#include <cmath>
#include <numbers>

#include "expression/node.hpp"
#include "products/arguments.hpp"

namespace fdprice {
namespace {

using detail::require;
using detail::require_each;
using detail::require_finite;
using detail::require_nonnegative;

void require_positive(const Expression& argument, const char* name) {
  require_each(argument, name, "positive", [](double x) { return x > 0; });
}

/// Returns the market of a single-asset model, with the spot as its first factor.
template <class Model>
Market build_equity_market(const Model& model, const Expression& vol) {
  require_positive(model.spot, "spot");
  require_finite(model.rate, "rate");
  require_finite(model.dividend_yield, "dividend_yield");

  const Expression spot = Expression::axis(0);
  Dynamics dynamics{
      .factors = {{Domain::price, model.spot, model.rate - model.dividend_yield, vol}},
      .discount_rate = model.rate};
  for (const auto& [time, amount, fraction] : model.dividends) {
    require_finite(time, "a dividend's time");
    require_nonnegative(amount, "a dividend's amount");
    require_each(fraction, "a dividend's fraction", "from 0 to below 1",
                 [](double x) { return x >= 0 && x < 1; });
    dynamics.events.push_back({time, Move{0, maximum(spot * (1 - fraction) - amount, 0)}});
  }
  return {std::move(dynamics), spot};
}

}  // namespace

Market BlackScholes::market() const {
  require_nonnegative(vol, "vol");
  return build_equity_market(*this, vol);
}

Market Heston::market() const {
  require_nonnegative(v0, "v0");
  require_nonnegative(kappa, "kappa");
  require_nonnegative(theta, "theta");
  require_nonnegative(sigma, "sigma");
  require_each(rho, "rho", "from -1 to 1", [](double x) { return std::abs(x) <= 1; });

  const Expression variance = Expression::axis(1);
  const Expression vol = sqrt(maximum(variance, 0));
  Market market = build_equity_market(*this, vol);
  market.dynamics.factors.push_back(
      {Domain::nonnegative, v0, kappa * (theta - variance), sigma * vol});
  market.dynamics.correlations[0] = rho;
  return market;
}

Market Merton::market() const {
  require_nonnegative(intensity, "intensity");
  require_finite(jump_mean, "jump_mean");
  require_nonnegative(jump_vol, "jump_vol");

  const Expression z = Expression::axis(0);
  const Expression density = intensity / std::sqrt(2 * std::numbers::pi) * exp(-0.5 * z * z);
  Market market = diffusion.market();
  market.dynamics.jumps = {{jump_mean, -jump_vol, density}, {jump_mean, jump_vol, density}};
  return market;
}

Terms Vanilla::terms(const Market& market) const {
  require_each(kind, "kind", "call or put",
               [](double sign) { return sign == call || sign == put; });
  require_nonnegative(strike, "strike");
  require_nonnegative(expiry, "expiry");

  require(market.spot.has_value(), "an option needs a model with a spot, such as BlackScholes");

  const Expression exercise_value = kind * (*market.spot - strike);
  Terms terms{.expiry = expiry, .scale = market.dynamics.factors.at(0).start, .layers = {{}}};
  terms.events.push_back({expiry, Update{0, maximum(exercise_value, 0)}});
  // The strike of a basket is not a level of any one asset.
  if (!detail::depends_on(*market.spot, detail::dependency::axes_other_than(0)))
    terms.focuses.push_back({.level = strike});
  if (exercise == Exercise::american)
    terms.layers[0].bounds.push_back({Side::lower, exercise_value});
  for (const double time : exercise_times) {
    require_nonnegative(time, "exercise_times");
    require_each(expiry, "expiry", "no earlier than every one of exercise_times",
                 [time](double t) { return time <= t + detail::same_date_tolerance; });
    terms.events.push_back({time, Limit{0, Side::lower, exercise_value}});
  }
  return terms;
}

Terms KnockOut::terms(const Market& market) const {
  require(lower || upper, "lower or upper must be given");
  if (lower) require_positive(*lower, "lower");
  if (upper) require_positive(*upper, "upper");
  if (lower && upper) require_positive(*upper - *lower, "upper less lower");
  require_finite(rebate, "rebate");

  Terms terms = option.terms(market);
  if (lower) terms.layers[0].lower_wall = {*lower, rebate};
  if (upper) terms.layers[0].upper_wall = {*upper, rebate};
  return terms;
}

}  // namespace fdprice
