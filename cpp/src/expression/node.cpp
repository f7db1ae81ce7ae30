#include "expression/node.hpp"

#include "expression/table.hpp"

#include <algorithm>
#include <stdexcept>

namespace fdprice::detail {
namespace {

double evaluate_steps(const Node& steps, const EvaluationContext& context) {
  const std::size_t step = find_step_index(steps, context);
  return steps.operands.empty() ? steps.levels[step] : evaluate(steps.operands[step], context);
}

double evaluate_call(const Node& node, const EvaluationContext& context, const Point& point) {
  std::vector<double> values(node.operands.size());
  std::vector<std::span<const double>> arguments(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = evaluate(node.operands[i], context, point);
    arguments[i] = {&values[i], 1};
  }
  double result = 0;
  node.function(arguments, {&result, 1});
  return result;
}

}  // namespace

std::size_t find_step_index(const Node& steps, const EvaluationContext& context) {
  const double shifted_time =
      context.piece + (steps.switch_on_date ? same_date_tolerance : -same_date_tolerance);
  return std::lower_bound(steps.knots.begin(), steps.knots.end() - 1, shifted_time) -
         steps.knots.begin();
}

double evaluate_node(const Node& node, const EvaluationContext& context, const Point& point) {
  const auto operand = [&](std::size_t i) { return evaluate(node.operands[i], context, point); };
  switch (node.operation) {
    case Operation::time: return context.time;
    case Operation::piece: return context.piece;
    case Operation::expiry: return context.expiry;
    case Operation::steps: return evaluate_steps(node, context);
    case Operation::axis: return point[node.axis];
    case Operation::table:
      return TableRow(node, context.at_time(operand(1))).evaluate_at(operand(0));
    case Operation::call: return evaluate_call(node, context, point);
    case Operation::where: return blend_branches(operand(0), operand(1), operand(2));
    case Operation::layer:
    case Operation::layer_at:
      throw std::invalid_argument("only payoffs and constraints may use a layer's value");
    default: break;
  }
  const double a = operand(0);
  const double b = node.operands.size() > 1 ? operand(1) : 0;
  return visit_function(node.operation, [&](auto function) { return function(a, b); });
}

bool is_uniform_shift(const Expression& formula) {
  if (!depends_on(formula, dependency::axes) ||
      !depends_on(formula, dependency::time | dependency::dates))
    return true;
  const Node& node = formula.node();
  return (node.operation == Operation::add || node.operation == Operation::subtract) &&
         std::ranges::all_of(node.operands, is_uniform_shift);
}

void collect_knots(const Expression& formula, std::vector<double>& knots) {
  if (!depends_on(formula, dependency::dates)) return;
  const Node& node = formula.node();
  knots.insert(knots.end(), node.knots.begin(), node.knots.end());
  for (const Expression& operand : node.operands) collect_knots(operand, knots);
}

}  // namespace fdprice::detail
