// Stores every slice of a tree, restricted to the nodes that are reachable from the root.
#include <algorithm>
#include <cstdint>

#include "core/require.hpp"
#include "lattice/induction.hpp"
#include "planning/validation/validation.hpp"

namespace fdprice {
namespace {

using detail::Branching;
using detail::Index;
using detail::Induction;
using detail::Nodes;

// Summed over all slices. At up to 200 bytes per node, this is 1 GB.
constexpr double max_stored_nodes = 5e6;

/// Appends the branches of the nodes `reached` to `slice`, and returns their sorted target nodes.
std::vector<Index> append_reachable_branches(const Branching& branching, const detail::Tree& tree,
                                             const std::vector<Index>& reached, TreeSlice& slice) {
  const int second_axis_radius = tree.sizes[1] > 1 ? 1 : 0;
  std::vector<Index> targets;
  for (const Index node : reached) {
    const auto probability = [&](int axis, int direction) {
      const double down = branching.down[axis][node];
      const double up = branching.up[axis][node];
      return direction < 0 ? down : (direction > 0 ? up : 1 - down - up);
    };
    const auto run = std::ranges::upper_bound(branching.runs, node, {}, &detail::NodeRun::end);
    for (int j = -second_axis_radius; j <= second_axis_radius; ++j) {
      for (int i = -1; i <= 1; i += tree.binomial ? 2 : 1) {
        targets.push_back(node + run->offset + i + j * tree.sizes[0]);
        slice.probabilities.push_back(probability(0, i) *
                                      (second_axis_radius != 0 ? probability(1, j) : 1));
      }
    }
  }

  std::vector<Index> next = targets;
  std::ranges::sort(next);
  next.erase(std::ranges::unique(next).begin(), next.end());
  for (const Index target : targets) {
    slice.branches.push_back(
        static_cast<std::int32_t>(std::ranges::lower_bound(next, target) - next.begin()));
  }
  return next;
}

/// Reduces `list`, which has `width` entries per node, to the entries of the nodes `reached`.
void select_reachable_entries(std::vector<double>& list, Index width,
                              const std::vector<Index>& reached) {
  std::vector<double> selected;
  for (const Index node : reached) {
    selected.insert(selected.end(), list.begin() + node * width, list.begin() + (node + 1) * width);
  }
  list = std::move(selected);
}

}  // namespace

std::vector<TreeSlice> inspect(const TreeMethod& method, const Problem& problem,
                               const Options& options) {
  detail::validate(problem, options, 1);
  Induction induction(method, problem, 0);
  const detail::Tree& tree = induction.tree();
  const double total = static_cast<double>(tree.sizes[0] * tree.sizes[1]) * induction.steps();
  detail::require(total <= max_stored_nodes, "a tree must have at most ", max_stored_nodes,
                  " nodes to be kept whole, but has ", total, ": lengthen dt, or take fewer steps");

  const auto factors = static_cast<int>(problem.dynamics.factors.size());
  std::vector<TreeSlice> slices;
  std::vector<Branching> branchings;
  const Induction::Observer observer{
      [&](Nodes& nodes) {
        TreeSlice& slice = slices.emplace_back(TreeSlice{nodes.context().time});
        for (Index node = 0; node < nodes.count(); ++node) {
          for (int i = 0; i < factors; ++i) slice.levels.push_back(nodes.levels(i)[node]);
        }
        nodes.evaluate(problem.dynamics.discount_rate, slice.rates);
        slice.values = nodes.values(static_cast<int>(problem.terms.layers.size()) - 1);
      },
      [&](const Branching& branching) { branchings.push_back(branching); }};
  detail::Monitor monitor(options.poll);
  induction.run(monitor, &observer);

  std::ranges::reverse(slices);
  std::vector<Index> reached{induction.root()};
  for (TreeSlice& slice : slices) {
    select_reachable_entries(slice.levels, factors, reached);
    select_reachable_entries(slice.rates, 1, reached);
    select_reachable_entries(slice.values, 1, reached);
    if (branchings.empty()) break;
    reached = append_reachable_branches(branchings.back(), tree, reached, slice);
    branchings.pop_back();
  }
  return slices;
}

}  // namespace fdprice
