#include "stepping/batch/batch_workspace.hpp"

#include <cmath>
#include <limits>
#include <utility>

namespace fdprice::detail {
namespace {

Index find_today_node(const SolveRequest& request) {
  const AxisPlan& axis = request.plan->axes[0];
  if (request.bumped || request.extended || axis.motion != MeshMotion::none) return -1;
  const std::optional<int> node = axis.placement.find_pinned_node(request.plan->quantiles.start[0]);
  return node ? Index{*node} * request.refinement : -1;
}

/// Whether `NodePlacement` describes the axis, and no node but today's must be exact.
bool has_closed_form_nodes(const AxisPlan& axis) {
  const Layout& layout = axis.layout;
  return layout.coordinate == Coordinate::logarithmic && layout.concentration_points.size() == 1 &&
         axis.placement.get_even_spacing() && !layout.lower.exact && !layout.upper.exact;
}

}  // namespace

template <class Real>
void BatchWorkspace<Real>::start(std::span<const SolveRequest* const> requests,
                                 Evaluator& evaluator, Tape* tape) {
  constexpr Index half_width = max_lane_count<Real> / 2;
  const auto lane_count = static_cast<int>(requests.size());
  kernels_ = &get_batch_kernels<Real>();
  evaluator_ = &evaluator;
  tape_ = tape;
  evaluator.set_tape(tape);
  used_lanes_ = to_lane_mask(lane_count) - 1;
  used_buffer_count_ = 0;
  shape_ = {lane_count <= half_width ? half_width : 2 * half_width, 0};
  LaneMask placed_lanes = 0;
  for (int lane = 0; lane < lane_count; ++lane) {
    const SolveRequest& request = *requests[lane];
    SolveContext& solve_context = solve_contexts_[lane];
    Mesh& mesh = solve_context.slice().mesh;
    solve_context.start(request, evaluator);
    today_nodes_[lane] = find_today_node(request);
    mesh.level_rounding =
        std::max<double>(Mesh::default_level_rounding, std::numeric_limits<Real>::epsilon());
    if (today_nodes_[lane] >= 0 && has_closed_form_nodes(request.plan->axes[0])) {
      placed_lanes |= to_lane_mask(lane);
      solve_context.get_moving_mesh().start_unplaced(request, mesh);
    } else {
      solve_context.get_moving_mesh().start(request, mesh);
    }
    node_counts_[lane] = mesh.size(0);
    shape_.row_count = std::max(shape_.row_count, node_counts_[lane]);
  }
  moving_lanes_ = filter_lanes(used_lanes_, [this](int lane) {
    return solve_contexts_[lane].get_moving_mesh().has_motion();
  });
  // Padding goes on the side where exercise is expected, since the sweeps skip exercised rows.
  for (int lane = 0; lane < lane_count; ++lane) {
    const bool pads_below = requests[lane]->program->exercise_side == Side::lower;
    first_rows_[lane] = pads_below ? shape_.row_count - node_counts_[lane] : 0;
  }
  if (const Index size = (shape_.row_count + 2) * shape_.width; size > buffer_size_) {
    buffer_size_ = size + size / 4;
    for (AlignedVector<Real>& buffer : buffers_) buffer = AlignedVector<Real>(buffer_size_);
  }

  nodes_ = allocate();
  if (placed_lanes != 0) place_nodes(placed_lanes);
  for_each_lane(used_lanes_ & ~placed_lanes, [this](int lane) { copy_nodes_from_mesh(lane); });
  unloaded_mesh_lanes_ = std::is_same_v<Real, double> ? placed_lanes : used_lanes_;
  for (int lane = 0; lane < lane_count; ++lane) {
    if (requests[lane]->properties->has_walls) load_mesh(lane);
  }
}

template <class Real>
void BatchWorkspace<Real>::place_nodes(LaneMask lanes) {
  LaneRow<Real> scale{}, width{}, start{}, step{}, first_row{}, last_row{};  // NOLINT(*-isolate-*)
  for_each_lane(lanes, [&](int lane) {
    const Plan& plan = *solve_contexts_[lane].get_request().plan;
    const AxisPlan& axis = plan.axes[0];
    const auto [first, last] = axis.placement.get_even_spacing().value_or(Placement::EvenSpacing{});
    const Layout::ConcentrationPoint& centre = axis.layout.concentration_points.front();
    const double shift = centre.x - plan.quantiles.date_crossings[0].before[0];
    scale[lane] = static_cast<Real>(plan.quantiles.start[0] * (shift == 0 ? 1 : std::exp(shift)));
    width[lane] = static_cast<Real>(centre.width);
    start[lane] = static_cast<Real>(first);
    step[lane] = static_cast<Real>((last - first) / static_cast<double>(node_counts_[lane] - 1));
    first_row[lane] = static_cast<Real>(first_rows_[lane]);
    last_row[lane] = static_cast<Real>(first_rows_[lane] + node_counts_[lane] - 1);
  });
  kernels_->place_nodes({shape_, scale.data(), width.data(), start.data(), step.data(),
                         first_row.data(), last_row.data(), nodes_.data});
  for_each_lane(lanes, [this](int lane) {
    nodes_.at(first_rows_[lane] + today_nodes_[lane], lane) =
        static_cast<Real>(solve_contexts_[lane].get_moving_mesh().get_today_point()[0]);
  });
}

/// Today's level is not rounded to `Real`: the read-out interpolates to it.
template <class Real>
void BatchWorkspace<Real>::copy_nodes_to_mesh(int lane) {
  unloaded_mesh_lanes_ &= ~to_lane_mask(lane);
  SolveContext& solve_context = solve_contexts_[lane];
  std::vector<double>& levels = solve_context.slice().mesh.axes[0];
  gather(nodes_, lane, levels);
  if (const Index today = today_nodes_[lane]; today >= 0) {
    const Index distance = solve_context.get_request().refinement;
    solve_context.get_moving_mesh().set_neighbours(
        {levels[std::max<Index>(today - distance, 0)],
         levels[std::min(today + distance, node_counts_[lane] - 1)]});
  }
}

template <class Real>
void BatchWorkspace<Real>::copy_nodes_from_mesh(int lane) {
  const std::vector<double>& levels = solve_contexts_[lane].slice().mesh.axes[0];
  const Index width = shape_.width;
  const Index rows_above = shape_.row_count - first_rows_[lane] - node_counts_[lane];
  Real* target = &nodes_.at(-1, lane);
  const auto repeat = [&](double level, Index count) {
    for (; count > 0; --count, target += width) *target = static_cast<Real>(level);
  };
  repeat(levels.front(), first_rows_[lane] + 1);
  FDPRICE_UNROLL(4)
  for (const double level : levels)
    *std::exchange(target, target + width) = static_cast<Real>(level);
  repeat(levels.back(), rows_above + 1);
  frames_[lane] = solve_contexts_[lane].get_moving_mesh().get_frame(0);
}

template <class Real>
BatchArray<Real> BatchWorkspace<Real>::get_nodes(LaneMask lanes) {
  const LaneMask moved = filter_lanes(lanes & moving_lanes_, [this](int lane) {
    return frames_[lane] != solve_contexts_[lane].get_moving_mesh().get_frame(0);
  });
  if (moved != 0 && tape_ != nullptr) {  // earlier transposes still read the old array
    const Real* first = nodes_.data - shape_.width;
    nodes_ = allocate();
    std::copy_n(first, get_size(nodes_) + 2 * shape_.width, nodes_.data - shape_.width);
  }
  for_each_lane(moved, [this](int lane) { copy_nodes_from_mesh(lane); });
  return nodes_;
}

template <class Real>
Real* BatchWorkspace<Real>::allocate_new_buffer(bool is_by_node) {
  if (tape_ != nullptr)
    return allocate_on_tape((is_by_node ? shape_.row_count + 2 : 1) * shape_.width);
  ++used_buffer_count_;
  return buffers_.emplace_back(buffer_size_).data();
}

template <class Real>
BatchArray<Real> BatchWorkspace<Real>::allocate_zeros(bool is_by_node) {
  const Array array = allocate(is_by_node);
  std::fill_n(array.data - array.stride, get_size(array) + 2 * array.stride, 0);
  return array;
}

template <class Real>
BatchArray<Real> BatchWorkspace<Real>::allocate_constant(Real value) {
  const Array array = allocate(false);
  constexpr Index half_width = max_lane_count<Real> / 2;
  std::fill_n(array.data, half_width, value);
  std::fill_n(array.data + shape_.width - half_width, half_width, value);
  return array;
}

template <class Real>
void BatchWorkspace<Real>::ensure_adjoint(Array& array) {
  if (tape_ == nullptr || array.adjoint != nullptr) return;
  array.adjoint = allocate_on_tape(get_size(array));
  std::fill_n(array.adjoint, get_size(array), 0);
}

template <class Real>
void BatchWorkspace<Real>::assign(Array& target, const Array& source, LaneMask lanes) {
  if (target.stride == 0) {  // never on a tape
    for_each_lane(lanes, [&](int lane) { target.data[lane] = source.data[lane]; });
    return;
  }
  PerLane<NodeRange> ranges;
  for_each_lane(lanes, [&](int lane) { ranges[lane] = {0, node_counts_[lane]}; });
  assign(target, source, lanes, ranges);
}

template <class Real>
void BatchWorkspace<Real>::assign(Array& target, const Array& source, LaneMask lanes,
                                  const PerLane<NodeRange>& ranges) {
  LaneRow<Real> first{};
  LaneRow<Real> end{};
  RowRanges<Real> rows{first.data(), end.data(), shape_.row_count, 0};
  for_each_lane(lanes, [&](int lane) {
    const Index first_row = first_rows_[lane] + ranges[lane].first;
    const Index end_row = first_rows_[lane] + ranges[lane].end;
    first[lane] = static_cast<Real>(first_row);
    end[lane] = static_cast<Real>(end_row);
    rows.min_row = std::min(rows.min_row, first_row);
    rows.max_row = std::max(rows.max_row, end_row);
  });
  if (rows.min_row >= rows.max_row) return;
  if (tape_ == nullptr)
    return kernels_->copy_ranges(source.view(), rows, shape_.width, target.data);

  const Index offset = rows.min_row * shape_.width;
  const Index size = (rows.max_row - rows.min_row) * shape_.width;
  const Real* old_values = tape_->store_copy(target.data + offset, size);
  kernels_->copy_ranges(source.view(), rows, shape_.width, target.data);
  if (source.adjoint != nullptr) ensure_adjoint(target);
  rows.first = tape_->store_copy(first.data(), shape_.width);
  rows.end = tape_->store_copy(end.data(), shape_.width);
  tape_->record([=, kernels = kernels_, width = shape_.width, zero = allocate_constant(0),
                 one = allocate_constant(1),
                 moved = source.adjoint != nullptr ? allocate().data : nullptr] {
    std::copy_n(old_values, size, target.data + offset);
    if (target.adjoint == nullptr) return;
    if (source.adjoint != nullptr) {
      std::fill_n(moved + offset, size, 0);
      kernels->copy_ranges({target.adjoint, width}, rows, width, moved);
    }
    kernels->copy_ranges(zero.view(), rows, width, target.adjoint);
    if (source.adjoint == nullptr) return;
    kernels->add_product(one.view(), moved + offset, {width, size / width},
                         source.adjoint + rows.min_row * source.stride, source.stride);
  });
}

template <class Real>
void BatchWorkspace<Real>::save_on_tape(const Array& array) {
  if (tape_ == nullptr) return;
  const Index size = get_size(array);
  tape_->record([size, old_values = tape_->store_copy(array.data, size), data = array.data] {
    std::copy_n(old_values, size, data);
  });
}

template <class Real>
void BatchWorkspace<Real>::record_dependence(Array& result, const Array& operand,
                                             RowView<Real> slope) {
  if (operand.adjoint == nullptr) return;
  ensure_adjoint(result);
  tape_->record([kernels = kernels_, shape = shape_, slope, operand, adjoint = result.adjoint] {
    kernels->add_product(slope, adjoint, shape, operand.adjoint, operand.stride);
  });
}

template <class Real>
double* BatchWorkspace<Real>::gather(const Array& source, int lane, std::vector<double>& line) {
  const Index count = node_counts_[lane];
  const Index stride = source.stride;
  const Index offset = first_rows_[lane] * stride + lane;
  line.resize(count);
  const Real* values = source.data + offset;
  double* target = line.data();
  FDPRICE_UNROLL(4)
  for (Index i = 0; i < count; ++i) target[i] = values[i * stride];
  if (source.adjoint == nullptr) return nullptr;
  double* line_adjoint = tape_->allocate_zeros(count);
  tape_->record([=, adjoint = source.adjoint + offset] {
    for (Index i = 0; i < count; ++i) adjoint[i * stride] += static_cast<Real>(line_adjoint[i]);
  });
  return line_adjoint;
}

template <class Real>
void BatchWorkspace<Real>::scatter(View line, double* line_adjoint, int lane, Array& target) {
  const Index count = node_counts_[lane];
  const Index stride = target.stride;
  const Index offset = first_rows_[lane] * stride + lane;
  Real* values = target.data + offset;
  if (tape_ != nullptr) {
    if (line_adjoint != nullptr) ensure_adjoint(target);
    Real* old_values = allocate_on_tape(count);
    for (Index i = 0; i < count; ++i) old_values[i] = values[i * stride];
    tape_->record([=, adjoint = target.adjoint, step = Index{line.per_node}] {
      for (Index i = 0; i < count; ++i) values[i * stride] = old_values[i];
      for (Index i = 0; adjoint != nullptr && i < count; ++i) {
        const Real weight = std::exchange(adjoint[offset + i * stride], Real{0});
        if (line_adjoint != nullptr) line_adjoint[i * step] += weight;
      }
    });
  }
  const Index step = line.per_node ? 1 : 0;
  FDPRICE_UNROLL(4)
  for (Index i = 0; i < count; ++i) values[i * stride] = static_cast<Real>(line.data[i * step]);
}

template class BatchWorkspace<float>;
template class BatchWorkspace<double>;

}  // namespace fdprice::detail
