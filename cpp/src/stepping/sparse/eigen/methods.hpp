// The Krylov methods that use Eigen. Its templates are slow to compile, so this directory is a
// separate translation unit. Each function adds its correction to `x`, and returns the iteration
// count.
#pragma once

#include "stepping/sparse/krylov.hpp"

namespace fdprice::detail {

Index solve_by_gmres(const Preconditioned& system, double* x);
Index solve_by_cg(const Preconditioned& system, double* x);
Index solve_by_qmr(const Preconditioned& system, const Preconditioned& transposed, double* x);

}  // namespace fdprice::detail
