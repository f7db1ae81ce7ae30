// Binds the forward equation: chains, state prices and the leverage fit.
#include "fdprice/forward.hpp"

#include <pybind11/stl.h>

#include "gil.hpp"
#include "module.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

py::tuple price_rows_forward(py::handle request, std::size_t rows, py::function flatten,
                             bool for_fitting) {
  Converter converter(std::move(flatten));
  const Problem problem = converter.convert_problem(get_attribute<"problem">(request));
  const Options options = converter.convert_options(request);
  ResultArrays arrays(problem, options, rows);
  const auto remaining_rows = [&] {
    const WithoutGil released;
    return price_forward(problem, rows,
                         [&](std::size_t row, const Result& result) { arrays.store(row, result); },
                         options, {.greeks = !for_fitting, .keeps_misses = for_fitting});
  }();
  return py::make_tuple(arrays.to_tuple(), to_array(remaining_rows));
}

py::list compute_state_prices(py::handle request, const std::vector<double>& times) {
  Converter converter;
  const Problem problem = converter.convert_problem(get_attribute<"problem">(request));
  const Options options = converter.convert_options(request);
  const auto states = [&] {
    const WithoutGil released;
    return state_prices(problem.dynamics, times, options);
  }();
  py::list result;
  for (const StatePrices& state : states) {
    py::list axes;
    for (const auto& axis : state.nodes) axes.append(to_array(axis));
    result.append(py::make_tuple(axes, to_array(state.prices), state.error));
  }
  return result;
}

py::tuple fit_leverage_table(py::handle request, py::handle local_vol,
                             const std::vector<double>& times) {
  Converter converter;
  const Problem problem = converter.convert_problem(get_attribute<"problem">(request));
  const Options options = converter.convert_options(request);
  const Expression target = converter.convert_formula(local_vol);
  const auto fit = [&] {
    const WithoutGil released;
    return fit_leverage(problem.dynamics, target, times, options);
  }();
  return py::make_tuple(to_array(fit.spots), to_array(fit.times), to_array(fit.variances));
}

}  // namespace

void bind_forward(py::module_& module) {
  module.def("price_forward", &price_rows_forward, py::arg("request"), py::arg("rows"),
             py::arg("flatten"), py::arg("for_fitting"));
  module.def("compute_state_prices", &compute_state_prices, py::arg("request"), py::arg("times"));
  module.def("fit_leverage", &fit_leverage_table, py::arg("request"), py::arg("local_vol"),
             py::arg("times"));
}

}  // namespace fdprice::bindings
