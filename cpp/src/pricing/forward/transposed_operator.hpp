// The transpose of the pricing operator, which is the operator of the forward equation.
#pragma once

#include <array>
#include <vector>

#include "discretization/operators/product.hpp"
#include "stepping/solvers/line_solver.hpp"

namespace fdprice::detail {

/// The transpose L' of an `Operator` L with empty `Bands::third`. Acts on every column of a mesh.
class TransposedOperator {
 public:
  /// `terms` must stay valid and unchanged until the next call.
  void set_terms(const Mesh& mesh, const Operator& terms);

  /// result = base + weights * L' values, as `detail::apply` does for L. `values` must not alias
  /// `result`.
  void apply(const Mesh& mesh, Weights weights, const double* values, const double* base,
             double* result, ThreadPool& thread_pool);

  /// Solves P' x = values in place, where P is the product of the factors (1 - k Lj).
  void solve(const Mesh& mesh, double k, double* values, ThreadPool& thread_pool);

 private:
  bool fold_covariance(const Mesh& mesh);

  const Operator* terms_ = nullptr;
  /// The transposed bands and slopes, with no covariances unless they are folded in.
  Operator transposed_;
  std::array<LineSolver, max_factors> solvers_;
  bool folded_ = false;
  std::vector<double> ones_, scaled_;
};

}  // namespace fdprice::detail
