// One layer's pricing equation and constraints, for every lane of a batch.
#pragma once

#include "stepping/batch/batch_evaluator.hpp"

namespace fdprice::detail {

/// dV/dtau = L V + source, between a floor and a ceiling. The rows at and beyond a continuous
/// barrier have no terms, and so keep their values.
template <class Real>
class BatchEquation {
 public:
  using Array = BatchArray<Real>;

  void start(int layer, BatchWorkspace<Real>& workspace, BatchEvaluator<Real>& evaluator);

  /// Takes the constraints of the intervals that `lanes` have just entered. Returns the lanes in
  /// which a barrier has moved to another node, so that the operator must be assembled again.
  LaneMask enter_interval(LaneMask lanes);
  /// Evaluates the obstacles, the source and the values on barriers at each lane's time. The
  /// barriers' values go to the layer, and to `previous_values` unless that is null.
  /// `stale_lanes` are evaluated in full; in the others, a side that does not vary is left as it
  /// is.
  void update_constraints(LaneMask lanes, LaneMask stale_lanes, Array* previous_values);

  /// `drift` is the model's, less the mesh's velocity.
  void assemble_bands(Array drift, const Array& volatility, LaneMask lanes);
  /// `model_rate` is the model's discount rate.
  void assemble_rate(Array model_rate, LaneMask lanes);
  /// See `BatchKernels::compute_curvature`. It is zero outside `subcell_lanes`.
  RowView<Real> get_curvature();

  [[nodiscard]] NodeRange get_free_nodes(int lane) const { return free_nodes_[lane]; }

  Array lower, upper, rate;
  /// One row, which is added to `rate`. It is zero in lanes that have a wall or an obstacle.
  Array rate_offset;
  /// Each has no data if no lane's layer has one.
  Array floor, ceiling, source;

  // In each lane's current interval:
  LaneMask floor_lanes = 0;
  LaneMask ceiling_lanes = 0;
  /// The lanes whose constraints change from stage to stage.
  LaneMask varying_lanes = 0;
  /// The lanes whose free boundary is placed between the nodes.
  LaneMask subcell_lanes = 0;

 private:
  [[nodiscard]] const ActiveConstraints& get_constraints(int lane) const {
    return workspace_->get_solve_context(lane).get_constraints(layer_);
  }
  /// `base` plus the formula `term` of each lane's layer, where that has one.
  Array add_optional_term(const Array& base, std::optional<Expression> Layer::* term,
                          LaneMask lanes, Sampling sampling);
  void update_obstacle(Side side, LaneMask lanes);
  void update_wall(Side side, LaneMask lanes, Array* previous_values);
  /// Of the lanes in `lanes` that have a wall on `side`: the nodes at and beyond it.
  LaneMask find_fixed_nodes(Side side, LaneMask lanes, PerLane<NodeRange>& ranges) const;
  void zero_fixed_nodes(Array& array, LaneMask lanes);

  BatchWorkspace<Real>* workspace_ = nullptr;
  BatchEvaluator<Real>* evaluator_ = nullptr;
  int layer_ = 0;
  LaneMask wall_lanes_ = 0;
  /// The lanes whose constraints have been evaluated at least once.
  LaneMask constrained_lanes_ = 0;
  /// For the floor and for the ceiling: the lanes in which it changes from stage to stage.
  std::array<LaneMask, 2> varying_obstacle_lanes_{};
  PerLane<NodeRange> free_nodes_{};
  Array upwind_;
  Array curvature_;
  bool is_curvature_stale_ = true;
};

}  // namespace fdprice::detail
