// Binds Dupire's forward equation and the normal equations of its fit, for `fit_smile`.
#include <pybind11/numpy.h>

#include <vector>

#include "gil.hpp"
#include "module.hpp"
#include "pricing/fitting/dupire.hpp"
#include "pricing/fitting/early_exercise.hpp"
#include "pricing/fitting/normal_equations.hpp"
#include "result_arrays.hpp"

namespace fdprice::bindings {
namespace {

template <class Entry>
using Contiguous = py::array_t<Entry, py::array::c_style>;
using Doubles = Contiguous<double>;

template <class Entry>
std::span<const Entry> to_span(const Contiguous<Entry>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

std::vector<detail::DupireStep> convert_dupire_steps(const Doubles& rows) {
  std::vector<detail::DupireStep> steps(rows.shape(0));
  for (py::ssize_t i = 0; i < rows.shape(0); ++i) {
    steps[i] = {rows.at(i, 0), rows.at(i, 1), rows.at(i, 2)};
  }
  return steps;
}

void advance_time_values(const Doubles& strikes, const Doubles& steps, const Doubles& spots,
                         const Doubles& vols, Doubles time_values) {
  const auto converted_steps = convert_dupire_steps(steps);
  const std::span values(time_values.mutable_data(), time_values.size());
  const WithoutGil released;
  detail::advance_dupire(to_span(strikes), converted_steps, {to_span(spots), to_span(vols)},
                         values);
}

void add_slice(detail::NormalEquations& equations, const Doubles& steps, const Doubles& spots,
               const Doubles& vols, const Doubles& slopes, const Contiguous<detail::Index>& first,
               const Doubles& weights, const Doubles& stiffness) {
  equations.add_slice(convert_dupire_steps(steps), {to_span(spots), to_span(vols), to_span(slopes)},
                      {to_span(first), to_span(weights)}, to_span(stiffness));
}

py::tuple solve_normal_equations(const detail::NormalEquations& equations, const Doubles& residuals,
                                 const Doubles& gradient, double penalty, double damping) {
  const auto [step, changes] =
      equations.solve(to_span(residuals), to_span(gradient), penalty, damping);
  return py::make_tuple(to_array(step), to_array(changes));
}

py::tuple price_exercise(const detail::AmericanChainSolver& solver, const Doubles& nodes,
                         const Doubles& rows, double sign, const Doubles& strikes) {
  std::vector<detail::ExerciseLevel> levels(rows.shape(0));
  for (py::ssize_t i = 0; i < rows.shape(0); ++i) {
    levels[i] = {rows.at(i, 0), rows.at(i, 1), rows.at(i, 2), rows.at(i, 3), rows.at(i, 4)};
  }
  const auto values = solver.price(to_span(nodes), levels, sign, to_span(strikes));
  return py::make_tuple(to_array(values.american), to_array(values.european));
}

}  // namespace

void bind_fitting(py::module_& module) {
  module.def("advance_dupire", &advance_time_values, py::arg("strikes"), py::arg("steps"),
             py::arg("spots"), py::arg("vols"), py::arg("time_values").noconvert());
  py::class_<detail::NormalEquations>(module, "NormalEquations")
      .def(py::init([](const Doubles& strikes, double drop_tolerance) {
        return std::make_unique<detail::NormalEquations>(to_span(strikes), drop_tolerance);
      }))
      .def("add", &add_slice)
      .def("solve", &solve_normal_equations);
  py::class_<detail::AmericanChainSolver>(module, "AmericanChainSolver")
      .def(py::init([](const Doubles& spots, const Doubles& times, const Doubles& vols) {
        return detail::AmericanChainSolver(to_span(spots), to_span(times), to_span(vols));
      }))
      .def("price", &price_exercise);
}

}  // namespace fdprice::bindings
