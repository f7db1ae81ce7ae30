// A cache of node positions that the grids of one plan share.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "planning/plan.hpp"

namespace fdprice::detail {

/// Stores the finest nodes of an axis so far. A coarser grid's nodes are a strided subset of those,
/// unless a pin lies midway between two nodes.
class NestedNodes {
 public:
  /// Must be called when the plan changes.
  void invalidate() {
    refinement_ = 0;
    neighbours = {};
  }

  /// The coarsest grid's nodes on either side of the last queried `level`.
  struct Neighbours {
    double level = NAN;
    std::array<double, 2> nodes{};
  };
  Neighbours neighbours;

  void place_nodes(const AxisPlan& axis, int refinement, std::vector<double>& nodes) {
    const auto is_midway = [](const Layout::PinnedNode& pinned_node) {
      return pinned_node.pin.midway;
    };
    if (refinement > refinement_) {
      refinement_ = refinement;
      axis.placement.place_nodes(axis.layout, refinement, finest_);
    }
    if (refinement_ % refinement != 0 || std::ranges::any_of(axis.layout.pinned_nodes, is_midway)) {
      return axis.placement.place_nodes(axis.layout, refinement, nodes);
    }
    const std::size_t stride = refinement_ / refinement;
    nodes.resize((finest_.size() - 1) / stride + 1);
    for (std::size_t i = 0; i < nodes.size(); ++i) nodes[i] = finest_[i * stride];
  }

 private:
  std::vector<double> finest_;
  int refinement_ = 0;
};

}  // namespace fdprice::detail
