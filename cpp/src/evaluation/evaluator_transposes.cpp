// The transposes of the evaluator's operations: see `Tape`.

#include <algorithm>
#include <cmath>

#include "evaluation/evaluator.hpp"
#include "expression/derivative.hpp"
#include "expression/table.hpp"

namespace fdprice::detail {
namespace {

// The shift that differentiates an averaged step function, as a fraction of its argument's range:
// far below a cell, and far above rounding error.
constexpr double step_shift_fraction = 1e-9;

/// The entry of a view at a node of a column.
Index get_entry_index(View view, Index column, Index node, Index nodes) {
  return (view.per_column ? column * (view.per_node ? nodes : 1) : 0) + (view.per_node ? node : 0);
}

/// Calls `visit(i, get_entry)` for each entry of an array of this `extent`. `get_entry(view)`
/// returns a view's value there.
template <class Visitor>
void for_each_entry(Extent extent, Visitor visit) {
  for (Index column = 0, i = 0; column < extent.columns; ++column) {
    for (Index node = 0; node < extent.length; ++node, ++i) {
      visit(i, [=](View view) {
        return view.data[get_entry_index(view, column, node, extent.nodes)];
      });
    }
  }
}

}  // namespace

void Evaluator::record_dependency(const Field& operand, View slope, Field& result,
                                  const Mesh& mesh) {
  if (operand.adjoint == nullptr) return;
  if (result.adjoint == nullptr) result.adjoint = tape_->allocate_zeros(result.view().size(mesh));
  tape_->record([extent = Extent(mesh, result.view()), slope = tape_->store_copy(slope, mesh),
                 shape = operand.view(), to = operand.adjoint, from = result.adjoint] {
    const double* result_adjoint = from;
    for (Index column = 0; column < extent.columns; ++column, result_adjoint += extent.length) {
      const View weight{slope.column(column, extent.nodes), slope.per_node};
      double* sum = to + get_entry_index(shape, column, 0, extent.nodes);
      // A branch that was not taken may have no finite slope.
      const auto term = [&](Index i) {
        return result_adjoint[i] != 0 ? weight[i] * result_adjoint[i] : 0;
      };
      if (shape.per_node) {
        for (Index i = 0; i < extent.length; ++i) sum[i] += term(i);
        continue;
      }
      double total = 0;
      for (Index i = 0; i < extent.length; ++i) total += term(i);
      *sum += total;
    }
  });
}

void Evaluator::record_elementwise(Operation operation, const Field& a, const Field& b,
                                   Field& result, const Mesh& mesh) {
  if (operation == Operation::greater) return;
  if (operation == Operation::add || operation == Operation::subtract) {
    record_dependency(a, Field(1.0).view(), result, mesh);
    return record_dependency(b, Field(operation == Operation::add ? 1.0 : -1.0).view(), result,
                             mesh);
  }
  if (operation == Operation::multiply) {
    record_dependency(a, b.view(), result, mesh);
    return record_dependency(b, a.view(), result, mesh);
  }
  const View shape = result.view();
  Field a_slope = allocate_field(mesh, shape.per_node, shape.per_column);
  Field b_slope = allocate_field(mesh, shape.per_node, shape.per_column);
  for_each_entry(Extent(mesh, shape), [&](Index i, auto get_entry) {
    const Partials slopes = compute_partials(operation, get_entry(a.view()), get_entry(b.view()));
    a_slope.data()[i] = slopes.first;
    b_slope.data()[i] = slopes.second;
  });
  record_dependency(a, a_slope.view(), result, mesh);
  record_dependency(b, b_slope.view(), result, mesh);
}

/// The derivative of an averaged kink is the averaged step function, which is smooth as the kink
/// crosses a node.
void Evaluator::record_averaged(Operation operation, const Field& a, const Field& b,
                                View difference, Field& result, const Mesh& mesh) {
  const Index size = difference.size(mesh);
  const auto compute_averaged_step = [&](double shift) {
    Field shifted = allocate_field(mesh, difference.per_node, difference.per_column);
    Field step = allocate_field(mesh, difference.per_node, difference.per_column);
    for (Index i = 0; i < size; ++i) shifted.data()[i] = difference.data[i] + shift;
    for (Index i = 0; i < size; ++i) step.data()[i] = shifted.data()[i] > 0 ? 1 : 0;
    average_step(mesh, shifted.view(), step.data());
    return step;
  };
  if (operation != Operation::greater) {
    Field step = compute_averaged_step(0);
    const bool larger = operation == Operation::maximum;
    record_dependency(larger ? a : b, step.view(), result, mesh);
    for (Index i = 0; i < size; ++i) step.data()[i] = 1 - step.data()[i];
    return record_dependency(larger ? b : a, step.view(), result, mesh);
  }
  double range = 0;
  for (const double d : std::span(difference.data, size)) {
    if (std::isfinite(d)) range = std::max(range, std::abs(d));
  }
  if (range == 0) return;
  const double step_shift = step_shift_fraction * range;
  Field slope = compute_averaged_step(step_shift);
  Field lower_value = compute_averaged_step(-step_shift);
  for (Index i = 0; i < size; ++i)
    slope.data()[i] = (slope.data()[i] - lower_value.data()[i]) / (2 * step_shift);
  record_dependency(a, slope.view(), result, mesh);
  for (Index i = 0; i < size; ++i) slope.data()[i] = -slope.data()[i];
  record_dependency(b, slope.view(), result, mesh);
}

void Evaluator::record_selection(const Field& condition, const Field& a, const Field& b,
                                 Field& result, const Mesh& mesh) {
  const auto subtract = [&](View x, View y) {
    return apply_elementwise(Operation::subtract, Field(x), Field(y), mesh, Sampling::pointwise);
  };
  record_dependency(a, condition.view(), result, mesh);
  if (b.adjoint != nullptr)
    record_dependency(b, subtract(Field(1.0).view(), condition.view()).view(), result, mesh);
  if (condition.adjoint != nullptr)
    record_dependency(condition, subtract(a.view(), b.view()).view(), result, mesh);
}

/// For a single line the tape stores the interpolation weights. For many lines they would take too
/// much memory, and are recomputed.
void Evaluator::resample_on_tape(const Field& values, const Mesh& source, int axis,
                                 Interpolator::Range range, const Field& target, Field& result) {
  if (target.adjoint != nullptr) {
    Field slope = allocate_field(source, true, source.rank > source.factors);
    interpolator_.resample_slopes(source, axis, range, values.view().data, target.view(),
                                  slope.data());
    record_dependency(target, slope.view(), result, source);
  }
  if (values.adjoint != nullptr && result.adjoint == nullptr)
    result.adjoint = tape_->allocate_zeros(source.count_all_points());
  if (values.adjoint != nullptr && source.rank == 1) {
    const std::span weights =
        tape_->allocate_items<Interpolator::Weights>(source.count_all_points());
    interpolator_.compute_weights(source.axes[0].data(), range, target.view(), weights);
    double* out = result.data();
    for (const auto& point_weights : weights) *out++ = point_weights.apply(values.view().data, 1);
    return tape_->record([weights, from = result.adjoint, to = values.adjoint] {
      for (std::size_t i = 0; i < weights.size(); ++i) weights[i].apply_transposed(from[i], to, 1);
    });
  }
  interpolator_.resample(source, axis, range, values.view().data, target.view(), result.data());
  if (values.adjoint == nullptr) return;
  tape_->record([this, mesh = tape_->store_copy(source), axis, range, from = result.adjoint,
                 at = tape_->store_copy(target.view(), source), to = values.adjoint] {
    interpolator_.resample_transposed(*mesh, axis, range, from, at, to);
  });
}

void Evaluator::record_table(const Node& table, const Field& x, const EvaluationContext& context,
                             const Slice& slice, Field& result) {
  const Mesh& mesh = slice.mesh;
  const View at = x.view();
  const Index size = at.size(mesh);
  const TableRow row(table, context);
  if (x.adjoint != nullptr) {
    Field slope = allocate_field(mesh, at.per_node, at.per_column);
    for (Index i = 0; i < size; ++i) slope.data()[i] = row.compute_slope(at.data[i]);
    record_dependency(x, slope.view(), result, mesh);
  }
  if (!table.levels.empty()) return;
  if (result.adjoint == nullptr) result.adjoint = tape_->allocate_zeros(size);
  tape_->record([row, points = std::span(tape_->store_copy(at.data, size), size),
                 from = result.adjoint,
                 to = slice.gradient + table.input] { row.add_transposed(points, from, to); });
}

/// Differentiates a user's function by central differences.
void Evaluator::record_call(const Node& call, std::span<const Field> operands,
                            std::span<std::span<const double>> arguments, Field& result,
                            const Mesh& mesh) {
  const View shape = result.view();
  const auto size = static_cast<std::size_t>(shape.size(mesh));
  for (std::size_t k = 0; k < arguments.size(); ++k) {
    if (operands[k].adjoint == nullptr) continue;
    const std::span<const double> original = arguments[k];
    const auto evaluate_shifted = [&](double sign) {
      Field argument = allocate_field(mesh, shape.per_node, shape.per_column);
      Field value = allocate_field(mesh, shape.per_node, shape.per_column);
      for (std::size_t i = 0; i < original.size(); ++i)
        argument.data()[i] = original[i] + sign * compute_difference_step(original[i]);
      arguments[k] = {argument.data(), original.size()};
      call.function(arguments, {value.data(), size});
      arguments[k] = original;
      return value;
    };
    Field slope = evaluate_shifted(1);
    Field lower_value = evaluate_shifted(-1);
    for (std::size_t i = 0; i < size; ++i) {
      slope.data()[i] = (slope.data()[i] - lower_value.data()[i]) /
                        (2 * compute_difference_step(original[i % original.size()]));
    }
    record_dependency(operands[k], slope.view(), result, mesh);
  }
}

}  // namespace fdprice::detail
