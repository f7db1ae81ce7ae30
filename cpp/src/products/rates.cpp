#include "fdprice/rates.hpp"

#include <algorithm>
#include <cmath>

#include "products/arguments.hpp"

namespace fdprice {
namespace {

using detail::require;
using detail::require_each;
using detail::require_finite;
using detail::require_nonnegative;
using detail::same_date_tolerance;

// The lower limit of kappa in (1 - exp(-kappa t)) / kappa. At this value, the difference from the
// limit at zero is no larger than the rounding error.
constexpr double min_reversion_speed = 1e-8;
// Daily coupons for a century. A larger count is an input error.
constexpr double max_coupon_count = 36'500;

/// Returns the dates from the last one on or before today up to maturity. Empty for a zero or a
/// continuous coupon.
std::vector<double> list_coupon_dates(const Bond& bond) {
  if (bond.frequency == continuously || detail::is_zero(bond.coupon)) return {};
  std::vector<double> dates;
  const auto count =
      static_cast<int>(std::ceil((bond.maturity - same_date_tolerance) * bond.frequency));
  for (int remaining = std::max(count, 0); remaining >= 0; --remaining) {
    dates.push_back(bond.maturity - static_cast<double>(remaining) / bond.frequency);
  }
  return dates;
}

/// On a coupon date after today the result is the full coupon, which the bond's value still
/// includes.
Expression build_accrued_interest(const Bond& bond) {
  const std::vector<double> dates = list_coupon_dates(bond);
  if (dates.size() < 2) return 0;
  const Expression period_start =
      Expression::steps({dates.begin() + 1, dates.end()}, {dates.begin(), dates.end() - 1});
  return (Expression::time() - period_start) * (bond.face * bond.coupon);
}

}  // namespace

Market CKLS::market() const {
  require(alpha >= 0 && alpha <= 2, "alpha must be from 0 to 2, but is ", alpha);
  const auto require_level = alpha > 0 ? require_nonnegative : require_finite;
  require_level(rate, "rate");
  require_level(theta, "theta");
  require_nonnegative(kappa, "kappa");
  require_nonnegative(sigma, "sigma");
  require_finite(risk_premium, "risk_premium");

  const Expression r = Expression::axis(0);
  const Expression power = alpha == 0 ? Expression(1) : (alpha == 0.5 ? sqrt(r) : pow(r, alpha));
  Expression drift = kappa * (theta - r);
  if (!detail::is_zero(risk_premium)) drift = drift - risk_premium * sigma * power * power;
  const Domain domain = alpha > 0 ? Domain::nonnegative : Domain::real;
  return {{.factors = {{domain, rate, drift, sigma * power}}, .discount_rate = r}};
}

Market HullWhite::market() const {
  require_finite(forward, "forward");
  require_nonnegative(kappa, "kappa");
  require_nonnegative(sigma, "sigma");

  const Expression speed = maximum(kappa, min_reversion_speed);
  const Expression bond_volatility = sigma / speed * (1 - exp(-speed * Expression::time()));
  const Expression excess = Expression::axis(0);
  return {{.factors = {{Domain::real, 0, -kappa * excess, sigma}},
           .discount_rate = excess + (forward + 0.5 * bond_volatility * bond_volatility)}};
}

Terms Bond::terms(const Market& /*market*/) const {
  require_nonnegative(maturity, "maturity");
  require_each(face, "face", "positive", [](double x) { return x > 0; });
  require_finite(coupon, "coupon");
  require(frequency >= 0 && maturity * frequency <= max_coupon_count,
          "frequency must be zero or more and give at most ", max_coupon_count, " coupons, but is ",
          frequency);

  Terms terms{.expiry = maturity, .scale = face, .layers = {{}}};
  terms.events.push_back({maturity, Update{0, face}});
  if (frequency == continuously) terms.layers[0].income = face * coupon;
  for (const double date : list_coupon_dates(*this)) {
    if (date <= same_date_tolerance) continue;
    terms.events.push_back({date, Update{0, Expression::layer(0) + face * coupon / frequency}});
  }
  return terms;
}

Terms BondOption::terms(const Market& market) const {
  require_each(kind, "kind", "call or put", [](double x) { return x == call || x == put; });
  require_nonnegative(strike, "strike");
  require_finite(expiry, "expiry");
  Terms terms = bond.terms(market);
  require(expiry >= 0 && expiry <= bond.maturity + same_date_tolerance,
          "expiry must be from 0 to the bond's maturity, ", bond.maturity, ", but is ", expiry);

  const Expression gain = kind * (Expression::layer(0) - (strike + build_accrued_interest(bond)));
  Layer& option = terms.layers.emplace_back();
  terms.events.push_back({expiry, Limit{1, Side::lower, gain}});
  if (exercise == Exercise::american) option.bounds.push_back({Side::lower, gain, 0, expiry});
  return terms;
}

}  // namespace fdprice
