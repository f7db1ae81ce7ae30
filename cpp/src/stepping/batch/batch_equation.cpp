#include "stepping/batch/batch_equation.hpp"

namespace fdprice::detail {
namespace {

bool has_bound(const Layer& layer, Side side) {
  return std::ranges::find(layer.bounds, side, &Bound::side) != layer.bounds.end();
}

/// Replaces the bits of `mask` that are in `lanes`.
void set_lanes(LaneMask& mask, LaneMask lanes, LaneMask values) { mask = (mask & ~lanes) | values; }

}  // namespace

template <class Real>
void BatchEquation<Real>::start(int layer, BatchWorkspace<Real>& workspace,
                                BatchEvaluator<Real>& evaluator) {
  workspace_ = &workspace;
  evaluator_ = &evaluator;
  layer_ = layer;
  floor_lanes = ceiling_lanes = varying_lanes = subcell_lanes = 0;
  wall_lanes_ = constrained_lanes_ = 0;
  upwind_ = workspace.allocate_constant(0);

  bool has_obstacle = false;
  bool has_ceiling = false;
  bool has_source = false;
  bool is_rate_by_node = workspace.tape() != nullptr;
  for_each_lane(workspace.get_used_lanes(), [&](int lane) {
    const Layer& terms = *get_constraints(lane).layer;
    const SolveRequest& request = workspace.get_solve_context(lane).get_request();
    has_obstacle |= !terms.bounds.empty();
    has_ceiling |= has_bound(terms, Side::upper);
    has_source |= terms.income.has_value();
    is_rate_by_node |= terms.lower_wall || terms.upper_wall || terms.spread ||
                       depends_on(request.problem->dynamics.discount_rate, dependency::axes);
    upwind_.data[lane] = needs_upwinding(request, 0, terms) ? 1 : 0;
  });
  const auto allocate_if = [&](bool is_needed) {
    return is_needed ? workspace.allocate_zeros() : Array{};
  };
  lower = workspace.allocate();
  upper = workspace.allocate();
  rate = workspace.allocate_zeros(is_rate_by_node);
  workspace.ensure_adjoint(rate);
  floor = allocate_if(has_obstacle);
  ceiling = allocate_if(has_ceiling);
  source = allocate_if(has_source);
  curvature_ = has_obstacle ? workspace.allocate() : Array{};
}

template <class Real>
LaneMask BatchEquation<Real>::enter_interval(LaneMask lanes) {
  LaneMask moved_lanes = 0;
  LaneMask stale_lanes = lanes & (wall_lanes_ | ~constrained_lanes_);
  for (LaneMask* mask : {&floor_lanes, &ceiling_lanes, &varying_lanes, &subcell_lanes, &wall_lanes_,
                         &varying_obstacle_lanes_.front(), &varying_obstacle_lanes_.back()})
    set_lanes(*mask, lanes, 0);
  for_each_lane(lanes, [&](int lane) {
    const SolveContext& solve_context = workspace_->get_solve_context(lane);
    const ActiveConstraints& constraints = solve_context.get_constraints(layer_);
    const MovingMesh& mesh = solve_context.get_moving_mesh();
    const LaneMask bit = to_lane_mask(lane);
    for (const Bound* bound : constraints.bounds) {
      (bound->side == Side::lower ? floor_lanes : ceiling_lanes) |= bit;
      if (depends_on(bound->value, get_changing_dependencies(mesh.is_moving())))
        varying_obstacle_lanes_[static_cast<std::size_t>(bound->side)] |= bit;
    }
    if (constraints.is_time_dependent(mesh.is_moving())) varying_lanes |= bit;
    if (constraints.has_walls()) wall_lanes_ |= bit;
    if (constraints.have_bounds_changed || constraints.has_walls() || mesh.has_motion() ||
        (constraints.dependencies & dependency::dates) != 0)
      stale_lanes |= bit;
    if (has_lane(floor_lanes, lane) && !constraints.layer->income &&
        !solve_context.is_theta_step() && solve_context.is_floor_static(layer_))
      subcell_lanes |= bit;

    const auto& [first, last, lower_wall, upper_wall] = constraints.active_range;
    const Index first_free = first + (lower_wall != nullptr ? 1 : 0);
    const NodeRange free{first_free, std::max(last + (upper_wall != nullptr ? 0 : 1), first_free)};
    if (std::exchange(free_nodes_[lane], free) != free) moved_lanes |= bit;
  });
  constrained_lanes_ |= lanes;
  is_curvature_stale_ = true;
  stale_lanes |= lanes & varying_lanes;
  update_constraints(stale_lanes, stale_lanes, nullptr);
  return moved_lanes;
}

template <class Real>
void BatchEquation<Real>::update_constraints(LaneMask lanes, LaneMask stale_lanes,
                                             Array* previous_values) {
  if (lanes == 0) return;
  const typename BatchWorkspace<Real>::ScratchScope scratch(*workspace_);
  for (const Side side : {Side::lower, Side::upper}) {
    const LaneMask varying = varying_obstacle_lanes_[static_cast<std::size_t>(side)] | wall_lanes_;
    update_obstacle(side, lanes & (stale_lanes | varying));
  }
  for (const Side side : {Side::lower, Side::upper}) update_wall(side, lanes, previous_values);
  if (source.data != nullptr) {
    const Array zero = workspace_->allocate_constant(0);
    workspace_->assign(source, add_optional_term(zero, &Layer::income, lanes, Sampling::averaged),
                       lanes);
    zero_fixed_nodes(source, lanes);
  }
  is_curvature_stale_ |= (lanes & subcell_lanes) != 0;
}

template <class Real>
void BatchEquation<Real>::update_obstacle(Side side, LaneMask lanes) {
  const bool is_floor = side == Side::lower;
  Array& obstacle = is_floor ? floor : ceiling;
  if (obstacle.data == nullptr || lanes == 0) return;
  const LaneMask bounded_lanes = lanes & (is_floor ? floor_lanes : ceiling_lanes);
  if (bounded_lanes != lanes) {
    const Array absent = workspace_->allocate_constant((is_floor ? -1 : 1) * no_obstacle<Real>);
    workspace_->assign(obstacle, absent, lanes & ~bounded_lanes);
  }

  PerLane<std::size_t> next_bounds{};
  typename BatchEvaluator<Real>::Formulas formulas;
  const auto find_next_bound = [&](int lane) {
    const std::vector<const Bound*>& bounds = get_constraints(lane).bounds;
    std::size_t& next = next_bounds[lane];
    while (next < bounds.size() && bounds[next]->side != side) ++next;
    if (next == bounds.size()) return false;
    formulas[lane] = &bounds[next++]->value;
    return true;
  };
  bool is_first = true;
  for (LaneMask group = bounded_lanes; (group = filter_lanes(group, find_next_bound)) != 0;) {
    const typename BatchWorkspace<Real>::ScratchScope scratch(*workspace_);
    Array value = evaluator_->evaluate(formulas, group, Sampling::pointwise);
    if (!std::exchange(is_first, false)) {
      value = evaluator_->combine(is_floor ? Operation::maximum : Operation::minimum, value,
                                  obstacle, group);
    }
    workspace_->assign(obstacle, value, group);
  }
}

/// An obstacle holds on a wall, since the holder can act just before the hit, but not beyond it.
/// The fixed nodes then become part of each obstacle, so that the sweeps pass over them.
template <class Real>
void BatchEquation<Real>::update_wall(Side side, LaneMask lanes, Array* previous_values) {
  PerLane<NodeRange> fixed_nodes;
  lanes = find_fixed_nodes(side, lanes, fixed_nodes);
  if (lanes == 0) return;
  const Array value =
      evaluator_->evaluate_each(lanes, Sampling::pointwise, [&](int lane) -> const Expression& {
        const ActiveRange& active_range = get_constraints(lane).active_range;
        return (side == Side::lower ? active_range.lower : active_range.upper)->value;
      });
  Array& values = evaluator_->layers[layer_];
  workspace_->assign(values, value, lanes, fixed_nodes);

  if (const LaneMask bounded_lanes = lanes & (floor_lanes | ceiling_lanes); bounded_lanes != 0) {
    Array clamped = value;
    if (ceiling.data != nullptr)
      clamped = evaluator_->combine(Operation::minimum, clamped, ceiling, bounded_lanes);
    clamped = evaluator_->combine(Operation::maximum, clamped, floor, bounded_lanes);
    PerLane<NodeRange> wall_nodes;
    for_each_lane(bounded_lanes, [&](int lane) {
      const Index node = side == Side::lower ? fixed_nodes[lane].end - 1 : fixed_nodes[lane].first;
      wall_nodes[lane] = {node, node + 1};
    });
    workspace_->assign(values, clamped, bounded_lanes, wall_nodes);
    workspace_->assign(floor, values, lanes & floor_lanes, fixed_nodes);
    workspace_->assign(ceiling, values, lanes & ceiling_lanes, fixed_nodes);
  }
  if (previous_values != nullptr) workspace_->assign(*previous_values, values, lanes, fixed_nodes);
}

template <class Real>
LaneMask BatchEquation<Real>::find_fixed_nodes(Side side, LaneMask lanes,
                                               PerLane<NodeRange>& ranges) const {
  return filter_lanes(lanes & wall_lanes_, [&](int lane) {
    const NodeRange free = free_nodes_[lane];
    ranges[lane] = side == Side::lower ? NodeRange{0, free.first}
                                       : NodeRange{free.end, workspace_->get_node_count(lane)};
    const ActiveRange& active_range = get_constraints(lane).active_range;
    return (side == Side::lower ? active_range.lower : active_range.upper) != nullptr &&
           ranges[lane].first < ranges[lane].end;
  });
}

template <class Real>
void BatchEquation<Real>::zero_fixed_nodes(Array& array, LaneMask lanes) {
  if ((lanes & wall_lanes_) == 0) return;
  const Array zero = workspace_->allocate_constant(0);
  for (const Side side : {Side::lower, Side::upper}) {
    PerLane<NodeRange> ranges;
    const LaneMask walled_lanes = find_fixed_nodes(side, lanes, ranges);
    workspace_->assign(array, zero, walled_lanes, ranges);
  }
}

template <class Real>
BatchArray<Real> BatchEquation<Real>::add_optional_term(const Array& base,
                                                        std::optional<Expression> Layer::* term,
                                                        LaneMask lanes, Sampling sampling) {
  const auto get_term = [&](int lane) -> const auto& { return get_constraints(lane).layer->*term; };
  if (filter_lanes(lanes, [&](int lane) { return get_term(lane).has_value(); }) == 0) return base;
  static const Expression zero;
  const Array addend =
      evaluator_->evaluate_each(lanes, sampling, [&](int lane) -> const Expression& {
        const std::optional<Expression>& formula = get_term(lane);
        return formula ? *formula : zero;
      });
  return evaluator_->combine(Operation::add, base, addend, lanes);
}

template <class Real>
void BatchEquation<Real>::assemble_bands(Array drift, const Array& volatility, LaneMask lanes) {
  drift = add_optional_term(drift, &Layer::drift, lanes, Sampling::pointwise);
  const Array is_selected = workspace_->allocate_constant(0);
  for_each_lane(lanes, [&](int lane) { is_selected.data[lane] = 1; });
  const Factor& factor =
      workspace_->get_solve_context(0).get_request().problem->dynamics.factors[0];
  BandAssembly<Real> assembly{.shape = workspace_->shape(),
                              .nodes = workspace_->get_nodes(lanes).data,
                              .drift = drift.view(),
                              .volatility = volatility.view(),
                              .is_relative = factor.domain == Domain::price,
                              .upwind = upwind_.data,
                              .is_selected = is_selected.data,
                              .lower = lower.data,
                              .upper = upper.data};
  workspace_->save_on_tape(lower);
  workspace_->save_on_tape(upper);
  workspace_->kernels().assemble_bands(assembly);
  if (drift.adjoint != nullptr || volatility.adjoint != nullptr || lower.adjoint != nullptr) {
    workspace_->ensure_adjoint(lower);
    workspace_->ensure_adjoint(upper);
    // The transpose sets the adjoints at every node, and these two entries pass them on.
    const Array one = workspace_->allocate_constant(1);
    Array drift_by_node{.adjoint = workspace_->allocate().data};
    Array volatility_by_node{.adjoint = workspace_->allocate().data};
    workspace_->record_dependence(drift_by_node, drift, one.view());
    workspace_->record_dependence(volatility_by_node, volatility, one.view());
    assembly.lower = lower.adjoint;
    assembly.upper = upper.adjoint;
    workspace_->tape()->record([=, kernels = &workspace_->kernels()] {
      kernels->assemble_bands_transposed(assembly, drift_by_node.adjoint,
                                         volatility_by_node.adjoint);
    });
  }
  zero_fixed_nodes(lower, lanes);
  zero_fixed_nodes(upper, lanes);
  is_curvature_stale_ = true;
}

template <class Real>
void BatchEquation<Real>::assemble_rate(Array model_rate, LaneMask lanes) {
  workspace_->assign(
      rate, add_optional_term(model_rate, &Layer::spread, lanes, Sampling::pointwise), lanes);
  zero_fixed_nodes(rate, lanes);
  is_curvature_stale_ = true;
}

template <class Real>
RowView<Real> BatchEquation<Real>::get_curvature() {
  static constexpr LaneRow<Real> zeros{};
  if (subcell_lanes == 0) return {zeros.data(), 0};
  if (std::exchange(is_curvature_stale_, false)) {
    LaneRow<Real> weights{};
    for_each_lane(subcell_lanes, [&](int lane) { weights[lane] = 1; });
    workspace_->kernels().compute_curvature({lower.data, upper.data, rate.view()}, floor.data,
                                            weights.data(), workspace_->shape(), curvature_.data);
  }
  return curvature_.view();
}

template class BatchEquation<float>;
template class BatchEquation<double>;

}  // namespace fdprice::detail
