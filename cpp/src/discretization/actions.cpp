#include "discretization/actions.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

/// Returns a layer's value just before a move carries it across `wall`. Any exercise right in
/// `bounds` is used first. Applying the bounds later would act on an already averaged
/// discontinuity.
Field evaluate_crossing_value(const Wall& wall, std::span<const Bound> bounds, const Slice& slice,
                              Evaluator& evaluator) {
  if (bounds.empty()) return evaluator.evaluate(wall.value, slice, Sampling::pointwise);
  Field value = evaluate_crossing_value(wall, bounds.subspan(1), slice, evaluator);
  const Bound& bound = bounds.front();
  const double before = slice.context.time - same_date_tolerance;
  if (before < evaluate(bound.start, slice.context) || before > evaluate(bound.end, slice.context))
    return value;
  return evaluator.apply_elementwise(
      bound.side == Side::lower ? Operation::maximum : Operation::minimum, value,
      evaluator.evaluate(bound.value, slice, Sampling::pointwise), slice.mesh, Sampling::pointwise);
}

/// Whether a > b at every point.
bool is_above(View a, View b, const Mesh& mesh) {
  const Index nodes = mesh.count_nodes();
  for (Index column = 0, columns = mesh.count_columns(); column < columns; ++column) {
    const View high{a.column(column, nodes), a.per_node};
    const View low{b.column(column, nodes), b.per_node};
    for (Index i = 0; i < nodes; ++i) {
      if (!(high[i] > low[i])) return false;
    }
  }
  return true;
}

}  // namespace

ActiveRange find_active_range(const Layer& layer, const Mesh& mesh,
                              const EvaluationContext& context) {
  const std::vector<double>& x = mesh.axes[0];
  ActiveRange active_range{.last = mesh.size(0) - 1};
  const auto is_active = [&](const Wall& wall) {
    return !wall.active || evaluate(*wall.active, context) != 0;
  };
  if (layer.lower_wall && is_active(*layer.lower_wall)) {
    const double level = evaluate(layer.lower_wall->level, context);
    const Index outside_count =
        std::ranges::upper_bound(x, level * (1 + std::copysign(mesh.level_rounding, level))) -
        x.begin();
    if (outside_count > 0)
      active_range = {outside_count - 1, active_range.last, &*layer.lower_wall};
  }
  if (layer.upper_wall && is_active(*layer.upper_wall)) {
    const double level = evaluate(layer.upper_wall->level, context);
    const Index inside_end =
        std::ranges::lower_bound(x, level * (1 - std::copysign(mesh.level_rounding, level))) -
        x.begin();
    if (inside_end < mesh.size(0))
      active_range = {active_range.first, inside_end, active_range.lower, &*layer.upper_wall};
  }
  return active_range;
}

void update_layer(int layer, const Expression& value, Slice& slice, Evaluator& evaluator,
                  Sampling sampling) {
  evaluator.assign_layer(layer, evaluator.evaluate(value, slice, sampling), slice);
}

void limit_layer(int layer, Side side, const Expression& value, Slice& slice, Evaluator& evaluator,
                 Sampling sampling) {
  const Mesh& mesh = slice.mesh;
  const Field continuation = Evaluator::get_layer(slice, layer);
  const Field bound = evaluator.evaluate(value, slice, Sampling::pointwise);
  const bool lower = side == Side::lower;
  // A layer that never touches its bound, as a put before a dividend, has no kinks to average.
  if (lower ? is_above(continuation.view(), bound.view(), mesh)
            : is_above(bound.view(), continuation.view(), mesh))
    return;
  const Operation operation = lower ? Operation::maximum : Operation::minimum;
  evaluator.assign_layer(
      layer, evaluator.apply_elementwise(operation, continuation, bound, mesh, sampling), slice);
}

void move_layer(int layer, const Layer& terms, const ActiveRange& active_range, int axis,
                const Expression& to, const Mesh& source, Slice& slice, Evaluator& evaluator,
                Sampling sampling) {
  const Mesh& mesh = slice.mesh;
  const bool has_active_range = axis == 0 && active_range.first < active_range.last;
  const Interpolator::Range range = has_active_range
                                        ? Interpolator::Range{active_range.first, active_range.last}
                                        : Interpolator::Range{0, mesh.size(axis) - 1};
  evaluator.assign_layer(layer,
                         evaluator.resample(Evaluator::get_layer(slice, layer), source, axis, range,
                                            to, slice, sampling),
                         slice);
  if (axis != 0) return;

  // Earlier layers have already been moved, so the wall's value is evaluated without displacement.
  for (const Wall* wall : {active_range.lower, active_range.upper}) {
    if (wall == nullptr) continue;
    const bool lower = wall == active_range.lower;
    const Field level(source.axes[0][lower ? active_range.first : active_range.last]);
    const Field target = evaluator.evaluate(to, slice, Sampling::pointwise);
    const Field is_beyond = evaluator.apply_elementwise(Operation::greater, lower ? level : target,
                                                        lower ? target : level, mesh, sampling);
    const Field selected = evaluator.select_branch(
        is_beyond, evaluate_crossing_value(*wall, terms.bounds, slice, evaluator),
        Evaluator::get_layer(slice, layer), mesh);
    evaluator.assign_layer(layer, selected, slice);
  }
}

void resample_layer(int layer, const Layer& terms, const ActiveRange& active_range,
                    const Mesh& source, Slice& slice, Evaluator& evaluator) {
  const Field values = Evaluator::get_layer(slice, layer);
  const Mesh& mesh = slice.mesh;
  const Index last = mesh.size(0) - 1;
  const Field target = evaluator.get_positions(mesh, 0);
  const auto resample_range = [&](Index from, Index to) {
    from = std::clamp<Index>(from, 0, last - 1);
    return evaluator.resample(values, source, 0, {from, std::max(to, from + 1)}, target);
  };
  const auto apply_wall = [&](const Wall* wall, Index node, bool lower, const Field& inside) {
    const Field level(wall != nullptr ? source.axes[0][node] : (lower ? -HUGE_VAL : HUGE_VAL));
    const Field crossed =
        evaluator.apply_elementwise(Operation::greater, lower ? level : target,
                                    lower ? target : level, mesh, Sampling::averaged);
    if (wall != nullptr && (lower ? node < 2 : node + 2 > last)) {
      return evaluator.select_branch(
          crossed, evaluate_crossing_value(*wall, terms.bounds, slice, evaluator), inside, mesh);
    }
    return evaluator.select_branch(
        crossed, lower ? resample_range(0, node - 1) : resample_range(node + 1, last), inside,
        mesh);
  };
  const Field below = apply_wall(active_range.lower, active_range.first, true,
                                 resample_range(active_range.first, active_range.last));
  evaluator.assign_layer(layer, apply_wall(active_range.upper, active_range.last, false, below),
                         slice);
}

Field compute_accrued_state(const State& state, int axis, double length, double velocity,
                            const Slice& slice, Evaluator& evaluator) {
  const Mesh& mesh = slice.mesh;
  const auto apply = [&](Operation operation, const Field& a, const Field& b) {
    return evaluator.apply_elementwise(operation, a, b, mesh, Sampling::pointwise);
  };
  // The implicit midpoint rule: the state grows by length (accrual - velocity) / (1 + |length|
  // decay / 2).
  const Field rate = apply(Operation::subtract,
                           evaluator.evaluate(state.accrual.value_or(0), slice, Sampling::averaged),
                           Field(velocity));
  const Field decay = evaluator.evaluate(state.decay, slice, Sampling::pointwise);
  const Field damping = apply(
      Operation::add, apply(Operation::multiply, decay, Field(std::abs(length) / 2)), Field(1.0));
  return apply(Operation::add, evaluator.get_positions(mesh, axis),
               apply(Operation::multiply, rate, apply(Operation::divide, Field(length), damping)));
}

}  // namespace fdprice::detail
