// Copies lines into the lanes of an interleaved array.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// `size` values, to be copied to the entries `offset + i * stride`. `stride` is the width of the
/// array, or its negative for a reversed line.
struct LaneLine {
  const double* values = nullptr;
  Index size = 0;
  Index offset = 0;
  Index stride = 0;
};

}  // namespace fdprice::detail
