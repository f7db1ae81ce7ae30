// Implicit solves along one axis of a grid of several factors.
#pragma once

#include <array>
#include <utility>

#include "core/aligned.hpp"
#include "core/kernels/lines.hpp"
#include "core/threads/thread_pool.hpp"
#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

/// Solves adjacent lines in SIMD lanes, and blocks of lines on different threads.
class LineSolver {
 public:
  /// Must be called when the bands change. Otherwise the factorisation is reused while k is
  /// unchanged.
  void reset() {
    factorised_k_ = 0;
    is_interleaved_ = has_floor_ = false;
  }

  /// If `reversed`, elimination starts at the first node, as needed for a floor that binds at the
  /// last.
  void set_direction(bool reversed) {
    if (std::exchange(reversed_, reversed) != reversed) factorised_k_ = 0;
  }

  /// Solves (1 - k input_bands) x = values in place on every line of every column, subject to
  /// `floor` if it is not null. The solver supplies `LineFloor::opposite_pivots` itself.
  ///
  /// With a negative off-diagonal weight the complementarity problem may have no solution, so with
  /// a floor such rows are upwinded. This affects only the implicit factor, and changes a step by
  /// O(dt dx).
  void solve(const Mesh& mesh, int axis, const Bands& input_bands, double k, double* values,
             ThreadPool& thread_pool, const LineFloor* floor = nullptr);

 private:
  const Bands& select_bands(const Mesh& mesh, int axis, const Bands& input_bands, bool has_floor);
  void factorise_shared(const Bands& bands, bool reversed, AlignedArray& pivots) const;
  void interleave_bands(const Mesh& mesh, const Bands& bands, ThreadPool& thread_pool);
  [[nodiscard]] Lines make_block(const Mesh& mesh, int axis, const Bands& bands, Index offset);

  /// `upwinded_` is empty unless there is a floor and the bands have a negative weight.
  Bands folded_, upwinded_;
  /// The lower, centre and upper bands of the first axis in lane order, unless they are shared.
  std::array<AlignedArray, 3> interleaved_;
  AlignedArray pivots_;
  /// With a floor: the reverse-elimination pivots of shared bands, and scratch for unshared bands.
  AlignedArray opposite_pivots_, scratch_pivots_;
  double factorised_k_ = 0;
  bool is_interleaved_ = false;
  bool has_floor_ = false;
  bool reversed_ = false;
};

}  // namespace fdprice::detail
