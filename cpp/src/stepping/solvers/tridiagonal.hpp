// One-factor implicit solves, with obstacles.
#pragma once

#include <vector>

#include "core/kernels/kernels.hpp"
#include "core/monitor.hpp"
#include "core/obstacles.hpp"
#include "discretization/operators/operator.hpp"
#include "fdprice/method.hpp"

namespace fdprice::detail {

/// Whether `floor` is more likely to bind at the last rows than at the first.
inline bool is_binding_at_end(const double* floor, Index size, Index stride = 1) {
  Index first = 0;
  Index last = (size - 1) * stride;
  while (first < last && !(floor[first] > -1e300)) first += stride;  // no obstacle beyond a barrier
  while (first < last && !(floor[last] > -1e300)) last -= stride;
  return floor[last] > floor[first];
}

/// Solves (1 - k L) x = b or, with obstacles, the linear complementarity problem.
class TridiagonalSolver {
 public:
  /// Clears the state of the previous problem, so that no result depends on it.
  void start() { first_free_.clear(); }
  /// Sets the matrix. Its factorisation is cached while k is unchanged.
  void reset(const Bands& bands);

  /// Whether to locate the free boundary between nodes: see `Sweep::first_free`.
  bool locates_free_boundary = false;

  /// `values` holds b for each column, and receives x. `obstacles` are met to within `accuracy`.
  void solve(const Mesh& mesh, double k, double* values, Obstacles obstacles, double accuracy,
             Monitor& monitor);

  /// Solves (shift - bands) x = shift right on one line, for any exercise region. Replaces the
  /// matrix that `reset` set.
  void solve_line(const Bands& bands, double shift, const double* right, Obstacles obstacles,
                  double accuracy, double* x, Monitor& monitor);

 private:
  void run_sweep(const Bands& bands, Index columns, double* values, const double* floor,
                 bool reversed, Index* first_free = nullptr);
  void estimate_exercise_region(const double* right, Obstacles obstacles, double* x);
  void solve_by_policy_iteration(const double* right, Obstacles obstacles, double accuracy,
                                 double* x, Monitor& monitor);
  [[nodiscard]] double solve_row(const double* right, const double* x, Index i) const;

  const Bands* input_bands_ = nullptr;
  const Bands* bands_ = nullptr;  ///< `input_bands_`, or `folded_`
  Bands folded_, policy_;
  Index size_ = 0;
  double shift_ = 0;

  /// The arguments from which `pivots_` was computed.
  struct FactorisationKey {
    const Bands* bands = nullptr;
    double shift = 0;
    bool reversed = false;
    bool operator==(const FactorisationKey&) const = default;
  } factorisation_key_;
  std::vector<double> pivots_, scratch_, inexactness_, right_, reverse_solution_, signed_bound_;
  std::vector<signed char> exercised_;
  std::vector<Index> first_free_;
};

}  // namespace fdprice::detail
