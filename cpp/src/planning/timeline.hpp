// The dates on which time steps must end, and the steps between them.
#pragma once

#include <cmath>
#include <optional>
#include <span>
#include <vector>

#include "core/index.hpp"
#include "planning/problem_properties.hpp"
#include "schemes/stage.hpp"

namespace fdprice::detail {

inline constexpr int max_steps = 100'000'000;

struct Date {
  double time = 0;
  /// Whether the value may have a new kink or discontinuity just before this date.
  bool nonsmooth = false;
  /// This date's range in `Timeline::events`.
  int first_event = 0;
  int end_event = 0;

  // For the interval that ends on this date:
  double origin = 0;  ///< the nearest non-smooth date from here on
  int steps = 1;      ///< on the coarsest grid
};

/// The times at which the steps of one interval end.
class StepEnds {
 public:
  StepEnds() = default;
  /// With an `origin`, the steps are uniform in the square root of the time to it. Otherwise they
  /// have the given `length`, or are equal if that is zero.
  StepEnds(double from, double to, int steps, std::optional<double> origin, double length)
      : from_(from), to_(to), steps_(steps), origin_(origin), length_(length) {
    if (origin) start_ = std::sqrt(*origin - from);
    span_ = origin ? std::sqrt(*origin - to) - start_ : to - from;
  }

  [[nodiscard]] double get_time_after(int step_count) const {
    if (step_count == 0) return from_;
    if (step_count == steps_) return to_;
    if (length_ > 0) return from_ - step_count * length_;
    const double moved = static_cast<double>(step_count) / steps_ * span_;
    return origin_ ? *origin_ - (start_ + moved) * (start_ + moved) : from_ + moved;
  }

  /// Unless `length` was given, the steps' lengths are `first + increment * index`.
  struct Lengths {
    double first = 0;
    double increment = 0;
  };
  [[nodiscard]] Lengths compute_lengths() const {
    const double increment = span_ / steps_;
    return origin_ ? Lengths{increment * (2 * start_ + increment), 2 * increment * increment}
                   : Lengths{-increment};
  }

 private:
  double from_ = 0;
  double to_ = 0;
  int steps_ = 0;
  std::optional<double> origin_;
  double length_ = 0;
  /// In the variable in which the steps are uniform.
  double start_ = 0;
  double span_ = 0;
};

class Timeline {
 public:
  /// The first date after today ends a very short step, over which the value's change gives theta.
  static constexpr int theta_step = 1;

  /// Also splits the time to expiry into `parts` equal pieces, and adds dates near today in ratios
  /// of 4, down to `finest`.
  void build(const Problem& problem, const ProblemProperties& properties,
             const EvaluationContext& context, int parts, double finest = HUGE_VAL);

  /// Allocates `steps` to a contract with no dates, and more to one with repeated kinks. No step is
  /// longer than `max_length`.
  void allocate_adaptive_steps(double steps, bool graded, double max_length);
  /// Distributes `steps` over the intervals, with at least one in each.
  void allocate_total_steps(int steps, bool graded);
  /// Takes steps of `length` back from each date, and shortens the last one.
  void allocate_fixed_steps(double length);

  /// Returns the step count of the interval that ends on `date`, at `refinement`.
  [[nodiscard]] int count_steps(int date, int refinement) const {
    return date == theta_step ? 1 : dates[date].steps * refinement * (parabolic ? refinement : 1);
  }
  /// For the interval that ends on `date`, divided into `steps` steps.
  [[nodiscard]] StepEnds get_step_ends(int date, int steps) const {
    return {dates[date].time, dates[date - 1].time, steps,
            graded_ ? std::optional(dates[date].origin) : std::nullopt, length_};
  }
  /// On the coarsest grid.
  [[nodiscard]] double find_longest_step() const;
  /// Excludes the theta step.
  [[nodiscard]] Index count_total_steps(int refinement = 1) const;

  [[nodiscard]] std::span<const int> get_events(int date) const {
    return {events.data() + dates[date].first_event, events.data() + dates[date].end_event};
  }

  /// From today to expiry.
  std::vector<Date> dates;
  /// Indices for `get_event`, by date and then in the order of application.
  std::vector<int> events;
  /// The time from today within which the model changes little. At most the expiry.
  double finest_scale = 0;
  /// Whether steps shrink as the square of the cells.
  bool parabolic = false;

 private:
  void schedule_events(const Problem& problem, const ProblemProperties& properties);
  void add_early_dates();
  [[nodiscard]] double compute_extent(int date) const;
  [[nodiscard]] double compute_step_ratio(int date) const;

  bool graded_ = true;
  bool has_bounds_ = false;
  double length_ = 0;  ///< of the steps, if it was given
  std::vector<double> event_times_;
  std::vector<std::pair<int, int>> dated_events_;
};

}  // namespace fdprice::detail
