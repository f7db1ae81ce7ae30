#include "stepping/batch/batch_evaluator.hpp"

#include <cmath>

#include "evaluation/smoothing.hpp"
#include "expression/derivative.hpp"

namespace fdprice::detail {
namespace {

RowOperation to_row_operation(Operation operation) {
  switch (operation) {
    case Operation::add: return RowOperation::add;
    case Operation::subtract: return RowOperation::subtract;
    case Operation::multiply: return RowOperation::multiply;
    case Operation::divide: return RowOperation::divide;
    case Operation::maximum: return RowOperation::maximum;
    case Operation::minimum: return RowOperation::minimum;
    default: return RowOperation::greater;
  }
}

}  // namespace

template <class Real>
struct BatchEvaluator<Real>::CellCrossing {
  Crossing cell;
  /// From the left node to the right one.
  double difference_change;
  /// See `compute_crossing_rise`.
  double rise;

  /// Calls `correct(left, right)` with the entries of `array` at the cell's two nodes.
  template <class Correct>
  static void update(const Array& array, int lane, Index row, Correct&& correct) {
    double left = array.at(row, lane);
    double right = array.at(row + 1, lane);
    correct(left, right);
    array.at(row, lane) = static_cast<Real>(left);
    array.at(row + 1, lane) = static_cast<Real>(right);
  }
};

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::evaluate(const Formulas& formulas, LaneMask lanes,
                                                Sampling sampling) {
  const auto find_first_form = [&](LaneMask candidates) {
    const std::uint64_t form = formulas[std::countr_zero(candidates)]->node().form;
    return filter_lanes(candidates, [&](int lane) { return formulas[lane]->node().form == form; });
  };
  if (find_first_form(lanes) == lanes) return evaluate_form(formulas, lanes, sampling);
  Array merged = workspace_.allocate();
  while (lanes != 0) {
    const typename BatchWorkspace<Real>::ScratchScope scratch(workspace_);
    const LaneMask group = find_first_form(lanes);
    workspace_.assign(merged, evaluate_form(formulas, group, sampling), group);
    lanes &= ~group;
  }
  return merged;
}

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::evaluate_form(const Formulas& formulas, LaneMask lanes,
                                                     Sampling sampling) {
  const Node& node = formulas[std::countr_zero(lanes)]->node();
  if ((node.dependencies & dependency::grid) == 0) return evaluate_uniform(formulas, lanes);
  if (node.operation == Operation::axis) return workspace_.get_nodes(lanes);
  if (node.operation == Operation::layer) return layers[node.layer];
  if (!is_elementwise(node.operation)) return evaluate_by_lane(formulas, lanes, sampling);

  Array result = workspace_.allocate();
  const typename BatchWorkspace<Real>::ScratchScope scratch(workspace_);
  std::array<Array, 3> operands;
  for (std::size_t i = 0; i < node.operands.size(); ++i) {
    Formulas parts;
    for_each_lane(lanes, [&](int lane) { parts[lane] = &formulas[lane]->node().operands[i]; });
    operands[i] = evaluate_form(parts, lanes, sampling);
  }
  if (node.operation == Operation::where) {
    blend_into(operands[0], operands[1], operands[2], result);
  } else {
    combine_into(node.operation, operands[0], operands[1], lanes, sampling, result);
  }
  return result;
}

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::evaluate_uniform(const Formulas& formulas, LaneMask lanes) {
  Array result = workspace_.allocate_constant(0);
  for_each_lane(lanes, [&](int lane) {
    const Slice& slice = workspace_.get_solve_context(lane).slice();
    result.data[lane] = static_cast<Real>(detail::evaluate(*formulas[lane], slice.context));
    if (workspace_.tape() == nullptr || !depends_on(*formulas[lane], dependency::inputs)) return;
    workspace_.ensure_adjoint(result);
    workspace_.tape()->record([formula = formulas[lane], context = slice.context,
                               weight = result.adjoint + lane, gradient = slice.gradient] {
      add_gradient(*formula, context, origin_point, *weight, gradient);
    });
  });
  return result;
}

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::evaluate_by_lane(const Formulas& formulas, LaneMask lanes,
                                                        Sampling sampling) {
  Array result = workspace_.allocate();
  for_each_lane(lanes, [&](int lane) {
    depends_on(*formulas[lane], dependency::layers) ? load_slice(lane) : workspace_.load_mesh(lane);
    const Field line = workspace_.evaluator().evaluate(
        *formulas[lane], workspace_.get_solve_context(lane).slice(), sampling);
    workspace_.scatter(line.view(), line.adjoint, lane, result);
  });
  return result;
}

template <class Real>
void BatchEvaluator<Real>::load_slice(int lane) {
  workspace_.load_mesh(lane);
  Slice& slice = workspace_.get_solve_context(lane).slice();
  for (std::size_t layer = 0; layer < layers.size(); ++layer) {
    double* adjoint = workspace_.gather(layers[layer], lane, slice.layers[layer]);
    if (!slice.adjoints.empty()) slice.adjoints[layer] = adjoint;
  }
}

template <class Real>
void BatchEvaluator<Real>::store_slice(int lane) {
  const Slice& slice = workspace_.get_solve_context(lane).slice();
  for (std::size_t layer = 0; layer < layers.size(); ++layer) {
    const Field line = Evaluator::get_layer(slice, static_cast<int>(layer));
    workspace_.scatter(line.view(), line.adjoint, lane, layers[layer]);
  }
}

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::combine(Operation operation, const Array& a, const Array& b,
                                               LaneMask lanes, Sampling sampling) {
  Array result = workspace_.allocate();
  combine_into(operation, a, b, lanes, sampling, result);
  return result;
}

template <class Real>
template <class Visitor>
void BatchEvaluator<Real>::for_each_crossing(const Array& a, const Array& b, LaneMask lanes,
                                             Visitor&& visit) {
  const BatchShape shape = workspace_.shape();
  const Array nodes = workspace_.get_nodes(lanes);
  if (std::ssize(sign_changes_) < shape.row_count) sign_changes_.resize(shape.row_count);
  const Index count =
      workspace_.kernels().find_sign_changes(a.view(), b.view(), shape, sign_changes_.data());
  for (const SignChange& change : std::span(sign_changes_).first(count)) {
    for_each_lane(change.lanes & lanes, [&](int lane) {
      const Index node = change.row - workspace_.get_first_row(lane);
      const Index nodes_after = workspace_.get_node_count(lane) - node - 2;
      if (node < 0 || nodes_after < 0) return;
      // The cell's two nodes, with the node on each side of them if there is one.
      const Index left = std::min<Index>(node, 1);
      const Index size = left + 2 + std::min<Index>(nodes_after, 1);
      std::array<double, 4> levels{};
      std::array<double, 4> difference{};
      for (Index i = 0; i < size; ++i) {
        const Index row = change.row - left + i;
        levels[i] = nodes.at(row, lane);
        difference[i] = static_cast<double>(a.at(row, lane)) - b.at(row, lane);
      }
      const double difference_change = difference[left + 1] - difference[left];
      if (!std::isfinite(difference_change)) return;
      const std::span<const double> window(levels.data(), size);
      visit(CellCrossing{Crossing(window, left, -difference[left] / difference_change),
                         difference_change,
                         compute_crossing_rise(window, left, &difference[left], 1)},
            lane, change.row);
    });
  }
}

template <class Real>
void BatchEvaluator<Real>::combine_into(Operation operation, const Array& a, const Array& b,
                                        LaneMask lanes, Sampling sampling, Array& result) {
  workspace_.kernels().apply(to_row_operation(operation), a.view(), b.view(), workspace_.shape(),
                             result.data);
  if (sampling == Sampling::averaged && operation >= Operation::maximum) {
    for_each_crossing(a, b, lanes, [&](const CellCrossing& crossing, int lane, Index row) {
      CellCrossing::update(result, lane, row, [&](double& left, double& right) {
        if (operation == Operation::greater) {
          crossing.cell.add_jump(std::copysign(1.0, crossing.difference_change), left, right);
        } else if (crossing.rise != 0) {
          const double sign = operation == Operation::maximum ? 1 : -1;
          crossing.cell.add_kink(std::copysign(crossing.rise, sign), left, right);
        }
      });
    });
  }
  if (a.adjoint != nullptr || b.adjoint != nullptr)
    record_transpose(operation, a, b, lanes, sampling, result);
}

template <class Real>
BatchArray<Real> BatchEvaluator<Real>::compute_slope(Operation operation, Array a, Array b,
                                                     LaneMask lanes, Sampling sampling) {
  a.adjoint = b.adjoint = nullptr;
  return combine(operation, a, b, lanes, sampling);
}

/// The slope of an averaged kink is the averaged jump, and so is smooth as the kink passes a node.
template <class Real>
void BatchEvaluator<Real>::record_transpose(Operation operation, const Array& a, const Array& b,
                                            LaneMask lanes, Sampling sampling, Array& result) {
  const auto record = [&](const Array& slope_by_a, const Array& slope_by_b) {
    workspace_.record_dependence(result, a, slope_by_a.view());
    workspace_.record_dependence(result, b, slope_by_b.view());
  };
  const Array one = workspace_.allocate_constant(1);
  const Array minus_one = workspace_.allocate_constant(-1);
  switch (operation) {
    case Operation::add: return record(one, one);
    case Operation::subtract: return record(one, minus_one);
    case Operation::multiply: return record(b, a);
    case Operation::divide: {
      const Array negated = compute_slope(Operation::multiply, minus_one, result, lanes);
      return record(compute_slope(Operation::divide, one, b, lanes),
                    compute_slope(Operation::divide, negated, b, lanes));
    }
    case Operation::greater: {
      if (sampling == Sampling::pointwise) return;
      const Array slope = workspace_.allocate_zeros();
      for_each_crossing(a, b, lanes, [&](const CellCrossing& crossing, int lane, Index row) {
        CellCrossing::update(slope, lane, row, [&](double& left, double& right) {
          crossing.cell.add_jump_slope(-1 / std::abs(crossing.difference_change), left, right);
        });
      });
      return record(slope, compute_slope(Operation::multiply, minus_one, slope, lanes));
    }
    default: {
      const bool is_maximum = operation == Operation::maximum;
      const Array slope_by_b = compute_slope(Operation::greater, is_maximum ? b : a,
                                             is_maximum ? a : b, lanes, sampling);
      return record(compute_slope(Operation::subtract, one, slope_by_b, lanes), slope_by_b);
    }
  }
}

template <class Real>
void BatchEvaluator<Real>::blend_into(const Array& weight, const Array& a, const Array& b,
                                      Array& result) {
  workspace_.kernels().blend(weight.view(), a.view(), b.view(), workspace_.shape(), result.data);
  const auto record_difference = [&](const Array& operand, const Array& x, const Array& y) {
    if (operand.adjoint == nullptr) return;
    workspace_.record_dependence(result, operand,
                                 compute_slope(Operation::subtract, x, y, 0).view());
  };
  workspace_.record_dependence(result, a, weight.view());
  record_difference(b, workspace_.allocate_constant(1), weight);
  record_difference(weight, a, b);
}

template class BatchEvaluator<float>;
template class BatchEvaluator<double>;

}  // namespace fdprice::detail
