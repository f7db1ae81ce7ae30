#include "discretization/free_boundary_greeks.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/stencil.hpp"
#include "discretization/readout.hpp"

namespace fdprice::detail {
namespace {

// The numbers of nodes that are read on each side of the free boundary.
constexpr Index nodes_on_floor = 3;
constexpr Index nodes_off_floor = 4;
// With smooth pasting, the fitted boundary lies in the first cell off the floor, to within this
// fraction of a cell. A value that leaves the floor at an angle gives a boundary further back.
constexpr double max_boundary_offset = 0.75;

// A boundary that crosses cells in one step makes theta lag by up to `max_lag_fraction` of its
// change over the step, within `lag_range_std_devs` of the boundary.
constexpr double max_lag_fraction = 0.25;
constexpr double lag_range_std_devs = 0.4;
// For steps shorter than this fraction of the expiry, diffusion progressively reduces that lag.
constexpr double short_step_fraction = 0.025;

/// A function and its first two derivatives.
using Taylor = std::array<double, 3>;

/// The parabola through three points, at `x`.
Taylor fit_parabola(const std::array<double, 3>& levels, const std::array<double, 3>& heights,
                    double x) {
  const Stencil stencil = compute_stencil(levels, 0, 3, x);
  Taylor taylor{};
  for (int order = 0; order < 3; ++order) {
    for (int j = 0; j < 3; ++j) taylor[order] += stencil.weights[order][j] * heights[j];
  }
  return taylor;
}

/// The nodes around a boundary, numbered away from the floor: 0 is the last one on it.
class BoundaryStencil {
 public:
  BoundaryStencil(const LineOverFloor& line, Index last, Index direction)
      : line_(&line), last_(last), direction_(direction) {}

  [[nodiscard]] bool is_valid() const {
    const auto [low, high] =
        std::minmax({to_node_index(1 - nodes_on_floor), to_node_index(nodes_off_floor)});
    if (low < line_->active_range.first || high > line_->active_range.last) return false;
    for (Index k = 1 - nodes_on_floor; k <= nodes_off_floor; ++k) {
      if ((get_value(k) == line_->floor[to_node_index(k)]) != (k <= 0)) return false;
    }
    return true;
  }

  [[nodiscard]] double get_level(Index k) const { return line_->nodes[to_node_index(k)]; }
  /// Signed: positive in the direction away from the floor.
  [[nodiscard]] double compute_distance(double from, double to) const {
    return static_cast<double>(direction_) * (to - from);
  }
  /// Extrapolates from the exercise region, since the payoff may have a kink beyond the boundary.
  [[nodiscard]] Taylor extrapolate_floor(double x) const { return fit_values(-1, x); }

  /// Fits the square root of the gap between the value and the floor. The first node off the floor
  /// is excluded, since its gap may be smaller than its error.
  [[nodiscard]] Taylor fit_gap_root(double x) const {
    const auto compute_gap_root = [&](Index k) {
      return std::sqrt(get_value(k) - extrapolate_floor(get_level(k))[0]);
    };
    return fit_parabola({get_level(2), get_level(3), get_level(4)},
                        {compute_gap_root(2), compute_gap_root(3), compute_gap_root(4)}, x);
  }

  /// Returns NaN if the fit has no zero.
  [[nodiscard]] double locate_boundary() const {
    const auto [height, slope, curvature] = fit_gap_root(get_level(1));
    const double discriminant_root = std::sqrt(1 - 2 * height * curvature / (slope * slope));
    return get_level(1) - 2 * height / (slope * (1 + discriminant_root));
  }

  [[nodiscard]] double compute_theta(Index k) const {
    const auto [value, delta, gamma] = fit_values(k, get_level(k));
    return line_->compute_equation(get_level(k)).compute_theta(value, delta, gamma);
  }

 private:
  [[nodiscard]] Index to_node_index(Index k) const { return last_ + direction_ * k; }
  [[nodiscard]] double get_value(Index k) const { return line_->values[to_node_index(k)]; }
  [[nodiscard]] Taylor fit_values(Index k, double x) const {
    return fit_parabola({get_level(k - 1), get_level(k), get_level(k + 1)},
                        {get_value(k - 1), get_value(k), get_value(k + 1)}, x);
  }

  const LineOverFloor* line_;
  Index last_;
  Index direction_;
};

std::optional<BoundaryStencil> find_boundary_stencil(const LineOverFloor& line, Index node) {
  for (const Index direction : {1, -1}) {
    for (const Index offset : {1, 0, -1, 2}) {
      const BoundaryStencil boundary_stencil(line, node - direction * offset, direction);
      if (boundary_stencil.is_valid()) return boundary_stencil;
    }
  }
  return std::nullopt;
}

}  // namespace

void read_free_boundary_greeks(const LineOverFloor& line, double x, GridResult& grid) {
  const Index node = find_nearest_node(line.nodes, x);
  const std::optional<BoundaryStencil> boundary_stencil = find_boundary_stencil(line, node);
  if (!boundary_stencil) return;
  const double boundary = boundary_stencil->locate_boundary();
  const double in_cell = (boundary - boundary_stencil->get_level(0)) /
                         (boundary_stencil->get_level(1) - boundary_stencil->get_level(0));
  if (!(in_cell > -max_boundary_offset && in_cell < 1 + max_boundary_offset)) return;

  // The local equation omits the jumps. The true theta is zero at the boundary, so the extrapolated
  // one there measures the jump term.
  const std::array levels{boundary, boundary_stencil->get_level(2), boundary_stencil->get_level(3)};
  std::array thetas{0.0, boundary_stencil->compute_theta(2), boundary_stencil->compute_theta(3)};
  if (line.has_jumps)
    thetas[0] = std::lerp(thetas[1], thetas[2], (boundary - levels[1]) / (levels[2] - levels[1]));

  const Taylor floor = boundary_stencil->extrapolate_floor(x);
  const Taylor root = boundary_stencil->fit_gap_root(x);
  const double delta = floor[1] + 2 * root[0] * root[1];
  const double theta = fit_parabola(levels, thetas, x)[0];
  const double gamma =
      line.compute_equation(x).compute_gamma(floor[0] + root[0] * root[0], delta, theta);
  if (!std::isfinite(gamma)) return;

  const double distance = boundary_stencil->compute_distance(boundary, x);
  const bool is_continuation =
      line.nodes[node] == x ? line.values[node] != line.floor[node] : distance > 0;
  grid.boundary = {.distance = is_continuation == (distance > 0) ? distance : 0,
                   .gamma_jump = gamma - floor[2]};
  if (is_continuation) {
    grid.gradient[0] = distance > 0 ? delta : floor[1];
    grid.hessian[0][0] = gamma;
    grid.theta = distance > 0 ? theta - thetas[0] : 0;
  } else {
    const bool is_linear =
        std::abs(floor[2] * x) < std::sqrt(relative_rounding) * std::abs(floor[1]);
    grid.gradient[0] = floor[1];
    grid.hessian[0][0] = is_linear ? 0 : floor[2];
  }
}

void estimate_lag(const LocalEquation& equation, double step, double expiry, GridResult& grid) {
  const double gap = grid.value - grid.floor;
  const double gamma_term = equation.diffusion * grid.hessian[0][0];
  if (!(gap > 0 && gap < lag_range_std_devs * lag_range_std_devs * gamma_term * expiry)) return;
  const bool has_exercise_incentive = equation.compute_theta(grid.floor, grid.gradient[0], 0) > 0;
  if (!has_exercise_incentive) return;
  // The gap is a moving parabola, and this is its second derivative in time.
  const double acceleration = grid.theta * grid.theta / (2 * gap);
  const double fraction =
      max_lag_fraction * std::sqrt(std::min(step / (short_step_fraction * expiry), 1.0));
  grid.boundary.theta_lag = fraction * std::min(acceleration * step, gamma_term);
  grid.boundary.gamma_lag = grid.boundary.theta_lag / equation.diffusion;
}

}  // namespace fdprice::detail
