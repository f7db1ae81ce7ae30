#include "stepping/batch/batch_stepper.hpp"

#include <cmath>
#include <numbers>

namespace fdprice::detail {

template <class Real>
void BatchStepper<Real>::start(Array& values, BatchEquation<Real>& equation,
                               BatchWorkspace<Real>& workspace) {
  workspace_ = &workspace;
  equation_ = &equation;
  values_ = &values;
  previous_ = workspace.allocate();
  next_ = workspace.allocate();
  pivots_ = workspace.allocate();
  workspace.ensure_adjoint(previous_);
  group_count_ = 0;
  first_free_rows_ = scaled_accuracies_ = {};
  for_each_lane(workspace.get_used_lanes(), [&](int lane) {
    scaled_accuracies_[lane] = static_cast<Real>(
        workspace.get_solve_context(lane).get_request().plan->compute_solver_tolerance(1));
  });
}

/// The sweeps start from the end at which the values are closer to an obstacle.
template <class Real>
bool BatchStepper<Real>::should_reverse(int lane) const {
  const BatchEquation<Real>& equation = *equation_;
  const auto [first, end] = equation.get_free_nodes(lane);
  const auto compute_clearance = [&](Index node) {
    const Index row = workspace_->get_first_row(lane) + node;
    const Real value = values_->at(row, lane);
    const Real above_floor = value - equation.floor.at(row, lane);
    return has_lane(equation.ceiling_lanes, lane)
               ? std::min(above_floor, equation.ceiling.at(row, lane) - value)
               : above_floor;
  };
  if (has_lane(equation.floor_lanes | equation.ceiling_lanes, lane) && first < end) {
    const Real at_first = compute_clearance(first);
    const Real at_last = compute_clearance(end - 1);
    if (at_first != at_last) return at_last < at_first;
  }
  return workspace_->get_solve_context(lane).get_request().program->exercise_side == Side::upper;
}

template <class Real>
Index BatchStepper<Real>::get_first_row(int lane) const {
  const Index row = workspace_->get_first_row(lane);
  if (!has_lane(reversed_lanes_, lane)) return row;
  return workspace_->shape().row_count - row - workspace_->get_node_count(lane);
}

template <class Real>
void BatchStepper<Real>::enter_interval(LaneMask entered, LaneMask running) {
  reversed_lanes_ = (reversed_lanes_ & ~entered) |
                    filter_lanes(entered, [this](int lane) { return should_reverse(lane); });
  reset_boundary_search(entered);
  group_count_ = 0;
  for (const bool is_reversed : {false, true}) {
    const LaneMask lanes = running & (is_reversed ? reversed_lanes_ : ~reversed_lanes_);
    add_group(lanes & ~equation_->ceiling_lanes, is_reversed, false);
    add_group(lanes & equation_->ceiling_lanes, is_reversed, true);
  }
}

template <class Real>
void BatchStepper<Real>::add_group(LaneMask lanes, bool is_reversed, bool has_ceiling) {
  if (lanes == 0) return;
  const Index row_count = workspace_->shape().row_count;
  SweepGroup& group = groups_[group_count_++];
  group.lanes = lanes;
  group.is_reversed = is_reversed;
  group.has_ceiling = has_ceiling;
  group.first_row.fill(static_cast<Real>(row_count + 1));
  group.last_row.fill(static_cast<Real>(row_count));
  group.min_last_row = group.state.search_end_row = row_count;
  group.state.min_free_row = 0;
  for_each_lane(lanes, [&](int lane) {
    const Index first_row = get_first_row(lane);
    const Index last_row = first_row + workspace_->get_node_count(lane) - 1;
    group.first_row[lane] = static_cast<Real>(first_row);
    group.last_row[lane] = static_cast<Real>(last_row);
    group.min_last_row = std::min(group.min_last_row, last_row);
  });
}

template <class Real>
void BatchStepper<Real>::reset_boundary_search(LaneMask lanes) {
  floor_row_counts_ = {};
  for (SweepGroup& group : groups_) group.state.min_free_row = 0;
  for_each_lane(lanes,
                [&](int lane) { first_free_rows_[lane] = static_cast<Real>(get_first_row(lane)); });
}

template <class Real>
BatchStage<Real> BatchStepper<Real>::build_stage(SweepGroup& group, const LaneRow<Real>& shift,
                                                 bool is_first_stage, const Array& result) {
  BatchEquation<Real>& equation = *equation_;
  const BatchShape shape = workspace_->shape();
  const Index direction = group.is_reversed ? -1 : 1;
  const Index start_row = group.is_reversed ? shape.row_count - 1 : 0;
  const auto orient_view = [&](RowView<Real> view) {
    return RowView<Real>{view.data + start_row * view.stride, direction * view.stride};
  };
  const auto orient = [&](const Array& array, bool is_used = true) -> Real* {
    return is_used && array.data != nullptr ? array.data + start_row * shape.width : nullptr;
  };
  const bool has_floor = group.has_ceiling || (group.lanes & equation.floor_lanes) != 0;
  return {.shape = shape,
          .stride = direction * shape.width,
          .matrix = {orient(group.is_reversed ? equation.upper : equation.lower),
                     orient(group.is_reversed ? equation.lower : equation.upper),
                     orient_view(equation.rate.view())},
          .current = orient(*values_),
          .previous = orient(previous_, !is_first_stage),
          .source = orient(equation.source),
          .result = orient(result),
          .pivots = orient(pivots_),
          .floor = orient(equation.floor, has_floor),
          .ceiling = orient(equation.ceiling, group.has_ceiling),
          .curvature = orient_view(equation.get_curvature()),
          .shift = shift.data(),
          .rate_offset = equation.rate_offset.data,
          .first_row = group.first_row.data(),
          .last_row = group.last_row.data(),
          .first_free_row = first_free_rows_.data(),
          .boundary_weight = boundary_weights_.data(),
          .scaled_accuracy = scaled_accuracies_.data(),
          .min_last_row = group.min_last_row,
          .floor_row_count = &floor_row_counts_[2],
          .state = &group.state};
}

template <class Real>
void BatchStepper<Real>::solve_stage(const LaneRow<Real>& shift, bool is_first_stage,
                                     Monitor& monitor) {
  const BatchShape shape = workspace_->shape();
  const bool has_tape = workspace_->tape() != nullptr;
  if (has_tape) next_ = workspace_->allocate();  // the transposes read every stage's result
  for (std::size_t index = 0; index < group_count_; ++index) {
    SweepGroup& group = groups_[index];
    const typename BatchWorkspace<Real>::ScratchScope scratch(*workspace_);
    const Array result = index == 0 ? next_ : workspace_->allocate();
    if (group_count_ > 1) group.state.min_factorised_row = shape.row_count;  // `pivots_` is shared
    if (group_count_ > 1 || has_tape) floor_row_counts_ = {};
    if (has_tape) boundary_weights_.fill(1);

    const BatchStage<Real> stage = build_stage(group, shift, is_first_stage, result);
    for_each_lane(workspace_->kernels().solve_stage(stage) & group.lanes, [&](int lane) {
      solve_exactly(lane, shift[lane], is_first_stage, result, monitor);
    });
    if (has_tape) record_transpose(stage, group, result, floor_row_counts_[2]);
    if (index == 0) continue;
    LaneRow<Real> first{};
    LaneRow<Real> end{};
    for_each_lane(group.lanes, [&](int lane) { end[lane] = static_cast<Real>(shape.row_count); });
    workspace_->kernels().copy_ranges(result.view(), {first.data(), end.data(), 0, shape.row_count},
                                      shape.width, next_.data);
    floor_row_counts_ = {};
  }
  last_shift_ = shift;
  next_.data = std::exchange(previous_.data, std::exchange(values_->data, next_.data));
  floor_row_counts_ = {floor_row_counts_[2], floor_row_counts_[0], floor_row_counts_[1]};
}

/// After the rotation of the buffers, `previous_` is the first stage's result, and `next_` holds
/// the values before the step.
template <class Real>
double BatchStepper<Real>::compute_time_derivative(Index row, int lane) const {
  const double first_stage = previous_.at(row, lane);
  const double right = first_stage + std::numbers::sqrt2 * (first_stage - next_.at(row, lane));
  return last_shift_[lane] * (values_->at(row, lane) - right);
}

/// For a lane whose rows on an obstacle do not all come first.
template <class Real>
void BatchStepper<Real>::solve_exactly(int lane, double shift, bool is_first_stage,
                                       const Array& result, Monitor& monitor) {
  const BatchEquation<Real>& equation = *equation_;
  const Index count = workspace_->get_node_count(lane);
  const Index first_row = workspace_->get_first_row(lane);
  for (auto* line : {&bands_.lower, &bands_.centre, &bands_.upper, &right_, &solution_})
    line->resize(count);
  for (Index i = 0; i < count; ++i) {
    const auto read = [&](const Array& array) -> double { return array.at(first_row + i, lane); };
    bands_.lower[i] = read(equation.lower);
    bands_.upper[i] = read(equation.upper);
    bands_.centre[i] =
        -(bands_.lower[i] + bands_.upper[i] + read(equation.rate) + read(equation.rate_offset));
    right_[i] = read(*values_);
    if (!is_first_stage) right_[i] += std::numbers::sqrt2 * (right_[i] - read(previous_));
    if (equation.source.data != nullptr) right_[i] += read(equation.source) / shift;
  }
  const auto gather_obstacle = [&](const Array& array, LaneMask lanes, std::vector<double>& line) {
    if (has_lane(lanes, lane)) workspace_->gather({array.data, array.stride}, lane, line);
    return has_lane(lanes, lane) ? line.data() : nullptr;
  };
  const Obstacles obstacles{gather_obstacle(equation.floor, equation.floor_lanes, floor_),
                            gather_obstacle(equation.ceiling, equation.ceiling_lanes, ceiling_)};
  exact_solver_.solve_line(
      bands_, shift, right_.data(), obstacles,
      workspace_->get_solve_context(lane).get_request().plan->compute_solver_tolerance(1 / shift),
      solution_.data(), monitor);
  for (Index i = 0; i < count; ++i)
    result.at(first_row + i, lane) = static_cast<Real>(solution_[i]);
  boundary_weights_[lane] = 1;
  reset_boundary_search(to_lane_mask(lane));
}

template <class Real>
void BatchStepper<Real>::record_transpose(BatchStage<Real> stage, const SweepGroup& group,
                                          const Array& result, Index min_free_row) {
  const BatchEquation<Real>& equation = *equation_;
  const Index offset = stage.result - result.data;
  const auto copy_row = [this](const Real* row) {
    Real* copy = workspace_->allocate(false).data;
    std::copy_n(row, workspace_->shape().width, copy);
    return copy;
  };
  stage.result = next_.data + offset;
  stage.shift = copy_row(stage.shift);
  stage.rate_offset = copy_row(stage.rate_offset);
  stage.first_row = copy_row(stage.first_row);
  stage.last_row = copy_row(stage.last_row);
  stage.first_free_row = copy_row(stage.first_free_row);
  stage.boundary_weight = copy_row(stage.boundary_weight);

  Array floor = equation.floor;
  Array ceiling = equation.ceiling;
  const bool has_obstacle_adjoint =
      stage.floor != nullptr && (floor.adjoint != nullptr || ceiling.adjoint != nullptr);
  if (has_obstacle_adjoint) {
    workspace_->ensure_adjoint(floor);
    if (group.has_ceiling) workspace_->ensure_adjoint(ceiling);
  }
  const auto orient = [offset](const Array& array, bool is_used = true) -> Real* {
    return is_used && array.adjoint != nullptr ? array.adjoint + offset : nullptr;
  };
  const TransposedBatchStage<Real> transposed{
      .stage = stage,
      .min_free_row = has_obstacle_adjoint ? 0 : min_free_row,
      .values_adjoint = orient(*values_),
      .previous_adjoint = orient(previous_),
      .lower_adjoint = orient(group.is_reversed ? equation.upper : equation.lower),
      .upper_adjoint = orient(group.is_reversed ? equation.lower : equation.upper),
      .rate_adjoint = orient(equation.rate),
      .rate_offset_adjoint = equation.rate_offset.adjoint,
      .source_adjoint = orient(equation.source),
      .floor_adjoint = orient(floor, has_obstacle_adjoint),
      .ceiling_adjoint = orient(ceiling)};
  workspace_->tape()->record([transposed, kernels = &workspace_->kernels()] {
    kernels->solve_stage_transposed(transposed);
  });
}

template class BatchStepper<float>;
template class BatchStepper<double>;

}  // namespace fdprice::detail
