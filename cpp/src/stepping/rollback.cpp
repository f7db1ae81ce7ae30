#include "stepping/rollback.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

namespace fdprice::detail {
namespace {

/// Returns the coefficients' dependency mask, omitting a discount rate that changes by the same
/// amount at every node, as a short rate fitted to a curve does. With walls it cannot be omitted,
/// since their rows have no discounting.
unsigned find_dependencies_except_rate(const Problem& problem,
                                       const ProblemProperties& properties) {
  const Expression& rate = problem.dynamics.discount_rate;
  if (properties.has_walls || properties.has_jumps || !depends_on(rate, dependency::axes) ||
      !is_uniform_shift(rate))
    return properties.model_dependencies;
  unsigned dependencies = dependency::axes;
  for_each_coefficient(problem, [&](const Expression& coefficient) {
    if (&coefficient != &rate) dependencies |= coefficient.node().dependencies;
  });
  return dependencies;
}

}  // namespace

void Rollback::start(const SolveRequest& request, Evaluator& evaluator, ThreadPool& thread_pool,
                     Monitor& monitor, Recorder* recorder) {
  thread_pool_ = &thread_pool;
  monitor_ = &monitor;
  SolveContext::start(request, evaluator, recorder);
  mesh_.start(request, slice_.mesh);
  equations_.resize(get_layer_count());
  for (int layer = 0; layer < get_layer_count(); ++layer) {
    slice_.layers[layer].assign(slice_.mesh.count_all_points(), 0);
    equations_[layer].start(request, constraints_[layer]);
  }
  matrices_stale_ = true;
  coefficient_dependencies_ = find_dependencies_except_rate(*request.problem, *request.properties);
  integral_stretch_ = 0;
  if (request.properties->has_jumps && !integral_) integral_ = std::make_shared<JumpIntegral>();
}

bool Rollback::enter_interval() {
  if (steps_ > 0) {
    advance_to(step_.to);
    accrue_to(step_.to);
  }
  if (is_theta_step_due()) record_theta_step();
  while (const Program::Operation* operation = pop_operation()) {
    run_operation(*operation);
    if (operation->kind == Kind::remesh) update_equations();
    if (operation->kind != Kind::step) continue;
    accrued_to_ = step_.to;
    return true;
  }
  read_result(equations_.back().obstacles(), locates_free_boundary(get_layer_count() - 1));
  return false;
}

void Rollback::update_equations() {
  matrices_stale_ |= (coefficient_dependencies_ & dependency::dates) != 0 || mesh_.has_motion();
  for (int layer = 0; layer < get_layer_count(); ++layer) {
    Equation& equation = equations_[layer];
    matrices_stale_ |= equation.enter_interval(slice_.mesh);
    if (mesh_.has_motion()) equation.invalidate_constraints();
    if (equation.has_prescribed_boundary()) activate_layer(layer);
  }
}

Step Rollback::begin_next_step() {
  advance_step();
  if (request_->properties->has_jumps)
    update_jumps(request_->method->jumps == JumpStepping::lagged ? 0 : step_.previous);
  if (request_->properties->has_accrual) {
    accrue_to((step_.from + step_.to) / 2);
    if (request_->properties->has_jumps) update_jumps(0, true);
    step_.previous = 0;  // earlier slices have not accrued
  }
  return step_;
}

void Rollback::prepare_jumps() {
  const double stretch = mesh_.get_frame(0).stretch;
  if (std::exchange(integral_stretch_, stretch) == stretch) return;
  const auto& axes = request_->method->axes;
  const auto is_fixed = [&](const Boundary Axis::* end) {
    return !axes.empty() && (axes[0].*end).kind == Boundary::Kind::dirichlet;
  };
  integral_->prepare_weights(request_->problem->dynamics.jumps, slice_.context, slice_.mesh.axes[0],
                             request_->plan->quantiles.start[0],
                             stretch * request_->plan->jump_spacing / request_->refinement,
                             {is_fixed(&Axis::lower_boundary), is_fixed(&Axis::upper_boundary)},
                             request_->plan->compute_solver_tolerance(1) / request_->plan->scale);
}

void Rollback::update_jumps(double elapsed, bool preserves_slope) {
  prepare_jumps();
  for (const int layer : get_active_layers()) {
    Equation& equation = equations_[layer];
    if (completed_steps_ == 1) {  // jumps across a wall read the wall's value
      assemble_matrices(step_);
      evaluate_constraints(layer);
      equation.apply_fixed_values(slice_.mesh, slice_.layers[layer].data());
    }
    equation.jumps.update_term(*integral_, slice_, layer, elapsed, preserves_slope,
                               &get_thread_pool());
  }
}

/// Returns a state's values after accruing for `length`, at its rate in the middle of `span`.
Field Rollback::compute_accrued_positions(int axis, const Step& span, double length) {
  const auto offset = [&](double at) {
    return mesh_.compute_axis_frame(axis, date_, slice_.context.at_time(at)).offset;
  };
  const double velocity = (offset(span.from) - offset(span.to)) / span.length();
  const double current_time = std::exchange(slice_.context.time, (span.from + span.to) / 2);
  Field positions =
      compute_accrued_state(request_->problem->terms.states[axis - slice_.mesh.factors], axis,
                            length, velocity, slice_, *evaluator_);
  slice_.context.time = current_time;
  return positions;
}

/// Strang's splitting: states accrue from the middle of one step to the middle of the next.
void Rollback::accrue_to(double time) {
  if (!request_->properties->has_accrual) return;
  const Step span{std::exchange(accrued_to_, time), time};
  const double current_time = slice_.context.time;
  advance_to((span.from + span.to) / 2);
  const Mesh& mesh = slice_.mesh;
  for (int axis = mesh.factors; axis < mesh.rank; ++axis) {
    if (!request_->problem->terms.states[axis - mesh.factors].accrual) continue;
    const Field target = compute_accrued_positions(axis, span, span.length());
    for (int layer = 0; layer < get_layer_count(); ++layer) {
      const Field values = Evaluator::get_layer(slice_, layer);
      evaluator_->assign_layer(
          layer, evaluator_->resample(values, mesh, axis, {0, mesh.size(axis) - 1}, target),
          slice_);
    }
  }
  advance_to(current_time);
}

/// Within a step the splitting holds the states fixed, but constraints are evaluated at their true
/// accrued values. Otherwise the holder could exploit the difference, which is a first-order error.
void Rollback::evaluate_constraints(int layer) {
  const Mesh& mesh = slice_.mesh;
  if (!request_->properties->has_accrual)
    return equations_[layer].evaluate_constraints(slice_, *evaluator_, mesh_.is_moving());
  std::array<std::optional<Field>, max_axes> positions;
  for (int axis = mesh.factors; request_->properties->has_bounds && axis < mesh.rank; ++axis) {
    if (!request_->problem->terms.states[axis - mesh.factors].accrual) continue;
    positions[axis].emplace(
        compute_accrued_positions(axis, step_, slice_.context.time - accrued_to_));
  }
  for (int axis = 0; axis < mesh.rank; ++axis)
    slice_.displaced[axis] = positions[axis] ? &*positions[axis] : nullptr;
  equations_[layer].evaluate_constraints(slice_, *evaluator_, true);
  slice_.displaced = {};
}

void Rollback::invalidate_equations() {
  matrices_stale_ = true;
  for (Equation& equation : equations_) equation.invalidate_constraints();
}

Field Rollback::assemble_except_rate(const Step& step) {
  if (coefficient_dependencies_ == request_->properties->model_dependencies ||
      (coefficient_dependencies_ & dependency::time) != 0 || mesh_.changes_coefficients()) {
    assemble_matrices(step);
    return Field(0.0);
  }
  const Field rate = evaluator_->evaluate_at(request_->problem->dynamics.discount_rate, slice_,
                                             slice_.context.at_time((step.from + step.to) / 2),
                                             mesh_.get_today_point());
  if (matrices_stale_) {
    assemble_matrices(step);
    assembled_rate_ = *rate.view().data;
    assembled_rate_adjoint_ = rate.adjoint;
  }
  Field shift(*rate.view().data - assembled_rate_);
  if (rate.adjoint == nullptr) return shift;
  shift.adjoint = evaluator_->tape()->allocate_zeros(1);
  evaluator_->tape()->record([shift_adjoint = shift.adjoint, rate_adjoint = rate.adjoint,
                              assembled_adjoint = assembled_rate_adjoint_] {
    *rate_adjoint += *shift_adjoint;
    *assembled_adjoint -= *shift_adjoint;
  });
  return shift;
}

void Rollback::assemble_matrices(const Step& step, double time) {
  if (!matrices_stale_ && !has_varying_matrices()) return;
  matrices_stale_ = false;
  const double current_time = slice_.context.time;
  advance_to(time);

  std::array<DriftAdjustment, max_factors> adjustments{};
  for (int axis = 0; axis < std::min(slice_.mesh.factors, max_factors); ++axis) {
    adjustments[axis] = {mesh_.compute_velocity(axis, date_, slice_.context, step)};
  }
  if (request_->properties->has_jumps) {
    velocity_ = integral_->drifts();
    for (Index i = 0; i < std::ssize(velocity_); ++i) velocity_[i] += adjustments[0].velocity[i];
    adjustments[0] = {{velocity_.data(), true}, integral_->variance()};
  }
  assembler_.assemble_operators(*request_, slice_, adjustments, *evaluator_, equations_);
  advance_to(current_time);
}

void Rollback::assemble_at(int date, double time) {
  const Step interval{timeline_->dates[date].time, timeline_->dates[date - 1].time};
  date_ = date;
  slice_.context = slice_.context.in_interval(interval.to, interval.from);
  advance_to(time);
  update_constraints();
  for (Equation& equation : equations_) equation.enter_interval(slice_.mesh);
  if (request_->properties->has_jumps) prepare_jumps();
  matrices_stale_ = true;
  assemble_matrices(interval, time);
}

}  // namespace fdprice::detail
