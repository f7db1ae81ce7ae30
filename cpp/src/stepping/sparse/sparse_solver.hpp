// Unsplit implicit solves in any number of factors, with obstacles.
#pragma once

#include <vector>

#include "core/mesh.hpp"
#include "stepping/sparse/eigen/sparse_lu.hpp"
#include "stepping/sparse/krylov.hpp"
#include "stepping/sparse/relaxation.hpp"

namespace fdprice::detail {

struct Iterations {
  Index linear = 0;
  Index psor = 0;
};

/// Solves (1 - k L) x = b or, with obstacles, the linear complementarity problem.
///
/// Uses iterative refinement: each round computes the double-precision residual, and corrects x
/// with an iterative solver. With obstacles, a relaxation method projects within each sweep, and a
/// Krylov method corrects the free rows, which each round recomputes (an active-set method). With
/// `ExerciseSolver::psor` or LU, the linear solve ignores the obstacles and PSOR finishes (Tavella
/// and Randall, 2000, Table 4.7).
class SparseSolver {
 public:
  /// Clears the state of the previous problem, so that no result depends on it.
  void start(const LinearSolver& settings, ExerciseSolver exercise, Monitor& monitor);

  /// L. Call `reset` after changing it.
  SparseMatrix terms;
  /// Invalidates the factorisation and the preconditioner, which are cached while k is unchanged.
  void reset() { k_ = 0; }

  [[nodiscard]] bool should_use_active_set(Obstacles obstacles) const;

  struct Accuracy {
    /// The tolerance on the root-mean-square residual.
    double absolute = 0;
    /// Overrides `absolute` if set: see `LinearSolver::tol`.
    std::optional<double> relative;
  };

  /// `right` holds b for each column. `values` holds an initial guess, and receives x. Throws
  /// std::runtime_error if the solver does not converge.
  Iterations solve(const Mesh& mesh, double k, const double* right, double* values,
                   Obstacles obstacles, Accuracy accuracy);

 private:
  /// The row operation: boundary `row` -= `multiple` times the adjacent row `next`.
  struct Fold {
    Index row = 0;
    Index next = 0;
    double multiple = 0;
  };

  void prepare_matrix(const Mesh& mesh, double k);
  void fold_third_nodes(const Mesh& mesh);
  /// One column's equations.
  struct System {
    const double* right = nullptr;
    Obstacles obstacles;
    Accuracy accuracy;
    double* x = nullptr;
  };
  [[nodiscard]] double compute_tolerance(const System& system) const;
  void solve_column(const System& system, Iterations& iterations);
  double update_residual(const System& system);
  bool solve_by_krylov(const System& system, double tolerance_factor, Index& total);
  void solve_by_relaxation(const System& system, Index& total);

  LinearSolver settings_;
  bool finishes_by_psor_ = false;
  Monitor* monitor_ = nullptr;
  double k_ = 0;
  /// 1 - k L, and its infinity norm.
  SparseMatrix matrix_;
  double norm_ = 0;
  IterationMatrix rounded_;
  std::vector<Fold> folds_;
  std::vector<double> folded_;
  /// b - A x, and a copy that is zero in the active rows.
  std::vector<double> residual_, free_residual_;
  FreeRows free_rows_;
  Krylov krylov_;
  Factorisation factorisation_;
  Relaxation relaxation_;
};

}  // namespace fdprice::detail
