#include "stepping/batch/batch_interpolator.hpp"

namespace fdprice::detail {

template <class Real>
BatchInterpolator<Real>::BatchInterpolator(BatchWorkspace<Real>& workspace,
                                           BatchEvaluator<Real>& evaluator, const Array& targets,
                                           LaneMask lanes)
    : workspace_(workspace), evaluator_(evaluator), lanes_(lanes) {
  const BatchShape shape = workspace.shape();
  const Array nodes = workspace.get_nodes(lanes);
  const Array first_row = workspace.allocate_constant(static_cast<Real>(shape.row_count));
  const Array last_row = workspace.allocate_constant(0);
  for_each_lane(lanes, [&](int lane) {
    first_row.data[lane] = static_cast<Real>(workspace.get_first_row(lane));
    last_row.data[lane] =
        first_row.data[lane] + static_cast<Real>(workspace.get_node_count(lane) - 1);
  });
  // The padding rows -1 and `row_count` hold each lane's end nodes.
  const Array lowest{nodes.data - shape.width, 0};
  const Array highest{nodes.data + shape.row_count * shape.width, 0};
  const Array raised = evaluator.combine(Operation::maximum, targets, lowest, lanes);
  const Array clamped = evaluator.combine(Operation::minimum, raised, highest, lanes);
  overshoots_ = {evaluator.combine(Operation::subtract, targets, raised, lanes),
                 evaluator.combine(Operation::subtract, raised, clamped, lanes)};
  interpolation_ = {
      shape,
      nodes.data,
      clamped.data,
      first_row.data,
      last_row.data,
      {workspace.allocate().data, workspace.allocate().data, workspace.allocate().data}};
}

template <class Real>
BatchArray<Real> BatchInterpolator<Real>::interpolate(const Array& values) {
  Array result = workspace_.allocate();
  workspace_.kernels().interpolate(interpolation_, values.data, result.data);
  if (values.adjoint != nullptr) {
    workspace_.ensure_adjoint(result);
    workspace_.tape()->record([=, kernels = &workspace_.kernels(), interpolation = interpolation_] {
      kernels->interpolate_transposed(interpolation, result.adjoint, values.adjoint);
    });
  }
  for (const Side side : {Side::lower, Side::upper})
    result = evaluator_.combine(Operation::add, result, extrapolate(values, side), lanes_);
  return result;
}

template <class Real>
BatchArray<Real> BatchInterpolator<Real>::extrapolate(const Array& values, Side side) {
  const Array nodes = workspace_.get_nodes(0);
  Array slope = workspace_.allocate_constant(0);
  if (values.adjoint != nullptr) workspace_.ensure_adjoint(slope);
  for_each_lane(lanes_, [&](int lane) {
    const Index row = workspace_.get_first_row(lane) +
                      (side == Side::lower ? 0 : workspace_.get_node_count(lane) - 2);
    const Real scale = 1 / (nodes.at(row + 1, lane) - nodes.at(row, lane));
    slope.data[lane] = scale * (values.at(row + 1, lane) - values.at(row, lane));
    if (values.adjoint == nullptr) return;
    workspace_.tape()->record([scale, weight = slope.adjoint + lane, stride = values.stride,
                               adjoint = values.adjoint + row * values.stride + lane] {
      adjoint[0] -= scale * *weight;
      adjoint[stride] += scale * *weight;
    });
  });
  return evaluator_.combine(Operation::multiply, overshoots_[static_cast<std::size_t>(side)], slope,
                            lanes_);
}

template class BatchInterpolator<float>;
template class BatchInterpolator<double>;

}  // namespace fdprice::detail
