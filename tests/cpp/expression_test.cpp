#include <cmath>

#include "check.hpp"
#include "expression/table.hpp"

namespace fdprice::testing {
namespace {

TEST_CASE("test_expression_arithmetic_matches_double") {
  const Expression t = Expression::time();
  CHECK_NEAR((-(t + 1) * (t - 3) / 2).at(2), 1.5, 0);
  CHECK_NEAR(pow(sqrt(exp(log(t))), 4).at(3), 9, 1e-13);
  CHECK_NEAR((maximum(t, 1) + minimum(t, 1) + Expression::expiry()).at(3, 10), 14, 0);
  CHECK_NEAR(where(greater(t, 1), 5, 7).at(1), 7, 0);
}

TEST_CASE("test_steps_switch_after_date_by_default") {
  const Expression after = Expression::steps({1, 2}, {10, 20});
  CHECK(after.at(0.5) == 10);
  CHECK(after.at(1) == 10);
  CHECK(after.at(1.5) == 20);
  CHECK(after.at(9) == 20);
  CHECK(Expression::steps({1, 2}, {10, 20}, true).at(1) == 20);
}

TEST_CASE("test_table_interpolates_bilinearly_and_extrapolates_flat") {
  const auto at = [](double x, double time) {
    return Expression::table(x, {0, 2}, {0, 1}, {1, 3, 5, 11}).at(time);
  };
  CHECK_NEAR(at(1, 0.5), 5, 1e-15);
  CHECK_NEAR(at(-1, -1), 1, 0);
  CHECK_NEAR(at(9, 9), 11, 0);
}

TEST_CASE("test_callback_prices_as_equivalent_formula") {
  const auto root = [](auto arguments, std::span<double> result) {
    for (std::size_t i = 0; i < result.size(); ++i) {
      result[i] = 2 / std::sqrt(arguments[0][i % arguments[0].size()]);
    }
  };
  const auto value = [](const Expression& vol) {
    return price(problem(Vanilla{call, 100, 1}, BlackScholes{100, 0.05, vol}), {.tol = 1e-6}).value;
  };
  const Expression spot = Expression::axis(0);
  CHECK_NEAR(value(Expression::call(root, {spot})), value(2 / sqrt(spot)), 2e-6);
}

TEST_CASE("test_expression_rejects_malformed_input") {
  CHECK_INVALID_ARGUMENT("ends", Expression::steps({2, 1}, {0, 0}));
  CHECK_INVALID_ARGUMENT("values", Expression::table(0, {0, 1}, {0}, {1}));
  const Vanilla on_a_missing_axis{call, Expression::axis(1), 1};
  CHECK_INVALID_ARGUMENT("axis 1", price(problem(on_a_missing_axis, BlackScholes{100, 0, 0.2})));
}

TEST_CASE("test_table_cache_tracks_time_and_points") {
  const Expression table =
      Expression::table(Expression::axis(0), {1, 2, 4}, {0, 1, 3}, {3, 1, 2, 5, 4, 9, 0, 7, 6});
  detail::TableCache cache;
  for (const std::vector<double>& points :
       {std::vector{0.5, 1.5, 3.0, 5.0}, {0.5, 2.0, 2.5, 5.0}}) {
    cache.invalidate();
    for (const double time : {4.0, 3.0, 2.5, 1.5, 1.0, 0.75, 0.25, -1.0, 2.0, 0.5}) {
      std::vector<double> values(points.size());
      cache.evaluate_at(table.node(), detail::EvaluationContext{}.on_date(time), points,
                        values.data());
      for (std::size_t i = 0; i < points.size(); ++i)
        CHECK_NEAR(values[i],
                   detail::evaluate(table, detail::EvaluationContext{}.on_date(time), {points[i]}),
                   1e-14);
    }
  }
}

}  // namespace
}  // namespace fdprice::testing
