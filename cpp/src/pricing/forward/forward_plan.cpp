#include "pricing/forward/forward_plan.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "planning/validation/validation.hpp"
#include "refinement/limits.hpp"

namespace fdprice::detail {
namespace {

// TR-BDF2 steps to a single expiry, per cell of the first axis. Balances the time and space errors
// on random chains.
constexpr double forward_steps_per_cell = 0.08;
// A step that is long relative to the elapsed time is outside the asymptotic regime. So a step of
// the coarsest grid multiplies the time by at most `max_time_ratio`, but this rule never asks for
// more than `max_startup_steps` steps in an interval, even from time zero.
constexpr double max_time_ratio = 2.1;
constexpr double max_startup_steps = 4;
// The planner concentrates nodes for one strike and the earliest date. A chain has a range of
// strikes, and larger errors at later expiries, so its concentration width is multiplied by this.
constexpr double concentration_width_factor = 2;
// Steps are uniform, and share one factorisation, if an interval's end is at most this multiple of
// its start. Otherwise they are uniform in the square root of time.
constexpr double max_uniform_time_ratio = 4;
// The maximum ratio of a grid's last expiry to its first. The nodes are too coarse for an earlier
// one.
constexpr double max_expiry_ratio = 256;

template <class Test>
bool has_matching_formula(const Dynamics& dynamics, Test test) {
  const auto of_factor = [&](const Factor& factor) {
    return test(factor.start) || test(factor.drift) || test(factor.volatility);
  };
  const auto of_event = [&](const Event& event) {
    return test(event.time) || test(get_formula(event));
  };
  const auto of_jump = [&](const Jump& jump) {
    return test(jump.offset) || test(jump.scale) || test(jump.density);
  };
  return std::ranges::any_of(dynamics.factors, of_factor) || test(dynamics.discount_rate) ||
         std::ranges::any_of(dynamics.correlations, test) ||
         std::ranges::any_of(dynamics.events, of_event) ||
         std::ranges::any_of(dynamics.jumps, of_jump);
}

Update make_kinked_payoff() { return {0, maximum(Expression::axis(0), 0)}; }

bool depends_on_expiry(const Expression& formula) {
  const Node& node = formula.node();
  return node.operation == Operation::expiry ||
         std::ranges::any_of(node.operands, depends_on_expiry);
}

}  // namespace

bool depends_on(const Dynamics& dynamics, unsigned bits) {
  return has_matching_formula(
      dynamics, [bits](const Expression& formula) { return depends_on(formula, bits); });
}

std::size_t count_times_on_last_grid(const Dynamics& dynamics, std::span<const double> times) {
  if (has_matching_formula(dynamics, depends_on_expiry)) return 1;  // as with escrowed dividends
  return times.end() - std::ranges::lower_bound(times, times.back() / max_expiry_ratio);
}

Problem build_planning_problem(std::span<const double> times, const Dynamics& dynamics) {
  require(!times.empty() && times.front() > same_date_tolerance && std::isfinite(times.back()) &&
              std::ranges::adjacent_find(times, std::not_fn(std::less{})) == times.end(),
          "times must be one or more, after today, and increasing");
  Problem problem{{.expiry = times.back(), .layers = {Layer{}}}, dynamics};
  problem.terms.events.push_back({Expression::expiry(), make_kinked_payoff()});
  return problem;
}

ForwardPlan::ForwardPlan(Problem problem, const Options& options, std::size_t row,
                         std::span<const double> times)
    : problem_(std::move(problem)), options_(options), row_(row) {
  Terms& terms = problem_.terms;
  const Update kinked = make_kinked_payoff();
  for (const double time : times.first(times.size() - 1)) terms.events.push_back({time, kinked});
  properties_.analyse_problem(problem_);
}

void ForwardPlan::build_plan(const PlanOverrides& overrides, double other_axes_fraction) {
  plan_.build(problem_, properties_, options_, row_, overrides);
  program_.build(problem_, properties_, options_.method, plan_.timeline, plan_.context);
  if (has_fixed_grid(options_.method)) return;
  allocate_nodes(other_axes_fraction);
  allocate_steps();
}

void ForwardPlan::allocate_nodes(double other_axes_fraction) {
  for (int axis = 0; axis < plan_.rank; ++axis) {
    AxisPlan& planned = plan_.axes[axis];
    const bool user_specified =
        axis < std::ssize(options_.method.axes) && options_.method.axes[axis].concentrations;
    // With jumps, the density of the paths that have not jumped keeps a narrow peak.
    if (!user_specified && !planned.layout.concentration_points.empty() &&
        !(axis == 0 && properties_.has_jumps))
      planned.layout.concentration_points.front().width *= concentration_width_factor;
    const double cells = planned.placement.get_cell_count() * (axis == 0 ? 1 : other_axes_fraction);
    planned.placement.fit_pins(planned.layout, static_cast<int>(std::ceil(cells)), true);
  }
}

/// An option's time-stepping error is proportional to sqrt(expiry) / steps^2.
void ForwardPlan::allocate_steps() {
  const double max_step = properties_.has_jumps ? plan_.timeline.find_longest_step() : HUGE_VAL;
  const double steps = forward_steps_per_cell * plan_.axes[0].placement.get_cell_count() *
                       plan_.scheme_properties.relative_step_count;
  auto& dates = plan_.timeline.dates;
  for (int date = Timeline::theta_step + 1; date < std::ssize(dates); ++date) {
    const double from = dates[date - 1].time;
    const double to = dates[date].time;
    const double horizon = std::sqrt(dates[date].origin * dates.back().time);
    const double fraction = (std::sqrt(to) - std::sqrt(from)) / std::sqrt(horizon);
    const double grading_factor = to > max_uniform_time_ratio * from ? 2 : 1;
    const double min_steps =
        std::min(std::log(to / from) / std::log(max_time_ratio), max_startup_steps);
    dates[date].steps = static_cast<int>(
        std::max(std::round(steps * fraction + 0.2),
                 std::ceil(std::max(grading_factor * (to - from) / max_step, min_steps))));
  }
}

SolveRequest ForwardPlan::make_request(int refinement, const Dynamics* bump) {
  if (bump != nullptr) bumped_ = {problem_.terms, *bump};
  return {.problem = bump != nullptr ? &bumped_ : &problem_,
          .bumped = bump != nullptr,
          .properties = &properties_,
          .method = &options_.method,
          .plan = &plan_,
          .refinement = refinement};
}

int ForwardPlan::find_date_index(double time) const {
  const auto& dates = plan_.timeline.dates;
  const auto date =
      std::ranges::lower_bound(dates.begin() + Timeline::theta_step + 1, dates.end() - 1,
                               time - same_date_tolerance, {}, &Date::time);
  return static_cast<int>(date - dates.begin());
}

/// As in `StepEnds::get_time_after`, `step_index` counts backward from the end of the interval.
double ForwardPlan::compute_step_time(int date, int step_index, int steps) const {
  const Timeline& timeline = plan_.timeline;
  if (has_fixed_grid(options_.method) || step_index == 0 || step_index == steps)
    return timeline.get_step_ends(date, steps).get_time_after(step_index);
  const double late = timeline.dates[date].time;
  const double early = timeline.dates[date - 1].time;
  const double fraction = static_cast<double>(step_index) / steps;
  if (late <= max_uniform_time_ratio * early) return std::lerp(late, early, fraction);
  return std::pow(std::lerp(std::sqrt(late), std::sqrt(early), fraction), 2);
}

/// Returns the number of steps since the nearest discontinuity: the initial point mass or, on a
/// fixed grid, the next payoff. The count is exact only below `rannacher_steps`.
int ForwardPlan::compute_step_age(int date, int step_index, int refinement) const {
  const Timeline& timeline = plan_.timeline;
  const int startup_steps = options_.method.rannacher_steps;
  int age = step_index;
  if (has_fixed_grid(options_.method)) {
    while (age < startup_steps && !timeline.dates[date].nonsmooth)
      age += timeline.count_steps(++date, refinement);
    return age;
  }
  age = timeline.count_steps(date, refinement) - 1 - step_index;
  while (age < startup_steps && --date > Timeline::theta_step)
    age += timeline.count_steps(date, refinement);
  return age;
}

std::vector<Step> ForwardPlan::build_steps(int date, int refinement) const {
  const Timeline& timeline = plan_.timeline;
  if (date == Timeline::theta_step && !program_.has_theta_step) return {};
  const Date& end = timeline.dates[date];
  const bool has_event = end.nonsmooth || end.end_event > end.first_event;
  double previous =
      has_event ? 0
                : compute_step_time(date + 1, timeline.count_steps(date + 1, refinement) - 1,
                                    timeline.count_steps(date + 1, refinement)) -
                      end.time;
  const int count = timeline.count_steps(date, refinement);
  std::vector<Step> steps(count);
  for (int step_index = 0; step_index < count; ++step_index) {
    Step& step = steps[count - 1 - step_index];
    step = {compute_step_time(date, step_index, count),
            compute_step_time(date, step_index + 1, count), previous,
            compute_step_age(date, step_index, refinement)};
    previous = step.length();
  }
  if (date == Timeline::theta_step + 1 && !program_.has_theta_step) steps.front().to = 0;
  return steps;
}

int ForwardPlan::count_steps_to(int date, int refinement) const {
  int steps = 0;
  for (; date > Timeline::theta_step; --date) steps += plan_.timeline.count_steps(date, refinement);
  return steps;
}

bool ForwardPlan::is_within_limits(int refinement, int date) const {
  const double steps = count_steps_to(date, refinement);
  return plan_.count_points(refinement) * steps *
                 (properties_.has_jumps ? expensive_step_cost : 1) <=
             options_.method.max_work &&
         plan_.count_points(refinement) <= max_points &&
         static_cast<double>(plan_.axes[0].count_nodes(refinement)) <= max_axis_nodes;
}

}  // namespace fdprice::detail
