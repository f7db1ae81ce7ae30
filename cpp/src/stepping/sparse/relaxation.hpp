// Jacobi, Gauss-Seidel, SOR and SSOR, each projected onto the obstacles if there are any (Tavella
// and Randall, 2000, 3.129 and 3.148-3.149).
#pragma once

#include <optional>
#include <vector>

#include "stepping/sparse/iteration.hpp"

namespace fdprice::detail {

class Relaxation {
 public:
  /// Without a `weight`, SOR estimates one from the matrix, and lowers it permanently if the
  /// iteration diverges or stalls. The other methods default to 1.
  void start(LinearSolver::Kind kind, std::optional<double> weight);

  /// Corrects `x` within `obstacles`, and returns the iteration count. Visits every row, so
  /// `correction.residual` must still include the Lagrange multipliers.
  Index solve(const IterationMatrix& matrix, const Correction& correction, Obstacles obstacles,
              double* x);

 private:
  void compute_change_bounds(Obstacles obstacles, const double* x);
  [[nodiscard]] double estimate_optimal_weight(const IterationMatrix& matrix) const;
  double run_sweep(const IterationMatrix& matrix, const Correction& correction, bool backward);
  double run_jacobi_sweep(const IterationMatrix& matrix, const Correction& correction);
  bool reduce_weight();

  LinearSolver::Kind kind_ = LinearSolver::Kind::sor;
  bool is_adaptive_ = false;
  double weight_ = 1;
  /// The upper limit of `weight_`, which `reduce_weight` lowers.
  double weight_limit_ = 2;
  std::vector<double> change_, product_;
  /// The obstacles minus x, which bound `change_`. Points into `min_change_` and `max_change_`.
  Obstacles change_bounds_;
  std::vector<double> min_change_, max_change_;
};

}  // namespace fdprice::detail
