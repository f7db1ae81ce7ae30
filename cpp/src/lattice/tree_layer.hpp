// One layer of a contract on a tree: its discounting, income, obstacles and barriers.
#pragma once

#include <vector>

#include "lattice/tree.hpp"

namespace fdprice::detail {

class TreeLayer {
 public:
  TreeLayer(const TreeProblem& tree_problem, int layer, Discounting discounting, Nodes& nodes);

  /// Selects the bounds that are active during `interval`.
  void enter_interval(const StepInterval& interval);
  /// Must be called when the node levels change.
  void invalidate_caches() { income_stale_ = discount_stale_ = obstacles_stale_ = true; }

  // A backward step calls these three in order, with the scope of `nodes` at the end, the middle
  // and the start of the step.
  void update_income();
  void update_discount_factors(double length);
  /// Layers of lower index must have been stepped back already.
  void step_tree_back(const Branching& branching, double length);

  /// Applies the obstacles and the barriers to the current values.
  void apply_constraints();
  /// Sets the nodes at and beyond each barrier to the barrier's value.
  void apply_barriers();

  /// The nodes [first, end) of a line along the first axis that were strictly inside the barriers
  /// at the last `apply_barriers`. The first factor increases along every such line.
  struct IndexRange {
    Index first = 0;
    Index end = 0;
  };
  [[nodiscard]] IndexRange get_active_range(Index line) const { return active_ranges_[line]; }
  /// Returns the intersection of the active ranges of `line` and its two adjacent lines.
  [[nodiscard]] IndexRange intersect_active_ranges(Index line) const;
  /// Whether the pricing equation holds at `node`: no obstacle binds, and no barrier is adjacent.
  [[nodiscard]] bool is_free(Index node) const;
  [[nodiscard]] double income(Index node) const { return income_.empty() ? 0 : income_[node]; }

 private:
  void update_obstacles();
  [[nodiscard]] double clamp_to_obstacles(Index node, double value) const;
  void apply_barriers(const Wall& wall, Side side);
  void interpolate_near_barrier(const Wall& wall, Side side);

  const Layer& terms_;
  int layer_;
  Discounting discounting_;
  Nodes& nodes_;

  /// The summands of the discount rate. `common_rates_` are equal at all nodes, and are stored
  /// separately so that a fitted curve does not cost one exponential per node and step.
  std::vector<const Expression*> common_rates_, nodal_rates_;
  /// The common summands of the spread of a layer with income, which is typically that intensity
  /// times a payment. They discount by 1 / (1 + intensity * dt), so that the weights of the payment
  /// and of the later value sum to 1 however large `intensity * dt` is.
  std::vector<const Expression*> intensities_;
  unsigned nodal_dependencies_ = 0;
  double common_discount_ = 1;
  double discounted_length_ = 0;

  std::vector<const Bound*> bounds_;
  unsigned bound_dependencies_ = 0;
  std::vector<IndexRange> active_ranges_;
  bool income_stale_ = true;
  bool discount_stale_ = true;
  bool obstacles_stale_ = true;
  /// Values at each node. Each vector is empty if the layer has no such term.
  std::vector<double> income_, discount_, lower_obstacle_, upper_obstacle_;
  std::vector<double> next_values_;
};

}  // namespace fdprice::detail
