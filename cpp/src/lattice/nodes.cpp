#include "lattice/nodes.hpp"

#include <numeric>

namespace fdprice::detail {

void Nodes::start(int factors, const std::array<Index, max_tree_factors>& sizes, int layers) {
  Mesh& mesh = slice_.mesh;
  mesh.factors = mesh.rank = factors;
  for (int axis = 0; axis < factors; ++axis) {
    mesh.axes[axis].resize(sizes[axis]);
    std::iota(mesh.axes[axis].begin(), mesh.axes[axis].end(), 0.0);
  }
  layers_ = layers;
  slice_.layers.assign(layers + factors, std::vector<double>(count()));
  substitutions_.clear();
}

Point Nodes::point(Index node) const {
  Point point{};
  for (int factor = 0; factor < factors(); ++factor) {
    point[factor] = slice_.layers[layers_ + factor][node];
  }
  return point;
}

Expression Nodes::substitute_factor_layers(const Expression& formula) {
  if (!depends_on(formula, dependency::axes)) return formula;
  const Node* key = &formula.node();
  if (const auto found = substitutions_.find(key); found != substitutions_.end()) {
    return found->second;
  }
  if (key->operation == Operation::axis) {
    return substitutions_[key] = Expression::layer(layers_ + key->axis);
  }
  Node node = *key;
  node.size = 1;
  for (Expression& operand : node.operands) operand = substitute_factor_layers(operand);
  return substitutions_[key] = Expression(std::move(node));
}

Field Nodes::evaluate(const Expression& formula) {
  return evaluator_.evaluate(substitute_factor_layers(formula), slice_, Sampling::pointwise);
}

void Nodes::evaluate(const Expression& formula, std::vector<double>& values) {
  broadcast(evaluate(formula).view(), slice_.mesh, values);
}

void Nodes::apply_update(const Update& update, Sampling sampling) {
  detail::update_layer(update.layer, substitute_factor_layers(update.value), slice_, evaluator_,
                       sampling);
}

void Nodes::apply_limit(const Limit& limit, Sampling sampling) {
  detail::limit_layer(limit.layer, limit.side, substitute_factor_layers(limit.value), slice_,
                      evaluator_, sampling);
}

}  // namespace fdprice::detail
