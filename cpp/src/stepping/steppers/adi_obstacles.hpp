// Imposes the lower and upper obstacles on an alternating-direction step.
#pragma once

#include <vector>

#include "stepping/rollback.hpp"

namespace fdprice::detail {

/// The obstacles of one layer, which are imposed in one of three ways:
///
/// - A lower obstacle alone is imposed within the implicit solves: see `AdiFactors::solve`.
/// - With an upper obstacle or a continuous extreme, by the splitting of Ikonen and Toivanen. The
///   previous step's Lagrange multiplier enters this step as a source, and is updated afterward.
/// - By projection after the step, for `ExerciseSolver::projection`.
class AdiObstacles {
 public:
  /// Clears the multiplier. Call it at expiry, and whenever the exercise region may change
  /// discontinuously. `rollback` must outlive every later call.
  void start(Rollback& rollback, int layer);

  /// The terms that the obstacles add to a step. Either may be null.
  struct StepConstraints {
    /// The lower obstacle of the implicit solves.
    const double* floor = nullptr;
    /// A source, per unit of time.
    const double* multiplier = nullptr;
  };

  /// Begins a step of `length` years. Call it after `Rollback::evaluate_constraints`.
  StepConstraints begin_step(double length);

  /// Adds `change` to the layer's values, and imposes the obstacles.
  void finish_step(const double* change);

 private:
  void finish_split_step(const double* change, double* values);

  Rollback* rollback_ = nullptr;
  const Equation* equation_ = nullptr;
  int layer_ = 0;
  double length_ = 0;
  StepConstraints constraints_;
  std::vector<double> multiplier_;
};

}  // namespace fdprice::detail
