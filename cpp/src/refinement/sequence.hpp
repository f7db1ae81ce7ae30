// The sequence of grids through which a plan is refined, and extrapolation along it.
#pragma once

#include <array>

#include "planning/plan.hpp"
#include "refinement/richardson.hpp"

namespace fdprice::detail {

/// A grid's *refinement* is its cell and step count relative to the coarsest grid's. With one
/// factor it doubles at each level. With several, that would take 8 or 16 times the work, so the
/// ratios are fractional: 1, 2, 3, 4, 6, 8, 12, 16... Closer grids also give a tighter error
/// estimate. If the safety factor is 1, an unconverged error is usually near the tolerance, and the
/// sequence continues 4, 5, 7, 9, 13...
class RefinementSequence {
 public:
  RefinementSequence() = default;
  RefinementSequence(const Plan& plan, const ProblemProperties& properties);

  [[nodiscard]] bool has_fractional_ratios() const { return has_fractional_ratios_; }
  [[nodiscard]] int get_next_level(int refinement) const;
  [[nodiscard]] int get_previous_level(int refinement) const;

  /// Grids must be added coarsest first, with no level skipped.
  void add_grid(const GridResult& grid, int refinement);

  // Valid after three grids, or four with fractional ratios:
  [[nodiscard]] double value() const {
    return has_fractional_ratios_ ? value_ : richardson_.value();
  }
  [[nodiscard]] double error() const {
    return has_fractional_ratios_ ? error_ : safety_factor_ * richardson_.error();
  }

 private:
  /// One number for each of the last four grids, coarsest first.
  using History = std::array<double, 4>;

  [[nodiscard]] double compute_correction(const History& values, int grid) const;
  [[nodiscard]] double compute_change(const History& values, int grid) const;
  [[nodiscard]] double compute_expected_reduction(int order) const;
  [[nodiscard]] double scale_to_last_level(double reduction) const;
  [[nodiscard]] bool is_regular() const;
  [[nodiscard]] double estimate_remainder(const History& values) const;
  void estimate_error();
  void estimate_irregular_error();

  bool has_fractional_ratios_ = false;
  bool has_bounds_ = false;
  /// Multiplies the error estimate.
  double safety_factor_ = 1;
  RichardsonExtrapolation richardson_{false};

  int grid_count_ = 0;
  /// The number of consecutive levels at which the extrapolated value has changed as a fourth-order
  /// term would.
  int regular_level_count_ = 0;
  History squared_cell_sizes_{};
  /// The values at today's point, and at its two neighbours.
  std::array<History, 3> points_{};
  double value_ = 0;
  double error_ = HUGE_VAL;
};

}  // namespace fdprice::detail
