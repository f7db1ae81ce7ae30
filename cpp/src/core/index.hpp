#pragma once

#include <cstddef>

namespace fdprice::detail {

/// Signed, because strides may be negative.
using Index = std::ptrdiff_t;

}  // namespace fdprice::detail
