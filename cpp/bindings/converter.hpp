// Converts the Python package's problem descriptions to the core's types.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <unordered_map>
#include <vector>

#include "core/names.hpp"
#include "fdprice/fdprice.hpp"
#include "fdprice/pricer.hpp"

namespace fdprice::bindings {

namespace py = pybind11;

template <std::size_t Size>
struct AttributeName {
  // NOLINTNEXTLINE(misc-explicit-constructor,modernize-avoid-c-arrays): it is given as a literal
  constexpr AttributeName(const char (&literal)[Size]) : text(std::to_array(literal)) {}
  std::array<char, Size> text;
};

/// `object.attr(name)`, with `name` interned once: creating it costs more than the lookup.
template <AttributeName Field>
py::object get_attribute(py::handle object) {
  static const py::handle interned = PyUnicode_InternFromString(Field.text.data());
  return object.attr(interned);
}

/// Owns the arrays that column expressions point into, so it must outlive its results.
class Converter {
 public:
  /// `flatten` broadcasts an array to the batch's shape. By default arrays are used as they are.
  explicit Converter(py::function flatten = {}) : flatten_(std::move(flatten)) {}

  /// Returns each distinct array in `request`, and builds no expressions.
  static py::list find_arrays(py::handle request);

  Expression convert_formula(py::handle value);
  std::optional<Expression> convert_optional_formula(py::handle value);
  Problem convert_problem(py::handle problem);
  Options convert_options(py::handle request);
  /// With an `interface`, the trade is reusable: its arrays are copied, and become inputs.
  TradeDefinition convert_trade(py::handle request, py::handle interface = {});

 private:
  void scan_formula(py::handle value);
  Expression convert_operation(py::handle formula);
  std::span<const double> convert_column(py::handle array);
  void add_interface(py::handle interface, TradeDefinition& trade);
  int add_input(py::handle value, TradeDefinition& trade);
  CoordinateTransform::Jet convert_jet(py::handle jet);
  std::vector<Event> convert_events(const py::tuple& events);
  Layer convert_layer(py::handle layer);
  Terms convert_terms(py::handle terms);
  Dynamics convert_dynamics(py::handle dynamics);
  Axis convert_axis(py::handle axis);
  FiniteDifference convert_method(py::handle method);

  py::function flatten_;
  /// Holds a reference to each key of `converted_`, so that no address is reused.
  std::vector<py::object> retained_;
  std::unordered_map<PyObject*, Expression> converted_;
  int depth_ = 0;
  /// A copy of this costs less than a new constant, which allocates.
  Expression placeholder_;
  /// The trade that `convert_trade` is building, and whether that trade copies its arrays.
  TradeDefinition* trade_ = nullptr;
  bool owns_arrays_ = false;
  /// Non-null during `find_arrays`.
  py::list* found_arrays_ = nullptr;
};

/// Returns the enumerator whose entry in `names` equals the Python string `name`.
template <class Enum, class Names = decltype(detail::list_names(Enum{}))>
Enum parse_enum(py::handle name, const Names& names = detail::list_names(Enum{})) {
  const auto found = std::ranges::find(names, name.cast<std::string_view>());
  if (found == names.end()) throw py::value_error("unknown name " + name.cast<std::string>());
  return static_cast<Enum>(found - names.begin());
}

}  // namespace fdprice::bindings
