// Richardson extrapolation and its error, on values whose expansion in the step is known.
#include <array>
#include <functional>

#include "check.hpp"
#include "refinement/greeks.hpp"
#include "refinement/richardson.hpp"
#include "refinement/sequence.hpp"

namespace fdprice::testing {
namespace {

using detail::GridResult;
using ErrorAtStep = std::function<double(double)>;

constexpr double limit_value = 7;

GridResult make_grid_result(double error) {
  const double value = limit_value + error;
  return {.value = value, .neighbours = {value, value}};
}

/// Adds `grids` results, with step sizes 1, 1/2, 1/4 and so on.
detail::RichardsonExtrapolation extrapolate_halving_grids(int grids, const ErrorAtStep& error) {
  detail::RichardsonExtrapolation convergence(true);
  for (int grid = 0; grid < grids; ++grid)
    convergence.add_grid(make_grid_result(error(std::ldexp(1, -grid))));
  return convergence;
}

TEST_CASE("test_greek_extrapolation_removes_leading_term_at_any_ratio") {
  const GridResult smooth{};
  for (const int order : {1, 2}) {
    for (const std::array refinements : {std::array{1, 2, 4}, std::array{2, 3, 4}}) {
      const detail::GreekExtrapolation greeks({&smooth, &smooth, &smooth}, refinements, order);
      const auto on = [&](int grid) { return 0.5 + 0.01 * std::pow(refinements[grid], -order); };
      const detail::Estimate estimate = greeks.extrapolate_greek({on(0), on(1), on(2)});
      CHECK_NEAR(estimate.value, 0.5, 1e-14);
      CHECK(estimate.error < on(1) - 0.5);
    }
  }
}

TEST_CASE("test_convergence_removes_second_and_fourth_order_terms") {
  const auto convergence =
      extrapolate_halving_grids(3, [](double h) { return h * h * (0.1 + 0.03 * h * h); });
  CHECK_NEAR(convergence.value(), limit_value, 1e-14);
  CHECK(convergence.error() < 0.01);
}

TEST_CASE("test_convergence_estimate_bounds_error_and_decreases") {
  for (const double observed : {1.0, 1.5, 2.0, 2.5, 3.0, 4.0}) {
    double previous_error = HUGE_VAL;
    for (int grids = 3; grids <= 7; ++grids) {
      CAPTURE(observed);
      CAPTURE(grids);
      const auto convergence =
          extrapolate_halving_grids(grids, [=](double h) { return std::pow(h, observed); });
      CHECK_NEAR(convergence.value(), limit_value, convergence.error());
      CHECK(convergence.error() < previous_error);
      previous_error = convergence.error();
    }
  }
}

TEST_CASE("test_convergence_removes_dominant_first_order_term") {
  const auto convergence = extrapolate_halving_grids(5, [](double h) { return h + 0.1 * h * h; });
  CHECK_NEAR(convergence.value(), limit_value, 1e-12);
}

TEST_CASE("test_convergence_estimate_includes_neighbour_errors") {
  detail::RichardsonExtrapolation convergence(true);
  for (const double h : {1.0, 0.5, 0.25})
    convergence.add_grid({.value = limit_value, .neighbours = {6 + h * h * h, 8 - h * h * h}});
  CHECK(convergence.error() > 0.01);
}

/// Adds the results of a two-factor problem at each refinement level up to `finest`.
detail::RefinementSequence build_fractional_ratio_sequence(bool walled, int finest,
                                                           const ErrorAtStep& error) {
  detail::Plan plan;
  plan.scheme_properties.convergence_order = 2;
  detail::ProblemProperties properties;
  properties.factor_count = 2;
  properties.has_walls = walled;
  detail::RefinementSequence sequence(plan, properties);
  for (int refinement = 1; refinement <= finest; refinement = sequence.get_next_level(refinement)) {
    CHECK(sequence.get_previous_level(sequence.get_next_level(refinement)) == refinement);
    sequence.add_grid(make_grid_result(error(1.0 / refinement)), refinement);
  }
  return sequence;
}

TEST_CASE("test_refinement_sequence_bounds_error_at_fractional_ratios") {
  for (const double order : {1.5, 2.5, 3.0, 3.5, 4.0, 5.0}) {
    for (const int finest : {4, 6, 8, 12, 16, 25}) {
      CAPTURE(order);
      CAPTURE(finest);
      for (const bool walled : {false, true}) {
        const auto sequence = build_fractional_ratio_sequence(
            walled, finest, [=](double h) { return h * h + std::pow(h, order); });
        CHECK_NEAR(sequence.value(), limit_value, sequence.error());
      }
    }
  }
  // Extrapolation from the last two grids leaves 1 / (13 17)^2.
  const auto regular =
      build_fractional_ratio_sequence(false, 17, [](double h) { return h * h * (1 + h * h); });
  CHECK(regular.error() < 2 * std::pow(13 * 17, -2));
}

TEST_CASE("test_convergence_skips_extrapolation_of_erratic_errors") {
  detail::RichardsonExtrapolation convergence(true);
  for (const double error : {0.3, -0.2, 0.05}) {
    GridResult grid = make_grid_result(error);
    grid.is_irregular = true;
    convergence.add_grid(grid);
  }
  CHECK(convergence.value() == limit_value + 0.05);
  CHECK(convergence.error() >= 0.25);
}

}  // namespace
}  // namespace fdprice::testing
