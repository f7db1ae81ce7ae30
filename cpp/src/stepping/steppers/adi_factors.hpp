// The implicit part of an alternating-direction step.
#pragma once

#include <array>

#include "stepping/rollback.hpp"
#include "stepping/solvers/extreme_coupling.hpp"
#include "stepping/solvers/line_solver.hpp"

namespace fdprice::detail {

/// P of `Splitting` for one layer: the product of a factor (1 - k Lj) for each axis.
class AdiFactors {
 public:
  /// `rollback` must outlive every later call.
  void start(Rollback& rollback, int layer);

  /// Solves P x = `change` in place. At a Dirichlet node, x is the prescribed value minus the
  /// layer's current value.
  ///
  /// With a `floor`, each factor's solve is a complementarity problem with the constraint values +
  /// x >= floor. Its Lagrange multiplier is subtracted before the next factor, which computes its
  /// own. So every axis uses the current step's exercise boundary. A multiplier from the previous
  /// step would lag, and cause a first-order error.
  void solve(double k, double* change, const double* floor);

  /// Applies the boundary condition of a continuously monitored extreme to `values`.
  void couple_columns(double* values);

 private:
  void set_directions(const double* floor);
  void set_fixed_changes(double* change) const;

  Rollback* rollback_ = nullptr;
  const Equation* equation_ = nullptr;
  int layer_ = 0;
  std::array<LineSolver, max_factors> solvers_;
  ExtremeCoupling coupling_;
  int matrix_version_ = -1;
};

}  // namespace fdprice::detail
