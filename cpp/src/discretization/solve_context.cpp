#include "discretization/solve_context.hpp"

#include <algorithm>
#include <optional>

#include "discretization/recorder.hpp"

namespace fdprice::detail {

void ActiveConstraints::update_for_interval(const Slice& slice) {
  dependencies = layer->income ? layer->income->node().dependencies : 0;
  have_bounds_changed = false;
  std::size_t count = 0;
  for (const Bound& bound : layer->bounds) {
    if (!is_bound_active(bound, slice.context)) continue;
    dependencies |= bound.value.node().dependencies;
    if (count == bounds.size()) bounds.push_back(nullptr);
    have_bounds_changed |= std::exchange(bounds[count++], &bound) != &bound;
  }
  have_bounds_changed |= count != bounds.size();
  bounds.resize(count);

  active_range = find_active_range(*layer, slice.mesh, slice.context);
  for (const Wall* wall : {active_range.lower, active_range.upper}) {
    if (wall != nullptr) dependencies |= wall->value.node().dependencies;
  }
}

double* ActiveConstraints::evaluate_obstacle(Side side, const Slice& slice, Evaluator& evaluator,
                                             std::vector<double>& obstacle) const {
  const Mesh& mesh = slice.mesh;
  const bool is_floor = side == Side::lower;
  double* adjoint = nullptr;
  obstacle.clear();
  for (const Bound* bound : bounds) {
    if (bound->side != side) continue;
    const Field value = evaluator.evaluate(bound->value, slice, Sampling::pointwise);
    if (obstacle.empty()) {
      adjoint = evaluator.store_field(value, mesh, obstacle);
      continue;
    }
    const Field tightest = evaluator.apply_elementwise(
        is_floor ? Operation::maximum : Operation::minimum, value,
        Field(View{obstacle.data(), true, true}, adjoint), mesh, Sampling::pointwise);
    adjoint = evaluator.store_field(tightest, mesh, obstacle);
  }
  // A bound applies on a wall, since the holder can exercise just before the hit, but not beyond
  // it.
  fill_outside(obstacle, mesh.size(0), active_range.first,
               std::max(active_range.last + 1, active_range.first),
               is_floor ? -HUGE_VAL : HUGE_VAL);
  return adjoint;
}

void SolveContext::start(const SolveRequest& request, Evaluator& evaluator, Recorder* recorder) {
  request_ = &request;
  timeline_ = &request.plan->timeline;
  evaluator_ = &evaluator;
  recorder_ = recorder;
  request.result->reset(request.gradient_size);
  evaluator.apply_options(*request.method);

  slice_.context = request.get_context();
  slice_.displaced = {};
  tables_.invalidate();
  slice_.tables = request.plan->has_moving_axis() ? nullptr : &tables_;
  const std::vector<Layer>& terms = request.problem->terms.layers;
  slice_.layers.resize(terms.size());
  constraints_.resize(terms.size());
  slice_.gradient = request.result->input_gradient.data();
  slice_.adjoints.assign(request.gradient_size > 0 ? terms.size() : 0, nullptr);
  for (std::size_t layer = 0; layer < terms.size(); ++layer) {
    constraints_[layer].layer = &terms[layer];
    constraints_[layer].bounds.clear();
    constraints_[layer].is_layer_active = false;
  }
  operation_index_ = 0;
  date_ = static_cast<int>(timeline_->dates.size());
  steps_ = completed_steps_ = 0;
  step_ = {};
}

void SolveContext::run_operation(const Program::Operation& operation) {
  switch (operation.kind) {
    case Kind::remesh: return update_mesh();
    case Kind::impose:
      return impose_bound(operation.layer,
                          constraints_[operation.layer].layer->bounds[operation.entry]);
    case Kind::step: return begin_steps();
    default: return apply_event(operation);
  }
}

void SolveContext::begin_event(const Program::Operation& operation) {
  slice_.context = slice_.context.on_date(timeline_->dates[operation.date].time);
  if (operation.kind != Kind::interpolate) activate_layer(operation.layer);
}

void SolveContext::apply_event(const Program::Operation& operation) {
  const auto [kind, date, entry, layer, preceding_move] = operation;
  begin_event(operation);
  // No steps follow today's events, so their kinks are not averaged.
  const Sampling sampling = date == 0 ? Sampling::pointwise : Sampling::averaged;
  const auto get_action = [this](int index) -> const auto& {
    return get_event(*request_->problem, timeline_->events[index]).action;
  };
  const auto& action = get_action(entry);
  if (kind == Kind::interpolate) {
    const auto& [axis, to] = std::get<Move>(action);
    return move_layers(axis, to, mesh_.compute_frame_before(axis, entry), sampling);
  }
  if (kind == Kind::set) {
    std::optional<Field> move_target;
    if (preceding_move) {
      const auto& [axis, to] = std::get<Move>(get_action(*preceding_move));
      slice_.displaced[axis] = &move_target.emplace(evaluator_->evaluate(to, slice_, sampling));
    }
    update_layer(layer, std::get<Update>(action).value, slice_, *evaluator_, sampling);
    slice_.displaced = {};
    return;
  }
  const auto& bound = std::get<Limit>(action);
  if (recorder_ != nullptr) recorder_->record_limit(bound, slice_, *evaluator_);
  limit_layer(layer, bound.side, bound.value, slice_, *evaluator_, sampling);
}

/// Resamples every layer back across a move, onto the nodes that `axis` had before the move.
void SolveContext::move_layers(int axis, const Expression& to, const Frame& before,
                               Sampling sampling) {
  const bool has_new_frame = before != mesh_.get_frame(axis);
  if (has_new_frame) source_mesh_ = slice_.mesh;
  const Mesh& source = has_new_frame ? source_mesh_ : slice_.mesh;
  mesh_.set_frame(axis, before, slice_.mesh);
  for (int layer = 0; layer < get_layer_count(); ++layer) {
    // At expiry no interval has set the walls yet.
    const bool is_expiry = steps_ == 0;
    const ActiveRange active_range =
        is_expiry ? find_active_range(*constraints_[layer].layer, source, slice_.context)
                  : constraints_[layer].active_range;
    move_layer(layer, *constraints_[layer].layer, active_range, axis, to, source, slice_,
               *evaluator_, sampling);
  }
}

/// If a wall's level is discontinuous on this date, moves the nodes with it and resamples the
/// layers.
void SolveContext::follow_wall() {
  const Frame frame = mesh_.compute_axis_frame(0, date_, slice_.context);
  if (frame == mesh_.get_frame(0)) return;
  source_mesh_ = slice_.mesh;
  mesh_.set_frame(0, frame, slice_.mesh);
  const ActiveRange full_range{.last =
                                   slice_.mesh.size(0) - 1};  // at expiry, no wall has acted yet
  for (int layer = 0; layer < get_layer_count(); ++layer) {
    resample_layer(layer, *constraints_[layer].layer,
                   steps_ == 0 ? full_range : constraints_[layer].active_range, source_mesh_,
                   slice_, *evaluator_);
  }
}

void SolveContext::impose_bound(int layer, const Bound& bound) {
  if (recorder_ != nullptr && steps_ > 0) {
    recorder_->record_limit({layer, bound.side, bound.value}, slice_, *evaluator_);
  }
  limit_layer(layer, bound.side, bound.value, slice_, *evaluator_, Sampling::averaged);
}

void SolveContext::update_mesh() {
  const double time = timeline_->dates[date_].time;
  slice_.context = slice_.context.in_interval(timeline_->dates[date_ - 1].time, time).at_time(time);
  if (request_->plan->axes[0].motion == MeshMotion::walls) follow_wall();
  mesh_.enter_interval(date_, slice_.context);
  if (!mesh_.is_moving()) mesh_.move_to(date_, slice_.context, slice_.mesh);
  update_constraints();
}

void SolveContext::update_constraints() {
  for (ActiveConstraints& constraints : constraints_) {
    constraints.update_for_interval(slice_);
    constraints.is_layer_active |=
        constraints.layer->income || !constraints.bounds.empty() || constraints.has_walls();
  }
}

void SolveContext::begin_steps() {
  const Date& date = timeline_->dates[date_];
  steps_ = timeline_->count_steps(date_, request_->refinement);
  completed_steps_ = 0;
  ends_ = timeline_->get_step_ends(date_, steps_);
  const bool has_event = date.nonsmooth || date.end_event > date.first_event;
  step_ = {.from = has_event ? date.time : step_.from,
           .to = date.time,
           .steps_since_discontinuity = date.nonsmooth ? -1 : step_.steps_since_discontinuity};
}

void SolveContext::skip_to_step(int step_number) {
  if (step_number - completed_steps_ > 2) {
    step_.steps_since_discontinuity += step_number - 2 - completed_steps_;
    completed_steps_ = step_number - 2;
    step_.to = ends_.get_time_after(completed_steps_);
  }
  while (completed_steps_ < step_number) advance_step();
}

bool SolveContext::is_floor_static(int layer) const {
  const auto is_static = [](const Bound* bound) {
    return bound->side == Side::lower &&
           !depends_on(bound->value, dependency::time | dependency::layers);
  };
  return request_->method->exercise == ExerciseSolver::automatic && slice_.mesh.factors == 1 &&
         request_->plan->axes[0].motion == MeshMotion::none &&
         std::ranges::all_of(constraints_[layer].bounds, is_static);
}

}  // namespace fdprice::detail
