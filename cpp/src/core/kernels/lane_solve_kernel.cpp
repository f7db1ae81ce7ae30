#include "core/kernels/entries.hpp"
#include "core/kernels/exercise_boundary.hpp"
#include "core/kernels/lanes.hpp"

namespace fdprice::detail {
namespace {

// Rows deep in the exercise region need no elimination. It stops this many rows into the region, as
// the boundary seldom recedes further in one step. A factorisation is reused while it covers half
// of this margin.
constexpr Index elimination_margin_rows = 6;

// The loops take their arguments by value, so that no store can alias them.
template <class Real>
class LaneSolver {
 public:
  static void solve(const LaneSolve& s) {
    if (s.floor == nullptr) {
      eliminate_down_to(s, 0);
      return substitute_unconstrained(s);
    }
    const Index lowest = find_first_free_rows(s).lowest;
    Index low =
        lowest > elimination_margin_rows ? (lowest - elimination_margin_rows) & -rows_per_group : 0;
    if (*s.factorised_from > low && *s.factorised_from + elimination_margin_rows / 2 <= lowest) {
      low = *s.factorised_from;
    }
    eliminate_down_to(s, low);
    if (!find_exercise_regions(s, low)) {
      eliminate_down_to(s, 0);
      find_exercise_regions(s, 0);
    }
    s.ceiling == nullptr ? substitute_within_bounds<false>(s) : substitute_within_bounds<true>(s);
  }

 private:
  static constexpr Index width = Real::width;

  struct Rows {
    Index lowest, highest;
  };
  static Rows find_first_free_rows(const LaneSolve& s) {
    Rows rows{s.rows, 0};
    for (Index lane = 0; lane < width; ++lane) {
      const ExercisedRows& region = s.exercised[lane];
      if (region.end == 0) continue;
      const Index start = region.has_ceiling ? region.first : region.first_free;  // of its walk
      if (start < rows.lowest) rows.lowest = start;
      if (region.first_free > rows.highest) rows.highest = region.first_free;
    }
    return rows;
  }

  static void eliminate_down_to(const LaneSolve& s, Index low) {
    if (*s.factorised_from <= low) return dispatch_elimination<false>(s, low);
    *s.factorised_from = low;
    dispatch_elimination<true>(s, low);
  }

  template <bool Factorise>
  static void dispatch_elimination(const LaneSolve& s, Index low) {
    if (s.source != nullptr) return eliminate<Factorise, true, true>(s, low);
    s.previous != nullptr ? eliminate<Factorise, true, false>(s, low)
                          : eliminate<Factorise, false, false>(s, low);
  }

  /// Reduces row i to x[i] = result[i] + lower[i] pivot[i] x[i - 1].
  template <bool Factorise, bool Previous, bool Source>
  static void eliminate(const LaneSolve s, Index low) {
    const Real shift = Real::load(s.shift);
    const Real current_weight = Real::load(s.current_weight);
    const Real previous_weight = Real::load(s.previous_weight);
    const double* previous = s.previous != nullptr ? s.previous : s.current;  // with no weight
    Real carried = Real::broadcast(0);
    // A pivot is a ratio of two determinants, whose recurrence has no division to wait for.
    Real determinant = Real::broadcast(1);
    Real coupling = Real::broadcast(0);
    for (Index group = (s.rows - 1) * width; group > low * width; group -= rows_per_group * width) {
      FDPRICE_UNROLL(4)
      for (Index k = 0; k < rows_per_group; ++k) {
        const Index at = group - k * width;
        const bool restarts_recurrence = k + 1 == rows_per_group;
        const Real upper = Real::load(s.upper + at);
        Real pivot;
        if constexpr (Factorise) {
          const Real next =
              fma(shift - Real::load(s.centre + at), determinant, -(upper * coupling));
          pivot = determinant / next;
          pivot.store(s.pivots + at);
          coupling = Real::load(s.lower + at) * (restarts_recurrence ? pivot : determinant);
          determinant = restarts_recurrence ? Real::broadcast(1) : next;
        } else {
          pivot = Real::load(s.pivots + at);
        }
        Real right = current_weight * Real::load(s.current + at);
        if constexpr (Previous) right = fma(previous_weight, Real::load(previous + at), right);
        if constexpr (Source) right = right + Real::load(s.source + at);
        carried = fma(upper * pivot, carried, right * pivot);
        carried.store(s.result + at);
      }
    }
  }

  /// One lane of the eliminated equations.
  struct Eliminated {
    const LaneSolve& s;
    Index lane;

    [[nodiscard]] Index at(Index row) const { return row * width + lane; }
    [[nodiscard]] double coupling(Index row) const { return s.lower[at(row)] * s.pivots[at(row)]; }
    /// How far a row is above the floor, if the row before is on it.
    [[nodiscard]] double slack(Index row) const {
      return s.result[at(row)] + coupling(row) * s.floor[at(row - 1)] - s.floor[at(row)];
    }
  };

  /// Searches for the end of the floor's region from its end in the last stage, but not below
  /// `low`.
  static Index search_floor_region(const Eliminated& rows, const ExercisedRows& region, Index low) {
    const Index first = region.first > low ? region.first : low;
    Index free = region.first_free;
    // It mostly recedes by up to two rows, and a branch on that could not be predicted.
    if (free > first + 2) {
      const bool one = rows.slack(free - 1) > 0;
      free -= Index{one} + (Index{one} & Index{rows.slack(free - 2) > 0});
    }
    while (free > first && rows.slack(free - 1) > 0) --free;
    while (free < region.end && rows.slack(free) <= 0) ++free;
    return free;
  }

  /// Scans the first rows while they are on the same bound or have a fixed value. Stores their
  /// values in `result`.
  static Index search_bounded_region(const Eliminated& rows, const ExercisedRows& region) {
    const LaneSolve& s = rows.s;
    const double* active_bound = nullptr;
    double x = 0;
    Index row = region.first;
    for (; row < region.end; ++row) {
      const Index at = rows.at(row);
      x = s.result[at] + rows.coupling(row) * x;
      const double* bound = x <= s.floor[at] ? s.floor : (x >= s.ceiling[at] ? s.ceiling : nullptr);
      if (s.lower[at] != 0 || s.upper[at] != 0) {
        if (bound == nullptr || (active_bound != nullptr && bound != active_bound)) break;
        active_bound = bound;
      }
      s.result[at] = x = bound != nullptr ? bound[at] : x;
    }
    return row;
  }

  /// Returns false, having changed no region, if one ends on a row that is not eliminated.
  static bool find_exercise_regions(const LaneSolve& s, Index low) {
    BoundaryRows<Real> boundary_rows{};
    Index first_free[width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
    for (Index lane = 0; lane < width; ++lane) {
      const ExercisedRows& region = s.exercised[lane];
      if (region.end == 0) continue;
      const Eliminated rows{s, lane};
      const Index free = first_free[lane] = region.has_ceiling
                                                ? search_bounded_region(rows, region)
                                                : search_floor_region(rows, region, low);
      if (free == low && low > region.first) return false;
      if (!region.locates_boundary || free < region.first + 2 || free == region.end) continue;
      const Index at = rows.at(free - 1);
      if (!(s.upper[at] > 0)) continue;
      boundary_rows.floor_residual[lane] =
          (region.rate - s.centre[at]) * s.floor[at] -
          (s.lower[at] * s.floor[at - width] + s.upper[at] * s.floor[at + width]);
      boundary_rows.diffusion[lane] = s.lower[at] + s.upper[at];
      for (int side = 0; side < 2; ++side) {
        boundary_rows.slack[side][lane] = rows.slack(free - 1 + side);
        boundary_rows.coupling[side][lane] = rows.coupling(free - 1 + side);
      }
    }
    const BoundaryCorrection<Real> correction = locate_boundary(boundary_rows);
    correction.release_margin.store(boundary_rows.diffusion);
    correction.rhs_correction.store(boundary_rows.floor_residual);
    correction.sensitivity.store(s.boundary + width);
    for (Index lane = 0; lane < width; ++lane) {
      ExercisedRows& region = s.exercised[lane];
      s.boundary[lane] = 0;
      if (region.end == 0) continue;
      region.first_free = first_free[lane] - (boundary_rows.diffusion[lane] > 0 ? 1 : 0);
      s.boundary[lane] = static_cast<double>(region.first_free);
      if (region.first_free < region.end) {
        s.result[region.first_free * width + lane] += boundary_rows.floor_residual[lane];
      }
    }
    return true;
  }

  static Real compute_next_value(const LaneSolve& s, Index at, const Real& before) {
    return fma(Real::load(s.lower + at) * Real::load(s.pivots + at), before,
               Real::load(s.result + at));
  }

  static void substitute_unconstrained(const LaneSolve s) {
    Real x = Real::broadcast(0);
    FDPRICE_UNROLL(4)
    for (Index at = 0; at < s.rows * width; at += width) {
      x = compute_next_value(s, at, x);
      x.store(s.result + at);
    }
  }

  /// The bounds stay out of the recurrence, which would otherwise wait twice as long for each row.
  template <bool Ceiling>
  static void substitute_within_bounds(const LaneSolve s) {
    const auto [lowest, highest] = find_first_free_rows(s);
    Real has_ceiling = Real::broadcast(0);
    if constexpr (Ceiling) {
      for (Index lane = 0; lane < width; ++lane)
        s.inexactness[lane] = s.exercised[lane].has_ceiling ? 1 : 0;
      has_ceiling = Real::load(s.inexactness);
    }

    Real x = Real::broadcast(0);
    Real violation = Real::broadcast(0);
    const auto store_bounded = [&](Index at) {
      const Real floor = Real::load(s.floor + at);
      violation = max(floor - x, violation);
      if constexpr (Ceiling) {
        const Real ceiling = Real::load(s.ceiling + at);
        violation = max(x - ceiling, violation);
        max(floor, min(ceiling, x)).store(s.result + at);
      } else {
        max(floor, x).store(s.result + at);
      }
    };

    Index at = 0;
    for (; at < lowest * width; at += width) {
      x = Real::load(s.floor + at);
      x.store(s.result + at);
    }
    Real remaining_rows = Real::load(s.boundary) - Real::broadcast(static_cast<double>(lowest));
    for (; at < highest * width; at += width) {
      Real bound_value = Real::load(s.floor + at);
      if constexpr (Ceiling)
        bound_value = select_if_positive(has_ceiling, Real::load(s.result + at), bound_value);
      x = select_if_positive(remaining_rows, bound_value, compute_next_value(s, at, x));
      remaining_rows = remaining_rows - Real::broadcast(1);
      store_bounded(at);
    }
    FDPRICE_UNROLL(2)
    for (; at < s.rows * width; at += width) {
      x = compute_next_value(s, at, x);
      store_bounded(at);
    }
    violation.store(s.inexactness);
  }
};

/// Solves the transposed equations on the free rows. A row that is on a bound has a pivot of zero.
template <class Real, bool Bounded>
class TransposedLaneSolver {
 public:
  static void solve(const TransposedLaneSolve& s) {
    eliminate(s);
    s.floor_adjoint == nullptr ? substitute<false>(s) : substitute<Bounded>(s);
  }

 private:
  static constexpr Index width = Real::width;

  /// Returns 0 for a row on a bound, the boundary's sensitivity for the first free row, and 1 for
  /// the others.
  FDPRICE_INLINE static Real compute_free_weight(const TransposedLaneSolve& s, Index at,
                                                 const Real& rows_past_boundary) {
    const Real x = Real::load(s.result + at);
    Real clearance = x - Real::load(s.floor + at);
    if (s.ceiling != nullptr) clearance = min(clearance, Real::load(s.ceiling + at) - x);
    const Real sensitivity =
        select_if_positive(rows_past_boundary, Real::broadcast(1), Real::load(s.boundary + width));
    return select_if_positive(clearance, sensitivity, Real::broadcast(0));
  }

  static void eliminate(const TransposedLaneSolve s) {
    const Real shift = Real::load(s.shift);
    Real rows_past_boundary = Real::broadcast(static_cast<double>(s.rows));
    if constexpr (Bounded) rows_past_boundary = rows_past_boundary - Real::load(s.boundary);
    Real weight = Real::broadcast(0);  // lower times pivot, of the row after
    Real carried = Real::broadcast(0);
    // By determinants, as in `LaneSolver`.
    Real determinant = Real::broadcast(1);
    Real coupling = Real::broadcast(0);
    for (Index group = (s.rows - 1) * width; group > 0; group -= rows_per_group * width) {
      FDPRICE_UNROLL(4)
      for (Index k = 0; k < rows_per_group; ++k) {
        const Index at = group - k * width;
        const bool restarts_recurrence = k + 1 == rows_per_group;
        rows_past_boundary = rows_past_boundary - Real::broadcast(1);
        const Real next = fma(shift - Real::load(s.centre + at), determinant,
                              -(Real::load(s.upper + at) * coupling));
        if constexpr (Bounded)
          determinant = determinant * compute_free_weight(s, at, rows_past_boundary);
        const Real pivot = determinant / next;
        const Real lower = Real::load(s.lower + at);
        carried = fma(weight, carried, Real::load(s.newer_adjoint + at));
        weight = lower * pivot;
        coupling = restarts_recurrence ? weight : lower * determinant;
        determinant = restarts_recurrence ? Real::broadcast(1) : next;
        pivot.store(s.scratch + at);
        carried.store(s.newer_adjoint + at);
      }
    }
  }

  template <bool ToBounds>
  static void substitute(const TransposedLaneSolve s) {
    const Real current_weight = Real::load(s.current_weight);
    const Real previous_weight = Real::load(s.previous_weight);
    const auto add = [](double* sum, const Real& a, const Real& b) {
      fma(a, b, Real::load(sum)).store(sum);
    };
    Real rows_past_boundary = Real::broadcast(0);
    if constexpr (ToBounds) rows_past_boundary = -Real::load(s.boundary);
    Real from_before = Real::broadcast(0);
    Real shift_adjoint = Real::broadcast(0);
    const Index last = (s.rows - 1) * width;
    for (Index at = 0; at <= last; at += width) {
      // The previous stage's result is about here on the tape, which is too large for the cache.
      prefetch(s.result + at, -s.rows * width * Index{sizeof(double)});
      const Real total = Real::load(s.newer_adjoint + at) + from_before;
      const Real multiplier = total * Real::load(s.scratch + at);
      from_before = multiplier * Real::load(s.upper + at);

      const Real x = Real::load(s.result + at);
      add(s.lower_adjoint + at, multiplier, Real::load(s.result + (at > 0 ? at - width : at)) - x);
      add(s.upper_adjoint + at, multiplier,
          Real::load(s.result + (at < last ? at + width : at)) - x);
      add(s.rate_adjoint + at, multiplier, -x);
      shift_adjoint = fma(multiplier, -x, shift_adjoint);
      fma(current_weight, multiplier, Real::load(s.older_adjoint + at)).store(s.newer_adjoint + at);
      (previous_weight * multiplier).store(s.older_adjoint + at);
      if (s.source_adjoint != nullptr) add(s.source_adjoint + at, multiplier, Real::broadcast(1));

      if constexpr (ToBounds) {
        Real bound_weight = Real::broadcast(1) - compute_free_weight(s, at, rows_past_boundary);
        rows_past_boundary = rows_past_boundary + Real::broadcast(1);
        if (s.ceiling != nullptr) {
          const Real above_floor = x - Real::load(s.floor + at);
          add(s.ceiling_adjoint + at, total,
              select_if_positive(above_floor, bound_weight, Real::broadcast(0)));
          bound_weight = select_if_positive(above_floor, Real::broadcast(0), bound_weight);
        }
        add(s.floor_adjoint + at, total, bound_weight);
      }
    }
    (Real::load(s.shift_adjoint) + shift_adjoint).store(s.shift_adjoint);
  }
};

template <class Real>
void solve_transposed(const TransposedLaneSolve& s) {
  s.floor == nullptr ? TransposedLaneSolver<Real, false>::solve(s)
                     : TransposedLaneSolver<Real, true>::solve(s);
}

}  // namespace

void FDPRICE_INSTRUCTIONS::solve_lanes(const LaneSolve& solve) {
  solve.width == max_interleaved_lanes
      ? LaneSolver<VectorLanes<max_interleaved_lanes>>::solve(solve)
      : LaneSolver<VectorLanes<max_interleaved_lanes / 2>>::solve(solve);
}

void FDPRICE_INSTRUCTIONS::solve_lanes_transposed(const TransposedLaneSolve& solve) {
  solve.width == max_interleaved_lanes
      ? solve_transposed<VectorLanes<max_interleaved_lanes>>(solve)
      : solve_transposed<VectorLanes<max_interleaved_lanes / 2>>(solve);
}

}  // namespace fdprice::detail
