// The lanes of a batch of one-factor solves, and the [row][lane] arrays over their meshes.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <span>

#include "core/aligned.hpp"
#include "core/simd/batch_kernels.hpp"
#include "discretization/solve_context.hpp"

namespace fdprice::detail {

/// Calls `visit` with the index of each lane in `lanes`.
template <class Visitor>
void for_each_lane(LaneMask lanes, Visitor&& visit) {
  for (; lanes != 0; lanes &= lanes - 1) visit(std::countr_zero(lanes));
}

/// The lanes in `lanes` for which `predicate` is true.
template <class Predicate>
LaneMask filter_lanes(LaneMask lanes, Predicate&& predicate) {
  LaneMask selected = 0;
  for_each_lane(lanes, [&](int lane) { selected |= LaneMask{predicate(lane)} << lane; });
  return selected;
}

constexpr LaneMask to_lane_mask(int lane) { return LaneMask{1} << static_cast<unsigned>(lane); }
constexpr bool has_lane(LaneMask lanes, int lane) { return (lanes & to_lane_mask(lane)) != 0; }

/// A value of any type for each lane.
template <class Value>
using PerLane = std::array<Value, max_lane_count<float>>;

/// One row of numbers.
template <class Real>
struct alignas(64) LaneRow : std::array<Real, max_lane_count<Real>> {};

/// A [row][lane] array. With a `stride` of zero it has one row, which stands for every node.
template <class Real>
struct BatchArray {
  Real* data = nullptr;
  Index stride = 0;
  /// In the shape of `data`. Null without a tape, or if the array depends on no input.
  Real* adjoint = nullptr;

  [[nodiscard]] RowView<Real> view() const { return {data, stride}; }
  [[nodiscard]] Real& at(Index row, int lane) const { return data[row * stride + lane]; }
};

/// The nodes from `first` up to `end` of one lane's mesh.
struct NodeRange {
  Index first = 0;
  Index end = 0;

  bool operator==(const NodeRange&) const = default;
};

/// A lane's nodes are consecutive rows. Its other rows are padding, in which every array that the
/// time steps read is zero.
template <class Real>
class BatchWorkspace {
 public:
  using Array = BatchArray<Real>;

  /// Gives each job a lane. With a `tape`, every operation records its transpose there.
  void start(std::span<const SolveRequest* const> requests, Evaluator& evaluator, Tape* tape);

  [[nodiscard]] BatchShape shape() const { return shape_; }
  [[nodiscard]] LaneMask get_used_lanes() const { return used_lanes_; }
  [[nodiscard]] SolveContext& get_solve_context(int lane) { return solve_contexts_[lane]; }
  [[nodiscard]] Index get_first_row(int lane) const { return first_rows_[lane]; }
  [[nodiscard]] Index get_node_count(int lane) const { return node_counts_[lane]; }
  [[nodiscard]] const BatchKernels<Real>& kernels() const { return *kernels_; }
  [[nodiscard]] Evaluator& evaluator() const { return *evaluator_; }
  [[nodiscard]] Tape* tape() const { return tape_; }
  /// The node that lies on today's level, or -1 if the lane's mesh has none or may move.
  [[nodiscard]] Index get_today_node(int lane) const { return today_nodes_[lane]; }
  /// Must be called before anything reads the nodes in a lane's slice.
  void load_mesh(int lane) {
    if (has_lane(unloaded_mesh_lanes_, lane)) copy_nodes_to_mesh(lane);
  }
  /// The levels of the nodes, up to date in `lanes`. Padding repeats the end nodes.
  Array get_nodes(LaneMask lanes);

  /// Uninitialised. An array by node also has the rows -1 and `row_count`. Without
  /// a tape, it is valid until the innermost `ScratchScope` ends.
  Array allocate(bool is_by_node = true) {
    const Index width = shape_.width;
    Real* data = tape_ == nullptr && used_buffer_count_ < buffers_.size()
                     ? buffers_[used_buffer_count_++].data()
                     : allocate_new_buffer(is_by_node);
    return is_by_node ? Array{data + width, width} : Array{data, 0};
  }
  Array allocate_zeros(bool is_by_node = true);
  /// One row with `value` in every lane.
  Array allocate_constant(Real value);
  /// Gives `array` an adjoint of zeros, if there is a tape and it has none.
  void ensure_adjoint(Array& array);

  /// Releases the arrays that were allocated during its lifetime.
  class ScratchScope {
   public:
    explicit ScratchScope(BatchWorkspace& workspace)
        : workspace_(workspace), used_count_(workspace.used_buffer_count_) {}
    ScratchScope(const ScratchScope&) = delete;
    ScratchScope& operator=(const ScratchScope&) = delete;
    ~ScratchScope() { workspace_.used_buffer_count_ = used_count_; }

   private:
    BatchWorkspace& workspace_;
    std::size_t used_count_;
  };

  /// Copies `source` to `target` at every node of `lanes`.
  void assign(Array& target, const Array& source, LaneMask lanes);
  /// Likewise at the nodes in `ranges`.
  void assign(Array& target, const Array& source, LaneMask lanes, const PerLane<NodeRange>& ranges);
  /// Before `array` is overwritten: has the tape restore its contents for the earlier transposes.
  void save_on_tape(const Array& array);
  /// Records that `result` changes by `slope` times the change in `operand`.
  void record_dependence(Array& result, const Array& operand, RowView<Real> slope);

  /// Copies one lane of `source` to `line`. Returns the adjoint of `line`, or null.
  double* gather(const Array& source, int lane, std::vector<double>& line);
  /// Copies `line`, whose adjoint is `line_adjoint` or null, to one lane of `target`.
  void scatter(View line, double* line_adjoint, int lane, Array& target);

 private:
  [[nodiscard]] Index get_size(const Array& array) const {
    return array.stride == 0 ? shape_.width : shape_.row_count * shape_.width;
  }
  Real* allocate_new_buffer(bool is_by_node);
  Real* allocate_on_tape(Index size) { return tape_->allocate_items<Real>(size).data(); }
  void place_nodes(LaneMask lanes);
  void copy_nodes_from_mesh(int lane);
  void copy_nodes_to_mesh(int lane);

  BatchShape shape_;
  LaneMask used_lanes_ = 0;
  LaneMask moving_lanes_ = 0;
  /// The lanes whose slices do not have the levels in `nodes_`.
  LaneMask unloaded_mesh_lanes_ = 0;
  const BatchKernels<Real>* kernels_ = nullptr;
  Evaluator* evaluator_ = nullptr;
  Tape* tape_ = nullptr;
  PerLane<Index> first_rows_{};
  PerLane<Index> node_counts_{};
  PerLane<Index> today_nodes_{};
  Array nodes_;
  /// The frame that each lane of `nodes_` is in.
  PerLane<Frame> frames_{};
  /// Each has room for an array by node.
  std::vector<AlignedVector<Real>> buffers_;
  Index buffer_size_ = 0;
  std::size_t used_buffer_count_ = 0;
  std::array<SolveContext, max_lane_count<Real>> solve_contexts_;
};

}  // namespace fdprice::detail
