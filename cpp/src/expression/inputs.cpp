#include "expression/inputs.hpp"

#include <ranges>

#include <algorithm>
#include <utility>

#include "expression/derivative.hpp"

namespace fdprice::detail {

const double* get_row_inputs(const Inputs& inputs, std::size_t row, std::vector<double>& scratch) {
  if (inputs.columns.empty() && inputs.derived.empty()) return inputs.values.data();
  scratch = inputs.values;
  for (const auto& [input, values] : inputs.columns) scratch[input] = values[row];
  compute_derived_inputs(inputs, row, scratch);
  return scratch.data();
}

void compute_derived_inputs(const Inputs& inputs, std::size_t row, std::span<double> values) {
  const EvaluationContext context{.row = row, .inputs = values.data()};
  for (const auto& [input, formula] : inputs.derived) values[input] = evaluate(formula, context);
}

void add_derived_gradients(const Inputs& inputs, const EvaluationContext& context,
                           std::span<double> gradient) {
  if (gradient.empty()) return;
  for (const auto& derived : inputs.derived | std::views::reverse) {
    add_gradient(derived.formula, context, origin_point, std::exchange(gradient[derived.input], 0),
                 gradient.data());
  }
}

InputSet::InputSet(const Inputs& inputs, std::vector<bool> is_selected)
    : members_(std::move(is_selected)) {
  for (const auto& [input, formula] : inputs.derived) members_[input] = is_read_by(formula);
}

bool InputSet::is_read_by(const Expression& formula) const {
  if (!depends_on(formula, dependency::inputs)) return false;

  const Node& node = formula.node();
  const auto first_input = members_.begin() + node.input;
  return std::any_of(first_input,
                     first_input + static_cast<std::ptrdiff_t>(count_node_inputs(node)),
                     std::identity{}) ||
         std::ranges::any_of(node.operands,
                             [this](const Expression& part) { return is_read_by(part); });
}

}  // namespace fdprice::detail
