// Backward induction on any tree, storing two time slices of each layer.
#pragma once

#include <functional>

#include "core/monitor.hpp"
#include "lattice/tree_layer.hpp"

namespace fdprice::detail {

class Induction {
 public:
  /// Callbacks for each slice, from expiry back to today, and for the branching that leads to it.
  struct Observer {
    std::function<void(Nodes&)> on_slice;
    std::function<void(const Branching&)> on_branching;
  };

  /// Throws std::invalid_argument if `method` does not support `problem`.
  Induction(const TreeMethod& method, const Problem& problem, std::size_t row);

  [[nodiscard]] const Tree& tree() const { return *tree_; }
  [[nodiscard]] int steps() const { return steps_; }
  [[nodiscard]] Index root() const { return tree_->root[0] + tree_->root[1] * tree_->sizes[0]; }

  /// May be called once.
  Result run(Monitor& monitor, const Observer* observer = nullptr);

 private:
  void set_node_levels(std::size_t interval, int step_index);
  void apply_events(int date);
  void step_tree_back(std::size_t interval, int step_index, const Observer* observer);
  void read_result(Result& result);
  [[nodiscard]] Index find_stencil_centre() const;
  [[nodiscard]] double compute_theta(const Result& today);

  TreeProblem tree_problem_;
  std::unique_ptr<Tree> tree_;
  int steps_ = 0;
  Nodes nodes_;
  std::vector<TreeLayer> tree_layers_;

  /// The time, and the root node's level and value, one step after today.
  struct {
    double time = 0;
    double level = 0;
    double value = 0;
  } first_step_root_;
};

}  // namespace fdprice::detail
