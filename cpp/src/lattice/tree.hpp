// The interface of a tree to backward induction.
//
// Every slice has the same nodes: all that are reached with non-negligible probability. Early
// slices therefore include nodes that are not yet reachable. They cost little, keep the branching
// constant between steps, and provide the stencil for the Greeks.
#pragma once

#include <memory>
#include <vector>

#include "fdprice/lattice.hpp"
#include "lattice/nodes.hpp"
#include "planning/timeline.hpp"

namespace fdprice::detail {

/// The half-width of a tree in standard deviations. The tail probability beyond it is 1e-12.
inline constexpr double tree_half_width = 7;
/// The lower limit of the volatility that sets the node spacing: absolute, or relative for a
/// positive factor. On closer nodes, rounding error would dominate gamma.
inline constexpr double min_tree_volatility = 1e-5;
inline constexpr std::int64_t max_tree_steps = 1'000'000;

/// One row of a problem, with its properties and its timeline.
struct TreeProblem {
  TreeProblem(const Problem& batch_problem, std::size_t row);

  /// Returns the model's moves on `date`, in chronological order.
  [[nodiscard]] std::vector<const Move*> find_moves(int date) const;

  const Problem& problem;
  ProblemProperties properties;
  EvaluationContext context;
  Timeline timeline;
  Point start{};
};

/// Equal steps from one date to the next.
struct StepInterval {
  int date = 0;  ///< the index of the end date
  /// The context in which step functions are evaluated.
  EvaluationContext context{};
  double from = 0;
  double length = 0;  ///< of one step, in years
  int steps = 0;
  /// Whether the last step also applies the moves of `date`, such as a dividend.
  bool ends_with_moves = false;

  [[nodiscard]] EvaluationContext get_context_after(double step_index) const {
    return context.at_time(from + step_index * length);
  }
};

/// Returns one entry for each interval between dates, with `steps` zero and `length` the whole
/// interval's.
std::vector<StepInterval> build_step_intervals(const TreeProblem& tree_problem);

class Tree {
 public:
  Tree() = default;
  Tree(const Tree&) = delete;
  Tree& operator=(const Tree&) = delete;
  virtual ~Tree() = default;

  /// Sets the node levels for the time after `step_index` steps of `interval`. An `interval` of
  /// `intervals.size()` denotes expiry. Returns whether the levels changed.
  virtual bool set_node_levels(std::size_t interval, int step_index, Nodes& nodes) = 0;
  /// Returns the branching of the step that starts at that time. Call `set_node_levels` first.
  virtual const Branching& build_branching(std::size_t interval, int step_index, Nodes& nodes) = 0;

  std::vector<StepInterval> intervals;
  /// The node count along each axis, and the index of today's node.
  std::array<Index, max_tree_factors> sizes{1, 1};
  std::array<Index, max_tree_factors> root{};
  /// Whether there is no middle branch, so that every other node belongs to a separate tree.
  bool binomial = false;
  Discounting discounting = Discounting::continuous;
  Sampling sampling = Sampling::pointwise;
};

/// `tree_problem` must outlive the tree.
std::unique_ptr<Tree> build_tree(const Lattice& method, const TreeProblem& tree_problem);
std::unique_ptr<Tree> build_tree(const Binomial& method, const TreeProblem& tree_problem);

}  // namespace fdprice::detail
