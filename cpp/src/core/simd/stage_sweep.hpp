// Solves one implicit stage in every lane: see `BatchStage` in batch_kernels.hpp.
//
// Elimination runs from the last row down, and reduces row i to
//
//     x[i] = reduced[i] + coupling[i] x[i - 1],    coupling[i] = lower[i] pivot[i].
//
// It stops at the lowest free boundary of any lane. Substitution runs back up from there.
#pragma once

#include "core/simd/row_loops.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see pack.hpp

/// 1 + sqrt 2: see schemes/tr_bdf2.hpp.
template <class Real>
inline constexpr Real second_stage_weight = static_cast<Real>(2.414213562373095048);

/// The recurrence of the pivots, pivot[i] = D[i + 1] / D[i], where with s = shift + rate[i]
///
///     E[i] = s D[i + 1] + upper[i] E[i + 1],    D[i] = E[i] + lower[i] D[i + 1].
///
/// It has no subtraction, so `float` loses no digits, and no division that the next row waits for.
template <class P>
struct PivotRecurrence {
  P determinant;
  P excess;

  FDPRICE_INLINE P advance(const P& diagonal, const P& lower, const P& upper) {
    const P inherited = upper * excess;
    const P next = fma(diagonal + lower, determinant, inherited);
    const P pivot = determinant / next;
    excess = fma(diagonal, determinant, inherited);
    determinant = next;
    return pivot;
  }
  /// Prevents overflow. The factor is a power of two, so no pivot depends on when this is called.
  FDPRICE_INLINE void normalize() {
    const P factor = determinant.compute_normalizer();
    determinant = determinant * factor;
    excess = excess * factor;
  }
};

/// The state of the search, from the last row down, for each lane's first row above the floor.
template <class P>
struct BoundarySearch {
  P first_free_row;
  /// Below this row, a row is tested only if the row after it is free.
  P start_row;
  P::Mask is_last_free;
};

/// Places the free boundary between the first free row and the one before. Returns the correction
/// to that row's reduced right-hand side, and sets `weight`: see `BatchStage::boundary_weight`.
///
/// The complementarity problem rounds the boundary to the nearest row, which costs up to c / 4 for
/// the `curvature` c: an error of second order, but too erratic to extrapolate. So the first free
/// row sees the parabola continued to the row before. With the boundary at d past that row,
///
///     c (1 - d)^2 = slack + coupling c d^2,
///
/// where `slack` is the first free row's height above the floor if the row before is on the floor.
template <class P>
FDPRICE_INLINE P compute_lift(const P& slack, const P& coupling, const P& curvature, P& weight) {
  const P zero = P::broadcast(0);
  const P one = P::broadcast(1);
  const P t = one - slack / curvature;
  const P root = sqrt(fma(coupling - one, t, one));
  const P d = t / (one + root);
  const P lift = coupling * curvature * d * d;
  const auto applies = (t > zero) & (lift > zero);
  weight = select(applies, (one - d) / root, one);
  return select(applies, lift, zero);
}

template <class P, bool IsFirstStage>
class StageSweep {
  using Real = P::Scalar;

 public:
  FDPRICE_NEVER_INLINE static LaneMask solve(const BatchStage<Real>& stage) {
    StageSweep sweep(stage);
    if (stage.floor != nullptr && stage.ceiling == nullptr) return sweep.solve_above_floor();
    sweep.start_elimination();
    sweep.eliminate_down_to(0);
    sweep.save_factorisation();
    *stage.floor_row_count = 0;
    if (stage.ceiling != nullptr) return sweep.substitute_between_obstacles();
    sweep.substitute_freely();
    return 0;
  }

 private:
  FDPRICE_INLINE explicit StageSweep(const BatchStage<Real>& stage)
      : stage_(stage),
        shift_(P::load(stage.shift)),
        diagonal_(shift_ + P::load(stage.rate_offset)) {}

  FDPRICE_INLINE P load(const Real* array, Index row) const {
    return P::load(array + row * stage_.stride);
  }
  FDPRICE_INLINE void store_result(const P& x, Index row) const {
    x.store(stage_.result + row * stage_.stride);
  }
  FDPRICE_INLINE static P to_pack(Index row) { return P::broadcast(static_cast<Real>(row)); }
  [[nodiscard]] FDPRICE_INLINE P load_coupling(Index row) const {
    return load(stage_.matrix.lower, row) * load(stage_.pivots, row);
  }

  FDPRICE_INLINE void start_elimination() {
    const SweepState<Real>& state = *stage_.state;
    row_ = stage_.shape.row_count;
    min_factorised_row_ = IsFirstStage ? row_ : state.min_factorised_row;
    const bool is_new = min_factorised_row_ == row_;
    recurrence_ = {is_new ? P::broadcast(1) : P::load(state.determinant),
                   is_new ? P::broadcast(0) : P::load(state.excess)};
    reduced_ = P::broadcast(0);
  }

  FDPRICE_INLINE void save_factorisation() const {
    SweepState<Real>& state = *stage_.state;
    state.min_factorised_row = row_ < min_factorised_row_ ? row_ : min_factorised_row_;
    recurrence_.determinant.store(state.determinant);
    recurrence_.excess.store(state.excess);
  }

  FDPRICE_INLINE P factorise_row(Index row) {
    const P pivot =
        recurrence_.advance(diagonal_ + load_row<P>(stage_.matrix.rate, row),
                            load(stage_.matrix.lower, row), load(stage_.matrix.upper, row));
    pivot.store(stage_.pivots + row * stage_.stride);
    return pivot;
  }

  FDPRICE_INLINE void eliminate_row(Index row, const P& pivot) {
    P right = load(stage_.current, row);
    if constexpr (!IsFirstStage) {
      const P previous = load(stage_.previous, row);
      right = fma(P::broadcast(second_stage_weight<Real>), right - previous, previous);
    }
    right = shift_ * right;
    if (stage_.source != nullptr) right = right + load(stage_.source, row);
    reduced_ = fma(load(stage_.matrix.upper, row) * pivot, reduced_, right * pivot);
    store_result(reduced_, row);
  }

  /// Eliminates the rows from `row_ - 1` down to `end`.
  FDPRICE_INLINE void eliminate_down_to(Index end) {
    Index row = row_ - 1;
    if constexpr (!IsFirstStage) {
      const Index stop = end > min_factorised_row_ ? end : min_factorised_row_;
      for (; row >= stop; --row) eliminate_row(row, load(stage_.pivots, row));
    }
    while (row >= end) {
      // The recurrence starts at each lane's last row, so that padding changes no bit.
      if (row >= stage_.min_last_row) {
        recurrence_.determinant = select(to_pack(row) >= P::load(stage_.last_row), P::broadcast(1),
                                         recurrence_.determinant);
      }
      eliminate_row(row, factorise_row(row));
      recurrence_.normalize();
      --row;
      for (; IsFirstStage && row > end && row < stage_.min_last_row; row -= 2) {
        eliminate_row(row, factorise_row(row));
        eliminate_row(row - 1, factorise_row(row - 1));
        recurrence_.normalize();
      }
    }
    row_ = row + 1;
  }

  /// Tests the eliminated rows from `end - 1` down to `row_`. Returns whether a lane needs lower
  /// ones. Padding is zero, and so never free.
  FDPRICE_INLINE bool search_rows(Index end, BoundarySearch<P>& search) const {
    P index = to_pack(end - 1);
    P floor = load(stage_.floor, end - 1);
    for (Index row = end - 1; row >= row_; --row) {
      const P threshold = P::broadcast(1 + obstacle_rounding<Real>) * floor;
      floor = load(stage_.floor, row - 1);
      const P value = fma(load_coupling(row), floor, load(stage_.result, row));
      search.is_last_free =
          ((index >= search.start_row) | search.is_last_free) & (value > threshold);
      search.first_free_row = select(search.is_last_free, index, search.first_free_row);
      index = index - P::broadcast(1);
    }
    return row_ > 0 && ((index >= search.start_row) | search.is_last_free).is_any_set();
  }

  /// Returns each lane's lowest free row from the one before `stage_.first_free_row` on, extended
  /// down over consecutive free rows. If there is none below `end`, it is `row_count`.
  FDPRICE_INLINE P eliminate_and_search(Index end) {
    // How far the elimination goes below the last boundaries, and then how far at a time.
    constexpr Index extra_row_count = IsFirstStage ? 3 : 2;
    const P one = P::broadcast(1);
    BoundarySearch<P> search{to_pack(stage_.shape.row_count),
                             max(P::load(stage_.first_free_row) - one, P::load(stage_.first_row)),
                             one < P::broadcast(0)};
    start_elimination();
    for (Index low = stage_.state->min_free_row;; end = low = row_) {
      eliminate_down_to(low > extra_row_count ? low - extra_row_count : 0);
      if (!search_rows(end, search)) break;
    }
    save_factorisation();
    return search.first_free_row;
  }

  /// Returns the lift at `stage_.first_free_row` in `lanes`: see `compute_lift`. First it moves
  /// that row down by one where the lift would take the row before off the floor.
  [[nodiscard]] FDPRICE_INLINE P place_boundaries(LaneMask lanes) const {
    // NOLINTNEXTLINE(modernize-avoid-c-arrays): std::array has external linkage
    alignas(64) Real rows[3][P::width];
    for (Real* row : rows) P::broadcast(0).store(row);
    const Index stride = stage_.stride;
    const auto compute_coupling = [&](Index at) {
      return stage_.matrix.lower[at] * stage_.pivots[at];
    };
    const auto compute_slack = [&](Index at) {
      return (stage_.result[at] - stage_.floor[at]) +
             compute_coupling(at) * stage_.floor[at - stride];
    };
    for (; lanes != 0; lanes &= lanes - 1) {
      const int lane = count_trailing_zeros(lanes);
      const Index before = (static_cast<Index>(stage_.first_free_row[lane]) - 1) * stride + lane;
      const Real curvature = rows[2][lane] = stage_.curvature.data[before];
      const bool moves =
          curvature > 0 && (compute_slack(before) + compute_coupling(before) * curvature > 0);
      const Index at = before + stride * Index{!moves};
      stage_.first_free_row[lane] -= static_cast<Real>(moves);
      rows[0][lane] = compute_slack(at);
      rows[1][lane] = compute_coupling(at);
    }
    P weight;
    const P lift = compute_lift(P::load(rows[0]), P::load(rows[1]), P::load(rows[2]), weight);
    weight.store(stage_.boundary_weight);
    return lift;
  }

  FDPRICE_INLINE LaneMask solve_above_floor() {
    const Index row_count = stage_.shape.row_count;
    const auto is_active = P::load(stage_.first_row) < to_pack(row_count);
    P first_free_row;
    for (Index search_end_row = stage_.state->search_end_row;; search_end_row = row_count) {
      first_free_row = eliminate_and_search(search_end_row);
      const auto is_unresolved = is_active & (first_free_row == to_pack(row_count));
      if (search_end_row == row_count || !is_unresolved.is_any_set()) break;
    }
    const LaneMask interior_lanes =
        ((first_free_row > P::load(stage_.first_row)) & (first_free_row < to_pack(row_count)))
            .to_bits();
    first_free_row = min(first_free_row, P::load(stage_.last_row) + P::broadcast(1));
    select(is_active, first_free_row, P::load(stage_.first_free_row)).store(stage_.first_free_row);
    const P lift =
        stage_.curvature.stride != 0 ? place_boundaries(interior_lanes) : P::broadcast(0);
    first_free_row = P::load(stage_.first_free_row);

    SweepState<Real>& state = *stage_.state;
    const auto min_row =
        static_cast<Index>(select(is_active, first_free_row, to_pack(row_count)).reduce_min());
    const auto max_row =
        static_cast<Index>(-select(is_active, -first_free_row, P::broadcast(0)).reduce_min());
    state.min_free_row = min_row;
    state.search_end_row = max_row + 2 < row_count ? max_row + 2 : row_count;
    const Index floor_row_count = *stage_.floor_row_count < row_ ? *stage_.floor_row_count : row_;
    for (Index row = floor_row_count; row < min_row; ++row)
      store_result(load(stage_.floor, row), row);
    *stage_.floor_row_count = min_row;
    return substitute_above_floor(first_free_row, lift, min_row,
                                  max_row < row_count ? max_row + 1 : row_count);
  }

  /// Every lane's `first_free_row` is from `row` up to `boundary_end_row`. The floor stays out of
  /// the recurrence, which would otherwise wait longer for each row.
  [[nodiscard]] FDPRICE_INLINE LaneMask substitute_above_floor(const P& first_free_row,
                                                               const P& lift, Index row,
                                                               Index boundary_end_row) const {
    const Index row_count = stage_.shape.row_count;
    const P zero = P::broadcast(0);
    const P floor_factor = P::broadcast(1 - obstacle_rounding<Real>);
    P violation = zero;
    P x = load(stage_.floor, row - 1);
    for (P index = to_pack(row); row < boundary_end_row; ++row) {
      const P floor = load(stage_.floor, row);
      const P reduced = load(stage_.result, row) + select(index == first_free_row, lift, zero);
      const auto is_exercised = index < first_free_row;
      x = select(is_exercised, floor, fma(load_coupling(row), x, reduced));
      violation = max(select(is_exercised, zero, fma(floor_factor, floor, -x)), violation);
      store_result(max(floor, x), row);
      index = index + P::broadcast(1);
    }
    for (; row < row_count; ++row) {
      const P floor = load(stage_.floor, row);
      x = fma(load_coupling(row), x, load(stage_.result, row));
      violation = max(fma(floor_factor, floor, -x), violation);
      store_result(max(floor, x), row);
    }
    return find_inexact_lanes(violation);
  }

  FDPRICE_INLINE void substitute_freely() const {
    P x = P::broadcast(0);
    for (Index row = 0; row < stage_.shape.row_count; ++row) {
      x = fma(load_coupling(row), x, load(stage_.result, row));
      store_result(x, row);
    }
  }

  /// The result is exact if the rows that are clamped come first, and all lie on one obstacle.
  [[nodiscard]] FDPRICE_INLINE LaneMask substitute_between_obstacles() const {
    const P zero = P::broadcast(0);
    const P one = P::broadcast(1);
    P x = zero;
    P violation = zero;
    // 1 while every row so far is on that obstacle, and 0 after.
    P all_on_floor = one;
    P all_on_ceiling = one;
    for (Index row = 0; row < stage_.shape.row_count; ++row) {
      const P floor = load(stage_.floor, row);
      const P ceiling = load(stage_.ceiling, row);
      const P free = fma(load_coupling(row), x, load(stage_.result, row));
      x = max(floor, min(ceiling, free));
      all_on_floor = select(x <= floor, all_on_floor, zero);
      all_on_ceiling = select(x >= ceiling, all_on_ceiling, zero);
      const P distance =
          max(x - free, free - x) - P::broadcast(obstacle_rounding<Real>) * max(x, -x);
      violation = max(select(all_on_floor + all_on_ceiling > zero, zero, distance), violation);
      store_result(x, row);
    }
    return find_inexact_lanes(violation);
  }

  [[nodiscard]] FDPRICE_INLINE LaneMask find_inexact_lanes(const P& violation) const {
    return (violation * shift_ > P::load(stage_.scaled_accuracy)).to_bits();
  }

  /// A copy, so that no store can alias it.
  BatchStage<Real> stage_;
  P shift_;
  /// The part of the diagonal's excess that is the same at every node.
  P diagonal_;
  PivotRecurrence<P> recurrence_;
  /// The reduced right-hand side of `row_`, which is the last row eliminated.
  P reduced_;
  Index row_ = 0;
  Index min_factorised_row_ = 0;
};

}  // namespace
}  // namespace fdprice::detail
