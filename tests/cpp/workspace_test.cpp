#include "allocations.hpp"
#include "check.hpp"

namespace fdprice::testing {
namespace {

/// Returns the allocation count of pricing 500 options a second time with the same workspace.
std::size_t count_warm_allocations(Exercise exercise, const std::vector<Dividend>& dividends) {
  std::vector<double> strikes(500);
  for (std::size_t i = 0; i < strikes.size(); ++i) strikes[i] = 75 + 0.1 * static_cast<double>(i);
  const Problem book = problem(Vanilla{put, Expression::column(strikes), 1, exercise},
                               BlackScholes{100, 0.05, 0.25, 0.01, dividends});
  std::vector<Result> results(strikes.size());
  Workspace workspace;
  const Options options{.workspace = &workspace};

  const auto price_book = [&] { price(book, results, options); };
  CHECK(measure_allocations(price_book).count > 0);
  return measure_allocations(price_book).count;
}

TEST_CASE("test_warm_workspace_does_not_allocate") {
  CHECK(count_warm_allocations(Exercise::european, {}) == 0);
  CHECK(count_warm_allocations(Exercise::american, {}) == 0);
  CHECK(count_warm_allocations(Exercise::american, {{.time = 0.4, .amount = 1}}) == 0);
}

TEST_CASE("test_result_is_independent_of_workspace_history") {
  Workspace workspace;
  for (const Scheme scheme : {Scheme::automatic, Scheme::bdf2, Scheme::automatic}) {
    for (const double kind : {put, call}) {
      const Problem option =
          problem(Vanilla{kind, 95, 2, Exercise::american}, BlackScholes{100, 0.04, 0.3, 0.05});
      Options options{.method = {.scheme = scheme}};
      const double fresh = price(option, options).value;
      options.workspace = &workspace;
      CHECK(price(option, options).value == fresh);
    }
  }
}

}  // namespace
}  // namespace fdprice::testing
