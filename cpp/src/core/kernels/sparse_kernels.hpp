// Sparse matrices in groups of consecutive rows that share vector lanes, and the passes over them.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

inline constexpr int slice_rows = 8;

/// On a grid, neighbouring rows have their entries on the same diagonals. A slice stores each of
/// its diagonals as `slice_rows` numbers side by side, which meet consecutive values of a vector.
template <class Entry>
struct Slices {
  Index rows = 0;
  /// Where each slice's diagonals start, and then where the last slice's end.
  const int* starts = nullptr;
  /// The column index minus the row index, increasing within a slice.
  const int* offsets = nullptr;
  /// Zero where a row has no such column.
  const Entry* entries = nullptr;
};

/// The rows from `first`, which starts a slice, up to `end`.
struct RowRun {
  Index first = 0;
  Index end = 0;
};

/// One pass over some rows of a matrix N, which has nothing on its diagonal.
struct SlicePass {
  Slices<float> matrix;
  RowRun run;
  const double* diagonal = nullptr;
  /// 1 for a row that is solved for, and 0 for one whose result is zero. Null if all are 1.
  const double* free = nullptr;
  const double* input = nullptr;
  double* result = nullptr;
  bool backward = false;
};

/// The extra parameters of a sweep of projected SOR.
struct OverRelaxation {
  double weight = 1;
  /// Null where there is none. A ceiling comes with a floor.
  const double* floor = nullptr;
  const double* ceiling = nullptr;
};

inline constexpr int panel_rows = 4;

/// `panel_rows` rows that use the same `count` columns. From `start`, their entries are stored
/// column by column.
struct Panel {
  Index first = 0;
  Index count = 0;
  Index start = 0;
};

/// A table like `Kernels`, kept apart because few files need it.
struct SparseKernels {
  /// result = right - A x
  void (*residual)(const Slices<double>& a, RowRun run, const double* right, const double* x,
                   double* result);
  /// result = (diagonal + N) input
  void (*multiply)(const SlicePass&);
  /// Solves (1 + N) result = diagonal input, for a triangular N. A null diagonal is 1.
  void (*substitute)(const SlicePass&);
  /// One sweep toward (diagonal + N) result = input. Returns the sum of the squares of each row's
  /// change times its diagonal.
  double (*relax)(const SlicePass&, const OverRelaxation&);
  void (*multiply_panels)(const Panel* panels, Index count, const double* entries, const double* x,
                          double* result);
};

/// For the same instruction set as `get_kernels()`.
const SparseKernels& get_sparse_kernels();

namespace baseline {
extern const SparseKernels sparse_table;
}
namespace avx2 {
extern const SparseKernels sparse_table;
}

}  // namespace fdprice::detail
