#include "expression/hinge.hpp"

namespace fdprice::detail {
namespace {

std::optional<Line> combine_lines(Operation operation, Line a, Line b) {
  switch (operation) {
    case Operation::add: return Line{a.intercept + b.intercept, a.slope + b.slope};
    case Operation::subtract: return a - b;
    case Operation::multiply:
      if (a.slope != 0 && b.slope != 0) return std::nullopt;
      return Line{a.intercept * b.intercept, a.slope * b.intercept + a.intercept * b.slope};
    case Operation::divide:
      if (b.slope != 0) return std::nullopt;
      return Line{a.intercept / b.intercept, a.slope / b.intercept};
    default: return std::nullopt;
  }
}

std::optional<Hinge> compare_lines(Operation operation, Line a, Line b) {
  const Line gap = a - b;
  if (gap.slope == 0) return std::nullopt;
  const double corner = -gap.intercept / gap.slope;
  const Line if_greater =
      operation == Operation::greater ? Line{1} : (operation == Operation::maximum ? a : b);
  const Line otherwise =
      operation == Operation::greater ? Line{0} : (operation == Operation::maximum ? b : a);
  return gap.slope > 0 ? Hinge{otherwise, if_greater, corner}
                       : Hinge{if_greater, otherwise, corner};
}

/// Returns the selected branch of a `where` whose condition is 0 or 1 over the whole grid, or else
/// null.
const Expression* find_constant_branch(const Node& node, const EvaluationContext& context) {
  if (node.operation != Operation::where || depends_on(node.operands[0], dependency::grid))
    return nullptr;
  const double condition = evaluate(node.operands[0], context);
  return condition == 0 || condition == 1 ? &node.operands[condition == 1 ? 1 : 2] : nullptr;
}

/// `formula` must have no kink.
std::optional<Line> match_line(const Expression& formula, const EvaluationContext& context) {
  if (!depends_on(formula, dependency::grid)) return Line{evaluate(formula, context)};
  const Node& node = formula.node();
  if (node.operation == Operation::axis && node.axis == 0) return Line{0, 1};
  if (const Expression* branch = find_constant_branch(node, context))
    return match_line(*branch, context);
  if (node.operation < Operation::add || node.operands.size() != 2) return std::nullopt;
  const auto a = match_line(node.operands[0], context);
  const auto b = match_line(node.operands[1], context);
  return a && b ? combine_lines(node.operation, *a, *b) : std::nullopt;
}

}  // namespace

std::optional<Hinge> match_hinge(const Expression& formula, const EvaluationContext& context) {
  if (!depends_on(formula, dependency::kinks)) {
    const auto line = match_line(formula, context);
    return line ? std::optional(Hinge{*line, *line}) : std::nullopt;
  }
  const Node& node = formula.node();
  const Operation operation = node.operation;
  if (const Expression* branch = find_constant_branch(node, context))
    return match_hinge(*branch, context);
  if (operation < Operation::add || node.operands.size() != 2) return std::nullopt;

  const auto a = match_hinge(node.operands[0], context);
  const auto b = match_hinge(node.operands[1], context);
  if (!a || !b || !(a->is_linear() || b->is_linear())) return std::nullopt;
  if (operation >= Operation::maximum) {
    return a->is_linear() && b->is_linear() ? compare_lines(operation, a->below, b->below)
                                            : std::nullopt;
  }
  const auto below = combine_lines(operation, a->below, b->below);
  const auto above = combine_lines(operation, a->above, b->above);
  if (!below || !above) return std::nullopt;
  return Hinge{*below, *above, a->is_linear() ? b->corner : a->corner};
}

}  // namespace fdprice::detail
