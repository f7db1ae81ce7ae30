#include "planning/moved_kinks.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <span>
#include <utility>

namespace fdprice::detail {
namespace {

// A kink stays sharp for this fraction of the time to expiry, after which it has diffused over
// about one cell of the coarsest grid.
constexpr double sharp_time_fraction = 0.05;
// Closely spaced moves multiply the kinks. Only the most recent ones, up to this count, are
// tracked.
constexpr std::size_t max_tracked_kinks = 6;

/// Returns the level that `move` maps to `level`, by the secant method. Most moves are locally
/// linear.
std::optional<double> invert_move(const Move& move, const EvaluationContext& context,
                                  double level) {
  const auto compute_residual = [&](double x) {
    Point point{};
    point[move.axis] = x;
    return evaluate(move.to, context, point) - level;
  };
  double last = level;
  double last_residual = compute_residual(last);
  double x = last - last_residual;
  for (int iteration = 0; iteration < 50; ++iteration) {
    const double residual = compute_residual(x);
    if (std::abs(residual) <= 1e-13 * std::max(std::abs(x), std::abs(level))) return x;
    // Where the move is flat, as a dividend's is below its amount, double the step.
    const double step = residual == last_residual
                            ? 2 * (x - last)
                            : residual * (x - last) / (last_residual - residual);
    last = std::exchange(x, x + step);
    last_residual = residual;
  }
  return std::nullopt;
}

/// Visits the dates in the rollback's order, from expiry to today.
class KinkTracker {
 public:
  KinkTracker(const Problem& problem, const Plan& plan, int axis, const KinkVisitor& visit)
      : problem_(problem), plan_(plan), axis_(axis), visit_(visit) {}

  void process_date(int date) {
    const EvaluationContext context = plan_.context.on_date(plan_.timeline.dates[date].time);
    remove_kinks_if([&](const SharpKink& kink) {
      return kink.time - context.time > sharp_time_fraction * context.expiry;
    });
    for (const int event : plan_.timeline.get_events(date)) {
      const Event& event_data = get_event(problem_, event);
      const auto* move = std::get_if<Move>(&event_data.action);
      if (move == nullptr || move->axis != axis_) {
        track_focuses(get_formula(event_data), date, context);
      } else if (!depends_on(move->to, dependency::axes_other_than(axis_))) {
        track_walls(date, context);
        apply_move(*move, date, context);
      }
    }
  }

 private:
  struct SharpKink {
    double level;
    double time;  ///< of creation
    bool on_wall;
  };

  [[nodiscard]] std::span<SharpKink> get_tracked_kinks() { return std::span(kinks_).first(count_); }

  template <class Test>
  void remove_kinks_if(Test predicate) {
    count_ -= std::ranges::remove_if(get_tracked_kinks(), predicate).size();
  }

  void track_kink(const SharpKink& kink) {
    remove_kinks_if([&](const SharpKink& other) { return other.level == kink.level; });
    if (count_ == max_tracked_kinks) {
      std::ranges::rotate(kinks_, kinks_.begin() + 1);
      --count_;
    }
    kinks_[count_++] = kink;
  }

  /// A focus has no dates, so the events' formulas determine when its kink is recreated.
  void track_focuses(const Expression& formula, int date, const EvaluationContext& context) {
    if (!depends_on(formula, dependency::axis(axis_)) || !depends_on(formula, dependency::kinks))
      return;
    const bool at_expiry = date + 1 == std::ssize(plan_.timeline.dates);
    for (const Focus& focus : problem_.terms.focuses) {
      if (focus.axis == axis_ && (at_expiry || focus.pinned || focus.dates > 1))
        track_kink(
            {evaluate(focus.level, plan_.context.on_date(context.expiry)), context.time, false});
    }
  }

  /// A wall's kink is always sharp. Uses the walls of the interval that follows `date`.
  void track_walls(int date, const EvaluationContext& context) {
    if (axis_ != 0) return;
    const auto& dates = plan_.timeline.dates;
    const double next = dates[std::min<Index>(date + 1, std::ssize(dates) - 1)].time;
    const EvaluationContext after = context.in_interval(context.time, next).at_time(context.time);
    for (const Layer& layer : problem_.terms.layers) {
      for (const auto* wall : {&layer.lower_wall, &layer.upper_wall}) {
        if (!*wall || ((*wall)->active && evaluate(*(*wall)->active, after) == 0)) continue;
        track_kink({evaluate((*wall)->level, after), context.time, true});
      }
    }
  }

  void apply_move(const Move& move, int date, const EvaluationContext& context) {
    for (SharpKink& kink : get_tracked_kinks()) {
      const auto source = invert_move(move, context, kink.level);
      if (!source || *source == kink.level) continue;
      if (!kink.on_wall) visit_({kink.level, date, false});
      visit_({*source, date, true});
      kink = {*source, kink.time, false};
    }
  }

  const Problem& problem_;
  const Plan& plan_;
  int axis_;
  const KinkVisitor& visit_;
  /// The oldest first.
  std::array<SharpKink, max_tracked_kinks> kinks_{};
  std::size_t count_ = 0;
};

/// Whether there is a move together with a wall, or shortly before a date that creates a kink.
/// Usually there is none.
bool may_move_kinks(const Problem& problem, const Plan& plan, int axis) {
  const bool has_walls = std::ranges::any_of(problem.terms.layers, [](const Layer& layer) {
    return layer.lower_wall || layer.upper_wall;
  });
  double kink_time = HUGE_VAL;
  for (int date = static_cast<int>(plan.timeline.dates.size()) - 1; date > 0; --date) {
    const double time = plan.timeline.dates[date].time;
    for (const int event : plan.timeline.get_events(date)) {
      const auto* move = std::get_if<Move>(&get_event(problem, event).action);
      if (move == nullptr) kink_time = time;
      if (move == nullptr || move->axis != axis) continue;
      if (has_walls || kink_time - time <= sharp_time_fraction * plan.context.expiry) return true;
    }
  }
  return false;
}

}  // namespace

void for_each_moved_kink(const Problem& problem, const Plan& plan, int axis,
                         const KinkVisitor& visit) {
  if (!may_move_kinks(problem, plan, axis)) return;
  KinkTracker tracker(problem, plan, axis, visit);
  for (int date = static_cast<int>(plan.timeline.dates.size()) - 1; date > 0; --date)
    tracker.process_date(date);
}

}  // namespace fdprice::detail
