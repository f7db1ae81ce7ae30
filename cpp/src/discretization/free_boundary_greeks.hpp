// Computes the Greeks within two cells of a free boundary, from the spot's side of it.
//
// Gamma is discontinuous at the boundary, so a stencil across it is wrong on both sides. In the
// continuation region the gap between the value and the floor is a parabola, so its square root is
// smooth, with a zero at the boundary. Theta is interpolated between zero there and its values at
// the further nodes, and the equation then gives gamma.
#pragma once

#include <functional>
#include <span>

#include "core/grid_result.hpp"
#include "discretization/actions.hpp"

namespace fdprice::detail {

/// The equation of one factor at one level, without its jumps.
struct LocalEquation {
  double rate = 0;
  double drift = 0;
  /// Half the variance.
  double diffusion = 0;

  [[nodiscard]] double compute_theta(double value, double delta, double gamma) const {
    return rate * value - drift * delta - diffusion * gamma;
  }
  [[nodiscard]] double compute_gamma(double value, double delta, double theta) const {
    return (rate * value - drift * delta - theta) / diffusion;
  }
};

/// Today's values on one axis, over a floor that does not change with time.
struct LineOverFloor {
  std::span<const double> nodes;
  const double* values = nullptr;
  const double* floor = nullptr;
  ActiveRange active_range{};
  std::function<LocalEquation(double level)> compute_equation;
  bool has_jumps = false;
};

/// Sets delta, gamma and theta at `x`, and `grid.boundary`. Leaves them unchanged if no boundary is
/// near, or if smooth pasting does not hold there.
void read_free_boundary_greeks(const LineOverFloor& line, double x, GridResult& grid);

/// Estimates the errors in theta and gamma of a last step of length `step`, if the value is so near
/// its floor that the boundary must be near too.
void estimate_lag(const LocalEquation& equation, double step, double expiry, GridResult& grid);

}  // namespace fdprice::detail
