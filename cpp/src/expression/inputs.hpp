// The inputs of one row of a batch.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "expression/node.hpp"
#include "fdprice/price.hpp"

namespace fdprice::detail {

inline bool has_row_dependent_inputs(const Inputs& inputs) {
  const auto varies = [](const Inputs::Derived& derived) {
    return depends_on(derived.formula, dependency::columns);
  };
  return !inputs.columns.empty() || std::ranges::any_of(inputs.derived, varies);
}

/// Returns the input values of `row`. They are assembled in `scratch` if there are columns or
/// derived inputs.
const double* get_row_inputs(const Inputs& inputs, std::size_t row, std::vector<double>& scratch);

/// Computes the derived entries of `values` from the others.
void compute_derived_inputs(const Inputs& inputs, std::size_t row, std::span<double> values);
/// The transpose of `compute_derived_inputs`: propagates each derived input's entry of `gradient`
/// to the inputs that it depends on.
void add_derived_gradients(const Inputs& inputs, const EvaluationContext& context,
                           std::span<double> gradient);

/// A set of inputs, which includes every input derived from its members.
class InputSet {
 public:
  /// `is_selected` has one entry per input.
  InputSet(const Inputs& inputs, std::vector<bool> is_selected);
  [[nodiscard]] bool is_read_by(const Expression& formula) const;

 private:
  std::vector<bool> members_;
};

/// Returns the number of consecutive inputs, from `node.input`, that `node` reads directly.
inline std::size_t count_node_inputs(const Node& node) {
  if (node.operation == Operation::input) return 1;
  return node.operation == Operation::table && node.levels.empty()
             ? node.xs.size() * node.knots.size()
             : 0;
}

}  // namespace fdprice::detail
