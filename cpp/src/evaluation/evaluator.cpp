#include "evaluation/evaluator.hpp"

#include <algorithm>
#include <bit>
#include <optional>

#include "core/extensions.hpp"
#include "core/kernels/kernels.hpp"
#include "evaluation/cell_average.hpp"
#include "evaluation/smoothing.hpp"
#include "expression/derivative.hpp"
#include "expression/table.hpp"

namespace fdprice::detail {
namespace {

template <class Function>
void transform_elementwise(Function function, View a, View b, Extent extent,
                           double* FDPRICE_RESTRICT out) {
  const Index length = extent.length;
  for (Index column = 0; column < extent.columns; ++column, out += length) {
    const double* x = a.column(column, extent.nodes);
    const double* y = b.column(column, extent.nodes);
    if (a.per_node && b.per_node) {
      FDPRICE_UNROLL(4)
      for (Index i = 0; i < length; ++i) out[i] = function(x[i], y[i]);
    } else if (a.per_node) {
      const double second = *y;
      FDPRICE_UNROLL(4)
      for (Index i = 0; i < length; ++i) out[i] = function(x[i], second);
    } else {
      const double first = *x;
      FDPRICE_UNROLL(4)
      for (Index i = 0; i < length; ++i) out[i] = function(first, y[i]);
    }
  }
}

/// Uses the vector kernel, and std::exp for arguments outside its range.
void compute_exponentials(const double* x, Index size, double* out) {
  constexpr double max_kernel_exponent = 700;
  constexpr double underflow_exponent = -750;  // std::exp is slow to underflow
  std::copy_n(x, size, out);
  get_kernels().exponentiate(out, size);
  for (Index i = 0; i < size; ++i) {
    if (!(std::abs(x[i]) < max_kernel_exponent))
      out[i] = x[i] < underflow_exponent ? 0 : std::exp(x[i]);
  }
}

/// Returns the only axis that `formula` depends on, if that is a factor's and the mesh has several
/// lines along it.
std::optional<int> find_single_factor(const Expression& formula, const Slice& slice) {
  const Mesh& mesh = slice.mesh;
  const unsigned dependencies = formula.node().dependencies & dependency::grid;
  if (mesh.factors == 1 || !std::has_single_bit(dependencies)) return std::nullopt;
  const int axis = std::countr_zero(dependencies);
  const bool has_many_lines = axis < mesh.factors && slice.displaced[axis] == nullptr &&
                              mesh.count_nodes() > mesh.size(axis);
  return has_many_lines ? std::optional(axis) : std::nullopt;
}

}  // namespace

Field Evaluator::evaluate(const Expression& formula, const Slice& slice, Sampling sampling) {
  if (!depends_on(formula, dependency::grid))
    return evaluate_at(formula, slice, slice.context, origin_point);
  const Node& node = formula.node();
  const Mesh& mesh = slice.mesh;
  if (const auto axis = find_single_factor(formula, slice); axis && tape_ == nullptr) {
    const Field line = evaluate(formula, extract_line(*axis, slice), sampling);
    return broadcast_line(line.view().data, mesh, *axis);
  }
  const auto operand = [&](std::size_t i) { return evaluate(node.operands[i], slice, sampling); };
  switch (node.operation) {
    case Operation::axis:
      if (const Field* displaced_position = slice.displaced[node.axis])
        return Field(displaced_position->view(), displaced_position->adjoint);
      return get_positions(mesh, node.axis);
    case Operation::layer: return get_layer(slice, node.layer);
    case Operation::layer_at:
      return resample(get_layer(slice, node.layer), mesh, node.axis, {0, mesh.size(node.axis) - 1},
                      node.operands[0], slice, sampling);
    case Operation::table: return evaluate_table(node, operand(0), slice);
    case Operation::call: return evaluate_call(node, slice, sampling);
    case Operation::where: return select_branch(operand(0), operand(1), operand(2), mesh);
    default:
      return apply_elementwise(node.operation, operand(0),
                               node.operands.size() > 1 ? operand(1) : Field(0.0), mesh, sampling);
  }
}

Field Evaluator::evaluate_at(const Expression& formula, const Slice& slice,
                             const EvaluationContext& context, const Point& point) {
  Field number(detail::evaluate(formula, context, point));
  if (tape_ == nullptr || !depends_on(formula, dependency::inputs)) return number;
  number.adjoint = tape_->allocate_zeros(1);
  tape_->record(
      [formula = &formula, context, point, result_adjoint = number.adjoint, to = slice.gradient] {
        add_gradient(*formula, context, point, *result_adjoint, to);
      });
  return number;
}

const Slice& Evaluator::extract_line(int axis, const Slice& slice) {
  const Mesh& mesh = slice.mesh;
  line_.context = slice.context;
  line_.mesh.factors = line_.mesh.rank = mesh.factors;
  for (int other = 0; other < mesh.factors; ++other) {
    const auto& nodes = mesh.axes[other];
    line_.mesh.axes[other].assign(nodes.begin(), other == axis ? nodes.end() : nodes.begin() + 1);
  }
  return line_;
}

Field Evaluator::get_positions(const Mesh& mesh, int axis) {
  return broadcast_line(mesh.axes[axis].data(), mesh, axis);
}

Field Evaluator::broadcast_line(const double* line, const Mesh& mesh, int axis) {
  const bool factor = axis < mesh.factors;
  const int first = factor ? 0 : mesh.factors;
  const int last = factor ? mesh.factors : mesh.rank;
  if (last - first == 1) return Field(View{line, factor, !factor});

  Field result = allocate_field(mesh, factor, !factor);
  const Index size = mesh.size(axis);
  const Index stride = mesh.count_points(first, axis);
  double* out = result.data();
  for (Index block = mesh.count_points(axis + 1, last); block > 0; --block) {
    if (stride == 1) {
      out = std::copy_n(line, size, out);
    } else {
      for (Index i = 0; i < size; ++i) out = std::fill_n(out, stride, line[i]);
    }
  }
  return result;
}

Field Evaluator::apply_elementwise(Operation operation, const Field& a, const Field& b,
                                   const Mesh& mesh, Sampling sampling) {
  const View x = a.view();
  const View y = b.view();
  Field result = allocate_field(mesh, x.per_node || y.per_node, x.per_column || y.per_column);
  if (operation == Operation::exp) {
    compute_exponentials(x.data, x.size(mesh), result.data());
  } else {
    visit_function(operation, [&](auto function) {
      transform_elementwise(function, x, y, Extent(mesh, result.view()), result.data());
    });
  }

  const bool needs_adjoint = a.adjoint != nullptr || b.adjoint != nullptr;
  const bool kinks = operation == Operation::maximum || operation == Operation::minimum;
  if (sampling == Sampling::pointwise || payoff_ == Payoff::sampled ||
      !(kinks || operation == Operation::greater)) {
    if (needs_adjoint) record_elementwise(operation, a, b, result, mesh);
    return result;
  }
  const bool against_zero = !b.varies() && *y.data == 0;
  const Field difference =
      against_zero ? Field(x)
                   : apply_elementwise(Operation::subtract, Field(x), Field(y), mesh, sampling);
  if (kinks) {
    (payoff_ == Payoff::averaged ? average_kink : smooth_kink)(
        mesh, difference.view(), operation == Operation::maximum ? 1 : -1, result.data());
  } else {
    average_step(mesh, difference.view(), result.data());
  }
  if (needs_adjoint) record_averaged(operation, a, b, difference.view(), result, mesh);
  return result;
}

void Evaluator::average_step(const Mesh& mesh, View difference, double* step) const {
  (payoff_ == Payoff::averaged ? average_jump : smooth_jump)(mesh, difference, step);
}

Field Evaluator::select_branch(const Field& condition, const Field& a, const Field& b,
                               const Mesh& mesh) {
  const View c = condition.view();
  const View x = a.view();
  const View y = b.view();
  Field result = allocate_field(mesh, c.per_node || x.per_node || y.per_node,
                                c.per_column || x.per_column || y.per_column);
  const auto [nodes, length, columns] = Extent(mesh, result.view());
  double* out = result.data();
  for (Index column = 0; column < columns; ++column, out += length) {
    const View weight{c.column(column, nodes), c.per_node};
    const View true_values{x.column(column, nodes), x.per_node};
    const View false_values{y.column(column, nodes), y.per_node};
    for (Index i = 0; i < length; ++i)
      out[i] = blend_branches(weight[i], true_values[i], false_values[i]);
  }
  if (tape_ != nullptr) record_selection(condition, a, b, result, mesh);
  return result;
}

Field Evaluator::resample(const Field& values, const Mesh& source, int axis,
                          Interpolator::Range range, const Expression& position, const Slice& slice,
                          Sampling sampling) {
  const Node& node = position.node();
  if (node.operation == Operation::where) {
    // At a discontinuity, average the values of the two branches, and not their positions.
    const auto branch = [&](std::size_t i) {
      return resample(values, source, axis, range, node.operands[i], slice, sampling);
    };
    return select_branch(evaluate(node.operands[0], slice, sampling), branch(1), branch(2),
                         slice.mesh);
  }
  return resample(values, source, axis, range, evaluate(position, slice, sampling));
}

Field Evaluator::resample(const Field& values, const Mesh& source, int axis,
                          Interpolator::Range range, const Field& target) {
  Field result = allocate_field(source, true, source.rank > source.factors);
  if (tape_ != nullptr) {
    resample_on_tape(values, source, axis, range, target, result);
  } else {
    interpolator_.resample(source, axis, range, values.view().data, target.view(), result.data());
  }
  return result;
}

double* Evaluator::store_field(const Field& field, const Mesh& mesh, std::vector<double>& to) {
  broadcast(field.view(), mesh, to);
  if (field.adjoint == nullptr) return nullptr;
  if (field.has_own_array() && field.view().size(mesh) == mesh.count_all_points())
    return field.adjoint;
  Field stored(View{to.data(), true, true});
  record_dependency(field, Field(1.0).view(), stored, mesh);
  return stored.adjoint;
}

Field Evaluator::evaluate_table(const Node& table, const Field& x, const Slice& slice) {
  const View at = x.view();
  Field result = allocate_field(slice.mesh, at.per_node, at.per_column);
  const EvaluationContext context =
      slice.context.at_time(detail::evaluate(table.operands[1], slice.context));
  const std::span points(at.data, static_cast<std::size_t>(at.size(slice.mesh)));
  const Node& position = table.operands[0].node();
  const bool at_nodes =
      position.operation == Operation::axis && slice.displaced[position.axis] == nullptr;
  if (slice.tables != nullptr && at_nodes && depends_on(table.operands[1], dependency::time)) {
    slice.tables->evaluate_at(table, context, points, result.data());
  } else {
    TableRow(table, context).evaluate_at(points, result.data());
  }
  if (tape_ != nullptr) record_table(table, x, context, slice, result);
  return result;
}

Field Evaluator::evaluate_call(const Node& node, const Slice& slice, Sampling sampling) {
  const Mesh& mesh = slice.mesh;
  std::vector<Field> operands;
  operands.reserve(2 * node.operands.size());  // the arguments point into these
  View shape;
  for (const Expression& operand : node.operands) {
    const View view = operands.emplace_back(evaluate(operand, slice, sampling)).view();
    shape.per_node |= view.per_node;
    shape.per_column |= view.per_column;
  }

  const auto [nodes, length, columns] = Extent(mesh, shape);
  std::vector<std::span<const double>> arguments;
  for (std::size_t i = 0; i < node.operands.size(); ++i) {
    View view = operands[i].view();
    if (operands[i].varies() && view.size(mesh) < shape.size(mesh)) {
      Field& widened =
          operands.emplace_back(allocate_field(mesh, shape.per_node, shape.per_column));
      broadcast(view, nodes, columns, length, widened.data());
      view = widened.view();
    }
    arguments.emplace_back(view.data, view.size(mesh));
  }
  Field result = allocate_field(mesh, shape.per_node, shape.per_column);
  node.function(arguments, {result.data(), static_cast<std::size_t>(shape.size(mesh))});
  if (tape_ != nullptr) record_call(node, operands, arguments, result, mesh);
  return result;
}

}  // namespace fdprice::detail
