#include "stepping/steppers/stage_solver.hpp"

#include <algorithm>
#include <functional>

#include "core/require.hpp"
#include "discretization/operators/entries.hpp"

namespace fdprice::detail {
namespace {

constexpr std::size_t part_count = 4;
// The matrices and the Krylov vectors take up to 1,000 bytes a node.
constexpr Index max_sparse_nodes = 4'000'000;
// In lengths of the previous stage. The change over a very short stage does not predict a long one.
constexpr double max_extrapolation_ratio = 3;

bool has_row(Part part, const Mesh& mesh, Index node) {
  if (part == Part::whole || part == Part::diagonal) return true;
  const Index line = mesh.factors == 1 ? node : node / mesh.size(0);
  return (line % 2 == 0) == (part == Part::even_lines);
}

void assemble_part(Part part, const Mesh& mesh, const Equation& equation, SparseMatrix& matrix,
                   SliceBuilder& builder) {
  const auto for_each_term = [&](Index node, auto visit) {
    if (!has_row(part, mesh, node) || !equation.is_free(mesh, node)) return;
    const auto visit_if_in_part = [&](Index column, double value) {
      if (part != Part::diagonal || column == node) visit(column, value);
    };
    for (int axis = 0; axis < mesh.factors; ++axis) {
      for_each_directional_term(mesh, axis, equation.terms.bands[axis], node, visit_if_in_part);
    }
    for_each_mixed_term(mesh, equation.terms, node, visit_if_in_part);
  };
  // A row has two neighbours per axis, and four per correlated pair of axes.
  const auto pairs = std::ranges::count_if(equation.terms.covariances,
                                           [](const auto& pair) { return !pair.empty(); });
  matrix.entries.reserve((mesh.count_nodes() + slice_rows) * (1 + 2 * mesh.factors + 4 * pairs));
  assemble_rows(mesh.count_nodes(), for_each_term, matrix, builder);
}

}  // namespace

void StageSolver::Trend::extrapolate_values(double to, std::vector<double>& values) const {
  if (!time || length <= 0 || changes.size() != values.size()) return;
  const double weight = std::min((*time - to) / length, max_extrapolation_ratio);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] += weight * changes[i];
}

void StageSolver::Trend::record_change(double to, const std::vector<double>& before,
                                       const std::vector<double>& after) {
  length = time.value_or(to) - to;
  time = to;
  changes.resize(after.size());
  std::ranges::transform(after, before, changes.begin(), std::minus{});
}

void StageSolver::start() {
  tridiagonal_.solver.start();
  tridiagonal_.version = no_version;
  for (auto& sparse : sparse_) sparse.version = no_version;
  trend_.time.reset();
}

SparseSolver& StageSolver::get_sparse_solver(Part part, int layer, Rollback& rollback) {
  const Mesh& mesh = rollback.slice().mesh;
  const Equation& equation = rollback.equation(layer);
  sparse_.resize(part_count);
  auto& sparse = sparse_[static_cast<std::size_t>(part)];
  if (sparse.version == no_version) {
    require(mesh.count_nodes() <= max_sparse_nodes, "nodes must be at most ", max_sparse_nodes,
            " in all for a sparse solver, but are ", mesh.count_nodes(),
            ": use an alternating-direction scheme");
    // If no two unknowns are coupled, Gauss-Seidel is exact within two sweeps.
    const bool uncoupled = part == Part::diagonal || (part != Part::whole && mesh.factors == 1);
    sparse.solver.start(uncoupled ? LinearSolver{LinearSolver::Kind::gauss_seidel}
                                  : rollback.get_request().method->solver,
                        rollback.get_request().method->exercise, rollback.monitor());
  }
  if (sparse.version != equation.matrix_version) {
    assemble_part(part, mesh, equation, sparse.solver.terms, builder_);
    sparse.solver.reset();
    sparse.version = equation.matrix_version;
  }
  return sparse.solver;
}

void StageSolver::subtract_part(const Stage& stage, int layer, Rollback& rollback,
                                const std::vector<double>& y, std::vector<double>& right) {
  const SparseMatrix& part = get_sparse_solver(stage.part, layer, rollback).terms;
  for (Index at = 0; at < std::ssize(right); at += part.rows) {
    for (Index row = 0; row < part.rows; ++row)
      right[at + row] -= stage.implicit * part.multiply_row(row, &y[at]);
  }
}

void StageSolver::solve(const Stage& stage, int layer, Rollback& rollback,
                        std::vector<double>& values) {
  const FiniteDifference& method = *rollback.get_request().method;
  const Obstacles bounds = rollback.equation(layer).obstacles();
  const bool projects = stage.implicit == 0 || method.exercise == ExerciseSolver::projection;
  if (stage.implicit != 0) {
    const Obstacles obstacles = projects ? Obstacles{} : bounds;
    const bool relaxes = method.exercise == ExerciseSolver::psor && obstacles.has_any();
    if (rollback.slice().mesh.factors == 1 && stage.part == Part::whole &&
        method.solver.kind == LinearSolver::Kind::automatic && !relaxes) {
      solve_tridiagonal(stage.implicit, layer, rollback, obstacles, values.data());
    } else {
      solve_sparse(stage, layer, rollback, obstacles, values);
    }
  }
  if (!projects || !bounds.has_any()) return;
  for (Index i = 0; i < std::ssize(values); ++i) values[i] = bounds.clamp(i, values[i]);
}

void StageSolver::solve_tridiagonal(double k, int layer, Rollback& rollback, Obstacles obstacles,
                                    double* values) {
  const Equation& equation = rollback.equation(layer);
  auto& [solver, version] = tridiagonal_;
  if (version != equation.matrix_version) solver.reset(equation.terms.bands[0]);
  version = equation.matrix_version;
  solver.locates_free_boundary = rollback.locates_free_boundary(layer) && !rollback.is_theta_step();
  solver.solve(rollback.slice().mesh, k, values, obstacles,
               rollback.get_request().plan->compute_solver_tolerance(k), rollback.monitor());
}

void StageSolver::solve_sparse(const Stage& stage, int layer, Rollback& rollback,
                               Obstacles obstacles, std::vector<double>& values) {
  const SolveRequest& request = rollback.get_request();
  const Slice& slice = rollback.slice();
  SparseSolver& solver = get_sparse_solver(stage.part, layer, rollback);
  const std::vector<double>& known = slice.layers[layer];
  const bool follows_trend = solver.should_use_active_set(obstacles);
  right_.swap(values);
  values = known;  // the guess
  if (follows_trend) trend_.extrapolate_values(stage.time, values);
  rollback.equation(layer).apply_fixed_values(slice.mesh, values.data());

  // Theta is the small change over the theta step, which a loose `solver.tol` would not resolve.
  const bool theta_step = rollback.is_theta_step();
  const auto [linear, psor] =
      solver.solve(slice.mesh, stage.implicit, right_.data(), values.data(), obstacles,
                   {request.plan->compute_solver_tolerance(stage.implicit),
                    theta_step ? std::nullopt : request.method->solver.tol});
  if (follows_trend) trend_.record_change(stage.time, known, values);
  if (theta_step || request.plan->scheme_properties.is_explicit) return;
  request.result->iterations += linear;
  request.result->psor_iterations += psor;
}

}  // namespace fdprice::detail
