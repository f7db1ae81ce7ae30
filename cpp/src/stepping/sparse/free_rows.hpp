// The rows outside the active set, where no obstacle binds. Krylov iterations visit only these.
#pragma once

#include <span>
#include <vector>

#include "stepping/solvers/tridiagonal.hpp"
#include "stepping/sparse/matrix.hpp"

namespace fdprice::detail {

class FreeRows {
 public:
  /// Marks all `rows` as free.
  void reset_rows(Index rows, bool bounded);

  /// Returns the rows whose residual depends on a free row: the free rows and their neighbours.
  std::span<const RowRun> find_affected_rows(const SparseMatrix& matrix);

  /// A row is active if `x` is on an obstacle and `residual` points past it. That residual is the
  /// Lagrange multiplier, and is set to zero. Call `list_runs` after classifying the last run.
  void classify_rows(RowRun run, Obstacles obstacles, const double* x, double* residual);
  void list_runs();

  /// Ranges that cover the free rows, each short enough to stay in the cache over several loops.
  [[nodiscard]] std::span<const RowRun> runs() const { return runs_; }
  /// See `SlicePass::free`.
  [[nodiscard]] const double* mask() const { return mask_.empty() ? nullptr : mask_.data(); }

  [[nodiscard]] double dot(const double* a, const double* b) const;

 private:
  void append_slice(Index slice, std::vector<RowRun>& runs) const;

  Index rows_ = 0;
  std::vector<RowRun> runs_, affected_runs_;
  std::vector<double> mask_;
  /// One flag per slice, with one padding entry at each end.
  std::vector<char> has_free_row_;
};

/// Returns the dot product of `a` and `b` over the rows of `run`.
double compute_dot_product(RowRun run, const double* a, const double* b);

}  // namespace fdprice::detail
