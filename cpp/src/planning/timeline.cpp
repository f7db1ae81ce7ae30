#include "planning/timeline.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// The theta step, as a fraction of the time to the first date: short enough for a one-sided
// difference, and long enough for the change in value to exceed the rounding error.
constexpr double theta_step_fraction = 1e-6;

// The limit on the theta step, as a fraction of the first date that `add_early_dates` adds.
constexpr double max_theta_step_fraction = 1e-2;
// Three seconds, which keeps the theta step above `same_date_tolerance`.
constexpr double min_first_date = 1e-7;

// The limit between two dates on the coarsest grid, so that a refined count fits in an int.
constexpr double max_interval_steps = 1e5;

constexpr std::size_t sparse_date_limit = 30;
// The minimum step count from a kink before expiry to today, if no other kink intervened. With
// fewer, the first grids of a long Bermudan show no trend, and two more halvings are needed.
constexpr double steps_after_kink = 3;

bool is_nonsmooth_event(const Event& event, const Problem& problem,
                        const ProblemProperties& properties) {
  const auto* move = std::get_if<Move>(&event.action);
  if (properties.has_bounds || properties.has_walls || std::holds_alternative<Limit>(event.action))
    return true;
  if (move == nullptr) return depends_on(get_formula(event), dependency::kinks);
  return move->axis >= properties.factor_count &&
         !problem.terms.states[move->axis - properties.factor_count].additive;
}

}  // namespace

void Timeline::build(const Problem& problem, const ProblemProperties& properties,
                     const EvaluationContext& context, int parts, double finest) {
  const double expiry = context.expiry;
  has_bounds_ = properties.has_bounds;
  dates.assign(1, {});
  length_ = 0;
  const auto add_date = [&](double time, bool nonsmooth) {
    if (time > same_date_tolerance && time < expiry - same_date_tolerance)
      dates.push_back({time, nonsmooth});
  };

  event_times_.resize(problem.terms.events.size() + problem.dynamics.events.size());
  for (std::size_t i = 0; i < event_times_.size(); ++i) {
    add_date(event_times_[i] = evaluate(get_event(problem, i).time, context), false);
  }
  for (const Layer& layer : problem.terms.layers) {
    for (const Bound& bound : layer.bounds) {
      add_date(evaluate(bound.start, context), true);
      add_date(evaluate(bound.end, context), true);
    }
  }
  for (const double time : properties.contract_knots) add_date(time, true);
  for (const double time : properties.model_knots) add_date(time, false);
  for (int part = 1; part < parts; ++part) add_date(expiry * part / parts, false);
  if (expiry > same_date_tolerance) dates.push_back({expiry, true});

  std::ranges::sort(dates, {}, &Date::time);
  std::size_t last_index = 0;
  for (const Date& date : dates) {
    if (date.time - dates[last_index].time > same_date_tolerance) dates[++last_index] = date;
    dates[last_index].nonsmooth |= date.nonsmooth;
  }
  dates.resize(last_index + 1);
  schedule_events(problem, properties);

  finest_scale = std::min(finest, expiry);
  if (dates.size() > 1) {
    const double length = theta_step_fraction * dates[1].time;
    add_early_dates();
    dates.insert(dates.begin() + theta_step,
                 {std::min(length, max_theta_step_fraction * dates[1].time)});
  }
  double origin = expiry;
  for (Date& date : dates | std::views::reverse) {
    if (date.nonsmooth) origin = date.time;
    date.origin = origin;
  }
}

/// Adds dates until none is more than about four times as far from today as the one before.
void Timeline::add_early_dates() {
  if (finest_scale >= dates.back().time) return;
  for (Index later = std::ssize(dates) - 1; later > 0; --later) {
    const double time = dates[later].time / 4;
    if (time > 2 * dates[later - 1].time && 2 * time > std::max(finest_scale, min_first_date))
      dates.insert(dates.begin() + later++, {time});
  }
}

void Timeline::schedule_events(const Problem& problem, const ProblemProperties& properties) {
  dated_events_.clear();
  for (std::size_t i = 0; i < event_times_.size(); ++i) {
    const double earliest =
        i < problem.terms.events.size() ? -same_date_tolerance : same_date_tolerance;
    const double time = event_times_[i];
    if (!(time > earliest && time <= dates.back().time + same_date_tolerance)) continue;
    const auto date = std::ranges::lower_bound(dates.begin(), dates.end() - 1,
                                               time - same_date_tolerance, {}, &Date::time);
    dated_events_.emplace_back(date - dates.begin(), i);
  }
  std::ranges::sort(dated_events_);

  events.clear();
  for (const auto& [index, event] : dated_events_) {
    Date& date = dates[index];
    if (date.end_event == 0) date.first_event = static_cast<int>(events.size());
    events.push_back(event);
    date.end_event = static_cast<int>(events.size());
    date.nonsmooth |= is_nonsmooth_event(get_event(problem, event), problem, properties);
  }
}

/// The length of an interval in the variable in which its steps are equal.
double Timeline::compute_extent(int date) const {
  const double from = dates[date].time;
  const double to = dates[date - 1].time;
  const double origin = dates[date].origin;
  return graded_ ? std::sqrt(origin - to) - std::sqrt(origin - from) : from - to;
}

/// A bound on the longest step of an interval over its mean step.
double Timeline::compute_step_ratio(int date) const {
  if (!graded_) return 1;
  const double near = std::sqrt(dates[date].origin - dates[date].time);
  const double far = std::sqrt(dates[date].origin - dates[date - 1].time);
  return 2 * far / (near + far);
}

double Timeline::find_longest_step() const {
  double longest = 0;
  for (int date = theta_step + 1; date < std::ssize(dates); ++date) {
    const int steps = dates[date].steps;
    const double last = get_step_ends(date, steps).get_time_after(steps - 1) - dates[date - 1].time;
    longest =
        std::max({longest, last, dates[date].time - get_step_ends(date, steps).get_time_after(1)});
  }
  return longest;
}

void Timeline::allocate_adaptive_steps(double steps, bool graded, double max_length) {
  graded_ = graded;
  for (int date = theta_step + 1; date < std::ssize(dates); ++date) {
    // A kink close to today has had little time to diffuse, and needs shorter steps.
    const double horizon = std::sqrt(dates[date].origin * dates.back().time);
    const double fraction =
        graded ? compute_extent(date) / std::sqrt(horizon) : 2 * compute_extent(date) / horizon;
    // One step after a new kink shows no convergence trend, so take two if the dates are sparse.
    const bool needs_two_steps =
        dates[date].nonsmooth && !has_bounds_ && dates.size() < sparse_date_limit;
    const bool has_early_kink = graded && !has_bounds_ && dates[date].origin < dates.back().time;
    const double smoothing =
        has_early_kink ? compute_extent(date) / std::sqrt(dates[date].origin) : 0;
    const double min_steps =
        std::max(needs_two_steps ? 2.0 : 1.0, std::round(steps_after_kink * smoothing));
    const double length_limited_steps = std::ceil(
        compute_step_ratio(date) * (dates[date].time - dates[date - 1].time) / max_length);
    dates[date].steps = static_cast<int>(
        std::clamp(std::max(std::round(steps * fraction + 0.2), length_limited_steps), min_steps,
                   max_interval_steps));
  }
}

void Timeline::allocate_fixed_steps(double length) {
  require(dates.back().time / length <= max_steps, "dt must be at least ",
          dates.back().time / max_steps, ", but is ", length);
  graded_ = false;
  length_ = length;
  for (int date = theta_step + 1; date < std::ssize(dates); ++date) {
    dates[date].steps = std::max(
        1, static_cast<int>(std::ceil((compute_extent(date) - same_date_tolerance) / length)));
  }
}

void Timeline::allocate_total_steps(int steps, bool graded) {
  length_ = 0;
  graded_ = graded;
  double remaining_extent = 0;
  for (int date = theta_step + 1; date < std::ssize(dates); ++date)
    remaining_extent += compute_extent(date);
  for (int date = theta_step + 1; date < std::ssize(dates); ++date) {
    const int max_count = steps - (static_cast<int>(dates.size()) - 1 - date);
    const auto proportional_steps = static_cast<int>(
        std::lround(steps * std::min(compute_extent(date) / remaining_extent, 1.0)));
    dates[date].steps = std::max(1, std::min(proportional_steps, max_count));
    steps -= dates[date].steps;
    remaining_extent -= compute_extent(date);
  }
}

Index Timeline::count_total_steps(int refinement) const {
  Index total = 0;
  for (int date = theta_step + 1; date < std::ssize(dates); ++date) total += dates[date].steps;
  return total * refinement * (parabolic ? refinement : 1);
}

}  // namespace fdprice::detail
