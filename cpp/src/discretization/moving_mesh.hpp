// Positions the mesh of a solve according to the frames of its axes.
#pragma once

#include "core/mesh.hpp"
#include "discretization/solve_request.hpp"

namespace fdprice::detail {

class MovingMesh {
 public:
  /// Sets the nodes to their positions at expiry, after its events.
  void start(const SolveRequest& request, Mesh& mesh);
  /// For one factor on a stationary mesh, with a `request` that is not bumped or extended. Only
  /// sizes the axis: the caller must set the nodes, and call `set_neighbours`, before either is
  /// read.
  void start_unplaced(const SolveRequest& request, Mesh& mesh);
  void set_neighbours(const std::array<double, 2>& levels) { neighbours_ = levels; }

  /// Begins the interval that ends on `date`, in which `context` lies.
  void enter_interval(int date, const EvaluationContext& context);
  [[nodiscard]] bool has_motion() const { return has_motion_; }
  /// Whether the mesh moves within the current interval.
  [[nodiscard]] bool is_moving() const { return has_motion_ && !is_stationary_; }
  /// Whether the mesh's motion changes the matrix from step to step.
  [[nodiscard]] bool changes_coefficients() const;
  /// Today's levels in the request's problem, which a bump may have changed.
  [[nodiscard]] const Point& get_today_point() const { return today_; }

  /// The coarsest grid's nodes on either side of today's level of the first factor.
  [[nodiscard]] const std::array<double, 2>& neighbours() const { return neighbours_; }

  /// The frame of an axis at `context.time`, in the interval that ends on `date`.
  [[nodiscard]] Frame compute_axis_frame(int axis, int date,
                                         const EvaluationContext& context) const;
  [[nodiscard]] const Frame& get_frame(int axis) const { return frames_[axis]; }
  /// The frame of an axis before the entry `event` of the timeline moves it.
  [[nodiscard]] Frame compute_frame_before(int axis, Index event) const;

  void set_frame(int axis, const Frame& frame, Mesh& mesh);
  void move_to(int date, const EvaluationContext& context, Mesh& mesh);
  /// The mean drift of the nodes of an axis over a step; relative, for a price.
  View compute_velocity(int axis, int date, const EvaluationContext& context, const Step& step);

 private:
  void place_nodes(int axis, int refinement, std::vector<double>& nodes) const;
  void find_neighbours();

  const SolveRequest* request_ = nullptr;
  const QuantileBounds* quantiles_ = nullptr;
  QuantileBounds bumped_quantiles_;
  bool has_motion_ = false;
  bool is_stationary_ = false;
  std::vector<double> coarsest_;
  Point today_{};
  std::array<double, 2> neighbours_{};
  std::array<Frame, max_axes> frames_{};
  std::array<std::vector<double>, max_axes> initial_nodes_;
  std::array<std::vector<double>, max_factors> velocities_;
};

}  // namespace fdprice::detail
