// Applies the operator to an array.
#pragma once

#include "core/threads/thread_pool.hpp"
#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

/// The multipliers of the directional terms, the mixed terms and the `base` array in
/// `apply_operator`.
struct Weights {
  double directional = 0;
  double mixed = 0;
  double base = 1;
};

/// result = base + L values for every column, with each part scaled by `weights`. `base` may alias
/// `result`, or be null for zero.
void apply_operator(const Mesh& mesh, const Operator& terms, Weights weights, const double* values,
                    const double* base, double* result, ThreadPool& thread_pool);

}  // namespace fdprice::detail
