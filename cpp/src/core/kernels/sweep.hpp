// Solves many tridiagonal systems side by side: the hot kernel of the library.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// The most systems that advance together. A sweep is bound by the latency of its recurrence, and
/// four AVX2 registers' worth is enough to hide it.
inline constexpr Index max_lanes = 16;

/// The factorisation's recurrence restarts at every multiple of this many rows. So identity rows
/// after such a row do not change the rounding before it.
inline constexpr Index rescaled_rows = 4;

/// Where element i of system s is: at i * along + s * across.
struct Strides {
  Index along = 1;
  Index across = 0;
};

/// For each of `count` systems, solves (shift - L) x = weight * values into `values`, where L is
/// tridiagonal.
///

/// With a `floor` it is the algorithm of Brennan and Schwartz (1977): eliminate from the last row
/// to the first, then take the maximum with the floor while substituting back. That solves the
/// complementarity problem exactly if the floor binds on the first rows only. To bind on the last
/// rows instead, run the strides backward and swap `lower` with `upper`.
struct Sweep {
  Index size = 0;
  Index count = 1;

  const double* lower = nullptr;
  const double* centre = nullptr;
  const double* upper = nullptr;
  /// With `across` zero the systems share one matrix, and one factorisation. Otherwise these must
  /// equal the strides of the vectors.
  Strides matrix{};

  /// One number for all the systems.
  const double* shift = nullptr;
  const double* weight = nullptr;

  double* values = nullptr;

  const double* floor = nullptr;  ///< optional
  Strides vectors{};

  /// `size` numbers for each matrix, written if `factorise` and otherwise reused.
  double* pivots = nullptr;
  bool factorise = true;
  /// Optional, one for each system, and kept from sweep to sweep: the first row above the floor, or
  /// any guess of it from 1 up. With it, the exercise boundary is placed between the nodes: see
  /// exercise_boundary.hpp.
  Index* first_free = nullptr;
  /// Optional, one per system: the largest violation of the floor after a row that is above it.
  /// Zero proves the solution exact.
  double* inexactness = nullptr;
  /// `size * max_lanes` numbers, unless the vectors' `across` is 1.
  double* scratch = nullptr;
};

}  // namespace fdprice::detail
