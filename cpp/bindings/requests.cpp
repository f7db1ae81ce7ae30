// Converts a `Request` of fdprice/protocol/_problem.py to options or to a trade definition.
#include <pybind11/stl.h>

#include "converter.hpp"
#include "workspace.hpp"

namespace fdprice::bindings {

CoordinateTransform::Jet Converter::convert_jet(py::handle jet) {
  const auto convert_formulas = [this](py::handle list) {
    std::vector<Expression> converted;
    for (const py::handle each : list) converted.push_back(convert_formula(each));
    return converted;
  };
  CoordinateTransform::Jet result{convert_formula(get_attribute<"value">(jet)),
                                  convert_formulas(get_attribute<"gradient">(jet))};
  for (const py::handle row : get_attribute<"hessian">(jet))
    result.hessian.push_back(convert_formulas(row));
  return result;
}

Options Converter::convert_options(py::handle request) {
  Options result{.tol = convert_optional_formula(get_attribute<"tol">(request)),
                 .method = convert_method(get_attribute<"method">(request)),
                 .threads = get_attribute<"threads">(request).cast<int>(),
                 .poll = check_signals};
  for (const py::handle each : get_attribute<"sensitivities">(request)) {
    result.sensitivities.push_back({convert_problem(get_attribute<"up">(each)),
                                    convert_problem(get_attribute<"down">(each)),
                                    convert_formula(get_attribute<"width">(each))});
  }
  for (const py::handle each : get_attribute<"derivatives">(request)) {
    const int first = get_attribute<"first">(each).cast<int>();
    const int count = get_attribute<"count">(each).cast<int>();
    const Expression up = convert_formula(get_attribute<"up">(each));
    const Expression down = convert_formula(get_attribute<"down">(each));
    if (found_arrays_ != nullptr) continue;
    for (int i = 0; i < count; ++i) result.derivatives.push_back({first + i, up, down});
  }
  for (const py::handle each : get_attribute<"transforms">(request)) {
    CoordinateTransform& transform = result.transforms.emplace_back();
    transform.unit = convert_jet(get_attribute<"unit">(each));
    for (const py::handle coordinate : get_attribute<"coordinates">(each))
      transform.coordinates.push_back(convert_jet(coordinate));
  }

  GreekTolerances& tols = result.greek_tols;
  const std::array free_tols{&tols.delta, &tols.gamma, &tols.theta};
  auto& others = result.derivatives.empty() ? tols.sensitivities : tols.derivatives;
  std::size_t index = 0;
  for (const py::handle tol : get_attribute<"greek_tols">(request)) {
    (index < free_tols.size() ? *free_tols[index] : others.emplace_back()) =
        convert_optional_formula(tol);
    ++index;
  }
  return result;
}

TradeDefinition Converter::convert_trade(py::handle request, py::handle interface) {
  TradeDefinition trade;
  for (const py::handle value : get_attribute<"inputs">(request)) add_input(value, trade);
  trade_ = &trade;
  owns_arrays_ = static_cast<bool>(interface);
  for (auto part = py::reinterpret_borrow<py::object>(request); !part.is_none();
       part = get_attribute<"plus">(part)) {
    trade.parts.push_back({convert_problem(get_attribute<"problem">(part)), convert_options(part)});
  }
  if (get_attribute<"nonnegative">(request).cast<bool>()) trade.nonnegative = true;
  if (interface) add_interface(interface, trade);
  trade_ = nullptr;
  return trade;
}

void Converter::add_interface(py::handle interface, TradeDefinition& trade) {
  for (const py::handle name : get_attribute<"names">(interface)) {
    trade.names.push_back(
        {get_attribute<"name">(name).cast<std::string>(), get_attribute<"first">(name).cast<int>(),
         get_attribute<"size">(name).cast<int>(), get_attribute<"is_list">(name).cast<bool>(),
         get_attribute<"pillars">(name).cast<std::vector<double>>(),
         get_attribute<"least">(name).cast<double>(),
         get_attribute<"percentage_threshold">(name).cast<std::optional<double>>()});
  }
  for (const py::handle check : get_attribute<"checks">(interface)) {
    trade.checks.push_back({convert_formula(get_attribute<"holds">(check)),
                            get_attribute<"message">(check).cast<std::string>(),
                            convert_formula(get_attribute<"shown">(check)),
                            get_attribute<"guards_form">(check).cast<bool>()});
  }
  trade.shape = get_attribute<"shape">(interface).cast<std::vector<std::size_t>>();
  trade.greeks = get_attribute<"greeks">(interface).cast<std::vector<std::string>>();
  trade.transform = get_attribute<"transform">(interface).cast<std::string>();
  trade.frozen = get_attribute<"frozen">(interface).cast<bool>();
}

int Converter::add_input(py::handle value, TradeDefinition& trade) {
  const auto input = static_cast<int>(trade.values.size());
  if (PyFloat_Check(value.ptr())) {
    trade.values.push_back(value.cast<double>());
    return input;
  }
  if (found_arrays_ != nullptr) {
    scan_formula(value);
    return input;
  }
  const std::span<const double> rows = convert_column(value);
  trade.values.push_back(rows.empty() ? 0 : rows.front());
  trade.columns.push_back({input, {rows.begin(), rows.end()}});
  return input;
}

}  // namespace fdprice::bindings
