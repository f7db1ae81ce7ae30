// Types that the iterative solvers share.
#pragma once

#include <vector>

#include "core/monitor.hpp"
#include "stepping/sparse/free_rows.hpp"
#include "stepping/sparse/matrix.hpp"

namespace fdprice::detail {

/// A matrix with single-precision off-diagonal entries, for the iterative solvers.
struct IterationMatrix {
  RoundedMatrix off_diagonal;
  /// Compensates for the rounding of `off_diagonal`, so that each row sum is preserved. For a long
  /// step that sum is far smaller than the entries, and determines the smooth part of the solution.
  std::vector<double> diagonal;
  std::vector<double> row_sums;

  void assign(const SparseMatrix& matrix);
  /// Sets the free rows of `result`, and zeroes the others within their runs.
  void multiply(const FreeRows& rows, const double* x, double* result) const;
};

/// The system A d = `residual` for a correction d, and its stopping criteria.
struct Correction {
  const double* residual = nullptr;
  double residual_norm = 0;
  const FreeRows* rows = nullptr;
  /// The iteration stops when the Euclidean norm of residual - A d is at most this.
  double target = 0;
  Index max_iterations = 0;
  Monitor* monitor = nullptr;

  /// Reports one node-step per matrix entry to `monitor`, whose poll may cancel the solve.
  void count_matrix_pass(const IterationMatrix& matrix) const {
    monitor->add_work(std::ssize(matrix.off_diagonal.entries) + std::ssize(matrix.diagonal));
  }
};

}  // namespace fdprice::detail
