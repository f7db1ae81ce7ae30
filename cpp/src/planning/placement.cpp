#include "planning/placement.hpp"

#include <algorithm>
#include <cmath>

#include "core/kernels/kernels.hpp"

namespace fdprice::detail {
namespace {

// A gap next to one of less than `narrow_gap` cells is split if it is `max_gap_growth` times as
// long.
constexpr double narrow_gap = 0.4;
constexpr double max_gap_growth = 2.8;

/// Solves layout.to_stretched(x) = target for x > `from`, by Newton's method with a bracket.
double invert_stretching(const Layout& layout, double target, double from, double guess) {
  double low = from;
  double high = HUGE_VAL;
  double x = guess;
  for (int iteration = 0; iteration < 200; ++iteration) {
    const double residual = layout.to_stretched(x) - target;
    (residual < 0 ? low : high) = x;
    const double next = x - residual / layout.compute_density(x);
    if (std::abs(residual) < 1e-8) return next;  // quadratic convergence
    x = next > low && next < high ? next : (low + high) / 2;
  }
  return x;
}

void invert_stretching(const Layout& layout, std::vector<double>& nodes) {
  if (layout.concentration_points.size() == 1) {
    const auto [centre, width] = layout.concentration_points.front();
    get_kernels().invert_stretching(nodes.data(), std::ssize(nodes), centre, width);
  } else if (!layout.concentration_points.empty()) {
    double step = layout.upper.x - layout.lower.x;
    while (layout.to_stretched(layout.lower.x - step) >= nodes.front()) step *= 2;  // ends move out
    double previous = layout.lower.x - step;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      nodes[i] = invert_stretching(layout, nodes[i], previous, previous + step);
      step = i == 0 ? 0 : nodes[i] - previous;
      previous = nodes[i];
    }
  }
}

}  // namespace

double to_coordinate(Coordinate coordinate, double level) {
  if (coordinate == Coordinate::linear) return level;
  return coordinate == Coordinate::logarithmic ? std::log(level) : std::sqrt(level);
}

double to_level(Coordinate coordinate, double x) {
  if (coordinate == Coordinate::linear) return x;
  return coordinate == Coordinate::logarithmic ? std::exp(x) : x * std::abs(x);
}

double Layout::to_stretched(double x) const {
  if (concentration_points.empty()) return x;
  double sum = 0;
  for (const ConcentrationPoint& centre : concentration_points)
    sum += std::asinh((x - centre.x) / centre.width);
  return sum;
}

double Layout::compute_density(double x) const {
  if (concentration_points.empty()) return 1;
  double sum = 0;
  for (const auto& [centre, width] : concentration_points)
    sum += 1 / std::sqrt((x - centre) * (x - centre) + width * width);
  return sum;
}

void extend_nodes(const Layout& layout, std::vector<double>& nodes) {
  constexpr double growth = 1.2;  // of each new cell
  for (const Layout::End* end : {&layout.lower, &layout.upper}) {
    std::ranges::reverse(nodes);  // so that this end is at the back
    if (!end->extended_x) continue;
    double x = to_coordinate(layout.coordinate, nodes.back());
    double step = x - to_coordinate(layout.coordinate, nodes.end()[-2]);
    while ((*end->extended_x - x) / step > 0.25) {
      step *= growth;
      x = (*end->extended_x - x) / step < 1.25 ? *end->extended_x : x + step;
      nodes.push_back(to_level(layout.coordinate, x));
    }
  }
}

void Placement::fit_pins(const Layout& layout, int cells, bool may_grow) {
  const double first = layout.to_stretched(layout.lower.x);
  const double last = layout.to_stretched(layout.upper.x);
  const double cell = (last - first) / cells;
  knots_.assign({{0, first, layout.lower.level, layout.lower.exact},
                 {cells, last, layout.upper.level, layout.upper.exact}});

  bool is_crowded = false;
  for (const auto& [pin, min_gap] : layout.pinned_nodes) {
    const double at = layout.to_stretched(to_coordinate(layout.coordinate, pin.level));
    if (!(at > first && at < last)) continue;
    const auto above = std::ranges::upper_bound(knots_, at, {}, &Knot::stretched);
    const double gap = std::min(above->stretched - at, at - (above - 1)->stretched) / cell;
    if (gap < min_gap) continue;
    is_crowded |= gap < Layout::PinnedNode::low_priority_gap ||
                  min_gap == Layout::PinnedNode::high_priority_gap;
    may_grow &= !pin.midway;
    knots_.insert(above, {0, at, pin.level, !pin.midway, pin.midway});
  }
  if (may_grow && is_crowded) {
    grade_cells(cell);
  } else {
    assign_knot_nodes(cells);
  }
  is_uniform_ = knots_.size() == 2;

  // A single pin between inexact ends needs no warp: move the ends outward until the cells are
  // equal.
  if (knots_.size() == 3 && !layout.lower.exact && !layout.upper.exact && !knots_[1].midway) {
    const int below = knots_[1].cell;
    const double at = knots_[1].stretched;
    const double uniform_spacing =
        std::max((at - first) / below, (last - at) / (this->get_cell_count() - below));
    // A factor whose grid is above zero may be undefined below it.
    const bool crosses_zero = layout.coordinate != Coordinate::logarithmic && layout.lower.x >= 0 &&
                              at - uniform_spacing * below <= layout.to_stretched(0);
    if (uniform_spacing < 1.2 * cell && layout.coordinate != Coordinate::square_root &&
        !crosses_zero) {
      knots_[0].stretched = at - uniform_spacing * below;
      knots_[2].stretched = at + uniform_spacing * (this->get_cell_count() - below);
      is_uniform_ = true;
    }
  }
}

std::optional<int> Placement::find_pinned_node(double level) const {
  for (const Knot& knot : knots_) {
    if (knot.exact && knot.level == level) return knot.cell;
  }
  return std::nullopt;
}

double Placement::estimate_min_spacing(const Layout& layout) const {
  double shortest = HUGE_VAL;
  for (std::size_t k = 1; k < knots_.size(); ++k) {
    shortest = std::min(shortest, (knots_[k].stretched - knots_[k - 1].stretched) /
                                      (knots_[k].cell - knots_[k - 1].cell));
  }
  double max_density = layout.concentration_points.empty() ? 1 : 0;
  for (const Layout::ConcentrationPoint& centre : layout.concentration_points)
    max_density += 1 / centre.width;
  return shortest / max_density;
}

/// Assigns each knot its nearest node, keeping the nodes distinct and in order.
void Placement::assign_knot_nodes(int cells) {
  const double first = knots_.front().stretched;
  const double range = knots_.back().stretched - first;
  const int count = static_cast<int>(knots_.size());
  cells = std::max(cells, count - 1);
  knots_.back().cell = cells;
  for (int k = 1; k + 1 < count; ++k) {
    const double ideal = (knots_[k].stretched - first) / range * cells;
    const int nearest = static_cast<int>(knots_[k].midway ? ideal : ideal + 0.5);
    knots_[k].cell = std::clamp(nearest, knots_[k - 1].cell + 1, cells - (count - 1 - k));
  }
}

/// Assigns cells to each gap between knots. From a narrow gap the cell length doubles until it
/// reaches `cell`, since an abrupt change would delay second-order convergence until far finer
/// grids.
void Placement::grade_cells(double cell) {
  const auto gap = [&](std::size_t k) {
    return std::abs(knots_[k].stretched - knots_[k - 1].stretched);
  };
  for (const double direction : {1.0, -1.0}) {
    for (std::size_t k = 1; k + 1 < knots_.size(); ++k) {
      if (gap(k) > narrow_gap * cell || gap(k + 1) < max_gap_growth * gap(k)) continue;
      const double step = std::min(2 * gap(k), gap(k + 1) / 2);
      knots_.insert(knots_.begin() + static_cast<std::ptrdiff_t>(k) + 1,
                    {.stretched = knots_[k].stretched + direction * step});
    }
    std::ranges::reverse(knots_);
  }
  for (std::size_t k = 1; k < knots_.size(); ++k)
    knots_[k].cell = knots_[k - 1].cell + std::max(1, static_cast<int>(gap(k) / cell + 0.6));
}

/// A monotone cubic through the knots, with the slopes of the parabola through each three.
void Placement::compute_stretched_nodes(int refinement, std::vector<double>& stretched) const {
  if (is_uniform_) {
    const double first = knots_.front().stretched;
    const int count = get_cell_count() * refinement;
    const double step = (knots_.back().stretched - first) / count;
    for (int i = 0; i <= count; ++i) stretched[i] = first + step * i;
    return;
  }
  const std::size_t last = knots_.size() - 1;
  const auto length = [&](std::size_t k) {
    return knots_[k + 1].position(refinement) - knots_[k].position(refinement);
  };
  const auto secant = [&](std::size_t k) {
    return (knots_[k + 1].stretched - knots_[k].stretched) / length(k);
  };
  const auto inner_slope = [&](std::size_t k) {
    const double weight = length(k - 1) / (length(k - 1) + length(k));
    return std::min(std::lerp(secant(k - 1), secant(k), weight),
                    2 * std::min(secant(k - 1), secant(k)));
  };
  const auto slope = [&](std::size_t k) {
    if (k > 0 && k < last) return inner_slope(k);
    const double chord = secant(k == 0 ? 0 : last - 1);
    return std::max(2 * chord - inner_slope(k == 0 ? 1 : last - 1), chord / 2);
  };

  std::size_t i = 0;
  for (std::size_t k = 0; k < last; ++k) {
    const double start = knots_[k].position(refinement);
    const double end = knots_[k + 1].position(refinement);
    const double linear = slope(k);
    const double square = (3 * secant(k) - 2 * linear - slope(k + 1)) / length(k);
    const double cube = (linear + slope(k + 1) - 2 * secant(k)) / (length(k) * length(k));
    for (; static_cast<double>(i) <= end; ++i) {
      const double s = static_cast<double>(i) - start;
      stretched[i] = knots_[k].stretched + s * (linear + s * (square + s * cube));
    }
  }
}

void Placement::place_nodes(const Layout& layout, int refinement,
                            std::vector<double>& nodes) const {
  nodes.resize(static_cast<std::size_t>(get_cell_count()) * refinement + 1);
  compute_stretched_nodes(refinement, nodes);
  invert_stretching(layout, nodes);
  if (layout.coordinate == Coordinate::logarithmic) {
    get_kernels().exponentiate(nodes.data(), std::ssize(nodes));
  } else {
    for (double& x : nodes) x = to_level(layout.coordinate, x);
  }

  // Set the pinned levels exactly. The warp is accurate only to rounding or, for a midway pin, to
  // second order.
  for (const Knot& knot : knots_) {
    double* node = &nodes[static_cast<std::size_t>(knot.cell) * refinement];
    if (knot.exact) *node = knot.level;
    if (!knot.midway) continue;
    const double half = std::min(knot.level - node[0], node[1] - knot.level);
    node[0] = knot.level - half;
    node[1] = knot.level + half;
  }
}

}  // namespace fdprice::detail
