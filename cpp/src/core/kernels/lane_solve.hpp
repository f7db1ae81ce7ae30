// One implicit stage of many one-factor problems, each in a vector lane, and its transpose.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// The number of problems that advance together. Sixteen would sweep faster, but lose more to idle
/// lanes and cache misses.
inline constexpr Index max_interleaved_lanes = 8;

/// The factorisation's recurrence restarts after each group of this many rows. So whole groups of
/// zero rows do not change the rounding of the others.
inline constexpr Index rows_per_group = 4;

/// The value of an absent obstacle. It is finite, so that its product with zero is zero.
inline constexpr double unbounded = 1e300;

/// The equations of a stage. For each lane, with L tridiagonal and x between the bounds:
///
///     (shift - L) x = current_weight current + previous_weight previous + source
///
/// Arrays hold `rows` rows of `width` lanes. The numbers of a lane have one row.
struct LaneEquations {
  /// 4 or 8.
  Index width = 0;
  /// A multiple of `rows_per_group`.
  Index rows = 0;
  const double* lower = nullptr;
  const double* centre = nullptr;
  const double* upper = nullptr;
  /// Optional. A ceiling requires a floor, and a row of zeros must precede the floor.
  const double* floor = nullptr;
  const double* ceiling = nullptr;
  const double* shift = nullptr;
  const double* current_weight = nullptr;
  const double* previous_weight = nullptr;
};

/// A lane's exercise region, which is taken to be its first rows. It is kept from stage to stage.
struct ExercisedRows {
  /// The lane's own rows. An idle lane has none.
  Index first = 0;
  Index end = 0;
  /// The search for the end of the region starts here. It must be `first`, unless the matrix and
  /// the floor are those of the last stage and there is no source.
  Index first_free = 0;
  bool has_ceiling = false;
  /// Whether to locate the free boundary between the nodes: see exercise_boundary.hpp.
  bool locates_boundary = false;
  /// The part of `shift` that is a discount rate.
  double rate = 0;
};

/// With bounds it is the algorithm of Brennan and Schwartz (1977): eliminate from the last row to
/// the first, then substitute back from the first row that is clear of the bounds.
struct LaneSolve : LaneEquations {
  const double* current = nullptr;
  const double* previous = nullptr;  ///< optional
  const double* source = nullptr;    ///< optional
  double* result = nullptr;

  double* pivots = nullptr;
  /// The first row from which `pivots` are those of this matrix and this shift. It is updated.
  Index* factorised_from = nullptr;

  // With bounds, one for each lane:
  ExercisedRows* exercised = nullptr;
  /// The largest violation of a bound outside the exercise region, before clamping. Zero proves the
  /// solution exact.
  double* inexactness = nullptr;
  /// Two rows, for the transpose: the first free row, and the fraction of a change in its equation
  /// that goes to its value. The rest moves the free boundary.
  double* boundary = nullptr;
};

/// Propagates the adjoint of a stage's result to all its inputs. Rows where `result` equals a bound
/// are treated as fixed to that bound.
struct TransposedLaneSolve : LaneEquations {
  const double* result = nullptr;
  const double* boundary = nullptr;

  /// On entry, the adjoints of `result` and `current`. On return, those of `current` and
  /// `previous`.
  double* newer_adjoint = nullptr;
  double* older_adjoint = nullptr;
  // These are accumulated into. The centre band is taken to be -(lower + upper + rate).
  double* source_adjoint = nullptr;  ///< optional
  double* lower_adjoint = nullptr;
  double* upper_adjoint = nullptr;
  double* rate_adjoint = nullptr;
  double* floor_adjoint = nullptr;    ///< optional
  double* ceiling_adjoint = nullptr;  ///< with a ceiling and `floor_adjoint`
  /// One row: the adjoint of `shift` on the left-hand side only.
  double* shift_adjoint = nullptr;

  /// As large as the other arrays.
  double* scratch = nullptr;
};

}  // namespace fdprice::detail
