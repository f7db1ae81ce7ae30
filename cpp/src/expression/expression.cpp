// Builds expression trees.
#include "fdprice/expression.hpp"

#include <algorithm>
#include <functional>
#include <utility>

#include "core/require.hpp"
#include "expression/operations.hpp"

namespace fdprice {

using detail::apply_operation;
using detail::Node;
using detail::Operation;
using detail::require;
namespace dependency = detail::dependency;

namespace {

// Trees are traversed recursively, and a shared subtree once per use. These limits bound the stack
// depth and the running time.
constexpr int max_depth = 400;
constexpr int max_size = 100'000;

bool is_curved(const Node& node) {
  const auto varies = [&](std::size_t i) {
    return detail::depends_on(node.operands[i], dependency::grid);
  };
  switch (node.operation) {
    case Operation::multiply: return varies(0) && varies(1);
    case Operation::divide: return varies(1);
    case Operation::power:
    case Operation::exp:
    case Operation::log:
    case Operation::sqrt:
    case Operation::table:
    case Operation::call: return (node.dependencies & dependency::grid) != 0;
    default: return false;
  }
}

std::uint64_t compute_form(const Node& node) {
  std::uint64_t hash = 0;
  const auto mix = [&hash](std::uint64_t word) {
    hash = (hash + word + 1) * 0x9E37'79B9'7F4A'7C15U;
    hash ^= hash >> 29U;
  };
  for (const int word : {static_cast<int>(node.operation), node.axis, node.layer}) mix(word);
  if (!detail::is_elementwise(node.operation)) return hash;
  for (const Expression& operand : node.operands) mix(operand.node().form);
  return hash;
}

bool is_increasing(const std::vector<double>& values) {
  const auto finite = [](double x) { return std::isfinite(x); };
  return !values.empty() && std::ranges::all_of(values, finite) &&
         std::ranges::adjacent_find(values, std::greater_equal{}) == values.end();
}

void require_axis(int index) {
  require(index >= 0 && index < max_axes, "axis must be from 0 to ", max_axes - 1, ", but is ",
          index);
}

Node make_table_node(const Expression& x, std::vector<double> xs, std::vector<double> times,
                     bool stepped) {
  require(is_increasing(xs) && is_increasing(times), "xs and times must be finite and increasing");
  return {.operation = Operation::table,
          .operands = {x, stepped ? Expression::steps(times, times) : Expression::time()},
          .knots = std::move(times),
          .xs = std::move(xs)};
}

}  // namespace

Expression::Expression(Node node) {
  for (const Expression& operand : node.operands) {
    node.dependencies |= operand.node().dependencies;
    node.depth = std::max(node.depth, operand.node().depth + 1);
    node.size += operand.node().size;
  }
  require(node.depth <= max_depth && node.size <= max_size,
          "a formula must be at most 400 operations deep and 100,000 long");
  if (!node.knots.empty()) node.dependencies |= dependency::dates;
  if (is_curved(node)) node.dependencies |= dependency::curvature;
  if ((node.dependencies & dependency::grid) != 0) {
    node.form = compute_form(node);
    const Operation operation = node.operation;
    if (operation == Operation::maximum || operation == Operation::minimum ||
        operation == Operation::table)
      node.dependencies |= dependency::kinks;
    if (operation == Operation::call || operation == Operation::greater)
      node.dependencies |= dependency::kinks | dependency::discontinuities;
  }
  node_ = std::make_shared<const Node>(std::move(node));
}

Expression::Expression(double constant) : Expression(Node{.constant = constant}) {}

Expression Expression::column(std::span<const double> values) {
  return Expression(
      Node{.operation = Operation::column, .column = values, .dependencies = dependency::columns});
}

Expression Expression::input(int index) {
  require(index >= 0, "an input's index must not be negative, but is ", index);
  return Expression(
      Node{.operation = Operation::input, .input = index, .dependencies = dependency::inputs});
}

Expression Expression::time() {
  return Expression(Node{.operation = Operation::time, .dependencies = dependency::time});
}

Expression Expression::piece() {
  return Expression(Node{.operation = Operation::piece, .dependencies = dependency::dates});
}

Expression Expression::expiry() { return Expression(Node{.operation = Operation::expiry}); }

Expression Expression::axis(int index) {
  require_axis(index);
  return Expression(
      Node{.operation = Operation::axis, .axis = index, .dependencies = dependency::axis(index)});
}

Expression Expression::layer(int index) {
  return Expression(
      Node{.operation = Operation::layer, .layer = index, .dependencies = dependency::layers});
}

Expression Expression::layer_at(int index, int axis, const Expression& position) {
  require_axis(axis);
  return Expression(Node{.operation = Operation::layer_at,
                         .operands = {position},
                         .layer = index,
                         .axis = axis,
                         .dependencies = dependency::layers});
}

Expression Expression::steps(std::vector<double> ends, std::vector<double> levels,
                             bool switch_on_date) {
  require(is_increasing(ends), "ends must be finite and increasing");
  require(ends.size() == levels.size(), "levels must have one entry for each of ends, but has ",
          levels.size(), " for ", ends.size());
  return Expression(Node{.operation = Operation::steps,
                         .knots = std::move(ends),
                         .levels = std::move(levels),
                         .switch_on_date = switch_on_date});
}

Expression Expression::piecewise(std::vector<double> ends, std::vector<Expression> levels,
                                 bool switch_on_date) {
  Node node = steps(std::move(ends), std::vector<double>(levels.size()), switch_on_date).node();
  for (const Expression& level : levels) {
    require(!detail::depends_on(level, dependency::grid), "levels may not vary over the grid");
  }
  node.levels.clear();
  node.operands = std::move(levels);
  return Expression(std::move(node));
}

Expression Expression::table(const Expression& x, std::vector<double> xs, std::vector<double> times,
                             std::vector<double> values, bool stepped) {
  Node node = make_table_node(x, std::move(xs), std::move(times), stepped);
  require(values.size() == node.xs.size() * node.knots.size(),
          "values must have times * xs entries, which is ", node.xs.size() * node.knots.size(),
          ", but has ", values.size());
  node.levels = std::move(values);
  return Expression(std::move(node));
}

Expression Expression::table_of_inputs(const Expression& x, std::vector<double> xs,
                                       std::vector<double> times, int first_input, bool stepped) {
  Node node = make_table_node(x, std::move(xs), std::move(times), stepped);
  node.input = input(first_input).node().input;
  node.dependencies = dependency::inputs;
  return Expression(std::move(node));
}

Expression Expression::call(Function function, std::vector<Expression> arguments) {
  require(static_cast<bool>(function), "function must not be empty");
  return Expression(Node{.operation = Operation::call,
                         .operands = std::move(arguments),
                         .function = std::move(function)});
}

double Expression::at(double time, double expiry) const {
  require(!detail::depends_on(*this, dependency::grid | dependency::columns | dependency::inputs),
          "the formula must depend on time alone");
  return detail::evaluate(*this, detail::EvaluationContext{.expiry = expiry}.on_date(time));
}

Expression operator+(const Expression& a, const Expression& b) {
  return apply_operation(Operation::add, {a, b});
}
Expression operator-(const Expression& a, const Expression& b) {
  return apply_operation(Operation::subtract, {a, b});
}
Expression operator*(const Expression& a, const Expression& b) {
  return apply_operation(Operation::multiply, {a, b});
}
Expression operator/(const Expression& a, const Expression& b) {
  return apply_operation(Operation::divide, {a, b});
}
Expression operator-(const Expression& a) { return 0 - a; }
Expression pow(const Expression& base, const Expression& exponent) {
  return apply_operation(Operation::power, {base, exponent});
}
Expression exp(const Expression& a) { return apply_operation(Operation::exp, {a}); }
Expression log(const Expression& a) { return apply_operation(Operation::log, {a}); }
Expression sqrt(const Expression& a) { return apply_operation(Operation::sqrt, {a}); }
Expression maximum(const Expression& a, const Expression& b) {
  return apply_operation(Operation::maximum, {a, b});
}
Expression minimum(const Expression& a, const Expression& b) {
  return apply_operation(Operation::minimum, {a, b});
}
Expression greater(const Expression& a, const Expression& b) {
  return apply_operation(Operation::greater, {a, b});
}
Expression where(const Expression& condition, const Expression& a, const Expression& b) {
  return apply_operation(Operation::where, {condition, a, b});
}

}  // namespace fdprice
