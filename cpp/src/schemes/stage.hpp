// The form that every unsplit time-stepping scheme takes.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

namespace fdprice::detail {

/// One step of the rollback, from a later time to an earlier one.
struct Step {
  double from = 0;
  double to = 0;
  /// The length of the previous step, or zero if a date between the two makes it unusable.
  double previous = 0;
  /// Steps taken since the last discontinuity.
  int steps_since_discontinuity = 0;

  [[nodiscard]] double length() const { return from - to; }
};

/// A part of L: all of it, its diagonal, or the rows of every other line along the first axis. With
/// one factor, each node counts as a line.
enum class Part : std::uint8_t { whole, diagonal, even_lines, odd_lines };

/// Computes a new slice x, at `time`, from the newest slice u and the one before it, p:
///
///     x - implicit L x = current u + previous p + explicit_part L u
///
/// subject to the obstacles at `time`. Source terms count as part of L. A stage that is implicit in
/// only a part P of L has P (x - y) instead of L x, where y = u + extrapolation (u - p).
struct Stage {
  double time = 0;
  double implicit = 0;
  double explicit_part = 0;
  double current = 1;
  double previous = 0;
  Part part = Part::whole;
  double extrapolation = 0;
};

/// The stages of one step.
class Stages {
 public:
  // NOLINTBEGIN(misc-explicit-constructor): a scheme returns a stage or an array directly
  Stages(const Stage& stage) : Stages(std::array{stage}) {}
  template <std::size_t Count>
  Stages(const std::array<Stage, Count>& stages) : count_(Count) {
    static_assert(Count <= max_stages);
    for (std::size_t i = 0; i < Count; ++i) stages_[i] = stages[i];
  }
  // NOLINTEND(misc-explicit-constructor)

  [[nodiscard]] std::span<const Stage> list() const { return {stages_.data(), count_}; }

  /// Evaluates the coefficients at `time` instead of the step's midpoint. A three-level scheme
  /// needs them at its collocation time.
  Stages& at(double time) {
    coefficients_time = time;
    return *this;
  }

  /// Marks the start-up step of a three-level scheme. The next step's p is then this step's initial
  /// slice, whatever the number of stages.
  Stages& as_start_up() {
    starts_up = true;
    return *this;
  }

  std::optional<double> coefficients_time{};
  bool starts_up = false;

 private:
  static constexpr std::size_t max_stages = 4;
  std::array<Stage, max_stages> stages_{};
  std::size_t count_;
};

}  // namespace fdprice::detail
