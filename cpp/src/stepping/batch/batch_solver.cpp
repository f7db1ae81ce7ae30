#include "stepping/batch/batch_solver.hpp"

#include <limits>

#include "schemes/tr_bdf2.hpp"
#include "stepping/batch/batch_interpolator.hpp"

namespace fdprice::detail {
namespace {

/// What an event does to the layers.
struct LayerUpdate {
  const Expression* formula = nullptr;
  /// `maximum` or `minimum` for a bound, `constant` if the formula replaces the layer, and
  /// `layer_at` if every layer is read at the formula's levels.
  Operation combination = Operation::constant;
};

LayerUpdate get_layer_update(const SolveRequest& request, const Program::Operation& operation) {
  const auto to_update = [](const auto& bound) {
    return LayerUpdate{&bound.value,
                       bound.side == Side::lower ? Operation::maximum : Operation::minimum};
  };
  if (operation.kind == Program::Operation::Kind::impose)
    return to_update(request.problem->terms.layers[operation.layer].bounds[operation.entry]);
  const Event& event = get_event(*request.problem, request.plan->timeline.events[operation.entry]);
  if (operation.kind == Program::Operation::Kind::interpolate)
    return {&get_formula(event), Operation::layer_at};
  const auto* limit = std::get_if<Limit>(&event.action);
  return limit != nullptr ? to_update(*limit) : LayerUpdate{&get_formula(event)};
}

/// Whether an operation takes the general code of `SolveContext`, on a copy of the lane.
bool needs_slice(const SolveContext& solve_context, const Program::Operation& operation) {
  using Kind = Program::Operation::Kind;
  const SolveRequest& request = solve_context.get_request();
  if (operation.kind != Kind::interpolate) return operation.preceding_move.has_value();
  const Expression& target = *get_layer_update(request, operation).formula;
  return request.plan->has_moving_axis() || request.properties->has_walls ||
         solve_context.slice().mesh.size(0) < 4 || target.node().operation == Operation::where ||
         (request.gradient_size > 0 && depends_on(target, dependency::inputs));
}

/// A short rate that is fitted to a curve changes at every step, but by the same at every node.
bool has_shifting_rate(const SolveRequest& request) {
  const Expression& rate = request.problem->dynamics.discount_rate;
  return depends_on(rate, dependency::axes) &&
         depends_on(rate, dependency::time | dependency::dates) && !request.properties->has_walls &&
         !request.properties->has_bounds && !request.plan->has_moving_axis() &&
         is_uniform_shift(rate);
}

unsigned get_dependencies(const std::optional<Expression>& formula) {
  return formula ? formula->node().dependencies : 0;
}

}  // namespace

template <class Real>
void BatchSolver<Real>::AssemblySchedule::add_lane(int lane, unsigned used) {
  if ((used & dependency::dates) != 0) on_dates |= to_lane_mask(lane);
  if ((used & dependency::time) != 0) on_steps |= to_lane_mask(lane);
  now |= to_lane_mask(lane);
}

template <class Real>
void BatchSolver<Real>::solve(std::span<const SolveRequest* const> requests, Evaluator& evaluator,
                              Tape& tape, Monitor& monitor) {
  const bool needs_adjoint = requests[0]->gradient_size > 0;
  tape.clear();
  start(requests, evaluator, needs_adjoint ? &tape : nullptr);
  for (LaneMask on_date = running_lanes_;; on_date = take_steps(monitor)) {
    run_programs(on_date);
    if (running_lanes_ == 0) break;
    enter_intervals(on_date & running_lanes_);
  }
  tape.run_backward();
}

template <class Real>
void BatchSolver<Real>::start(std::span<const SolveRequest* const> requests, Evaluator& evaluator,
                              Tape* tape) {
  workspace_.start(requests, evaluator, tape);
  running_lanes_ = workspace_.get_used_lanes();
  layer_count_ = workspace_.get_solve_context(0).get_layer_count();
  rate_offset_ = workspace_.allocate_constant(0);
  evaluator_.layers.resize(layer_count_);
  is_layer_active_.assign(layer_count_, 0);
  if (std::ssize(equations_) < layer_count_) {
    equations_.resize(layer_count_);
    steppers_.resize(layer_count_);
  }
  for (int layer = 0; layer < layer_count_; ++layer) {
    Array& values = evaluator_.layers[layer] = workspace_.allocate_zeros();
    workspace_.ensure_adjoint(values);
    equations_[layer].start(layer, workspace_, evaluator_);
    equations_[layer].rate_offset = rate_offset_;
    steppers_[layer].start(values, equations_[layer], workspace_);
  }

  band_schedule_ = rate_schedule_ = {};
  varying_carry_lanes_ = shifted_rate_lanes_ = 0;
  steps_ = {};
  steps_.first_length.fill(1);
  for_each_lane(running_lanes_, [&](int lane) {
    const auto& [terms, dynamics] = *requests[lane]->problem;
    const bool moves = workspace_.get_solve_context(lane).get_moving_mesh().has_motion();
    unsigned drift_dependencies =
        dynamics.factors[0].drift.node().dependencies | (moves ? dependency::dates : 0);
    const bool shifts = has_shifting_rate(*requests[lane]);
    if (shifts) shifted_rate_lanes_ |= to_lane_mask(lane);
    unsigned rate_dependencies =
        (shifts ? 0 : dynamics.discount_rate.node().dependencies) | (moves ? dependency::dates : 0);
    for (const Layer& layer : terms.layers) {
      drift_dependencies |= get_dependencies(layer.drift);
      rate_dependencies |= get_dependencies(layer.spread);
    }
    band_schedule_.add_lane(
        lane, drift_dependencies | dynamics.factors[0].volatility.node().dependencies);
    rate_schedule_.add_lane(lane, rate_dependencies);
    if (((drift_dependencies | rate_dependencies) & dependency::time) != 0)
      varying_carry_lanes_ |= to_lane_mask(lane);
  });
}

template <class Real>
void BatchSolver<Real>::run_programs(LaneMask lanes) {
  PerLane<const Program::Operation*> operations;
  const auto run_to_next_update = [&](int lane) {
    return (operations[lane] = run_lane_operations(lane)) != nullptr;
  };
  while ((lanes = filter_lanes(lanes, run_to_next_update)) != 0) apply_events(operations, lanes);
}

template <class Real>
const Program::Operation* BatchSolver<Real>::run_lane_operations(int lane) {
  SolveContext& solve_context = workspace_.get_solve_context(lane);
  while (const Program::Operation* operation = solve_context.pop_operation()) {
    const Kind kind = operation->kind;
    const bool uses_slice = needs_slice(solve_context, *operation);
    if (!uses_slice && kind != Kind::remesh && kind != Kind::step) return operation;
    if (uses_slice) evaluator_.load_slice(lane);
    solve_context.run_operation(*operation);
    if (uses_slice) evaluator_.store_slice(lane);
    if (kind == Kind::step) return nullptr;
  }
  readout_.read_result(lane, equations_[layer_count_ - 1], steppers_[layer_count_ - 1]);
  running_lanes_ &= ~to_lane_mask(lane);
  return nullptr;
}

template <class Real>
void BatchSolver<Real>::apply_events(const PerLane<const Program::Operation*>& operations,
                                     LaneMask lanes) {
  typename BatchEvaluator<Real>::Formulas formulas;
  PerLane<Operation> combinations;
  for_each_lane(lanes, [&](int lane) {
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    if (operations[lane]->kind != Kind::impose) solve_context.begin_event(*operations[lane]);
    const LayerUpdate update = get_layer_update(solve_context.get_request(), *operations[lane]);
    formulas[lane] = update.formula;
    combinations[lane] = update.combination;
  });
  while (lanes != 0) {
    const int layer = operations[std::countr_zero(lanes)]->layer;
    const Operation combination = combinations[std::countr_zero(lanes)];
    const LaneMask group = filter_lanes(lanes, [&](int lane) {
      return operations[lane]->layer == layer && combinations[lane] == combination;
    });
    lanes &= ~group;
    const typename BatchWorkspace<Real>::ScratchScope scratch(workspace_);
    if (combination == Operation::layer_at) {
      BatchInterpolator<Real> interpolator(
          workspace_, evaluator_, evaluator_.evaluate(formulas, group, Sampling::averaged), group);
      for (Array& values : evaluator_.layers) {
        const typename BatchWorkspace<Real>::ScratchScope layer_scratch(workspace_);
        workspace_.assign(values, interpolator.interpolate(values), group);
      }
      continue;
    }
    Array& values = evaluator_.layers[layer];
    const Array result =
        combination == Operation::constant
            ? evaluator_.evaluate(formulas, group, Sampling::averaged)
            : evaluator_.combine(combination, values,
                                 evaluator_.evaluate(formulas, group, Sampling::pointwise), group,
                                 Sampling::averaged);
    workspace_.assign(values, result, group);
  }
}

template <class Real>
void BatchSolver<Real>::enter_intervals(LaneMask lanes) {
  for_each_lane(lanes, [&](int lane) {
    const SolveContext& solve_context = workspace_.get_solve_context(lane);
    const auto [first, increment] = solve_context.get_step_ends().compute_lengths();
    steps_.first_length[lane] = first;
    steps_.length_increment[lane] = increment;
    steps_.last_extension[lane] = solve_context.get_last_step_extension();
    steps_.count[lane] = solve_context.get_step_count();
    steps_.taken[lane] = 0;
    for (int layer = 0; layer < layer_count_; ++layer) {
      if (!solve_context.get_constraints(layer).is_layer_active) continue;
      is_layer_active_[layer] = 1;
      solve_context.get_request().result->node_steps +=
          2 * workspace_.get_node_count(lane) * solve_context.get_step_count();
    }
  });
  LaneMask moved_lanes = 0;
  for (int layer = 0; layer < layer_count_; ++layer) {
    moved_lanes |= equations_[layer].enter_interval(lanes);
    steppers_[layer].enter_interval(lanes, running_lanes_);
  }
  for (AssemblySchedule* schedule : {&band_schedule_, &rate_schedule_})
    schedule->now |= (lanes & schedule->on_dates) | moved_lanes;
}

template <class Real>
LaneMask BatchSolver<Real>::take_steps(Monitor& monitor) {
  int step_count = std::numeric_limits<int>::max();
  for_each_lane(running_lanes_, [&](int lane) {
    step_count = std::min(step_count, steps_.count[lane] - steps_.taken[lane]);
  });
  const LaneMask moving_lanes = filter_lanes(running_lanes_, [this](int lane) {
    return workspace_.get_solve_context(lane).get_moving_mesh().changes_coefficients();
  });

  const BatchShape shape = workspace_.shape();
  for (int step = 0; step < step_count; ++step) {
    LaneRow<Real> shift;
    for (Index lane = 0; lane < shape.width; ++lane) {
      const double index = steps_.taken[lane]++;
      const double extension = index + 1 == steps_.count[lane] ? steps_.last_extension[lane] : 0;
      const double length =
          steps_.first_length[lane] + steps_.length_increment[lane] * index + extension;
      shift[lane] = static_cast<Real>(1 / (tr_bdf2_implicit_weight * length));
    }
    for (AssemblySchedule* schedule : {&band_schedule_, &rate_schedule_})
      schedule->now = (schedule->now | schedule->on_steps | moving_lanes) & running_lanes_;
    assemble_operators();
    for (const bool is_first_stage : {true, false}) {
      for (int layer = 0; layer < layer_count_; ++layer) {
        if (is_layer_active_[layer] == 0) continue;
        update_constraints(layer, is_first_stage);
        steppers_[layer].solve_stage(shift, is_first_stage, monitor);
      }
    }
    monitor.add_work(2 * shape.width * shape.row_count * layer_count_);
  }

  return filter_lanes(running_lanes_, [&](int lane) {
    if (steps_.taken[lane] < steps_.count[lane]) return false;
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    solve_context.skip_to_step(steps_.taken[lane]);
    solve_context.advance_to(solve_context.get_step().to);
    if (solve_context.is_theta_step_due()) {
      evaluator_.load_slice(lane);
      solve_context.record_theta_step();
    }
    return true;
  });
}

/// Coefficients that are frozen in the middle of a step keep the scheme of second order.
template <class Real>
void BatchSolver<Real>::assemble_operators() {
  const LaneMask band_lanes = std::exchange(band_schedule_.now, 0);
  const LaneMask rate_lanes = std::exchange(rate_schedule_.now, 0);
  const LaneMask shifted_lanes = shifted_rate_lanes_ & running_lanes_;
  if ((band_lanes | rate_lanes | shifted_lanes) == 0) return;
  const LaneMask dated_lanes = band_schedule_.on_dates | band_schedule_.on_steps |
                               rate_schedule_.on_dates | rate_schedule_.on_steps;
  for_each_lane(((band_lanes | rate_lanes) & dated_lanes) | shifted_lanes, [&](int lane) {
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    solve_context.skip_to_step(steps_.taken[lane]);
    solve_context.advance_to((solve_context.get_step().from + solve_context.get_step().to) / 2);
  });
  const auto get_dynamics = [this](int lane) -> const Dynamics& {
    return workspace_.get_solve_context(lane).get_request().problem->dynamics;
  };
  const typename BatchWorkspace<Real>::ScratchScope scratch(workspace_);
  const std::span equations = std::span(equations_).first(layer_count_);
  if (band_lanes != 0) {
    const Array drift = compute_relative_drift(band_lanes);
    const Array volatility = evaluator_.evaluate_each(
        band_lanes, Sampling::pointwise,
        [&](int lane) -> const Expression& { return get_dynamics(lane).factors[0].volatility; });
    for (auto& equation : equations) equation.assemble_bands(drift, volatility, band_lanes);
  }
  if (rate_lanes != 0) {
    const Array rate = evaluator_.evaluate_each(
        rate_lanes, Sampling::pointwise,
        [&](int lane) -> const Expression& { return get_dynamics(lane).discount_rate; });
    for (auto& equation : equations) equation.assemble_rate(rate, rate_lanes);
  }
  if (shifted_lanes != 0) update_rate_offset(shifted_lanes, rate_lanes);
  if (const LaneMask lanes = varying_carry_lanes_ & running_lanes_; lanes != 0) {
    for (int layer = 0; layer < layer_count_; ++layer)
      steppers_[layer].reset_boundary_search(lanes);
  }
}

/// The offset is the change in the discount rate at today's point since the rate was assembled.
template <class Real>
void BatchSolver<Real>::update_rate_offset(LaneMask lanes, LaneMask rate_lanes) {
  rate_offset_.adjoint = nullptr;
  workspace_.ensure_adjoint(rate_offset_);
  for_each_lane(lanes, [&](int lane) {
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    const Field rate = workspace_.evaluator().evaluate_at(
        solve_context.get_request().problem->dynamics.discount_rate, solve_context.slice(),
        solve_context.slice().context, solve_context.get_moving_mesh().get_today_point());
    AssembledRate& assembled = assembled_rates_[lane];
    if (has_lane(rate_lanes, lane)) assembled = {*rate.view().data, rate.adjoint};
    rate_offset_.data[lane] = static_cast<Real>(*rate.view().data - assembled.value);
    if (rate.adjoint == nullptr) return;
    workspace_.tape()->record(
        [weight = rate_offset_.adjoint + lane, now = rate.adjoint, then = assembled.adjoint] {
          *now += *weight;
          *then -= *weight;
        });
  });
  for (int layer = 0; layer < layer_count_; ++layer) equations_[layer].rate_offset = rate_offset_;
}

/// The factor's drift less the velocity of the nodes.
template <class Real>
BatchArray<Real> BatchSolver<Real>::compute_relative_drift(LaneMask lanes) {
  const Array drift =
      evaluator_.evaluate_each(lanes, Sampling::pointwise, [this](int lane) -> const Expression& {
        return workspace_.get_solve_context(lane).get_request().problem->dynamics.factors[0].drift;
      });
  const LaneMask moving_lanes = filter_lanes(lanes, [this](int lane) {
    return workspace_.get_solve_context(lane).get_moving_mesh().is_moving();
  });
  if (moving_lanes == 0) return drift;
  Array velocity = workspace_.allocate_zeros();
  for_each_lane(moving_lanes, [&](int lane) {
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    workspace_.scatter(solve_context.compute_mesh_velocity(0, solve_context.get_step()), nullptr,
                       lane, velocity);
  });
  return evaluator_.combine(Operation::subtract, drift, velocity, lanes);
}

/// Earlier layers, which the constraints may read, have taken this stage already.
template <class Real>
void BatchSolver<Real>::update_constraints(int layer, bool is_first_stage) {
  const LaneMask lanes = equations_[layer].varying_lanes & running_lanes_;
  if (lanes == 0) return;
  for_each_lane(lanes, [&](int lane) {
    SolveContext& solve_context = workspace_.get_solve_context(lane);
    solve_context.skip_to_step(steps_.taken[lane]);
    solve_context.advance_to(tr_bdf2(solve_context.get_step())[is_first_stage ? 0 : 1].time);
  });
  BatchStepper<Real>& stepper = steppers_[layer];
  equations_[layer].update_constraints(lanes, 0,
                                       is_first_stage ? nullptr : &stepper.get_previous_values());
  stepper.reset_boundary_search(lanes);
}

template class BatchSolver<float>;
template class BatchSolver<double>;

}  // namespace fdprice::detail
