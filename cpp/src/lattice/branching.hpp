// The transitions from the nodes of one time slice to those of the next.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/kernels/tree_step.hpp"

namespace fdprice::detail {

inline constexpr int max_tree_factors = 2;

/// Three branches along one axis, to the node `middle` and its two neighbours.
struct BranchTriple {
  Index middle = 0;
  double down = 0;
  double up = 0;
};

/// Matches a mean `mean_offset` above the node `middle`, whose neighbours are at the distances
/// `below` and `above`. Then matches `variance` as closely as nonnegative probabilities allow.
inline BranchTriple match_moments(Index middle, double below, double above, double mean_offset,
                                  double variance) {
  mean_offset = std::clamp(mean_offset, -below, above);
  const double min_square = std::max(mean_offset * above, -mean_offset * below);
  const double max_square = below * above + mean_offset * (above - below);
  const double square =
      std::max(std::min(variance + mean_offset * mean_offset, max_square), min_square);
  const double down =
      std::clamp((square - mean_offset * above) / (below * (below + above)), 0.0, 1.0);
  const double up = (square + mean_offset * below) / (above * (below + above));
  return {middle, down, std::clamp(up, 0.0, 1 - down)};
}

/// Returns the index in [1, size - 2] nearest to `position`, which is measured in cells.
inline Index find_nearest_inner_node(double position, Index size) {
  return (static_cast<Index>(2 * std::clamp(position, 1.0, static_cast<double>(size - 2))) + 1) / 2;
}

/// Hull and White's (15)-(17): branches around the node nearest the mean, on `size` evenly spaced
/// nodes. The moments are in cells. Any variance from 1/4 to 3/4 is matched exactly.
inline BranchTriple match_moments_on_uniform_grid(double mean, double variance, Index size) {
  const Index middle = find_nearest_inner_node(mean, size);
  return match_moments(middle, 1, 1, mean - static_cast<double>(middle), variance);
}

struct Branching {
  /// The down and up probabilities, indexed by [axis][node].
  std::array<std::vector<double>, max_tree_factors> down, up;
  std::vector<NodeRun> runs;

  void clear(int factors, Index nodes) {
    runs.clear();
    for (int axis = 0; axis < factors; ++axis) {
      down[axis].resize(nodes);
      up[axis].resize(nodes);
    }
  }

  /// `node` must increase from call to call. `stride` is the second axis's, or zero for one factor.
  void add(Index node, const std::array<BranchTriple, max_tree_factors>& triples,
           Index stride = 0) {
    for (int axis = 0; axis < (stride != 0 ? 2 : 1); ++axis) {
      down[axis][node] = triples[axis].down;
      up[axis][node] = triples[axis].up;
    }
    const Index offset = triples[0].middle + stride * triples[1].middle - node;
    if (runs.empty() || runs.back().offset != offset) runs.push_back({node, node, offset});
    ++runs.back().end;
  }
};

}  // namespace fdprice::detail
