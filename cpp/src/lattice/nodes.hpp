// One time slice of a tree, and formulas evaluated on it.
#pragma once

#include <array>
#include <unordered_map>
#include <vector>

#include "discretization/actions.hpp"
#include "lattice/branching.hpp"

namespace fdprice::detail {

/// The nodes form a rectangle, whose sides are not parallel to the factors after a rotation. So the
/// mesh holds only node indexes, and each factor's levels are stored per node as an extra layer.
class Nodes {
 public:
  /// Initialises every layer to zero. Formulas passed to later calls must outlive this object.
  void start(int factors, const std::array<Index, max_tree_factors>& sizes, int layers);

  [[nodiscard]] int factors() const { return slice_.mesh.factors; }
  [[nodiscard]] Index size(int axis) const { return axis < factors() ? slice_.mesh.size(axis) : 1; }
  [[nodiscard]] Index count() const { return slice_.mesh.count_nodes(); }
  /// The stride of the second axis, or zero for one factor.
  [[nodiscard]] Index stride() const { return factors() > 1 ? size(0) : 0; }

  [[nodiscard]] EvaluationContext& context() { return slice_.context; }
  [[nodiscard]] std::vector<double>& values(int layer) { return slice_.layers[layer]; }
  [[nodiscard]] std::vector<double>& levels(int factor) { return slice_.layers[layers_ + factor]; }
  [[nodiscard]] Point point(Index node) const;

  Field evaluate(const Expression& formula);
  void evaluate(const Expression& formula, std::vector<double>& values);
  void apply_update(const Update& update, Sampling sampling);
  void apply_limit(const Limit& limit, Sampling sampling);

 private:
  /// Returns `formula` with each factor's axis replaced by the layer that stores its levels.
  Expression substitute_factor_layers(const Expression& formula);

  Slice slice_;
  Evaluator evaluator_;
  int layers_ = 0;
  std::unordered_map<const Node*, Expression> substitutions_;
};

}  // namespace fdprice::detail
