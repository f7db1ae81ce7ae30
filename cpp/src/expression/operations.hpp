// The operations by name, for Python and for files.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "expression/node.hpp"

namespace fdprice::detail {

std::string_view get_operation_name(Operation operation);
std::optional<Operation> find_operation(std::string_view name);

/// Builds the formula that `operation` and `operands` define. Throws if the operation needs other
/// data, or if the operand count is wrong.
Expression apply_operation(Operation operation, std::vector<Expression> operands);

}  // namespace fdprice::detail
