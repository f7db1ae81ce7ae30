#include "planning/program.hpp"

#include <algorithm>
#include <utility>

#include "schemes/catalogue.hpp"

namespace fdprice::detail {
namespace {

using Kind = Program::Operation::Kind;

/// Whether `payoff` is the maximum of the floor `bound` and another formula, and so already
/// satisfies it.
bool satisfies_bound(const Expression& payoff, const Bound& bound) {
  const auto is_bound = [&](const Expression& part) { return &part.node() == &bound.value.node(); };
  return bound.side == Side::lower && payoff.node().operation == Operation::maximum &&
         !depends_on(bound.value, dependency::dates | dependency::layers) &&
         std::ranges::any_of(payoff.node().operands, is_bound);
}

/// Whether the value, delta and gamma at today's point are all that theta depends on.
bool can_derive_theta(const Problem& problem, const ProblemProperties& properties) {
  const Layer& layer = problem.terms.layers.back();
  unsigned dependencies = problem.dynamics.factors[0].start.node().dependencies;
  for_each_constraint(
      layer, [&](const Expression& formula) { dependencies |= formula.node().dependencies; });
  return properties.rank == 1 && !properties.has_jumps && !layer.income &&
         (dependencies & (dependency::time | dependency::layers)) == 0;
}

bool has_nonlocal_reference(const Expression& formula) {
  return depends_on(formula, dependency::layers) &&
         (formula.node().operation == Operation::layer_at ||
          std::ranges::any_of(formula.node().operands, has_nonlocal_reference));
}

/// Interpolating across a discontinuity leaves an irregular first-order error. So if a date's first
/// events create one, and a factor then moves, as on a dividend, the move is applied first. Returns
/// that move's index in `Timeline::events`.
std::optional<int> find_preceding_move(const Problem& problem, const ProblemProperties& properties,
                                       const Timeline& timeline, const Date& date) {
  bool discontinuous = false;
  for (int entry = date.first_event; entry < date.end_event && !properties.has_walls; ++entry) {
    const auto& action = get_event(problem, timeline.events[entry]).action;
    if (const auto* move = std::get_if<Move>(&action)) {
      const bool can_reorder = move->axis < properties.factor_count &&
                               !depends_on(move->to, dependency::discontinuities);
      return discontinuous && can_reorder ? std::optional(entry) : std::nullopt;
    }
    const auto* update = std::get_if<Update>(&action);
    if (update == nullptr || has_nonlocal_reference(update->value)) break;
    discontinuous |= depends_on(update->value, dependency::discontinuities);
  }
  return std::nullopt;
}

/// Uses the slope of the last layer's first floor at today's point.
Side predict_exercise_side(const Problem& problem, const EvaluationContext& context) {
  for (const Bound& bound : problem.terms.layers.back().bounds) {
    if (bound.side != Side::lower || depends_on(bound.value, dependency::layers)) continue;
    Point point = evaluate_start_point(problem, context);
    const double floor = evaluate(bound.value, context, point);
    point[0] += 1e-3 * (1 + std::abs(point[0]));
    return evaluate(bound.value, context, point) > floor ? Side::upper : Side::lower;
  }
  return Side::lower;
}

}  // namespace

void Program::build(const Problem& problem, const ProblemProperties& properties,
                    const FiniteDifference& method, const Timeline& timeline,
                    const EvaluationContext& context) {
  has_theta_step = !uses_default_options(method) || !timeline.get_events(0).empty() ||
                   !can_derive_theta(problem, properties);
  exercise_side = predict_exercise_side(problem, context);
  operations.clear();
  const auto& dates = timeline.dates;
  const int last_date = Timeline::theta_step + (has_theta_step ? 0 : 1);
  for (int date = static_cast<int>(dates.size()) - 1; date >= last_date; --date) {
    add_events(problem, properties, timeline, date);
    operations.push_back({Kind::remesh, date});
    if (dates[date].nonsmooth) {
      const auto events = timeline.get_events(date);
      const Update* payoff =
          events.empty() ? nullptr : std::get_if<Update>(&get_event(problem, events.back()).action);
      add_bounds(problem, date, context.in_interval(dates[date - 1].time, dates[date].time),
                 payoff);
    }
    operations.push_back({Kind::step, date});
  }
  step_count = timeline.count_total_steps();
  today_index = operations.size();
  add_events(problem, properties, timeline, 0);
}

void Program::add_events(const Problem& problem, const ProblemProperties& properties,
                         const Timeline& timeline, int date) {
  std::optional<int> preceding_move =
      find_preceding_move(problem, properties, timeline, timeline.dates[date]);
  if (preceding_move) operations.push_back({Kind::interpolate, date, *preceding_move});
  for (int entry = timeline.dates[date].first_event; entry < timeline.dates[date].end_event;
       ++entry) {
    const auto& action = get_event(problem, timeline.events[entry]).action;
    if (const auto* update = std::get_if<Update>(&action)) {
      operations.push_back({Kind::set, date, entry, update->layer, preceding_move});
    } else if (const auto* limit = std::get_if<Limit>(&action)) {
      operations.push_back({Kind::bound, date, entry, limit->layer});
    } else if (!std::exchange(preceding_move, std::nullopt)) {
      operations.push_back({Kind::interpolate, date, entry});
    }
  }
}

/// `payoff` is the last event of the date, if that sets a layer.
void Program::add_bounds(const Problem& problem, int date, const EvaluationContext& interval,
                         const Update* payoff) {
  for (int layer = 0; layer < std::ssize(problem.terms.layers); ++layer) {
    const std::vector<Bound>& bounds = problem.terms.layers[layer].bounds;
    for (int entry = 0; entry < std::ssize(bounds); ++entry) {
      const bool is_satisfied = payoff != nullptr && payoff->layer == layer && bounds.size() == 1 &&
                                satisfies_bound(payoff->value, bounds[entry]);
      if (!is_satisfied && is_bound_active(bounds[entry], interval))
        operations.push_back({Kind::impose, date, entry, layer});
    }
  }
}

}  // namespace fdprice::detail
