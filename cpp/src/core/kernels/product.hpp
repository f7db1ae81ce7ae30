// Applies the operator of several factors to a slice.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// result = base_weight * base + directional * (bands values) + mixed * (mixed terms of values), as
/// plain pointers: see `Operator`.
struct Product {
  struct Diagonals {
    const double* lower = nullptr;
    const double* centre = nullptr;
    const double* upper = nullptr;
    bool shared = true;
  };
  struct Axis {
    Index size = 1;
    Diagonals bands{};
    Diagonals slopes{};
  };

  int factors = 1;
  Index points = 0;  ///< of each array
  // NOLINTBEGIN(modernize-avoid-c-arrays): see lanes.hpp
  Axis axes[3]{};
  const double* covariances[3]{};
  // NOLINTEND(modernize-avoid-c-arrays)
  double directional = 0;
  double mixed = 0;
  double base_weight = 0;
  const double* values = nullptr;
  const double* base = nullptr;
  double* result = nullptr;
};

}  // namespace fdprice::detail
