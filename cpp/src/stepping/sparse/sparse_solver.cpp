#include "stepping/sparse/sparse_solver.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <stdexcept>
#include <string>

#include "core/require.hpp"
#include "discretization/operators/operator.hpp"

namespace fdprice::detail {
namespace {

using Kind = LinearSolver::Kind;

// The smallest attainable residual, relative to the terms that cancel in it.
constexpr double residual_rounding = 2e-14;
// The tolerance of the linear solve before PSOR, as a multiple of the final one (Table 4.7).
constexpr double psor_start_tolerance_ratio = 1e3;
// Each round must reduce the residual to this fraction or less. GMRES measures the preconditioned
// residual, and could otherwise end every round with the true one just above the tolerance.
constexpr double max_residual_ratio = 0.5;
// The smallest fraction that a round aims for, since its matrix is in single precision.
constexpr double min_residual_ratio = 1e-7;
// The same limit with obstacles, where a change of the active set introduces a new residual.
constexpr double min_active_set_residual_ratio = 0.003;
// If every entry of k L is below this, as in the short theta step, no preconditioner is needed.
constexpr double negligible_term = 1e-2;
// Mixed terms can make the active set cycle. PSOR takes over after this many rounds without a new
// minimum of the residual.
constexpr int max_stalled_rounds = 4;
// With a larger multiple, the adjacent row would dominate the boundary row.
constexpr double max_fold_multiple = 10;
// LU costs the cube of the node count of a cross-section of the grid, and cannot be interrupted.
// These limits keep it to about a second.
constexpr Index max_lu_cross_section = 700;
constexpr Index max_lu_nodes = 150'000;

bool is_relaxation_method(Kind kind) { return kind >= Kind::sor; }

/// Formats `number` with two significant digits, in any locale.
std::string format_residual(double number) {
  std::array<char, 16> text{};
  char* end =
      std::to_chars(text.data(), text.data() + text.size(), number, std::chars_format::general, 2)
          .ptr;
  return {text.data(), end};
}

[[noreturn]] void throw_convergence_error(const std::string& solver, Index iterations,
                                          double residual, double target) {
  throw std::runtime_error(solver + " did not converge: after " + std::to_string(iterations) +
                           " iterations the residual is " + format_residual(residual) +
                           ", and should be " + format_residual(target) +
                           ". Take more steps, choose another solver, or raise max_iterations");
}

double compute_infinity_norm(const SparseMatrix& matrix) {
  double largest = 0;
  for (Index row = 0; row < matrix.rows; ++row) {
    double sum = 0;
    matrix.for_each_entry_index(row, [&](Index, Index at) { sum += std::abs(matrix.entries[at]); });
    largest = std::max(largest, sum);
  }
  return largest;
}

void require_lu_size_limits(const Mesh& mesh) {
  Index cross_section = mesh.count_nodes();
  for (int axis = 0; axis < mesh.factors; ++axis)
    cross_section = std::min(cross_section, mesh.count_nodes() / mesh.size(axis));
  require(cross_section <= max_lu_cross_section && mesh.count_nodes() <= max_lu_nodes,
          "solver lu takes at most ", max_lu_nodes, " nodes, and ", max_lu_cross_section,
          " in a cut across the longest axis, but the grid has ", mesh.count_nodes(), " and ",
          cross_section, ": use bicgstab, or fewer nodes");
}

}  // namespace

void SparseSolver::start(const LinearSolver& settings, ExerciseSolver exercise, Monitor& monitor) {
  settings_ = settings;
  finishes_by_psor_ = exercise == ExerciseSolver::psor;
  monitor_ = &monitor;
  relaxation_.start(is_relaxation_method(settings.kind) ? settings.kind : Kind::sor,
                    settings.relaxation);
  reset();
}

bool SparseSolver::should_use_active_set(Obstacles obstacles) const {
  return obstacles.has_any() && settings_.kind != Kind::lu &&
         !is_relaxation_method(settings_.kind) && !finishes_by_psor_;
}

void SparseSolver::prepare_matrix(const Mesh& mesh, double k) {
  k_ = k;
  matrix_ = terms;
  for (double& entry : matrix_.entries) entry *= -k;
  for (std::size_t diagonal = 0; diagonal < matrix_.offsets.size(); ++diagonal) {
    if (matrix_.offsets[diagonal] != 0) continue;
    for (int i = 0; i < slice_rows; ++i) matrix_.entries[diagonal * slice_rows + i] += 1;
  }
  fold_third_nodes(mesh);
  if (settings_.tol) norm_ = compute_infinity_norm(matrix_);
  rounded_.assign(matrix_);

  if (settings_.kind == Kind::lu) {
    require_lu_size_limits(mesh);
    factorisation_ = factorise_lu(matrix_);
    monitor_->add_work(std::ssize(matrix_.entries) * mesh.size(0));
  } else if (!is_relaxation_method(settings_.kind)) {
    LinearSolver settings = settings_;
    const auto is_small = [k](double term) { return k * std::abs(term) < negligible_term; };
    if (std::ranges::all_of(terms.entries, is_small))
      settings.preconditioner = LinearSolver::Preconditioner::none;
    krylov_.prepare_matrix(settings, matrix_, rounded_);
  }
}

/// With `Boundary::Kind::equation`, a boundary row has a one-sided second difference, whose
/// diagonal has the wrong sign for relaxation. Subtracting a multiple of the adjacent row cancels
/// it.
void SparseSolver::fold_third_nodes(const Mesh& mesh) {
  folds_.clear();
  for (int axis = 0; axis < mesh.factors; ++axis) {
    const Index stride = mesh.stride(axis);
    for_each_line(mesh.count_nodes(), mesh.size(axis), stride, [&](Index line) {
      for (const Index inward : {stride, -stride}) {
        const Index row = inward > 0 ? line : line + (mesh.size(axis) - 1) * stride;
        const double third = matrix_.at(row, row + 2 * inward);
        if (third == 0) continue;
        const double multiple = third / matrix_.at(row + inward, row + 2 * inward);
        if (std::abs(multiple) < max_fold_multiple) folds_.push_back({row, row + inward, multiple});
      }
    });
  }
  if (folds_.empty()) return;

  std::ranges::sort(folds_, {}, &Fold::row);
  const SparseMatrix unfolded = matrix_;
  auto fold = folds_.begin();
  const auto folded_row = [&](Index node, auto visit) {
    const auto add = [&](Index row, double weight) {
      unfolded.for_each_in_row(row,
                               [&](Index column, double value) { visit(column, weight * value); });
    };
    add(node, 1);
    for (; fold != folds_.end() && fold->row == node; ++fold) add(fold->next, -fold->multiple);
  };
  assemble_rows(unfolded.rows, folded_row, matrix_);
}

/// Returns the tolerance on the residual norm of the free rows. The active rows have no residual,
/// so their values are excluded, or they would loosen it.
double SparseSolver::compute_tolerance(const System& system) const {
  const auto norm = [this](const double* v) { return std::sqrt(free_rows_.dot(v, v)); };
  const Accuracy& accuracy = system.accuracy;
  double tolerance = 0;
  if (accuracy.relative) {
    tolerance = *accuracy.relative * (norm_ * norm(system.x) + norm(system.right));
  } else {
    double squares = 0;
    Index rows = 0;
    for (const auto [first, end] : free_rows_.runs()) {
      for (Index i = first; i < end; ++i)
        squares += std::pow(rounded_.diagonal[i] * system.x[i], 2);
      rows += end - first;
    }
    tolerance = std::max(residual_rounding * (std::sqrt(squares) + norm(system.right)),
                         accuracy.absolute * std::sqrt(rows));
  }
  require(std::isfinite(tolerance),
          "the values are not finite: a payoff or a coefficient overflows, or is undefined, on "
          "the grid");
  return tolerance;
}

Iterations SparseSolver::solve(const Mesh& mesh, double k, const double* right, double* values,
                               Obstacles obstacles, Accuracy accuracy) {
  if (std::abs(k - k_) > same_step_tolerance * k) prepare_matrix(mesh, k);
  Iterations iterations;
  for (Index at = 0; at < mesh.count_all_points(); at += mesh.count_nodes()) {
    const double* b = right + at;
    if (!folds_.empty()) {
      folded_.assign(b, b + mesh.count_nodes());
      for (const auto& [row, next, multiple] : folds_) folded_[row] -= multiple * b[next];
      b = folded_.data();
    }
    solve_column({b, obstacles.offset_by(at), accuracy, values + at}, iterations);
  }
  return iterations;
}

void SparseSolver::solve_column(const System& system, Iterations& iterations) {
  const bool bounded = system.obstacles.has_any();
  if (should_use_active_set(system.obstacles)) {
    if (solve_by_krylov(system, 1, iterations.linear)) return;
  } else if (settings_.kind == Kind::lu) {
    factorisation_(system.right, system.x);
    monitor_->add_work(std::ssize(matrix_.entries));
    if (!bounded) return;
  } else if (!is_relaxation_method(settings_.kind)) {
    solve_by_krylov({system.right, {}, system.accuracy, system.x},
                    bounded ? psor_start_tolerance_ratio : 1, iterations.linear);
    if (!bounded) return;
  }
  solve_by_relaxation(system, bounded ? iterations.psor : iterations.linear);
}

/// Clamps x to the obstacles, reclassifies the rows, and returns the residual norm of the free
/// ones. Only rows that were free at the previous call may have changed since.
double SparseSolver::update_residual(const System& system) {
  const auto [floor, ceiling] = system.obstacles;
  double* x = system.x;
  for (const auto [first, end] : free_rows_.runs()) {
    for (Index i = first; ceiling != nullptr && i < end; ++i) x[i] = std::min(x[i], ceiling[i]);
    for (Index i = first; floor != nullptr && i < end; ++i) x[i] = std::max(x[i], floor[i]);
  }
  residual_.resize(matrix_.rows);
  free_residual_.resize(matrix_.rows);
  matrix_.for_each_run(free_rows_.find_affected_rows(matrix_), [&](RowRun run) {
    get_sparse_kernels().residual(matrix_.view(), run, system.right, x, residual_.data());
    std::copy_n(&residual_[run.first], run.end - run.first, &free_residual_[run.first]);
    free_rows_.classify_rows(run, system.obstacles, x, free_residual_.data());
  });
  free_rows_.list_runs();
  monitor_->add_work(std::ssize(matrix_.entries));
  return std::sqrt(free_rows_.dot(free_residual_.data(), free_residual_.data()));
}

/// Solves to `tolerance_factor` times the tolerance. Returns false if the active set cycles.
bool SparseSolver::solve_by_krylov(const System& system, double tolerance_factor, Index& total) {
  const bool bounded = system.obstacles.has_any();
  free_rows_.reset_rows(matrix_.rows, bounded);
  double tolerance = 0;
  double min_norm = HUGE_VAL;
  int stalled_rounds = 0;
  for (Index iteration_count = 0;;) {
    const double norm = update_residual(system);
    if (iteration_count == 0 || (bounded && std::isfinite(norm)))
      tolerance = tolerance_factor * compute_tolerance(system);
    if (norm <= tolerance) return true;
    if (!std::isfinite(norm) || iteration_count >= settings_.max_iterations)
      throw_convergence_error("the solver", iteration_count, norm, tolerance);
    stalled_rounds = norm < min_norm ? 0 : stalled_rounds + 1;
    if (bounded && stalled_rounds >= max_stalled_rounds) return false;
    min_norm = std::min(min_norm, norm);

    const double reduction =
        std::clamp(tolerance / norm, bounded ? min_active_set_residual_ratio : min_residual_ratio,
                   max_residual_ratio);
    const Correction correction{.residual = free_residual_.data(),
                                .residual_norm = norm,
                                .rows = &free_rows_,
                                .target = reduction * norm,
                                .max_iterations = settings_.max_iterations - iteration_count,
                                .monitor = monitor_};
    const Index iterations = std::max<Index>(krylov_.solve(correction, system.x), 1);
    iteration_count += iterations;
    total += iterations;
  }
}

/// A sweep visits every row, so all rows count as free for the tolerance and the next residual.
void SparseSolver::solve_by_relaxation(const System& system, Index& total) {
  const bool bounded = system.obstacles.has_any();
  double tolerance = 0;
  for (Index iteration_count = 0;;) {
    free_rows_.reset_rows(matrix_.rows, bounded);
    if (iteration_count == 0) tolerance = compute_tolerance(system);
    const double norm = update_residual(system);
    if (iteration_count > 0 && norm <= tolerance) return;
    if (!std::isfinite(norm) || iteration_count >= settings_.max_iterations)
      throw_convergence_error(bounded ? "PSOR" : "the solver", iteration_count, norm, tolerance);
    const Correction correction{.residual = residual_.data(),
                                .target = std::min(tolerance, max_residual_ratio * norm),
                                .max_iterations = settings_.max_iterations - iteration_count,
                                .monitor = monitor_};
    const Index sweeps = relaxation_.solve(rounded_, correction, system.obstacles, system.x);
    iteration_count += sweeps;
    total += sweeps;
  }
}

}  // namespace fdprice::detail
