#include "stepping/solvers/line_solver.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "core/kernels/kernels.hpp"
#include "stepping/solvers/folding.hpp"

namespace fdprice::detail {
namespace {

// Lines per block along the first axis: enough to hide the latency of a division, and few enough
// for a tile to stay in the L1 cache.
constexpr Index interleaved_lines = 16;
// Lines per block along the other axes, whose rows are strided, so that longer rows are read
// faster.
constexpr Index adjacent_lines = 48;

Index divide_rounding_up(Index count, Index divisor) { return (count + divisor - 1) / divisor; }

/// Partitions the lines along an axis into blocks of adjacent lines.
class LineBlocks {
 public:
  /// `points` is the size of the array.
  LineBlocks(const Mesh& mesh, int axis, Index points)
      : size_(mesh.size(axis)),
        lines_(axis == 0 ? interleaved_lines : adjacent_lines),
        spacing_(axis == 0 ? size_ : 1),
        in_plane_(axis == 0 ? points / size_ : mesh.stride(axis)),
        per_plane_(divide_rounding_up(in_plane_, lines_)),
        count_(points / (in_plane_ * size_) * per_plane_) {}

  [[nodiscard]] Index lines() const { return lines_; }
  [[nodiscard]] Index count() const { return count_; }

  /// Calls `visit(offset, lines)` for the blocks from `first` up to `end`.
  template <class Visitor>
  void for_each(Index first, Index end, Visitor visit) const {
    Index plane = first / per_plane_ * in_plane_ * size_;
    Index line = first % per_plane_ * lines_;
    for (Index block = first; block < end; ++block) {
      visit(plane + line * spacing_, std::min(lines_, in_plane_ - line));
      line += lines_;
      if (line < in_plane_) continue;
      line = 0;
      plane += in_plane_ * size_;
    }
  }

 private:
  Index size_;
  Index lines_;     ///< lines in a full block
  Index spacing_;   ///< offset between adjacent lines
  Index in_plane_;  ///< number of lines that are evenly spaced in memory
  Index per_plane_, count_;
};

/// Returns the size of a per-node array, with padding for a last partial group of lines.
Index get_padded_size(const Mesh& mesh) { return mesh.count_nodes() + line_group * mesh.size(0); }

/// Returns a pointer to `size` doubles in `scratch`, aligned to a cache line.
double* get_aligned_scratch(std::vector<double>& scratch, Index size) {
  constexpr auto line = static_cast<std::size_t>(AlignedAllocator<double>::alignment);
  void* start = reserve_scratch(scratch, size + static_cast<Index>(line / sizeof(double)));
  std::size_t capacity = scratch.size() * sizeof(double);
  return static_cast<double*>(std::align(line, size * sizeof(double), start, capacity));
}

/// Adds to each row the smallest multiple of the second difference that makes its weights
/// nonnegative.
void add_upwind_diffusion(const std::vector<double>& x, Index stride, Bands& bands) {
  const Index size = std::ssize(x);
  for_each_line(std::ssize(bands.centre), size, stride, [&](Index line) {
    for (Index i = 1, row = line + stride; i + 1 < size; ++i, row += stride) {
      if (bands.lower[row] >= 0 && bands.upper[row] >= 0) continue;
      const double below = x[i] - x[i - 1];
      const double above = x[i + 1] - x[i];
      const double diffusion = std::max(-bands.lower[row] * below, -bands.upper[row] * above);
      bands.lower[row] += diffusion / below;
      bands.upper[row] += diffusion / above;
      bands.centre[row] -= diffusion / below + diffusion / above;
    }
  });
}

}  // namespace

/// Returns `input_bands`, or an upwinded copy if `has_floor` and a weight is negative.
const Bands& LineSolver::select_bands(const Mesh& mesh, int axis, const Bands& input_bands,
                                      bool has_floor) {
  if (has_floor != has_floor_) {
    reset();
    has_floor_ = has_floor;
    upwinded_.centre.clear();
    if (has_floor &&
        std::min(std::ranges::min(input_bands.lower), std::ranges::min(input_bands.upper)) < 0) {
      upwinded_ = input_bands;
      add_upwind_diffusion(mesh.axes[axis], input_bands.shared ? 1 : mesh.stride(axis), upwinded_);
    }
  }
  // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): the bands outlive the solve
  return has_floor && !upwinded_.centre.empty() ? upwinded_ : input_bands;
}

void LineSolver::factorise_shared(const Bands& bands, bool reversed, AlignedArray& pivots) const {
  const Index size = std::ssize(bands.centre);
  const auto& to_eliminated = reversed ? bands.lower : bands.upper;
  const auto& to_remaining = reversed ? bands.upper : bands.lower;
  const double shift = 1 / factorised_k_;
  pivots.resize(size);
  double coupling = 0;
  for (Index done = 0; done < size; ++done) {
    const Index row = reversed ? done : size - 1 - done;
    pivots[row] = 1 / (shift - bands.centre[row] - to_eliminated[row] * coupling);
    coupling = to_remaining[row] * pivots[row];
  }
}

void LineSolver::interleave_bands(const Mesh& mesh, const Bands& bands, ThreadPool& thread_pool) {
  for (AlignedArray& band : interleaved_) band.resize(get_padded_size(mesh));
  const LineBlocks blocks(mesh, 0, mesh.count_nodes());
  const std::array from{bands.lower.data(), bands.centre.data(), bands.upper.data()};
  thread_pool.parallel_for(
      blocks.count(), mesh.size(0) * blocks.lines(), [&](Index first, Index end, auto&) {
        blocks.for_each(first, end, [&](Index offset, Index count) {
          for (std::size_t band = 0; band < from.size(); ++band) {
            get_kernels().lines.interleave_lines({.size = mesh.size(0), .count = count},
                                                 from[band] + offset, &interleaved_[band][offset]);
          }
        });
      });
}

/// Returns the matrix of the block of lines that starts at `offset`.
Lines LineSolver::make_block(const Mesh& mesh, int axis, const Bands& bands, Index offset) {
  const bool interleaved = axis == 0 && !bands.shared;
  const Index band_offset = bands.shared ? 0 : offset;
  return {.size = mesh.size(axis),
          .stride = mesh.stride(axis),
          .lower = band_offset + (interleaved ? interleaved_[0].data() : bands.lower.data()),
          .centre = band_offset + (interleaved ? interleaved_[1].data() : bands.centre.data()),
          .upper = band_offset + (interleaved ? interleaved_[2].data() : bands.upper.data()),
          .shared = bands.shared,
          .shift = 1 / factorised_k_,
          .pivots = band_offset + pivots_.data(),
          .reversed = reversed_};
}

void LineSolver::solve(const Mesh& mesh, int axis, const Bands& input_bands, double k,
                       double* values, ThreadPool& thread_pool, const LineFloor* floor) {
  const Bands& selected = select_bands(mesh, axis, input_bands, floor != nullptr);
  const bool needs_factorisation = std::abs(k - factorised_k_) > same_step_tolerance * k;
  if (needs_factorisation) factorised_k_ = k;
  const bool folded = fold_third_nodes(mesh, axis, selected, factorised_k_, values, folded_);
  const Bands& bands = folded ? folded_ : selected;
  if (needs_factorisation) opposite_pivots_.clear();
  if (bands.shared) {
    if (needs_factorisation) factorise_shared(bands, reversed_, pivots_);
    if (floor != nullptr && opposite_pivots_.empty())
      factorise_shared(bands, !reversed_, opposite_pivots_);
  } else {
    pivots_.resize(get_padded_size(mesh));
    if (floor != nullptr) scratch_pivots_.resize(get_padded_size(mesh));
    if (needs_factorisation && axis == 0 && (!std::exchange(is_interleaved_, true) || folded))
      interleave_bands(mesh, bands, thread_pool);
  }

  // With unshared bands, solve all columns of a block while its matrix is in the cache.
  const Index nodes = mesh.count_nodes();
  const Index columns = bands.shared ? 1 : mesh.count_columns();
  const LineBlocks blocks(mesh, axis, mesh.count_all_points() / columns);
  const LineKernels& kernel = get_kernels().lines;
  const auto work = [&](Index first, Index end, std::vector<double>& scratch) {
    double* tiles = get_aligned_scratch(scratch, line_tiles * mesh.size(axis) * blocks.lines());
    blocks.for_each(first, end, [&](Index offset, Index count) {
      Lines lines = make_block(mesh, axis, bands, offset);
      lines.count = count;
      lines.scratch = tiles;
      for (Index column = 0, at = offset; column < columns; ++column, at += nodes) {
        lines.factorise = needs_factorisation && column == 0;
        if (floor == nullptr) {
          kernel.solve(lines, values + at);
          continue;
        }
        double* opposite = bands.shared ? opposite_pivots_.data() : scratch_pivots_.data() + offset;
        kernel.solve_with_floor(lines,
                                {floor->floor + at, floor->values + at, floor->accuracy,
                                 floor->subtracts_multiplier, opposite},
                                values + at);
      }
    });
  };
  thread_pool.parallel_for(blocks.count(),
                           divide_rounding_up(mesh.count_all_points(), blocks.count()), work);
}

}  // namespace fdprice::detail
