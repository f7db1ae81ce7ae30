// Zero curves, vega and rho for problems that are defined in C++.
#include "check.hpp"

namespace fdprice::testing {
namespace {

ZeroCurve make_rising_curve() { return {{0.5, 1, 2}, {0.02, 0.03, 0.045}}; }

TEST_CASE("test_zero_curve_has_flat_forwards_and_flat_extrapolation") {
  const ZeroCurve curve = make_rising_curve();
  CHECK(curve.discount(0) == 1);
  CHECK_NEAR(curve.discount(0.25), std::exp(-0.005), 1e-15);
  CHECK_NEAR(curve.discount(1.5), std::exp(-0.03 - 0.5 * 0.06), 1e-15);
  CHECK_NEAR(curve.discount(10), std::exp(-0.45), 1e-15);
  CHECK_NEAR(curve.forward().at(0.75), 0.04, 1e-15);
  const HullWhite model{.forward = curve.forward(), .kappa = 0.1, .sigma = 0.01};
  CHECK_NEAR(price(problem(Bond{.maturity = 1.5}, model)).value, 100 * curve.discount(1.5), 1e-3);
}

TEST_CASE("test_zero_curve_rejects_invalid_input") {
  CHECK_INVALID_ARGUMENT("times must not be empty", void(ZeroCurve{}.forward()));
  CHECK_INVALID_ARGUMENT("rates must have one entry", void(ZeroCurve{{1, 2}, {0.03}}.forward()));
  CHECK_INVALID_ARGUMENT("times[1] is 1", void(ZeroCurve{{2, 1}, {0.03, 0.03}}.forward()));
  CHECK_INVALID_ARGUMENT("rates must be finite", void(ZeroCurve{{1}, {HUGE_VAL}}.forward()));
  CHECK_INVALID_ARGUMENT("time must be zero or more", void(make_rising_curve().discount(-1)));
}

TEST_CASE("test_european_option_depends_only_on_zero_rate_at_expiry") {
  const ZeroCurve curve{{0.5, 1}, {Expression::input(0), Expression::input(1)}};
  const ResultWithGreeks result = price_with_greeks(
      Vanilla{call, 100, 1}, BlackScholes{100, curve.forward(), 0.2},
      {.tol = 1e-5, .inputs = {{0.01, 0.05}}, .derivatives = {{.input = 0}, {.input = 1}}});
  CHECK_NEAR(result.derivatives[0], 0, 2e-3);
  // Black and Scholes' formulas, at a rate of 0.05.
  CHECK_NEAR(result.value, 10.450584, 2e-5);
  CHECK_NEAR(result.derivatives[1], 53.232482, 2e-3);
  CHECK_NEAR(result.rho, 53.232482, 2e-3);
  CHECK_NEAR(result.vega, 37.524035, 2e-3);
  CHECK(std::abs(result.vega - 37.524035) <= result.vega_error + 1e-6);
}

TEST_CASE("test_vega_and_rho_reduce_to_black_scholes") {
  const Vanilla option{call, 100, 1};
  const Merton merton{.diffusion = {100, 0.05, 0.2}, .intensity = 0, .jump_vol = 0.1};
  const Heston heston{100, 0.05, 0.04, 0, 0.04, 1e-3};
  for (const auto& result :
       {price_with_greeks(option, merton), price_with_greeks(option, heston)}) {
    CHECK_NEAR(result.vega, 37.524035, 5e-2);
    CHECK_NEAR(result.rho, 53.232482, 5e-2);
  }
}

TEST_CASE("test_bond_rho_matches_duration") {
  const Bond bond{.maturity = 5};
  const auto fitted = price_with_greeks(bond, HullWhite{make_rising_curve().forward(), 0.1, 0.01});
  CHECK_NEAR(fitted.rho, -5 * fitted.value, 2e-2);
  CHECK_NEAR(fitted.vega, 0, 5e-2);
  const auto vasicek = price_with_greeks(bond, Vasicek{0.03, 0.3, 0.05, 0.01});
  CHECK_NEAR(vasicek.rho, -(1 - std::exp(-1.5)) / 0.3 * vasicek.value, 2e-2);
  const auto cir = price_with_greeks(bond, CIR{0.03, 0.3, 0.05, 0.1});
  CHECK_NEAR(cir.rho, cir.delta, 2e-2);
}

TEST_CASE("test_price_with_greeks_validates_model_before_shifting") {
  const Vanilla option{call, 100, 1};
  CHECK_INVALID_ARGUMENT("vol must be given", price_with_greeks(option, BlackScholes{.spot = 100}));
  CHECK_INVALID_ARGUMENT("vol must be zero or more",
                         price_with_greeks(option, BlackScholes{100, 0, -0.2}));
}

}  // namespace
}  // namespace fdprice::testing
