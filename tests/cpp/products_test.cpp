// The built-in contracts and models, against closed forms.
#include "check.hpp"

namespace fdprice::testing {
namespace {

TEST_CASE("test_knock_out_pays_rebate_at_hit") {
  const BlackScholes stock{100, 0.05, 0.25, 0.02};
  KnockOut option{.option = {call, 100, 1}, .lower = 90, .rebate = 3};
  CHECK_NEAR(price(problem(option, stock), {.tol = 1e-5}).value, 10.1354312, 1e-5);
  option.lower = 101;
  CHECK_NEAR(price(problem(option, stock)).value, 3, 1e-12);
}

TEST_CASE("test_heston_matches_reference_without_feller_condition") {
  const Problem option = problem(Vanilla{call, 100, 1}, Heston{100, 0, 0.04, 6, 0.04, 1, -0.7});
  CHECK_NEAR(price(option, {.tol = 2e-3}).value, 7.246691, 2e-3);

  Options large{.method = {.nodes = {400, 200}, .steps = 4}};
  const double alone = price(option, large).value;
  large.threads = 3;
  CHECK(price(option, large).value == alone);
}

TEST_CASE("test_knock_out_prices_under_heston") {
  const KnockOut option{.option = {call, 100, 1}, .upper = 125};
  const Heston steady{100, 0.03, 0.0225, 1, 0.0225, 1e-4, 0};
  CHECK_NEAR(price(problem(option, steady), {.tol = 1e-3}).value, 3.29408652, 1e-3);
}

TEST_CASE("test_merton_matches_series") {
  const Merton stock{{100, 0.05, 0.15}, 0.1, -0.9, 0.45};
  CHECK_NEAR(price(problem(Vanilla{call, 100, 0.25}, stock), {.tol = 1e-4}).value, 4.391246, 1e-4);
}

TEST_CASE("test_vanilla_adds_focus_only_for_single_asset") {
  const Vanilla option{call, 100, 1};
  Market market = Heston{100, 0, 0.04, 6, 0.04, 1, -0.7}.market();
  CHECK(option.terms(market).focuses.size() == 1);
  market.spot = Expression::axis(0) + Expression::axis(1);
  CHECK(option.terms(market).focuses.empty());
}

TEST_CASE("test_products_reject_missing_field_and_accept_zero") {
  const BlackScholes stock{.spot = 100, .vol = 0.25};
  const Vanilla option{.strike = 90, .expiry = 1};
  const Vasicek rates{0.05, 1, 0.05, 0.01};
  CHECK_INVALID_ARGUMENT("vol must be given", problem(option, BlackScholes{.spot = 100}));
  CHECK_INVALID_ARGUMENT("spot must be given", problem(option, BlackScholes{.vol = 0.25}));
  CHECK_INVALID_ARGUMENT("strike must be given", problem(Vanilla{.expiry = 1}, stock));
  CHECK_INVALID_ARGUMENT("expiry must be given", problem(Vanilla{.strike = 90}, stock));
  CHECK_INVALID_ARGUMENT("v0 must be given", problem(option, Heston{.spot = 100}));
  CHECK_INVALID_ARGUMENT("maturity must be given", problem(Bond{}, rates));
  CHECK_INVALID_ARGUMENT("sigma must be given", problem(Bond{5}, HullWhite{.forward = 0.04}));
  CHECK_INVALID_ARGUMENT("expiry must be given",
                         problem(BondOption{.strike = 90, .bond = {5}}, rates));
  CHECK_INVALID_ARGUMENT("expiry", price({{.layers = {{}}}, stock.market().dynamics}));

  CHECK_NEAR(price(problem(option, BlackScholes{.spot = 100, .vol = 0})).value, 10, 1e-9);
  CHECK_NEAR(price(problem(Vanilla{.strike = 0, .expiry = 1}, stock)).value, 100, 1e-9);
  CHECK_NEAR(price(problem(Vanilla{.strike = 90, .expiry = 0}, stock)).value, 10, 1e-9);
}

TEST_CASE("test_product_errors_name_invalid_argument") {
  const BlackScholes stock{100, 0.05, 0.25};
  const Vanilla option{call, 100, 1};
  CHECK_INVALID_ARGUMENT("rho", problem(option, Heston{100, 0, 0.04, 1, 0.04, 1, -2}));
  CHECK_INVALID_ARGUMENT("spot", problem(option, Vasicek{0.05, 1, 0.05, 0.01}));
  CHECK_INVALID_ARGUMENT("lower or upper", problem(KnockOut{option}, stock));
  CHECK_INVALID_ARGUMENT("lower", problem(KnockOut{option, 110, 90}, stock));
  CHECK_INVALID_ARGUMENT("exercise_times", problem(Vanilla{put, 1, 1, {}, {2}}, stock));
}

}  // namespace
}  // namespace fdprice::testing
