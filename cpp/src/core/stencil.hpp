// Polynomial weights on uneven nodes.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "core/index.hpp"

namespace fdprice::detail {

/// Weights on consecutive nodes for the value and the first two derivatives at one point.
struct Stencil {
  static constexpr int max_size = 6;
  Index first;
  int size;
  std::array<std::array<double, max_size>, 3> weights;  ///< by order of derivative, then node
};

/// Differentiates the Lagrange polynomial through `size` nodes from `first`.
inline Stencil compute_stencil(std::span<const double> nodes, Index first, int size, double x) {
  Stencil stencil;
  stencil.first = first;
  stencil.size = size;
  for (int j = 0; j < size; ++j) {
    double value = 1;
    double slope = 0;
    double curvature = 0;
    double denominator = 1;
    for (int k = 0; k < size; ++k) {
      if (k == j) continue;
      const double distance = x - nodes[first + k];
      curvature = curvature * distance + 2 * slope;
      slope = slope * distance + value;
      value *= distance;
      denominator *= nodes[first + j] - nodes[first + k];
    }
    const double scale = 1 / denominator;
    stencil.weights[0][j] = value == denominator ? 1 : value * scale;
    stencil.weights[1][j] = slope * scale;
    stencil.weights[2][j] = curvature * scale;
  }
  return stencil;
}

/// The node nearest to `x`.
inline Index find_nearest_node(std::span<const double> nodes, double x) {
  const Index above = std::lower_bound(nodes.begin(), nodes.end() - 1, x) - nodes.begin();
  return above > 0 && x - nodes[above - 1] < nodes[above] - x ? above - 1 : above;
}

}  // namespace fdprice::detail
