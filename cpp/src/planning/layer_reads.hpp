// The positions at which a formula reads layers through `layer_at`, which the grid must cover.
#pragma once

#include "expression/node.hpp"

namespace fdprice::detail {

/// The mask of the axes along which `formula` reads a layer.
inline unsigned find_read_axes(const Expression& formula) {
  if (!depends_on(formula, dependency::layers)) return 0;
  const Node& node = formula.node();
  unsigned axes = node.operation == Operation::layer_at ? dependency::axis(node.axis) : 0;
  for (const Expression& operand : node.operands) axes |= find_read_axes(operand);
  return axes;
}

/// Calls `visit` with each `layer_at` node of `formula`, its position at `point`, and whether the
/// read affects the result there. It does not in an unselected branch, or if multiplied by zero.
template <class Visitor>
void for_each_read(const Expression& formula, const EvaluationContext& context, const Point& point,
                   bool selected, const Visitor& visit) {
  if (!depends_on(formula, dependency::layers)) return;
  const Node& node = formula.node();
  const auto equals = [&](std::size_t index, double value) {
    const Expression& operand = node.operands[index];
    return !depends_on(operand, dependency::layers) && evaluate(operand, context, point) == value;
  };
  if (node.operation == Operation::layer_at && !depends_on(node.operands[0], dependency::layers))
    visit(node, evaluate(node.operands[0], context, point), selected);
  for (std::size_t i = 0; i < node.operands.size(); ++i) {
    if (!depends_on(node.operands[i], dependency::layers)) continue;
    const bool discarded =
        (node.operation == Operation::where && i > 0 && equals(0, i == 1 ? 0 : 1)) ||
        (node.operation == Operation::multiply && equals(1 - i, 0));
    for_each_read(node.operands[i], context, point, selected && !discarded, visit);
  }
}

}  // namespace fdprice::detail
