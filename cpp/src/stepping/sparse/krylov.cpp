#include "stepping/sparse/krylov.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "stepping/sparse/eigen/methods.hpp"

namespace fdprice::detail {

void Krylov::prepare_matrix(const LinearSolver& settings, const SparseMatrix& matrix,
                            const IterationMatrix& rounded) {
  kind_ = settings.kind;
  matrix_ = &rounded;
  const double relaxation = settings.relaxation.value_or(1);
  preconditioner_.compute_factors(matrix, settings.preconditioner, relaxation);
  if (kind_ != LinearSolver::Kind::qmr) return;
  SparseMatrix transposed;
  transpose(matrix, transposed);
  transposed_.assign(transposed);
  transposed_.diagonal = rounded.diagonal;
  transposed_preconditioner_.compute_factors(transposed, settings.preconditioner, relaxation);
}

Index Krylov::solve(const Correction& correction, double* x) {
  const Preconditioned system{matrix_, &preconditioner_, &correction};
  using enum LinearSolver::Kind;
  switch (kind_) {
    case gmres: return solve_by_gmres(system, x);
    case cg: return solve_by_cg(system, x);
    case qmr:
      return solve_by_qmr(system, {&transposed_, &transposed_preconditioner_, &correction}, x);
    default: return solve_by_bicgstab(system, x);
  }
}

/// Van der Vorst's BiCGSTAB. A time step needs few iterations, so overhead matters: unlike Eigen's,
/// this version skips the active rows, can stop after half an iteration, and allocates nothing.
Index Krylov::solve_by_bicgstab(const Preconditioned& system, double* x) {
  const Correction& correction = *system.correction;
  const FreeRows& rows = *correction.rows;
  const auto runs = rows.runs();
  const Index size = std::ssize(matrix_->diagonal);
  vectors_.resize(5 * size);
  const double* shadow = correction.residual;
  double* residual = vectors_.data();
  double* direction = residual + size;
  double* image = direction + size;  // A times the preconditioned direction
  double* step = image + size;
  double* step_image = step + size;
  std::fill_n(step, size, 0);
  for (const auto [first, end] : runs) {
    std::copy(shadow + first, shadow + end, residual + first);
    std::copy(shadow + first, shadow + end, direction + first);
  }

  // x += length * step and residual -= length * change. Returns whether to continue iterating.
  const auto advance = [&](double length, const double* change) {
    if (!std::isnormal(length)) return false;
    double squares = 0;
    for (const RowRun run : runs) {
      for (Index i = run.first; i < run.end; ++i) x[i] += length * step[i];
      for (Index i = run.first; i < run.end; ++i) residual[i] -= length * change[i];
      squares += compute_dot_product(run, residual, residual);
    }
    return std::sqrt(squares) > correction.target;
  };

  double rho = correction.residual_norm * correction.residual_norm;
  for (Index iterations = 1;; ++iterations) {
    system.precondition(direction, step);
    system.multiply(step, image);
    const double alpha = rho / rows.dot(shadow, image);
    if (!advance(alpha, image)) return iterations;

    system.precondition(residual, step);
    system.multiply(step, step_image);
    const double omega = rows.dot(step_image, residual) / rows.dot(step_image, step_image);
    if (!advance(omega, step_image) || iterations >= correction.max_iterations) return iterations;

    const double old_rho = std::exchange(rho, rows.dot(shadow, residual));
    const double beta = rho / old_rho * alpha / omega;
    for (const auto [first, end] : runs) {
      for (Index i = first; i < end; ++i)
        direction[i] = residual[i] + beta * (direction[i] - omega * image[i]);
    }
  }
}

}  // namespace fdprice::detail
