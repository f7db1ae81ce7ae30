// The nodes and the time steps that the planner chooses, without any solve.
#include <algorithm>
#include <numbers>
#include <vector>

#include "check.hpp"
#include "planning/plan.hpp"

namespace fdprice::testing {
namespace {

/// A plan, with the objects to which it refers.
struct PlanFixture {
  Problem problem;
  Options options;
  detail::ProblemProperties properties;
  detail::Plan plan;

  explicit PlanFixture(Problem input_problem, Options input_options = {.tol = 1e-3})
      : problem(std::move(input_problem)), options(std::move(input_options)) {
    properties.analyse_problem(problem);
    plan.build(problem, properties, options, 0, {});
  }

  [[nodiscard]] std::vector<double> build_nodes(int refinement = 1) const {
    std::vector<double> nodes;
    plan.axes[0].placement.place_nodes(plan.axes[0].layout, refinement, nodes);
    return nodes;
  }

  /// Returns the step lengths of the last interval, from expiry backward.
  [[nodiscard]] std::vector<double> list_last_step_lengths() const {
    const int date = static_cast<int>(plan.timeline.dates.size()) - 1;
    const int steps = plan.timeline.count_steps(date, 1);
    std::vector<double> lengths;
    double from = plan.timeline.dates[date].time;
    for (int step_index = 1; step_index <= steps; ++step_index) {
      const double to = plan.timeline.get_step_ends(date, steps).get_time_after(step_index);
      lengths.push_back(from - to);
      from = to;
    }
    return lengths;
  }
};

BlackScholes make_planning_model() { return {.spot = 100, .rate = 0.03, .vol = 0.2}; }
Problem make_planning_put() { return problem(Vanilla{put, 105, 1}, make_planning_model()); }

/// Returns the probability that the spot is below `level` at expiry.
double compute_probability_below(double level) {
  return std::erfc(-(std::log(level / 100) - 0.01) / 0.2 / std::numbers::sqrt2) / 2;
}

TEST_CASE("test_plan_domain_and_cell_count_follow_tolerance") {
  std::size_t previous_count = 0;
  for (const double tol : {1e-2, 1e-4, 1e-7}) {
    CAPTURE(tol);
    const auto spots = PlanFixture(make_planning_put(), {.tol = tol}).build_nodes();
    const double outside =
        compute_probability_below(spots.front()) + 1 - compute_probability_below(spots.back());
    // A boundary affects only the paths that reach it and then return to the strike.
    CHECK(100 * outside * outside < tol);
    CHECK(outside > 1e-16);
    CHECK(spots.size() > previous_count);
    previous_count = spots.size();
  }
}

TEST_CASE("test_plan_nests_grids_and_concentrates_nodes_at_strike") {
  const PlanFixture fixture(make_planning_put());
  const auto coarse = fixture.build_nodes();
  for (const int refinement : {2, 4}) {
    const auto fine = fixture.build_nodes(refinement);
    REQUIRE(fine.size() == refinement * (coarse.size() - 1) + 1);
    CHECK(std::ranges::is_sorted(fine));
    for (std::size_t i = 0; i < coarse.size(); ++i)
      CHECK_NEAR(fine[refinement * i] / coarse[i], 1, 1e-12);
  }
  const auto above = std::ranges::upper_bound(coarse, 105.0);
  CHECK(above[0] / above[-1] < coarse[1] / coarse[0]);
}

TEST_CASE("test_plan_ends_grid_on_continuous_barrier") {
  const KnockOut option{.option = {call, 100, 1}, .lower = 91.3, .upper = 127.7};
  const auto spots = PlanFixture(problem(option, make_planning_model())).build_nodes(4);
  CHECK(spots.front() == 91.3);
  CHECK(spots.back() == 127.7);
}

TEST_CASE("test_plan_widens_domain_for_downward_jumps") {
  const Merton jumping{make_planning_model(), 0.5, -0.5, 0.2};
  const PlanFixture with_jumps(problem(Vanilla{put, 105, 1}, jumping));
  CHECK(with_jumps.build_nodes().front() <
        PlanFixture(make_planning_put()).build_nodes().front() / 2);
}

TEST_CASE("test_timeline_contains_dividend_and_exercise_dates_in_order") {
  BlackScholes stock = make_planning_model();
  stock.dividends = {{.time = 0.3141, .amount = 1}, {.time = 2, .amount = 1}};
  const PlanFixture fixture(problem(Vanilla{put, 100, 1, Exercise::european, {0.25, 0.77}}, stock));
  const auto& dates = fixture.plan.timeline.dates;
  CHECK(std::ranges::is_sorted(dates, {}, &detail::Date::time));
  CHECK(dates.front().time == 0);
  CHECK(dates.back().time == 1);
  for (const double time : {0.25, 0.3141, 0.77})
    CHECK(std::ranges::count(dates, time, &detail::Date::time) == 1);
}

TEST_CASE("test_timeline_grades_steps_only_for_damping_schemes") {
  const auto graded = PlanFixture(make_planning_put()).list_last_step_lengths();
  CHECK(graded.front() < graded.back() / 3);
  const auto even = PlanFixture(make_planning_put(), {.method = {.scheme = Scheme::crank_nicolson}})
                        .list_last_step_lengths();
  CHECK_NEAR(even.front() / even.back(), 1, 1e-9);
}

TEST_CASE("test_plan_keeps_fixed_size_and_quarters_explicit_steps") {
  const PlanFixture sized(make_planning_put(), {.method = {.nodes = {57}, .steps = 23}});
  CHECK(sized.build_nodes().size() == 57);
  CHECK(sized.plan.timeline.count_total_steps() == 23);
  const PlanFixture parabolic(make_planning_put(), {.method = {.scheme = Scheme::explicit_euler}});
  CHECK(parabolic.plan.timeline.count_total_steps(2) ==
        4 * parabolic.plan.timeline.count_total_steps());
}

}  // namespace
}  // namespace fdprice::testing
