// Loops over the rows of an array, a register at a time. As with lanes.hpp, only the kernels
// include this.
#pragma once

#include "core/kernels/lanes.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see lanes.hpp

using OneRegister = VectorLanes<register_width>;

/// Calls `visit(lanes, i)` to cover the points from `first` to `end`, where `lanes` gives the type.
template <class Visitor>
FDPRICE_INLINE void for_each_vector(Index first, Index end, Visitor visit) {
  Index i = first;
  for (; i + register_width <= end; i += register_width) visit(OneRegister{}, i);
  FDPRICE_UNROLL(1)
  for (; i < end; ++i) visit(OneLane{}, i);
}

/// Calls `visit(k)` for each lane of a register, unrolled.
template <class Visitor>
FDPRICE_INLINE void for_each_lane(Visitor visit) {
  FDPRICE_UNROLL(4)
  for (int k = 0; k < register_width; ++k) visit(k);
}

/// As many registers as each has lanes.
struct Square {
  OneRegister rows[register_width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp

  FDPRICE_INLINE void transpose() {
    Register parts[register_width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
    for_each_lane([&](int k) { parts[k] = rows[k].parts[0]; });
    detail::transpose(parts);
    for_each_lane([&](int k) { rows[k].parts[0] = parts[k]; });
  }
};

}  // namespace
}  // namespace fdprice::detail
