// Enforces the stability limits of the explicit schemes.
//
// The limits come from von Neumann analysis with the coefficients frozen at each node: for explicit
// Euler in one factor, vol^2 dt <= dx^2. The matrix itself may be stable for slightly longer steps.
#pragma once

#include "discretization/solve_request.hpp"

namespace fdprice::detail {

/// Adds steps to `plan` until its parabolic scheme is stable. If the method sets `steps` or `dt`,
/// throws instead if they are unstable. `request.plan` must point to `plan`.
void enforce_stability_limit(Plan& plan, SolveRequest request);

}  // namespace fdprice::detail
