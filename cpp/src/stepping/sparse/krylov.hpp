// BiCGSTAB, GMRES, QMR and conjugate gradients (Tavella and Randall, 2000, chapter 3).
#pragma once

#include <vector>

#include "stepping/sparse/iteration.hpp"
#include "stepping/sparse/preconditioner.hpp"

namespace fdprice::detail {

/// A matrix and its preconditioner, restricted to the free rows of `correction`. `result` must be
/// zero on entry outside the runs of free rows.
struct Preconditioned {
  const IterationMatrix* matrix = nullptr;
  const Preconditioner* preconditioner = nullptr;
  const Correction* correction = nullptr;

  void multiply(const double* x, double* result) const {
    matrix->multiply(*correction->rows, x, result);
  }
  /// Also counts the work, since every iteration of every method calls it.
  void precondition(const double* x, double* result) const {
    correction->count_matrix_pass(*matrix);
    preconditioner->solve(*correction->rows, x, result);
  }
};

class Krylov {
 public:
  /// `rounded` must be built from `matrix`, and must outlive the solves.
  void prepare_matrix(const LinearSolver& settings, const SparseMatrix& matrix,
                      const IterationMatrix& rounded);

  /// Adds the correction to `x`, and returns the iteration count. Returns early on a breakdown.
  Index solve(const Correction& correction, double* x);

 private:
  Index solve_by_bicgstab(const Preconditioned& system, double* x);

  LinearSolver::Kind kind_ = LinearSolver::Kind::bicgstab;
  const IterationMatrix* matrix_ = nullptr;
  Preconditioner preconditioner_;
  /// Used only by QMR.
  IterationMatrix transposed_;
  Preconditioner transposed_preconditioner_;
  std::vector<double> vectors_;
};

}  // namespace fdprice::detail
