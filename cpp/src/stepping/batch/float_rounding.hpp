// The rounding errors of a solve in `float`.
#pragma once

#include "discretization/free_boundary_greeks.hpp"
#include "discretization/solve_request.hpp"

namespace fdprice::detail {

/// Sets `request.result->rounding`, once the rest of the result has been read. `equation` and
/// `spacing` are those at today's `level`. Gamma's rounding is `gamma_noise_factor` times that of a
/// difference of values.
void estimate_float_rounding(const SolveRequest& request, const LocalEquation& equation,
                             double level, double spacing, double gamma_noise_factor);

}  // namespace fdprice::detail
