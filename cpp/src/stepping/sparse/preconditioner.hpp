// Approximate inverses for the Krylov solvers.
#pragma once

#include <vector>

#include "fdprice/method.hpp"
#include "stepping/sparse/free_rows.hpp"
#include "stepping/sparse/matrix.hpp"

namespace fdprice::detail {

/// M = (1 + lower) D (1 + upper), where the two triangles have the sparsity pattern of the matrix.
/// Eigen's incomplete factorisation chooses fill-in by threshold, and so cannot use sliced storage.
class Preconditioner {
 public:
  /// `relaxation` is the weight of SSOR.
  void compute_factors(const SparseMatrix& matrix, LinearSolver::Preconditioner kind,
                       double relaxation);

  /// Solves M x = right on the free rows. `x` must be zero outside their runs. Uses the factors of
  /// the whole matrix, which differ from those of the free submatrix only near the active rows.
  void solve(const FreeRows& rows, const double* right, double* x) const;

 private:
  RoundedMatrix lower_, upper_;
  /// The reciprocal of D.
  std::vector<double> scales_;
  /// The row that is being eliminated, by column.
  std::vector<double> row_;
};

}  // namespace fdprice::detail
