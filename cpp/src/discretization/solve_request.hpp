#pragma once

#include "core/grid_result.hpp"
#include "planning/plan.hpp"
#include "planning/program.hpp"

namespace fdprice::detail {

class NestedNodes;

enum class Executor : std::uint8_t {
  general,       ///< a `Rollback` with a stepper: several factors, or a method of the user's choice
  interleaved,   ///< an `InterleavedSolver`: one factor with path states or jumps
  batch_double,  ///< a `BatchSolver<double>`
  batch_float,   ///< a `BatchSolver<float>`
};

/// One problem to roll back on one grid.
struct SolveRequest {
  /// The planned problem, or a bump of it.
  const Problem* problem = nullptr;
  /// Whether the problem or its inputs differ from those of the plan.
  bool bumped = false;
  /// The planned problem, if it differs from `problem`.
  const Problem* unbumped = nullptr;
  /// If not null, used instead of the plan's inputs.
  const double* inputs = nullptr;
  const ProblemProperties* properties = nullptr;
  const FiniteDifference* method = nullptr;
  const Plan* plan = nullptr;
  /// May be null if the equations are only assembled, and not solved.
  const Program* program = nullptr;
  /// Optional: the first axis's nodes, shared by the plan's requests.
  NestedNodes* nodes = nullptr;
  /// The cell and step counts relative to the coarsest grid's.
  int refinement = 1;
  /// Whether to add cells beyond the ends of the domain, to measure the truncation error.
  bool extended = false;
  GridResult* result = nullptr;
  /// Whether the result must be smooth in today's levels as they cross nodes.
  bool frozen = false;
  Executor executor = Executor::general;
  /// If not zero, the number of inputs by which the adjoint must differentiate the value.
  int gradient_size = 0;
  /// The controller's count of queued requests. The executor decrements it after solving this one.
  int* pending_request_count = nullptr;

  [[nodiscard]] EvaluationContext get_context() const {
    EvaluationContext context = plan->context;
    if (inputs != nullptr) context.inputs = inputs;
    return context;
  }
};

/// Upwinding prevents oscillations at kinks that drift along a price. Where the diffusion vanishes,
/// as for a square-root or a pure jump process, no grid resolves the drift, and the error would
/// stay first order. But a layer with bounds needs it anyway, since a negative weight prevents the
/// search for the exercise region from converging.
inline bool needs_upwinding(const SolveRequest& request, int axis, const Layer& layer) {
  const Factor& factor = request.problem->dynamics.factors[axis];
  const bool diffuses =
      factor.domain == Domain::price && !(axis == 0 && request.plan->quantiles.jumps_dominate);
  return !depends_on(factor.volatility, dependency::axes_other_than(axis)) &&
         (diffuses || (axis == 0 && !layer.bounds.empty()));
}

}  // namespace fdprice::detail
