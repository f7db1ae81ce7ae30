// Binds the discrete operator, for `fdprice.analysis`.
#include "fdprice/discretisation.hpp"

#include "module.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

py::tuple build_operator(py::handle request, double time) {
  Converter converter;
  const auto [nodes, parts] = discretise(converter.convert_problem(request.attr("problem")),
                                         converter.convert_options(request), time);
  py::list axes;
  for (const auto& axis : nodes) axes.append(to_array(axis));
  py::list matrices;
  for (const auto& [rows, columns, values] : parts) {
    matrices.append(py::make_tuple(to_array(rows), to_array(columns), to_array(values)));
  }
  return py::make_tuple(axes, matrices);
}

}  // namespace

void bind_discretisation(py::module_& module) {
  module.def("discretise", &build_operator, py::arg("request"), py::arg("time"));
}

}  // namespace fdprice::bindings
