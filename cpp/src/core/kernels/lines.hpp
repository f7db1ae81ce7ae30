// The implicit solves and the updates of an alternating-direction step.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// Interleaved lines are padded to a multiple of this, the widest register of any instruction set.
inline constexpr Index line_group = 4;
/// How many arrays over its lines a solve needs as scratch.
inline constexpr Index line_tiles = 4;

/// Neighbouring lines of a grid, each with a tridiagonal system (1 - L / shift) x = b.
///
/// They advance side by side, so that their recurrences hide each other's latency. That needs the
/// elements of a row next to each other. Lines along the first axis are therefore *interleaved*
/// first: transposed, with the last line repeated to fill a `line_group`.
struct Lines {
  Index size = 0;
  Index count = 0;
  /// Between the nodes of a line. If it is 1 the lines are `size` apart, and otherwise adjacent.
  Index stride = 1;

  /// L, for one line if `shared`. Otherwise row by row, and so interleaved for the first axis.
  const double* lower = nullptr;
  const double* centre = nullptr;
  const double* upper = nullptr;
  bool shared = true;
  double shift = 1;
  /// The reciprocals of the pivots of shift - L, laid out as L is.
  double* pivots = nullptr;
  /// Whether to compute `pivots`. Shared pivots must be precomputed.
  bool factorise = false;
  /// Elimination runs from the last row to the first, or if `reversed` the other way.
  bool reversed = false;
  /// Must hold `line_tiles` arrays of `size` rows, each as wide as the padded lines.
  double* scratch = nullptr;
};

/// Makes a complementarity problem of the systems: `values + x` must stay above `floor`, and the
/// Lagrange multiplier m that is added to b to hold it there is zero wherever it is strictly above.
struct LineFloor {
  const double* floor = nullptr;  ///< minus infinity at a node that has none
  const double* values = nullptr;
  /// A sweep that is off by no more than this is taken as exact.
  double accuracy = 0;
  /// Whether the result is x - m rather than x.
  bool subtracts_multiplier = false;
  /// The pivots for the opposite direction: precomputed if `shared`, and otherwise scratch.
  double* opposite_pivots = nullptr;
};

/// sum += first_weight * first + second_weight * second
struct Sum {
  double* sum = nullptr;
  const double* first = nullptr;
  double first_weight = 1;
  const double* second = first;
  double second_weight = 0;
};

struct LineKernels {
  /// Copies an array over lines along the first axis to the layout of `Lines::lower`.
  void (*interleave_lines)(const Lines&, const double* from, double* to);
  /// Replaces b by x.
  void (*solve)(const Lines&, double* b);
  /// The same with a floor, by the sweep of Brennan and Schwartz (1977), which is exact if the
  /// floor binds only on the rows that are eliminated last. Where it binds elsewhere, a second
  /// sweep runs in the opposite direction. Neither can exceed the solution, so the larger is taken.
  /// That is exact if the floor binds on one interval of a line, and close for intervals that are
  /// far apart.
  void (*solve_with_floor)(const Lines&, const LineFloor&, double* b);

  // At the points from `first` up to `end`:
  void (*add)(const Sum&, Index first, Index end);
  /// values += change, but exactly the floor where change <= floor - values.
  void (*add_with_floor)(double* values, const double* change, const double* floor, Index first,
                         Index end);
};

}  // namespace fdprice::detail
