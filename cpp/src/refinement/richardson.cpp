#include "refinement/richardson.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// The range of the assumed factor by which a halving reduces the error after extrapolation. A free
// boundary gives 5 or 6 and a smooth problem 16, so `max_reduction` is conservative.
constexpr double min_reduction = 1.4;
constexpr double max_reduction = 3;
// The error crosses zero as the spot moves, so three grids can agree by coincidence at one point,
// but seldom also at its neighbours. This is the weight of the neighbours' estimates.
constexpr double neighbour_weight = 0.6;

// The estimate is at least this fraction of the last change in the value, until later grids confirm
// a lower one.
constexpr double min_value_change_fraction = 0.08;
// Each later grid may lower that minimum by at most this factor.
constexpr double max_estimate_reduction = 10;
// The error after extrapolation is at least this fraction of its last change, which is exact for a
// fourth-order term (Romberg). A larger fraction would help at a free boundary, but amplify
// irregular errors.
constexpr double next_term_fraction = 1.0 / 15;
// Two extrapolations can agree by coincidence after a large change. So the estimate includes that
// change, divided by the reduction of a fourth-order term in one halving.
constexpr double fourth_order_reduction = 16;
// A halving reduces a first-order term by 2. An observed ratio within this distance of 2 counts as
// first order.
constexpr double first_order_margin = 0.45;

}  // namespace

/// A bound that depends on other layers has its own discretization error.
std::array<double, 2> extrapolate_bounds(const GridResult& coarse, const GridResult& fine,
                                         int order, double ratio) {
  const double weight = 1 / ((order == 2 ? ratio * ratio : ratio) - 1);
  const auto relax_bound = [weight](double bound, double before, bool has_relaxed) {
    return has_relaxed && std::isfinite(before) ? bound + weight * (bound - before) : bound;
  };
  return {relax_bound(fine.floor, coarse.floor, fine.floor < coarse.floor),
          relax_bound(fine.ceiling, coarse.ceiling, fine.ceiling > coarse.ceiling)};
}

double RichardsonExtrapolation::extrapolate_value(const History& values, int grid) {
  return values[grid] + (values[grid] - values[grid - 1]) / 3;
}

double RichardsonExtrapolation::compute_change(const History& values, int grid) {
  return extrapolate_value(values, grid) - extrapolate_value(values, grid - 1);
}

/// If the differences between grids decrease by a factor rho, so do those of the extrapolated
/// values, and the last one's error is its change / (rho - 1). So the estimate uses the observed
/// order.
double RichardsonExtrapolation::estimate_remainder(const History& values) {
  const double later = values[3] - values[2];
  const double observed = later == 0 ? HUGE_VAL : std::abs((values[2] - values[1]) / later);
  return std::abs(compute_change(values, 3)) /
         (std::clamp(observed, min_reduction, max_reduction) - 1);
}

template <class Measure>
double RichardsonExtrapolation::compute_neighbourhood_max(Measure measure) const {
  return std::max(measure(points_[0]),
                  neighbour_weight * std::max(measure(points_[1]), measure(points_[2])));
}

void RichardsonExtrapolation::add_grid(const GridResult& grid) {
  const std::array latest{grid.value, grid.neighbours[0], grid.neighbours[1]};
  double change = 0;
  for (std::size_t i = 0; i < points_.size(); ++i) {
    const auto [oldest, a, b, c] = points_[i];
    points_[i] = {a, b, c, latest[i]};
    change = std::max(change, std::abs(latest[i] - c));
  }
  if (++grid_count_ < 3) return;
  if (grid.is_irregular) {
    const auto [oldest, a, b, c] = points_[0];
    value_ = c;
    error_ = std::max(std::abs(b - a), change);
    return;
  }

  const double min_error =
      std::min(min_value_change_fraction * change, error_ / max_estimate_reduction);
  value_ = extrapolate_value(points_[0], 3) + next_term_fraction * compute_change(points_[0], 3);
  error_ = std::max(compute_neighbourhood_max(estimate_remainder), min_error);
  if (grid_count_ == 3) return;
  error_ = std::max(error_, std::abs(compute_change(points_[0], 2)) / fourth_order_reduction);
  if (allows_first_order_) try_first_order();
}

/// A discontinuity that is never smoothed, as at a barrier with no diffusion, leaves a first-order
/// term. Removes that term where it clearly dominates. Upwinding leaves a similar term, but it
/// vanishes below some cell size, and so must not be extrapolated.
void RichardsonExtrapolation::try_first_order() {
  const History& values = points_[0];
  const auto is_halved = [](double earlier, double later) {
    return std::abs(earlier - 2 * later) < first_order_margin * std::abs(later);
  };
  const double last = compute_change(values, 3);
  if (!is_halved(values[2] - values[1], values[3] - values[2]) ||
      !is_halved(compute_change(values, 2), last))
    return;
  const double residual_error = compute_neighbourhood_max([](const History& history) {
    return 2 * std::abs(compute_change(history, 2) - 2 * compute_change(history, 3));
  });
  const double error = std::max(residual_error, min_value_change_fraction * std::abs(last));
  if (error >= error_) return;
  value_ = extrapolate_value(values, 3) + last;
  error_ = error;
}

}  // namespace fdprice::detail
