// The public pricing functions, as a C++ program uses them.
#include <atomic>
#include <cmath>
#include <future>
#include <stdexcept>
#include <thread>

#include "check.hpp"

namespace fdprice::testing {
namespace {

BlackScholes make_low_vol_model() { return {.spot = 100, .rate = 0.03, .vol = 0.15}; }

Problem make_american_put(const Expression& strike = 100) {
  return problem(Vanilla{put, strike, 1, Exercise::american}, make_low_vol_model());
}

std::vector<double> make_strikes(int count) {
  std::vector<double> strikes(count);
  for (int i = 0; i < count; ++i) strikes[i] = 80 + 40.0 * i / count;
  return strikes;
}

TEST_CASE("test_european_call_matches_black_scholes") {
  const BlackScholes stock{.spot = 100, .rate = 0.05, .vol = 0.2};
  const Result result = price(problem(Vanilla{call, 100, 1}, stock), {.tol = 1e-7});
  CHECK(result.converged);
  CHECK_NEAR(result.value, 10.450583572, 1e-7);
  CHECK_NEAR(result.delta, 0.636830651, 1e-6);
  CHECK_NEAR(result.gamma, 0.018762017, 1e-6);
  CHECK_NEAR(result.theta, -6.414027546, 1e-4);
}

TEST_CASE("test_american_put_meets_tolerance_on_each_scheme") {
  for (const Scheme scheme : {Scheme::automatic, Scheme::bdf2, Scheme::crank_nicolson}) {
    const Result result = price(make_american_put(), {.tol = 1e-4, .method = {.scheme = scheme}});
    CHECK(result.converged);
    CHECK(result.error <= 1e-4);
    CHECK_NEAR(result.value, 4.8206438, 1e-4);
  }
}

TEST_CASE("test_bermudan_lies_between_european_and_american") {
  const double european = price(problem(Vanilla{put, 100, 1}, make_low_vol_model())).value;
  const Vanilla quarterly{put, 100, 1, Exercise::european, {0.25, 0.5, 0.75}};
  const double bermudan = price(problem(quarterly, make_low_vol_model())).value;
  CHECK(european + 0.1 < bermudan);
  CHECK(bermudan + 0.01 < price(make_american_put()).value);
}

TEST_CASE("test_put_call_parity_holds_with_dividends") {
  BlackScholes stock = make_low_vol_model();
  stock.dividends = {{.time = 0.3, .amount = 2}, {.time = 0.8, .fraction = 0.01}};
  const auto value = [&](double kind) {
    return price(problem(Vanilla{kind, 100, 1}, stock), {.tol = 1e-6}).value;
  };
  const double asset = 0.99 * (100 - 2 * std::exp(-0.03 * 0.3));
  CHECK_NEAR(value(call) - value(put), asset - 100 * std::exp(-0.03), 2e-6);
}

TEST_CASE("test_sensitivity_matches_analytic_vega") {
  const auto at_vol = [](double vol) {
    return problem(Vanilla{call, 100, 1}, BlackScholes{100, 0.05, vol});
  };
  const Sensitivity vega{at_vol(0.2001), at_vol(0.1999), 2e-4};
  const Result result = price(at_vol(0.2), {.tol = 1e-6, .sensitivities = {vega}});
  CHECK_NEAR(result.sensitivities[0], 37.524035, 1e-4);
}

TEST_CASE("test_batch_row_is_independent_of_other_rows_and_threads") {
  const auto strikes = make_strikes(301);
  std::vector<Result> results(strikes.size());
  for (const int threads : {1, 4}) {
    price(make_american_put(Expression::column(strikes)), results, {.threads = threads});
    for (std::size_t row = 0; row < strikes.size(); row += 7) {
      const Result alone = price(make_american_put(strikes[row]));
      CHECK(results[row].value == alone.value);
      CHECK(results[row].gamma == alone.gamma);
    }
  }
}

TEST_CASE("test_price_is_thread_safe_on_shared_problem") {
  const Problem shared = make_american_put();
  std::vector<std::future<double>> values(8);
  for (auto& value : values) {
    value = std::async(std::launch::async, [&] { return price(shared, {.tol = 1e-5}).value; });
  }
  for (auto& value : values) CHECK(value.get() == price(shared, {.tol = 1e-5}).value);
}

TEST_CASE("test_price_uses_calling_thread_by_default") {
  const auto strikes = make_strikes(200);
  std::atomic<int> on_caller = 0;
  price(make_american_put(Expression::column(strikes)), strikes.size(),
        [&, caller = std::this_thread::get_id()](std::size_t, const Result&) {
          on_caller += std::this_thread::get_id() == caller ? 1 : 0;
        });
  CHECK(on_caller == 200);
}

TEST_CASE("test_workspace_is_reusable_after_poll_cancels_batch") {
  struct Stop : std::exception {};
  const auto strikes = make_strikes(500);
  std::vector<Result> results(strikes.size());
  Workspace workspace;
  bool stopped = false;
  try {
    price(make_american_put(Expression::column(strikes)), results,
          {.tol = 1e-6, .threads = 2, .poll = [] { throw Stop{}; }, .workspace = &workspace});
  } catch (const Stop&) {
    stopped = true;
  }
  CHECK(stopped);
  CHECK(price(make_american_put(), {.workspace = &workspace}).value ==
        price(make_american_put()).value);
}

TEST_CASE("test_solution_spans_today_to_expiry") {
  const Solution solution = solve(make_american_put());
  CHECK(solution.slices.front().time == 0);
  CHECK(solution.slices.back().time == 1);
  CHECK(std::isinf(solution.exercise.front().lower));
  CHECK(solution.exercise.front().upper < solution.exercise.back().upper);
  CHECK_NEAR(solution.exercise.back().upper, 100, 3);
}

TEST_CASE("test_price_errors_name_invalid_argument") {
  const std::vector<double> strikes{100, NAN};
  CHECK_INVALID_ARGUMENT("strike[1]", make_american_put(Expression::column(strikes)));
  CHECK_INVALID_ARGUMENT("vol", problem(Vanilla{put, 1, 1}, BlackScholes{1, 0, -0.2}));
  CHECK_INVALID_ARGUMENT("tol", price(make_american_put(), {.tol = 0}));
  CHECK_INVALID_ARGUMENT("threads", price(make_american_put(), {.threads = 0}));
  CHECK_INVALID_ARGUMENT("nodes",
                         price(make_american_put(), {.method = {.nodes = {1'000'000'000'000}}}));
  CHECK_INVALID_ARGUMENT("factors", price(Problem{}));

  const auto three = make_strikes(3);
  std::vector<Result> two(2);
  CHECK_INVALID_ARGUMENT("3 rows", price(make_american_put(Expression::column(three)), two));
}

}  // namespace
}  // namespace fdprice::testing
