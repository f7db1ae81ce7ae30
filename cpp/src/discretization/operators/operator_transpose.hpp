// The transpose of `discretise_axis`, for one factor and the default method.
#pragma once

#include "adjoint/tape.hpp"
#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

/// Each is in the shape of its coefficient, or null.
struct CoefficientAdjoints {
  double* drift = nullptr;
  double* volatility = nullptr;
  double* discount_rate = nullptr;
};

/// Returns the adjoints of the lower band, the upper band and the discount rate, consecutively, or
/// null if no coefficient has an adjoint. Only the rows in [`first`, `end`) contribute.
double* record_discretisation(const Mesh& mesh, const Coefficients& coefficients,
                              CoefficientAdjoints adjoints, Index first, Index end, Tape& tape);

}  // namespace fdprice::detail
