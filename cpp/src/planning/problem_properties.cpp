#include "planning/problem_properties.hpp"

#include <algorithm>

#include "planning/layer_reads.hpp"

namespace fdprice::detail {
namespace {

FreeBoundaryKind classify_free_boundary(const Terms& terms) {
  bool has_ceiling = std::ranges::any_of(terms.events, [](const Event& event) {
    const auto* limit = std::get_if<Limit>(&event.action);
    return limit != nullptr && limit->side == Side::upper;
  });
  bool has_floor = false;
  bool is_moving = false;
  for (const Layer& layer : terms.layers) {
    for (const Bound& bound : layer.bounds) {
      const bool is_floor = bound.side == Side::lower;
      if (is_floor && depends_on(bound.value, dependency::layers) &&
          depends_on(bound.value, dependency::axes))
        return FreeBoundaryKind::irregular;
      (is_floor ? has_floor : has_ceiling) = true;
      is_moving |= !is_floor || depends_on(bound.value, dependency::time | dependency::layers);
    }
  }
  if (has_ceiling && has_floor) return FreeBoundaryKind::irregular;
  return is_moving ? FreeBoundaryKind::moving : FreeBoundaryKind::regular;
}

}  // namespace

void ProblemProperties::analyse_problem(const Problem& problem) {
  const auto& [terms, dynamics] = problem;
  factor_count = static_cast<int>(dynamics.factors.size());
  rank = factor_count + static_cast<int>(terms.states.size());
  layer_count = static_cast<int>(terms.layers.size());
  has_bounds = has_walls = has_moving_walls = has_accrual = false;
  free_boundary = classify_free_boundary(terms);
  has_jumps = !dynamics.jumps.empty();
  model_dependencies = contract_dependencies = read_axes = 0;
  is_correlated = !std::ranges::all_of(dynamics.correlations, is_zero);
  model_knots.clear();
  contract_knots.clear();

  for_each_coefficient(problem, [&](const Expression& coefficient) {
    model_dependencies |= coefficient.node().dependencies;
    collect_knots(coefficient, model_knots);
  });
  extreme.reset();
  for (int axis = factor_count; axis < rank; ++axis) {
    const State& state = terms.states[axis - factor_count];
    if (state.extreme) extreme = {axis, *state.extreme};
    if (!state.accrual) continue;
    has_accrual = true;
    collect_knots(*state.accrual, model_knots);
    contract_dependencies |= state.accrual->node().dependencies;
  }

  for (const Layer& layer : terms.layers) {
    has_bounds |= !layer.bounds.empty();
    for (const auto* wall : {&layer.lower_wall, &layer.upper_wall}) {
      has_walls |= wall->has_value();
      has_moving_walls |= wall->has_value() && depends_on((*wall)->level, dependency::time);
    }
    for_each_constraint(layer, [&](const Expression& formula) {
      contract_dependencies |= formula.node().dependencies;
      read_axes |= find_read_axes(formula);
      collect_knots(formula, contract_knots);
    });
  }
  for (const Event& event : terms.events) {
    contract_dependencies |= get_formula(event).node().dependencies;
    read_axes |= find_read_axes(get_formula(event));
  }
  for (const Focus& focus : terms.focuses) {
    if (focus.gathers && focus.axis < factor_count) read_axes &= ~dependency::axis(focus.axis);
  }
  // The positions of reads are only sampled, so the extended-domain solve must check the domain.
  unsigned continuous_read_axes = read_axes;
  for (int axis = factor_count; axis < rank; ++axis) {
    if (!terms.states[axis - factor_count].nodes.empty())
      continuous_read_axes &= ~dependency::axis(axis);
  }

  const auto is_price = [](const Factor& factor) { return factor.domain == Domain::price; };
  has_tail_bound = !has_jumps && continuous_read_axes == 0 &&
                   (contract_dependencies & dependency::curvature) == 0 &&
                   (model_dependencies & dependency::axes) == 0 &&
                   std::ranges::all_of(dynamics.factors, is_price);
}

}  // namespace fdprice::detail
