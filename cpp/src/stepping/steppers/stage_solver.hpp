// Solves the equations of one layer's stages, with a tridiagonal or a sparse solver.
#pragma once

#include <optional>
#include <vector>

#include "stepping/rollback.hpp"
#include "stepping/sparse/sparse_solver.hpp"

namespace fdprice::detail {

class StageSolver {
 public:
  /// Clears the state of the previous problem, so that no result depends on it.
  void start();

  /// Subtracts `implicit` P y from `right`, for a stage that is implicit in a part P of L.
  void subtract_part(const Stage& stage, int layer, Rollback& rollback,
                     const std::vector<double>& y, std::vector<double>& right);

  /// `values` holds the right-hand side, and receives the new slice. The layer's constraints must
  /// be those of the stage's time.
  void solve(const Stage& stage, int layer, Rollback& rollback, std::vector<double>& values);

 private:
  static constexpr int no_version = -1;

  void solve_tridiagonal(double k, int layer, Rollback& rollback, Obstacles obstacles,
                         double* values);
  void solve_sparse(const Stage& stage, int layer, Rollback& rollback, Obstacles obstacles,
                    std::vector<double>& values);
  SparseSolver& get_sparse_solver(Part part, int layer, Rollback& rollback);

  /// A solver, and the `Equation::matrix_version` of its matrix.
  template <class Solver>
  struct Versioned {
    Solver solver;
    int version = no_version;
  };
  /// The change in the values over the previous stage. Extrapolating it as the initial guess saves
  /// active-set rounds. The other solvers start from the previous slice, as in Tavella and Randall.
  struct Trend {
    void extrapolate_values(double to, std::vector<double>& values) const;
    void record_change(double to, const std::vector<double>& before,
                       const std::vector<double>& after);

    /// The end time of that stage.
    std::optional<double> time;
    /// The length of that stage, or zero if it is unknown.
    double length = 0;
    std::vector<double> changes;
  };

  Versioned<TridiagonalSolver> tridiagonal_;
  /// Indexed by `Part`, and created on first use.
  std::vector<Versioned<SparseSolver>> sparse_;
  SliceBuilder builder_;
  std::vector<double> right_;
  Trend trend_;
};

}  // namespace fdprice::detail
