// Chooses the executor of each grid, and its precision. Both depend on the trade alone.
#pragma once

#include "discretization/solve_request.hpp"
#include "refinement/pricing_request.hpp"

namespace fdprice::detail {

Executor select_executor(const SolverSelection& selection, const Plan& plan, int refinement,
                         bool needs_adjoint, bool uses_float);

/// Whether the expected rounding in `float` is a small fraction of the tolerance.
bool is_float_sufficient(const Plan& plan, const Program& program, int refinement);

/// Whether a grid's rounding has turned out too large, so that the row must be solved in `double`.
bool is_rounding_excessive(const GridResult& grid, const Plan& plan);

}  // namespace fdprice::detail
