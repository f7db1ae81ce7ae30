// A batch to price, with the data that is computed once for all its rows.
#pragma once

#include <array>
#include <vector>

#include "expression/inputs.hpp"
#include "planning/plan.hpp"

namespace fdprice::detail {

/// The grids on which one row was priced, stored for reuse.
struct FrozenGrids {
  /// `plan.context.inputs` points into this array.
  std::vector<double> inputs;
  Plan plan;
  int refinement = 1;
  double truncation = 0;
};

/// Estimates the truncation error of the `frozen` domain for inputs whose own plan is
/// `unfrozen_plan`.
double estimate_frozen_truncation(const FrozenGrids& frozen, const Plan& unfrozen_plan);

/// The choices that depend on a problem and its options, but not on the input values.
struct SolverSelection {
  /// Throws if a derivative is by an input that affects the grid.
  void select_solver(const Problem& problem, const Options& options, const Inputs& inputs);

  ProblemProperties properties;
  bool is_interleaved = false;
  /// Whether `Options::derivatives` come from the adjoint, and not from bumps.
  bool uses_adjoint = false;
  /// Whether a `BatchSolver` can take the problem, and whether it may do so in `float`.
  bool is_batchable = false;
  bool allows_float = false;
};

struct PricingRequest {
  const Problem* problem = nullptr;
  const Options* options = nullptr;
  const SolverSelection* selection = nullptr;
  /// Used instead of `options->inputs`.
  const Inputs* inputs = nullptr;
  std::size_t row_count = 0;
  /// If not empty, row i is priced on entry i % size, and is not refined.
  std::span<const FrozenGrids> frozen{};
  /// Unless empty, receives the grids of each row.
  std::span<FrozenGrids> to_freeze{};
};

/// Whether any of `inputs` moves a date, or a wall that the mesh does not follow. The grids for one
/// value of such an input are invalid for another.
bool affects_grid(const Problem& problem, const InputSet& inputs);

}  // namespace fdprice::detail
