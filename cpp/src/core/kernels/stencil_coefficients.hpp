// Central differences on uneven nodes.
#pragma once

#include "core/extensions.hpp"
#include "core/index.hpp"

namespace fdprice::detail {

/// The equation along one line of nodes, and the three bands that its differences go to.
struct LineBands {
  /// One value for each node, or one for all.
  struct Coefficient {
    const double* values;
    bool varies;
  };
  const double* nodes;
  Index size;
  /// `velocity` is the mesh velocity, which is subtracted from the drift.
  Coefficient drift, velocity, volatility, discount_rate;
  /// Whether the drift and the volatility are relative to the level.
  bool relative;
  double added_variance;
  double upwind;
  double* lower;
  double* centre;
  double* upper;
};

/// Turns the drift and variance of an interior node into the weights of its neighbours, which are
/// `below` and `above` away. An `upwind` of 1 adds the least diffusion that keeps both weights from
/// going negative, and 0 adds none. Always inlined: see lanes.hpp.
FDPRICE_INLINE void compute_central_coefficients(double below, double above, double upwind,
                                                 double& drift_to_lower,
                                                 double& variance_to_upper) {
  const double drift = drift_to_lower;
  const double rising = drift * above;
  const double falling = -drift * below;
  const double min_variance = upwind * (rising < falling ? falling : rising);
  const double variance = variance_to_upper < min_variance ? min_variance : variance_to_upper;
  const double scale = 1 / (below * above * (below + above));
  drift_to_lower = (variance - rising) * above * scale;
  variance_to_upper = (variance - falling) * below * scale;
}

}  // namespace fdprice::detail
