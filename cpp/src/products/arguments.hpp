// Validates the arguments of the built-in contracts and models.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <span>

#include "core/require.hpp"
#include "expression/node.hpp"

namespace fdprice::detail {

/// Applies `predicate` to a constant, or to each row of a column. Other formulas are validated
/// where they are evaluated.
template <class Rule>
void require_each(const Expression& argument, const char* name, const char* rule, Rule predicate) {
  const Node& node = argument.node();
  const bool single = node.operation == Operation::constant;
  const std::span<const double> values = single ? std::span(&node.constant, 1) : node.column;
  require(std::bit_cast<std::uint64_t>(node.constant) != std::bit_cast<std::uint64_t>(missing),
          name, " must be given");
  for (std::size_t row = 0; row < values.size(); ++row) {
    if (std::isfinite(values[row]) && predicate(values[row])) continue;
    if (single) throw_invalid_argument(name, " must be ", rule, ", but is ", values[row]);
    throw_invalid_argument(name, "[", row, "] must be ", rule, ", but is ", values[row]);
  }
}

inline void require_finite(const Expression& argument, const char* name) {
  require_each(argument, name, "finite", [](double) { return true; });
}

inline void require_nonnegative(const Expression& argument, const char* name) {
  require_each(argument, name, "zero or more", [](double x) { return x >= 0; });
}

}  // namespace fdprice::detail
