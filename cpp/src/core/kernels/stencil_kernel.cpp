#include "core/kernels/entries.hpp"
#include "core/kernels/lanes.hpp"

namespace fdprice::detail {
namespace {

/// As `compute_central_coefficients`, for the `Real::width` nodes from `i`.
template <class Real>
FDPRICE_INLINE void store_bands(const LineBands& line, Index i) {
  const auto read = [i](LineBands::Coefficient coefficient) {
    return coefficient.varies ? Real::load(coefficient.values + i)
                              : Real::broadcast(*coefficient.values);
  };
  const Real x = Real::load(line.nodes + i);
  const Real below = x - Real::load(line.nodes + i - 1);
  const Real above = Real::load(line.nodes + i + 1) - x;
  const Real unit = line.relative ? x : Real::broadcast(1);
  const Real drift = (read(line.drift) - read(line.velocity)) * unit;
  const Real volatility = read(line.volatility);
  const Real own = (volatility * volatility + Real::broadcast(line.added_variance)) * unit * unit;
  const Real rising = drift * above;
  const Real falling = -drift * below;
  const Real variance = max(Real::broadcast(line.upwind) * max(falling, rising), own);
  const Real scale = Real::broadcast(1) / (below * above * (below + above));
  const Real lower = (variance - rising) * above * scale;
  const Real upper = (variance - falling) * below * scale;
  lower.store(line.lower + i);
  upper.store(line.upper + i);
  (-(lower + upper + read(line.discount_rate))).store(line.centre + i);
}

}  // namespace

// The line comes by value, so that no store can alias it.
void FDPRICE_INSTRUCTIONS::compute_interior_bands(const LineBands line) {
  using Real = VectorLanes<register_width>;
  const Index last = line.size - 1 - Real::width;
  if (last < 1) {
    for (Index i = 1; i + 1 < line.size; ++i) store_bands<OneLane>(line, i);
    return;
  }
  for (Index i = 1; i < last; i += Real::width) store_bands<Real>(line, i);
  store_bands<Real>(line, last);
}

}  // namespace fdprice::detail
