#include "stepping/solvers/tridiagonal.hpp"

#include <algorithm>
#include <cmath>

#include "stepping/solvers/folding.hpp"

namespace fdprice::detail {
namespace {

// Differences below this relative tolerance are rounding, and must not change the exercise region.
constexpr double solve_rounding_tolerance = 1e-12;

}  // namespace

void TridiagonalSolver::reset(const Bands& bands) {
  input_bands_ = &bands;
  size_ = std::ssize(bands.centre);
  factorisation_key_ = {};
  pivots_.resize(size_);
}

void TridiagonalSolver::run_sweep(const Bands& bands, Index columns, double* values,
                                  const double* floor, bool reversed, Index* first_free) {
  const Index start = reversed ? size_ - 1 : 0;
  const Index along = reversed ? -1 : 1;
  const FactorisationKey requested{&bands, shift_, reversed};
  if (columns > 1) scratch_.resize(size_ * max_lanes);
  inexactness_.resize(std::max(columns, std::ssize(inexactness_)));
  get_kernels().run_sweep({.size = size_,
                           .count = columns,
                           .lower = &(reversed ? bands.upper : bands.lower)[start],
                           .centre = &bands.centre[start],
                           .upper = &(reversed ? bands.lower : bands.upper)[start],
                           .matrix = {along, 0},
                           .shift = &shift_,
                           .weight = &shift_,
                           .values = values + start,
                           .floor = floor != nullptr ? floor + start : nullptr,
                           .vectors = {along, size_},
                           .pivots = pivots_.data(),
                           .factorise = &bands == &policy_ || factorisation_key_ != requested,
                           .first_free = first_free,
                           .inexactness = inexactness_.data(),
                           .scratch = scratch_.data()});
  factorisation_key_ = requested;
}

void TridiagonalSolver::solve(const Mesh& mesh, double k, double* values, Obstacles obstacles,
                              double accuracy, Monitor& monitor) {
  shift_ = 1 / k;
  bands_ = fold_third_nodes(mesh, 0, *input_bands_, k, values, folded_) ? &folded_ : input_bands_;
  const Index columns = mesh.count_columns();
  if (!obstacles.has_any()) {
    return run_sweep(*bands_, columns, values, nullptr, false);
  }
  right_.assign(values, values + columns * size_);

  const bool try_single_sweep = obstacles.ceiling == nullptr;
  if (try_single_sweep) {
    const double* middle = obstacles.floor + columns / 2 * size_;
    first_free_.resize(columns, 1);
    run_sweep(*bands_, columns, values, obstacles.floor, is_binding_at_end(middle, size_),
              locates_free_boundary ? first_free_.data() : nullptr);
  }
  for (Index column = 0; column < columns; ++column) {
    if (try_single_sweep && inexactness_[column] <= accuracy) continue;
    const Index at = column * size_;
    solve_by_policy_iteration(&right_[at], obstacles.offset_by(at), accuracy, values + at, monitor);
  }
}

void TridiagonalSolver::solve_line(const Bands& bands, double shift, const double* right,
                                   Obstacles obstacles, double accuracy, double* x,
                                   Monitor& monitor) {
  reset(bands);
  bands_ = &bands;
  shift_ = shift;
  solve_by_policy_iteration(right, obstacles, accuracy, x, monitor);
}

/// Returns the x[i] that satisfies row i, given x[i - 1] and x[i + 1].
double TridiagonalSolver::solve_row(const double* right, const double* x, Index i) const {
  const double below = i > 0 ? bands_->lower[i] * x[i - 1] : 0;
  const double above = i + 1 < size_ ? bands_->upper[i] * x[i + 1] : 0;
  return (shift_ * right[i] + below + above) / (shift_ - bands_->centre[i]);
}

/// A sweep from each end finds both boundaries of a single exercise region (Le Floc'h, 2022).
void TridiagonalSolver::estimate_exercise_region(const double* right, Obstacles obstacles,
                                                 double* x) {
  exercised_.assign(size_, 0);
  for (const int side : {-1, 1}) {  // an upper obstacle on x is a lower obstacle on -x
    const double* bound = side < 0 ? obstacles.floor : obstacles.ceiling;
    if (bound == nullptr) continue;
    signed_bound_.resize(size_);
    reverse_solution_.resize(size_);
    for (Index i = 0; i < size_; ++i) {
      signed_bound_[i] = -side * bound[i];
      x[i] = reverse_solution_[i] = -side * right[i];
    }
    run_sweep(*bands_, 1, x, signed_bound_.data(), false);
    run_sweep(*bands_, 1, reverse_solution_.data(), signed_bound_.data(), true);
    for (Index i = 0; i < size_; ++i) {
      if (std::max(x[i], reverse_solution_[i]) <= signed_bound_[i])
        exercised_[i] = static_cast<signed char>(side);
    }
  }
}

/// Solves the complementarity problem for any exercise region. Policy iteration verifies the
/// initial estimate, and corrects it if there are several regions or two obstacles.
void TridiagonalSolver::solve_by_policy_iteration(const double* right, Obstacles obstacles,
                                                  double accuracy, double* x, Monitor& monitor) {
  estimate_exercise_region(right, obstacles, x);
  // Each iteration moves an exercise boundary by at least one node, so `size_` iterations suffice.
  for (Index iteration = 0; iteration < size_; ++iteration) {
    policy_ = *bands_;
    for (Index i = 0; i < size_; ++i) {
      x[i] = right[i];
      if (exercised_[i] == 0) continue;
      policy_.lower[i] = policy_.centre[i] = policy_.upper[i] = 0;
      x[i] = exercised_[i] < 0 ? obstacles.floor[i] : obstacles.ceiling[i];
    }
    run_sweep(policy_, 1, x, nullptr, false);
    monitor.add_work(size_);

    bool converged = true;
    for (Index i = 0; i < size_; ++i) {
      const double free = exercised_[i] == 0 ? x[i] : solve_row(right, x, i);
      const double bounded = obstacles.clamp(i, free);
      if (!(std::abs(bounded - x[i]) >
            std::max(accuracy, solve_rounding_tolerance * std::abs(x[i]))))
        continue;
      converged = false;
      exercised_[i] = static_cast<signed char>(bounded == free ? 0 : (bounded > free ? -1 : 1));
    }
    if (converged) break;
  }
  for (Index i = 0; i < size_; ++i) x[i] = obstacles.clamp(i, x[i]);
}

}  // namespace fdprice::detail
