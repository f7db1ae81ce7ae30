#include <numbers>

#include "allocations.hpp"
#include "check.hpp"
#include "saved.hpp"

namespace fdprice::testing {
namespace {

/// The call has strike 100, one year to expiry, and no dividends.
double compute_black_scholes_call(double spot, double rate, double vol) {
  const auto cdf = [](double x) { return std::erfc(-x / std::numbers::sqrt2) / 2; };
  const double d = (std::log(spot / 100) + rate) / vol + vol / 2;
  return spot * cdf(d) - 100 * std::exp(-rate) * cdf(d - vol);
}

/// The inputs are spot, vol, and the zero rates to half a year, one year and two years.
Pricer load_saved_call() { return Pricer::load(get_saved_pricer_path("call")); }

TEST_CASE("test_saved_pricer_matches_closed_form") {
  Pricer pricer = load_saved_call();
  const Result& result = pricer.price();
  CHECK(result.converged);
  CHECK_NEAR(result.value, compute_black_scholes_call(100, 0.03, 0.2), 1e-3);
  const double vega = (compute_black_scholes_call(100, 0.03, 0.2001) -
                       compute_black_scholes_call(100, 0.03, 0.1999)) /
                      2e-4;
  const double rho = (compute_black_scholes_call(100, 0.0301, 0.2) -
                      compute_black_scholes_call(100, 0.0299, 0.2)) /
                     2e-4;
  CHECK_NEAR(pricer.greek(result, "vega"), vega, 2e-2);
  CHECK_NEAR(pricer.greek(result, "rho"), rho, 2e-2);
  CHECK(pricer.greek_error(result, "vega") > 0);
  CHECK_INVALID_ARGUMENT("It has: vega, rho", void(pricer.greek(result, "vanna")));
}

TEST_CASE("test_pricer_input_persists_until_set_again") {
  Pricer pricer = load_saved_call();
  const double compiled = pricer.price().value;
  CHECK_NEAR(pricer.set("spot", 110).price().value, compute_black_scholes_call(110, 0.03, 0.2),
             1e-3);
  CHECK_NEAR(pricer.set("vol", 0.4).price().value, compute_black_scholes_call(110, 0.03, 0.4),
             1e-3);
  pricer.set("rate", std::array{0.01, 0.06, 0.07});
  CHECK_NEAR(pricer.price().value, compute_black_scholes_call(110, 0.06, 0.4), 1e-3);
  CHECK(pricer.reset().price().value == compiled);
}

TEST_CASE("test_pricer_batch_rows_match_single_prices") {
  Pricer batch = load_saved_call();
  Pricer alone(batch.trade());
  const std::array spots{90.0, 100.0, 125.0};
  const std::span<const Result> results = batch.set("spot", spots).prices();
  REQUIRE(results.size() == spots.size());
  for (std::size_t row = 0; row < spots.size(); ++row)
    CHECK(results[row].value == alone.set("spot", spots[row]).price().value);
  CHECK_INVALID_ARGUMENT("use prices", batch.price());
  CHECK_INVALID_ARGUMENT("rows, but the batch has",
                         batch.set("vol", std::array{0.1, 0.2}).prices());
}

TEST_CASE("test_pricer_rejects_invalid_input_and_stays_usable") {
  Pricer pricer = load_saved_call();
  const double compiled = pricer.price().value;
  CHECK_INVALID_ARGUMENT("strike is not an input of this pricer", pricer.set("strike", 90));
  CHECK_INVALID_ARGUMENT("rate must be a list of 3", pricer.set("rate", 0.03));
  CHECK_INVALID_ARGUMENT("rate must be a list of 3", pricer.set("rate", std::array{0.03, 0.04}));
  CHECK_INVALID_ARGUMENT("spot must not be empty", pricer.set("spot", std::span<const double>{}));
  CHECK_INVALID_ARGUMENT("spot must be positive", pricer.reset().set("spot", -1).price());
  CHECK_INVALID_ARGUMENT("vol must be", pricer.reset().set("vol", -0.1).price());
  CHECK_INVALID_ARGUMENT("vol must be finite", pricer.reset().set("vol", std::nan("")).price());
  CHECK_INVALID_ARGUMENT("rate[1] must be finite",
                         pricer.reset().set("rate", std::array{0.0, HUGE_VAL, 0.0}).price());
  CHECK(pricer.reset().price().value == compiled);
  CHECK_INVALID_ARGUMENT("cannot read", Pricer::load(get_saved_pricer_path("absent")));
}

TEST_CASE("test_pricer_stops_when_poll_throws") {
  Pricer pricer = load_saved_call();
  pricer.poll = [] { throw std::range_error("stop"); };
  CHECK_THROWS_AS(pricer.set("spot", std::vector(5000, 100.0)).prices(), std::range_error);
  pricer.poll = {};
  CHECK_NEAR(pricer.reset().price().value, compute_black_scholes_call(100, 0.03, 0.2), 1e-3);
}

TEST_CASE("test_json_round_trip_preserves_prices_exactly") {
  for (const std::string& name : list_saved_pricers()) {
    CAPTURE(name);
    Pricer first = Pricer::load(get_saved_pricer_path(name));
    Pricer second(CompiledTrade::from_json(first.trade()->to_json()));
    CHECK(first.prices().back().value == second.prices().back().value);
  }
}

TEST_CASE("test_to_json_rejects_callback") {
  const auto flat = [](auto /*arguments*/, std::span<double> vols) {
    std::ranges::fill(vols, 0.2);
  };
  const BlackScholes stock{100, 0.03, Expression::call(flat, {Expression::axis(0)})};
  const CompiledTrade trade({.parts = {{problem(Vanilla{call, 100, 1}, stock)}}});
  CHECK_INVALID_ARGUMENT("cannot be saved", void(trade.to_json()));
}

TEST_CASE("test_warm_pricer_does_not_allocate") {
  for (const std::string& name : list_saved_pricers()) {
    CAPTURE(name);
    Pricer pricer = Pricer::load(get_saved_pricer_path(name));
    const TradeDefinition& trade = pricer.trade()->definition();
    const TradeDefinition::Name& input = trade.names.front();
    const double compiled = trade.values[input.first];
    const auto tick = [&] {
      for (const double move : {1.0, 1.01}) pricer.set(input.name, compiled * move).prices();
    };
    CHECK(measure_allocations(tick).count > 0);
    CHECK(measure_allocations(tick).count == 0);
  }
}

}  // namespace
}  // namespace fdprice::testing
