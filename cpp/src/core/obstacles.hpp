#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// The lower (`floor`) and upper (`ceiling`) obstacle of each value being solved. Either may be
/// null.
struct Obstacles {
  const double* floor = nullptr;
  const double* ceiling = nullptr;

  [[nodiscard]] bool has_any() const { return floor != nullptr || ceiling != nullptr; }
  [[nodiscard]] Obstacles offset_by(Index offset) const {
    return {floor != nullptr ? floor + offset : nullptr,
            ceiling != nullptr ? ceiling + offset : nullptr};
  }
  [[nodiscard]] double clamp(Index i, double value) const {
    if (ceiling != nullptr && value > ceiling[i]) value = ceiling[i];
    return floor != nullptr && value < floor[i] ? floor[i] : value;
  }
};

}  // namespace fdprice::detail
