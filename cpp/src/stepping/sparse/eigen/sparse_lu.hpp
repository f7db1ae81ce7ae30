// Sparse Gaussian elimination, by Eigen.
#pragma once

#include <functional>

#include "stepping/sparse/matrix.hpp"

namespace fdprice::detail {

/// Writes the solution for a right-hand side into `x`.
using Factorisation = std::function<void(const double* right, double* x)>;

/// Throws std::runtime_error if the matrix is singular.
Factorisation factorise_lu(const SparseMatrix& matrix);

}  // namespace fdprice::detail
