#include "stepping/sparse/relaxation.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// The range of weights to try. Where drift dominates, only under-relaxation converges.
constexpr double min_relaxation_weight = 0.1;
constexpr double max_relaxation_weight = 1.98;
// A residual that has grown by this factor is treated as divergent.
constexpr double divergence_factor = 1e3;
// With over-relaxation the residual may grow for about 1 / (2 - weight) sweeps. If it has not
// decreased after this multiple of that count, the iteration has stalled.
constexpr double stall_factor = 30;

}  // namespace

void Relaxation::start(LinearSolver::Kind kind, std::optional<double> weight) {
  kind_ = kind;
  is_adaptive_ = kind == LinearSolver::Kind::sor && !weight;
  weight_ = weight.value_or(1);
  weight_limit_ = max_relaxation_weight;
}

void Relaxation::compute_change_bounds(Obstacles obstacles, const double* x) {
  const auto distances = [&](const double* bound, std::vector<double>& distance) {
    distance.assign(change_.size(), -HUGE_VAL);
    for (std::size_t i = 0; bound != nullptr && i < distance.size(); ++i)
      distance[i] = bound[i] - x[i];
    return distance.data();
  };
  change_bounds_ = {};
  if (obstacles.has_any()) change_bounds_.floor = distances(obstacles.floor, min_change_);
  if (obstacles.ceiling != nullptr)
    change_bounds_.ceiling = distances(obstacles.ceiling, max_change_);
}

/// Young's optimal weight, from a bound on the spectral radius of the Jacobi iteration over the
/// free rows. Mixed terms cancel in a row sum, as they do on the smoothest mode.
double Relaxation::estimate_optimal_weight(const IterationMatrix& matrix) const {
  double radius = 0;
  for (std::size_t row = 0; row < change_.size(); ++row) {
    const bool is_active = (change_bounds_.floor != nullptr && change_bounds_.floor[row] >= 0) ||
                           (change_bounds_.ceiling != nullptr && change_bounds_.ceiling[row] <= 0);
    if (is_active || matrix.diagonal[row] <= 1) continue;
    radius = std::max(radius, 1 - matrix.row_sums[row] / matrix.diagonal[row]);
  }
  return 2 / (1 + std::sqrt(std::max(1 - radius * radius, 0.0)));
}

/// Returns the norm of the row residuals, each taken just before that row is updated.
double Relaxation::run_sweep(const IterationMatrix& matrix, const Correction& correction,
                             bool backward) {
  correction.count_matrix_pass(matrix);
  if (kind_ == LinearSolver::Kind::jacobi) return run_jacobi_sweep(matrix, correction);
  const SlicePass pass{.matrix = matrix.off_diagonal.view(),
                       .run = {0, std::ssize(change_)},
                       .diagonal = matrix.diagonal.data(),
                       .input = correction.residual,
                       .result = change_.data(),
                       .backward = backward};
  return std::sqrt(get_sparse_kernels().relax(
             pass, {weight_, change_bounds_.floor, change_bounds_.ceiling})) /
         weight_;
}

double Relaxation::run_jacobi_sweep(const IterationMatrix& matrix, const Correction& correction) {
  const Index size = std::ssize(change_);
  product_.resize(size);
  get_sparse_kernels().multiply({matrix.off_diagonal.view(),
                                 {0, size},
                                 matrix.diagonal.data(),
                                 nullptr,
                                 change_.data(),
                                 product_.data()});
  double squares = 0;
  for (Index row = 0; row < size; ++row) {
    const double diagonal = matrix.diagonal[row];
    const double step = weight_ * (correction.residual[row] - product_[row]) / diagonal;
    const double next = change_bounds_.clamp(row, change_[row] + step);
    squares += std::pow((next - change_[row]) * diagonal, 2);
    change_[row] = next;
  }
  return std::sqrt(squares) / weight_;
}

/// Returns false if `weight_` is already at its minimum.
bool Relaxation::reduce_weight() {
  if (weight_ <= min_relaxation_weight) return false;
  weight_ = weight_limit_ =
      std::max(weight_ > 1.2 ? weight_ - (2 - weight_) / 2 : 0.8 * weight_, min_relaxation_weight);
  return true;
}

Index Relaxation::solve(const IterationMatrix& matrix, const Correction& correction,
                        Obstacles obstacles, double* x) {
  change_.assign(matrix.diagonal.size(), 0);
  compute_change_bounds(obstacles, x);
  if (is_adaptive_) weight_ = std::min(estimate_optimal_weight(matrix), weight_limit_);
  Index iterations = 0;
  double checked_residual = 0;  // the residual `sweeps_since_check` sweeps ago
  int sweeps_since_check = 0;
  while (iterations < correction.max_iterations) {
    ++iterations;
    double residual = run_sweep(matrix, correction, false);
    if (kind_ == LinearSolver::Kind::ssor) residual = run_sweep(matrix, correction, true);
    if (residual <= correction.target) break;

    if (sweeps_since_check++ == 0) checked_residual = residual;
    const bool check_is_due = sweeps_since_check * (2 - weight_) > stall_factor;
    const bool fails = !(residual < (check_is_due ? 1 : divergence_factor) * checked_residual);
    if (fails && is_adaptive_ && reduce_weight()) {
      std::ranges::fill(change_, 0);
    } else if (!std::isfinite(residual)) {
      break;
    }
    if (check_is_due || fails) sweeps_since_check = 0;
  }
  for (std::size_t i = 0; i < change_.size(); ++i) {
    // Assign the obstacle itself where it binds, since x + change may differ from it by rounding.
    if (obstacles.floor != nullptr && change_[i] <= change_bounds_.floor[i]) {
      x[i] = obstacles.floor[i];
    } else if (obstacles.ceiling != nullptr && change_[i] >= change_bounds_.ceiling[i]) {
      x[i] = obstacles.ceiling[i];
    } else {
      x[i] += change_[i];
    }
  }
  return iterations;
}

}  // namespace fdprice::detail
