// The end of a rollback: today's events, and the read-out of the value and the Greeks.

#include <algorithm>
#include <cmath>

#include "discretization/solve_context.hpp"
#include "expression/derivative.hpp"

namespace fdprice::detail {
namespace {

/// Whether an event adds to a layer, as a payment does, and does not replace it.
bool is_payment(const Event& event) {
  const auto* update = std::get_if<Update>(&event.action);
  if (update == nullptr || update->value.node().operation != Operation::add) return false;
  return std::ranges::any_of(update->value.node().operands, [&](const Expression& part) {
    return part.node().operation == Operation::layer && part.node().layer == update->layer;
  });
}

void scale_layers(double factor, Slice& slice) {
  for (std::vector<double>& values : slice.layers) {
    for (double& value : values) value *= factor;
  }
}

/// Whether the floor has a concave kink that runs across the lines of the grid.
bool has_oblique_kink(const ActiveConstraints& constraints, const double* floor, const Mesh& mesh) {
  const auto is_oblique = [](const Bound* bound) {
    return depends_on(bound->value, dependency::kinks) &&
           depends_on(bound->value, dependency::axis(0)) &&
           depends_on(bound->value, dependency::axes_other_than(0));
  };
  return floor != nullptr && std::ranges::any_of(constraints.bounds, is_oblique) &&
         has_concave_kink(mesh, floor);
}

}  // namespace

/// Applies today's events and walls to the slice, whose time is `elapsed`, and returns the point at
/// which to read it. A payment today accrues interest over `elapsed`.
EvaluationPoint SolveContext::apply_todays_events(double elapsed, const Point& point) {
  const Program& program = *request_->program;
  for (const auto& operation : std::span(program.operations).subspan(program.today_index)) {
    double growth = 1;
    if (elapsed > 0 &&
        is_payment(get_event(*request_->problem, timeline_->events[operation.entry]))) {
      growth = std::exp(elapsed * evaluate(request_->problem->dynamics.discount_rate,
                                           slice_.context.on_date(0), point));
      scale_layers(1 / growth, slice_);
    }
    apply_event(operation);
    if (growth != 1) scale_layers(growth, slice_);
  }

  slice_.context = slice_.context.on_date(0).at_time(elapsed);
  EvaluationPoint evaluation_point{.point = point, .smooth = request_->frozen};
  for (int layer = 0; layer < get_layer_count(); ++layer) {
    // A wall that today's level has reached sets the value, regardless of the bounds.
    evaluation_point.active_range =
        find_active_range(*constraints_[layer].layer, slice_.mesh, slice_.context);
    const Wall* reached = find_reached_wall(evaluation_point.active_range, slice_.mesh, point[0]);
    if (reached == nullptr) continue;
    update_layer(layer, reached->value, slice_, *evaluator_, Sampling::pointwise);
    evaluation_point.active_range = {.last = slice_.mesh.size(0) - 1};
  }
  return evaluation_point;
}

/// Stores the value at the end of the theta step, with the factors unchanged and today's events
/// applied.
void SolveContext::record_theta_step() {
  const EvaluationContext context = slice_.context.on_date(slice_.context.time);
  const Point start_point = evaluate_start_point(*request_->problem, context);
  const ActiveRange& active_range = constraints_.back().active_range;
  if (timeline_->get_events(0).empty()) {
    theta_step_value_ = interpolate_value(slice_, {active_range, start_point, request_->frozen});
    return;
  }
  slice_before_events_ = slice_;
  Recorder* recorder = std::exchange(recorder_, nullptr);
  theta_step_value_ = interpolate_value(slice_, apply_todays_events(context.time, start_point));
  recorder_ = recorder;
  mesh_.move_to(date_, slice_before_events_.context, slice_.mesh);
  std::swap(slice_, slice_before_events_);
}

LocalEquation SolveContext::compute_local_equation(double level) const {
  const Dynamics& dynamics = request_->problem->dynamics;
  const Factor& factor = dynamics.factors[0];
  const EvaluationContext context =
      slice_.context.in_interval(0, timeline_->dates[Timeline::theta_step + 1].time)
          .at_time(timeline_->dates[Timeline::theta_step].time);
  Point point = mesh_.get_today_point();
  point[0] = level;
  const auto evaluate_today = [&](const Expression& formula) {
    return evaluate(formula, context, point);
  };
  const Layer& layer = *constraints_.back().layer;
  const double unit = factor.domain == Domain::price ? level : 1;
  const double volatility = unit * evaluate_today(factor.volatility);
  return {.rate = evaluate_today(dynamics.discount_rate) +
                  (layer.spread ? evaluate_today(*layer.spread) : 0),
          .drift = unit * (evaluate_today(factor.drift) +
                           (layer.drift ? evaluate_today(*layer.drift) : 0)),
          .diffusion = volatility * volatility / 2};
}

LocalEquation SolveContext::complete_greeks(bool has_theta) {
  GridResult& grid = *request_->result;
  const LocalEquation equation = compute_local_equation(mesh_.get_today_point()[0]);
  if (!has_theta)
    grid.theta = equation.compute_theta(grid.value, grid.gradient[0], grid.hessian[0][0]);
  if (grid.floor > 0)
    estimate_lag(equation, std::max(step_.length(), step_.previous), slice_.context.expiry, grid);
  return equation;
}

void SolveContext::read_result(Obstacles obstacles, bool has_subcell_boundary) {
  const bool has_steps = timeline_->dates.size() > 1;
  const bool has_events = !timeline_->get_events(0).empty();
  const Point& today = mesh_.get_today_point();
  const EvaluationPoint point_before_events{constraints_.back().active_range, today,
                                            request_->frozen};
  const bool has_theta_step = has_steps && request_->program->has_theta_step;
  const double value_before_events =
      has_theta_step && !has_events ? interpolate_value(slice_, point_before_events) : 0;
  const bool is_inside = has_steps && find_reached_wall(point_before_events.active_range,
                                                        slice_.mesh, today[0]) == nullptr;

  date_ = 0;
  mesh_.move_to(date_ + (has_events ? 1 : 0), slice_.context.at_time(0), slice_.mesh);
  const EvaluationPoint evaluation_point = apply_todays_events(0, today);
  GridResult& grid = *request_->result;
  read_values(slice_, evaluation_point, is_inside && !has_events ? obstacles : Obstacles{}, grid);
  if (request_->gradient_size > 0) {
    if (double* adjoint = slice_.adjoints.back())
      add_readout_transpose(slice_.mesh, evaluation_point, adjoint);
    record_start_gradients();
  }

  // On a reflecting boundary the slope is zero, however thin the boundary layer.
  const std::vector<double>& first_axis = slice_.mesh.axes[0];
  if (has_steps && request_->problem->dynamics.factors[0].reflection && !grid.touches_obstacle &&
      (today[0] == first_axis.front() || today[0] == first_axis.back())) {
    grid.gradient[0] = 0;
  }
  for (const int side : {0, 1}) {
    EvaluationPoint neighbour = evaluation_point;
    neighbour.point[0] = mesh_.neighbours()[side];
    grid.neighbours[side] = interpolate_value(slice_, neighbour);
  }
  preserve_sign(slice_.layers.back(), request_->plan->scale, grid);
  grid.is_irregular = is_inside && !has_events &&
                      has_oblique_kink(constraints_.back(), obstacles.floor, slice_.mesh);

  // On a constant floor theta is zero. Next to one, a short extra step would lose the free
  // boundary's position between the nodes.
  const bool on_constant_floor = grid.touches_obstacle && has_subcell_boundary;
  if (on_constant_floor && slice_.mesh.rank == 1) {
    const LineOverFloor line{
        .nodes = first_axis,
        .values = slice_.layers.back().data(),
        .floor = obstacles.floor,
        .active_range = evaluation_point.active_range,
        .compute_equation = [this](double level) { return compute_local_equation(level); },
        .has_jumps = request_->properties->has_jumps};
    read_free_boundary_greeks(line, today[0], grid);
  } else if (has_theta_step && !on_constant_floor) {
    const double now = has_events ? grid.value : value_before_events;
    const double change = theta_step_value_ - now;
    const bool is_rounding = std::abs(change) < relative_rounding * std::abs(now);
    grid.theta = is_rounding ? 0 : change / timeline_->dates[Timeline::theta_step].time;
  }
  if (is_inside && slice_.mesh.rank == 1) complete_greeks(has_theta_step || grid.touches_obstacle);
}

void SolveContext::record_start_gradients() {
  const auto& [terms, dynamics] = *request_->problem;
  int axis = 0;
  const auto propagate = [&](const Expression& start) {
    add_gradient(start, request_->get_context(), origin_point, request_->result->gradient[axis++],
                 slice_.gradient);
  };
  for (const Factor& factor : dynamics.factors) propagate(factor.start);
  for (const State& state : terms.states) propagate(state.start);
}

}  // namespace fdprice::detail
