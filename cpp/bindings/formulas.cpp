// Converts formulas, including those that call Python functions.
#include <pybind11/stl.h>

#include <algorithm>

#include "converter.hpp"
#include "core/subnormals.hpp"
#include "expression/operations.hpp"
#include "gil.hpp"

namespace fdprice::bindings {
namespace {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

constexpr int max_depth = 1000;  // above the core's limit, and too small to overflow the stack

void check_depth(int depth) {
  if (depth > max_depth) throw py::value_error("a formula must be at most 400 operations deep");
}

bool is_number(py::handle value) { return PyFloat_Check(value.ptr()) || PyLong_Check(value.ptr()); }

bool is_scalar_leaf(const Expression& formula) {
  return formula.node().operation <= detail::Operation::input;
}

/// Reads a tuple of floats directly, which is several times faster than the generic cast.
std::vector<double> to_vector(const py::tuple& numbers) {
  std::vector<double> values;
  values.reserve(numbers.size());
  for (const py::handle number : numbers) {
    const bool is_float = PyFloat_CheckExact(number.ptr());
    values.push_back(is_float ? PyFloat_AsDouble(number.ptr()) : number.cast<double>());
  }
  return values;
}

/// `function` is borrowed: counting its references would need the GIL in every copy.
Expression::Function wrap_callback(py::handle function) {
  return [function](std::span<const std::span<const double>> arguments, std::span<double> result) {
    const WithGil gil;
    [[maybe_unused]] const detail::FlushSubnormals restore_subnormals(false);
    const py::tuple call_arguments(arguments.size() + 1);
    call_arguments[0] = result.size();
    for (std::size_t i = 0; i < arguments.size(); ++i) {
      Array array(std::ssize(arguments[i]));  // a NumPy copy would release the GIL
      std::ranges::copy(arguments[i], array.mutable_data());
      call_arguments[i + 1] = array;
    }
    const auto values = function(*call_arguments).cast<Array>();
    if (values.size() != std::ssize(result))
      throw py::value_error("a callback must return one value for each node");
    std::copy_n(values.data(), result.size(), result.begin());
  };
}

}  // namespace

py::list Converter::find_arrays(py::handle request) {
  py::list arrays;
  Converter converter;
  converter.found_arrays_ = &arrays;
  converter.convert_trade(request);
  return arrays;
}

void Converter::scan_formula(py::handle value) {
  if (is_number(value) || !converted_.try_emplace(value.ptr(), placeholder_).second) return;
  retained_.push_back(py::reinterpret_borrow<py::object>(value));
  if (py::isinstance<py::array>(value)) return found_arrays_->append(value);
  check_depth(++depth_);
  for (const py::handle operand : py::tuple(get_attribute<"_operands">(value)))
    scan_formula(operand);
  --depth_;
}

Expression Converter::convert_formula(py::handle value) {
  if (found_arrays_ != nullptr) {
    scan_formula(value);
    return placeholder_;
  }
  if (PyFloat_CheckExact(value.ptr())) return PyFloat_AsDouble(value.ptr());
  if (is_number(value)) return value.cast<double>();
  if (const auto found = converted_.find(value.ptr()); found != converted_.end())
    return found->second;
  retained_.push_back(py::reinterpret_borrow<py::object>(value));
  if (py::isinstance<py::array>(value)) {
    return converted_[value.ptr()] = owns_arrays_ ? Expression::input(add_input(value, *trade_))
                                                  : Expression::column(convert_column(value));
  }
  check_depth(++depth_);
  Expression converted = convert_operation(value);
  --depth_;
  // A formula of inputs alone becomes a derived input, which is evaluated once per row.
  const detail::Node& node = converted.node();
  if (trade_ != nullptr && detail::depends_on(converted, detail::dependency::inputs) &&
      !node.operands.empty() && node.operation >= detail::Operation::where &&
      std::ranges::all_of(node.operands, is_scalar_leaf)) {
    const auto input = static_cast<int>(trade_->values.size());
    trade_->values.push_back(0);
    trade_->derived.push_back({input, std::exchange(converted, Expression::input(input))});
  }
  return converted_[value.ptr()] = std::move(converted);
}

std::span<const double> Converter::convert_column(py::handle array) {
  const auto flat =
      py::cast<Array>(flatten_ ? flatten_(array) : py::reinterpret_borrow<py::object>(array));
  retained_.push_back(flat);
  return {flat.data(), static_cast<std::size_t>(flat.size())};
}

std::optional<Expression> Converter::convert_optional_formula(py::handle value) {
  return value.is_none() ? std::nullopt : std::optional(convert_formula(value));
}

Expression Converter::convert_operation(py::handle formula) {
  const py::object name_object = get_attribute<"_operation">(formula);
  const auto name = name_object.cast<std::string_view>();
  std::vector<Expression> operands;
  const py::tuple operand_objects = get_attribute<"_operands">(formula);
  operands.reserve(operand_objects.size());
  for (const py::handle operand : operand_objects) operands.push_back(convert_formula(operand));

  const auto operation = detail::find_operation(name);
  if (!operation) throw py::value_error("unknown operation " + std::string(name));
  const auto get_data = [&](int i) -> py::object {
    return get_attribute<"_data">(formula).cast<py::tuple>()[i];
  };
  const auto get_numbers = [&](int i) { return to_vector(get_data(i)); };
  const auto get_index = [&](int i) { return get_data(i).cast<int>(); };
  using detail::Operation;
  switch (*operation) {
    case Operation::column: return operands[0];
    case Operation::input: return Expression::input(get_index(0));
    case Operation::axis: return Expression::axis(get_index(0));
    case Operation::layer: return Expression::layer(get_index(0));
    case Operation::layer_at: return Expression::layer_at(get_index(0), get_index(1), operands[0]);
    case Operation::steps:
      return operands.empty()
                 ? Expression::steps(get_numbers(0), get_numbers(1), get_data(2).cast<bool>())
                 : Expression::piecewise(get_numbers(0), std::move(operands),
                                         get_data(2).cast<bool>());
    case Operation::table:  // the values are data, or inputs that start at `operands[1]`
      return operands.size() == 1
                 ? Expression::table(operands[0], get_numbers(0), get_numbers(1), get_numbers(2),
                                     get_data(3).cast<bool>())
                 : Expression::table_of_inputs(operands[0], get_numbers(0), get_numbers(1),
                                               operands[1].node().input, get_data(3).cast<bool>());
    case Operation::call: return Expression::call(wrap_callback(get_data(0)), std::move(operands));
    default: return detail::apply_operation(*operation, std::move(operands));
  }
}

}  // namespace fdprice::bindings
