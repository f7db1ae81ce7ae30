#include "discretization/moving_mesh.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/stencil.hpp"
#include "discretization/nested_nodes.hpp"

namespace fdprice::detail {

namespace {

void copy_shared_nodes(const AxisPlan::SharedRange& range, const std::vector<double>& first,
                       std::vector<double>& nodes) {
  const auto find_node = [&](double level) {
    return first.begin() + find_nearest_node(first, std::clamp(level, first.front(), first.back()));
  };
  nodes.assign(find_node(range.lowest), find_node(range.highest) + 1);
  if (!range.midpoints) return;
  for (std::size_t i = 1; i < nodes.size(); ++i) nodes[i - 1] = (nodes[i - 1] + nodes[i]) / 2;
  nodes.pop_back();
}

}  // namespace

void MovingMesh::start(const SolveRequest& request, Mesh& mesh) {
  const Plan& plan = *request.plan;
  request_ = &request;
  quantiles_ = &plan.quantiles;
  today_ = request.bumped ? evaluate_start_point(*request.problem, request.get_context())
                          : plan.quantiles.start;
  const auto follows_mean = [](const AxisPlan& axis) { return axis.motion == MeshMotion::mean; };
  if (request.bumped &&
      std::any_of(plan.axes.begin(), plan.axes.begin() + plan.rank, follows_mean)) {
    // Use the same nodes, but move them with the bumped mean. At low volatility, a bump in the rate
    // would otherwise move the solution off the grid.
    bumped_quantiles_.compute_bands(*request.problem, *request.properties, plan.timeline,
                                    request.get_context(), plan.half_width);
    quantiles_ = &bumped_quantiles_;
  }

  mesh.factors = request.properties->factor_count;
  mesh.rank = plan.rank;
  has_motion_ = is_stationary_ = false;
  for (int axis = 0; axis < mesh.rank; ++axis) {
    const AxisPlan& axis_plan = plan.axes[axis];
    std::vector<double>& nodes = mesh.axes[axis];
    mesh.discrete[axis] = axis_plan.fixed_nodes != nullptr;
    mesh.shared[axis] = axis_plan.shared_range.has_value();
    frames_[axis] = {};
    if (axis_plan.fixed_nodes != nullptr) {
      nodes = *axis_plan.fixed_nodes;
      continue;
    }
    if (axis_plan.shared_range) {
      copy_shared_nodes(*axis_plan.shared_range, mesh.axes[0], nodes);
      continue;
    }
    place_nodes(axis, request.refinement, nodes);
    if (request.extended) extend_nodes(axis_plan.layout, nodes);
    if (axis_plan.motion == MeshMotion::none) continue;
    has_motion_ = true;
    initial_nodes_[axis] = nodes;
  }
  find_neighbours();
  move_to(static_cast<int>(plan.timeline.dates.size()),
          request.get_context().on_date(plan.context.expiry), mesh);
}

void MovingMesh::start_unplaced(const SolveRequest& request, Mesh& mesh) {
  request_ = &request;
  quantiles_ = &request.plan->quantiles;
  today_ = quantiles_->start;
  has_motion_ = is_stationary_ = false;
  frames_[0] = {};
  mesh.factors = mesh.rank = 1;
  mesh.discrete[0] = mesh.shared[0] = false;
  mesh.axes[0].resize(request.plan->axes[0].count_nodes(request.refinement));
}

void MovingMesh::place_nodes(int axis, int refinement, std::vector<double>& nodes) const {
  const AxisPlan& axis_plan = request_->plan->axes[axis];
  if (axis == 0 && request_->nodes != nullptr)
    return request_->nodes->place_nodes(axis_plan, refinement, nodes);
  axis_plan.placement.place_nodes(axis_plan.layout, refinement, nodes);
}

void MovingMesh::find_neighbours() {
  const double level = today_[0];
  NestedNodes* cache = request_->nodes;
  if (cache != nullptr && cache->neighbours.level == level) {
    neighbours_ = cache->neighbours.nodes;
    return;
  }
  place_nodes(0, 1, coarsest_);
  const Index node = find_nearest_node(coarsest_, level);
  const Index last = std::ssize(coarsest_) - 1;
  neighbours_ = {coarsest_[std::max<Index>(node - (coarsest_[node] >= level ? 1 : 0), 0)],
                 coarsest_[std::min(node + (coarsest_[node] <= level ? 1 : 0), last)]};
  if (const auto& extreme =
          request_->properties->extreme) {  // the spot cannot be beyond its own extreme
    const int beyond = extreme->side == Side::upper ? 1 : 0;
    neighbours_[beyond] = level;
  }
  if (cache != nullptr) cache->neighbours = {level, neighbours_};
}

void MovingMesh::enter_interval(int date, const EvaluationContext& context) {
  if (!has_motion_) return;
  const auto& dates = request_->plan->timeline.dates;
  is_stationary_ = true;
  for (int axis = 0; axis < request_->plan->rank && is_stationary_; ++axis) {
    const Frame late = compute_axis_frame(axis, date, context.at_time(dates[date].time));
    is_stationary_ =
        compute_axis_frame(axis, date, context.at_time(dates[date - 1].time)) == late &&
        compute_axis_frame(axis, date, context.at_time(context.piece)) == late &&
        compute_axis_frame(axis, date,
                           context.at_time(std::lerp(context.piece, dates[date].time,
                                                     1 / std::numbers::e))) == late;
  }
}

bool MovingMesh::changes_coefficients() const {
  if (!is_moving()) return false;
  for (int axis = 0; axis < request_->properties->factor_count; ++axis) {
    const MeshMotion motion = request_->plan->axes[axis].motion;
    if (motion == MeshMotion::walls) return true;
    if (motion == MeshMotion::mean &&
        (request_->properties->model_dependencies & dependency::axis(axis)) != 0)
      return true;
  }
  return false;
}

Frame MovingMesh::compute_axis_frame(int axis, int date, const EvaluationContext& context) const {
  const Plan& plan = *request_->plan;
  if (request_->bumped &&
      plan.axes[axis].motion == MeshMotion::walls) {  // nodes are on the plan's walls
    const Problem& planned_problem =
        request_->unbumped != nullptr ? *request_->unbumped : *request_->problem;
    return compute_wall_frame(planned_problem.terms, plan.context, request_->problem->terms,
                              context, quantiles_->logarithmic[axis]);
  }
  return compute_frame(plan.axes[axis].motion, axis, *request_->problem, plan.timeline, *quantiles_,
                       date, context);
}

Frame MovingMesh::compute_frame_before(int axis, Index event) const {
  if (request_->plan->axes[axis].motion != MeshMotion::mean) return frames_[axis];
  return {frames_[axis].offset - quantiles_->shifts[event], frames_[axis].stretch};
}

void MovingMesh::set_frame(int axis, const Frame& frame, Mesh& mesh) {
  if (frame == frames_[axis]) return;
  frames_[axis] = frame;
  const auto transform_nodes = [&](auto mapping) {
    std::ranges::transform(initial_nodes_[axis], mesh.axes[axis].begin(), mapping);
  };
  if (!quantiles_->logarithmic[axis]) {
    transform_nodes([&](double x) { return frame.offset + frame.stretch * x; });
  } else if (frame.stretch == 1) {
    transform_nodes([growth = std::exp(frame.offset)](double x) { return growth * x; });
  } else {
    transform_nodes([&](double x) { return std::exp(frame.offset + frame.stretch * std::log(x)); });
  }
}

void MovingMesh::move_to(int date, const EvaluationContext& context, Mesh& mesh) {
  if (!has_motion_) return;
  for (int axis = 0; axis < mesh.rank; ++axis)
    set_frame(axis, compute_axis_frame(axis, date, context), mesh);
}

View MovingMesh::compute_velocity(int axis, int date, const EvaluationContext& context,
                                  const Step& step) {
  static constexpr double zero_velocity = 0;
  if (!is_moving()) return {&zero_velocity};
  const Frame late = compute_axis_frame(axis, date, context.at_time(step.from));
  const Frame early = compute_axis_frame(axis, date, context.at_time(step.to));
  std::vector<double>& velocity = velocities_[axis];
  velocity.assign(1, (late.offset - early.offset) / step.length());
  if (late.stretch == early.stretch) return {velocity.data()};

  const double shift = velocity[0];
  const double stretching = (late.stretch - early.stretch) / step.length();
  velocity = initial_nodes_[axis];
  for (double& x : velocity)
    x = shift + stretching * (quantiles_->logarithmic[axis] ? std::log(x) : x);
  return {velocity.data(), true};
}

}  // namespace fdprice::detail
