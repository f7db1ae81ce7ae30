// Binds the schemes' properties, for Python's argument checks and stability analysis.
#include <pybind11/stl.h>

#include "converter.hpp"
#include "module.hpp"
#include "schemes/catalogue.hpp"

namespace fdprice::bindings {
namespace {

using detail::SchemeProperties;

/// The stages of a step of unit length that follows `age` others, after any start-up steps.
py::list list_steady_stages(const SchemeProperties& properties, int age) {
  constexpr std::array part_names{"whole", "diagonal", "even_lines", "odd_lines"};
  const detail::Stages stages =
      properties.stages({.from = 1, .to = 0, .previous = 1, .steps_since_discontinuity = age},
                        {.theta = properties.theta});
  py::list list;
  for (const detail::Stage& stage : stages.list()) {
    list.append(py::make_tuple(stage.implicit, stage.explicit_part, stage.current, stage.previous,
                               part_names[static_cast<std::size_t>(stage.part)],
                               stage.extrapolation));
  }
  return list;
}

py::tuple describe_scheme(std::string_view name, std::optional<double> theta, int factors) {
  const SchemeProperties properties =
      detail::get_scheme_properties(scheme_named(name).value(), {theta, factors});
  py::list steps;
  py::object splitting = py::none();
  if (const auto& weights = properties.splitting) {
    splitting =
        py::make_tuple(weights->theta, weights->directional, weights->mixed, weights->defect);
  } else if (properties.stages != nullptr) {
    for (const int age : {2, 3}) steps.append(list_steady_stages(properties, age));
  }
  return py::make_tuple(properties.min_theta, properties.needs_theta, properties.parabolic,
                        properties.unsupported_features.three_factors.empty(), steps, splitting);
}

std::vector<std::string_view> list_scheme_names() {
  std::vector<std::string_view> names;
  for (const Scheme scheme : detail::list_schemes()) names.push_back(name_of(scheme));
  return names;
}

}  // namespace

void bind_schemes(py::module_& module) {
  module.def("list_scheme_names", &list_scheme_names);
  module.def("describe_scheme", &describe_scheme, py::arg("name"), py::arg("theta"),
             py::arg("factors"));
}

}  // namespace fdprice::bindings
