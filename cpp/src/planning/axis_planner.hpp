// Chooses the motion, the range and the concentration points of one axis.
#pragma once

#include "planning/plan.hpp"

namespace fdprice::detail {

/// The typical length, in the stretched coordinate, of an axis with one concentration point.
inline constexpr double default_stretched_length = 5.5;

class AxisPlanner {
 public:
  /// `plan` must have its timeline and its quantile bounds.
  AxisPlanner(const Problem& problem, const ProblemProperties& properties, const Axis& settings,
              Plan& plan, int axis);

  /// The largest standard deviation over time. For a price it is relative.
  [[nodiscard]] double get_std_dev() const { return std_dev_; }
  /// Returns the displacement of the mean relative to the mesh, in standard deviations.
  [[nodiscard]] double compute_peclet() const {
    return (axis_plan_.motion == MeshMotion::mean ? 0 : mean_shift_ / std_dev_) +
           compute_layer_peclet();
  }
  /// Returns the part of `compute_peclet` that is due to the layers' own drifts, which no mesh can
  /// follow.
  [[nodiscard]] double compute_layer_peclet() const { return layer_shift_ / std_dev_; }

  /// Whether a term structure's drift dominates its variance in some interval, on a grid of `cells`
  /// cells.
  [[nodiscard]] bool needs_transient_upwinding(double cells) const;

  void choose_motion();
  /// `cells` is the cell count of the default range on the coarsest grid, or zero for a fixed grid.
  void build_layout(double cells);

 private:
  [[nodiscard]] bool should_follow_mean() const;
  [[nodiscard]] Frame compute_axis_frame(int date, const EvaluationContext& context) const;
  [[nodiscard]] double to_layout_coordinate(double x) const;
  [[nodiscard]] double to_initial_level(double level, const Frame& frame) const;
  void set_ends();
  void set_reflecting_end(double lowest, double highest);
  void add_concentration(double level, double width);
  void add_walls();
  [[nodiscard]] double compute_distance_to_bound(double level) const;
  void add_focuses(double width);
  void pin_kinks(double cells, std::size_t today_index);
  void pin_kinks_near_discontinuities();
  void pin_moved_kinks();
  void apply_settings();

  const Problem& problem_;
  const ProblemProperties& properties_;
  const Axis& settings_;
  const Plan& plan_;
  const QuantileBounds& quantiles_;
  AxisPlan& axis_plan_;
  Layout& layout_;
  int axis_;
  const Factor* factor_;  ///< null for a state
  bool is_logarithmic_;
  double std_dev_ = 0;
  double mean_shift_ = 0;
  double layer_shift_ = 0;
  double lowest_ = 0;  ///< the lowest level of a moving mesh
};

}  // namespace fdprice::detail
