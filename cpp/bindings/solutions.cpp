// Binds solutions over the grid, and queries about formulas and requests.
#include <pybind11/stl.h>

#include "gil.hpp"
#include "module.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

py::tuple solve_with_slices(py::handle request, py::function flatten) {
  Converter converter(std::move(flatten));
  TradeDefinition trade = converter.convert_trade(request);
  const Problem& problem = trade.parts.front().problem;
  Options& options = trade.parts.front().options;
  options.inputs = {trade.values, {}, trade.derived};
  const Solution solution = [&] {
    const WithoutGil released;
    return solve(problem, options);
  }();

  ResultArrays arrays(problem, options, 1);
  arrays.store(0, solution.result);
  py::list slices;
  for (const auto& [time, nodes, values] : solution.slices) {
    py::list axes;
    for (const auto& axis : nodes) axes.append(to_array(axis));
    slices.append(py::make_tuple(time, axes, to_array(values)));
  }
  py::list exercise;
  for (const auto& [time, lower, upper] : solution.exercise)
    exercise.append(py::make_tuple(time, lower, upper));
  return py::make_tuple(arrays.to_tuple(), slices, exercise);
}

double evaluate_formula(py::handle formula, double time, double expiry) {
  Converter converter;
  return converter.convert_formula(formula).at(time, expiry);
}

}  // namespace

void bind_solutions(py::module_& module) {
  module.def("solve", &solve_with_slices, py::arg("request"), py::arg("flatten"));
  module.def("find_arrays", &Converter::find_arrays, py::arg("request"));
  module.def("evaluate", &evaluate_formula, py::arg("formula"), py::arg("time"), py::arg("expiry"));
  module.def("instruction_set", &instruction_set);
}

}  // namespace fdprice::bindings
