#include "expression/derivative.hpp"

#include "expression/table.hpp"

namespace fdprice::detail {
namespace {

double differentiate_call(const Node& call, std::size_t operand, const EvaluationContext& context,
                          const Point& point) {
  const double x = evaluate(call.operands[operand], context, point);
  const auto evaluate_shifted = [&](double shift) {
    Node copy = call;
    copy.operands[operand] = x + shift;
    return evaluate_node(copy, context, point);
  };
  return (evaluate_shifted(compute_difference_step(x)) -
          evaluate_shifted(-compute_difference_step(x))) /
         (2 * compute_difference_step(x));
}

}  // namespace

Partials compute_partials(Operation operation, double a, double b) {
  switch (operation) {
    case Operation::add: return {1, 1};
    case Operation::subtract: return {1, -1};
    case Operation::multiply: return {b, a};
    case Operation::divide: return {1 / b, -a / (b * b)};
    case Operation::power:
      return {b * std::pow(a, b - 1), a > 0 ? std::pow(a, b) * std::log(a) : 0};
    case Operation::maximum: return a < b ? Partials{0, 1} : Partials{1, 0};
    case Operation::minimum: return a > b ? Partials{0, 1} : Partials{1, 0};
    case Operation::exp: return {std::exp(a)};
    case Operation::log: return {1 / a};
    case Operation::sqrt: return {a > 0 ? 0.5 / std::sqrt(a) : 0};
    default: return {};
  }
}

void add_gradient(const Expression& formula, const EvaluationContext& context, const Point& point,
                  double weight, double* gradient) {
  if (weight == 0 || !depends_on(formula, dependency::inputs)) return;
  const Node& node = formula.node();
  const auto value = [&](std::size_t i) { return evaluate(node.operands[i], context, point); };
  const auto propagate = [&](std::size_t i, double slope) {
    add_gradient(node.operands[i], context, point, weight * slope, gradient);
  };
  switch (node.operation) {
    case Operation::input: gradient[node.input] += weight; return;
    case Operation::steps: return propagate(find_step_index(node, context), 1);
    case Operation::where: {
      const double condition = value(0);
      propagate(1, condition);
      return propagate(2, 1 - condition);
    }
    case Operation::table: {
      const TableRow row(node, context.at_time(value(1)));
      const double x = value(0);
      if (node.levels.empty()) row.add_transposed({&x, 1}, &weight, gradient + node.input);
      return propagate(0, row.compute_slope(x));
    }
    case Operation::call:
      for (std::size_t i = 0; i < node.operands.size(); ++i) {
        if (depends_on(node.operands[i], dependency::inputs))
          propagate(i, differentiate_call(node, i, context, point));
      }
      return;
    default: break;
  }
  const bool binary = node.operands.size() > 1;
  const auto [first, second] = compute_partials(node.operation, value(0), binary ? value(1) : 0);
  propagate(0, first);
  if (binary) propagate(1, second);
}

}  // namespace fdprice::detail
