#include "expression/operations.hpp"

#include <algorithm>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

/// In the order of `Operation`.
constexpr auto operation_names = std::to_array<std::string_view>(
    {"constant", "column",   "input",   "time",    "piece",   "expiry", "steps",    "axis",
     "layer",    "layer_at", "table",   "call",    "where",   "add",    "subtract", "multiply",
     "divide",   "power",    "maximum", "minimum", "greater", "exp",    "log",      "sqrt"});
static_assert(operation_names.size() == static_cast<std::size_t>(Operation::sqrt) + 1);

}  // namespace

std::string_view get_operation_name(Operation operation) {
  return operation_names[static_cast<std::size_t>(operation)];
}

std::optional<Operation> find_operation(std::string_view name) {
  // NOLINTNEXTLINE(readability-qualified-auto): not every library's iterator is a pointer
  const auto found = std::ranges::find(operation_names, name);
  if (found == operation_names.end()) return std::nullopt;
  return static_cast<Operation>(found - operation_names.begin());
}

Expression apply_operation(Operation operation, std::vector<Expression> operands) {
  const bool leaf = operation == Operation::time || operation == Operation::piece ||
                    operation == Operation::expiry;
  require(leaf || operation >= Operation::where, "the operation ", get_operation_name(operation),
          " needs more than operands");
  const std::size_t count =
      leaf ? 0 : (operation == Operation::where ? 3 : (operation < Operation::exp ? 2 : 1));
  require(operands.size() == count, "the operation ", get_operation_name(operation), " takes ",
          count, " operands, but has ", operands.size());
  if (operation == Operation::time) return Expression::time();
  if (operation == Operation::piece) return Expression::piece();
  if (operation == Operation::expiry) return Expression::expiry();
  const bool constant = std::ranges::all_of(
      operands, [](const Expression& e) { return e.node().operation == Operation::constant; });
  const Expression formula(Node{.operation = operation, .operands = std::move(operands)});
  return constant ? Expression(evaluate(formula, {})) : formula;
}

}  // namespace fdprice::detail
