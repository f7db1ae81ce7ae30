// Converts `FiniteDifference`, `LinearSolver` and `Axis` objects.
#include <pybind11/stl.h>

#include "converter.hpp"

namespace fdprice::bindings {
namespace {

template <class Enum>
Enum parse_optional_enum(py::handle name) {
  return name.is_none() ? Enum{} : parse_enum<Enum>(name);
}

LinearSolver convert_linear_solver(py::handle solver) {
  if (solver.is_none()) return {};
  if (py::isinstance<py::str>(solver)) return {parse_enum<LinearSolver::Kind>(solver)};
  return {parse_optional_enum<LinearSolver::Kind>(solver.attr("name")),
          parse_optional_enum<LinearSolver::Preconditioner>(solver.attr("preconditioner")),
          solver.attr("relaxation").cast<std::optional<double>>(),
          solver.attr("tol").cast<std::optional<double>>(),
          solver.attr("max_iterations").cast<int>()};
}

}  // namespace

Axis Converter::convert_axis(py::handle axis) {
  const auto convert_boundary = [&](int end) {
    const py::tuple pair = axis.attr("_boundary")(end);
    return Boundary{parse_enum<Boundary::Kind>(pair[0]), convert_formula(pair[1])};
  };
  Axis result{.lower = axis.attr("lower").cast<std::optional<double>>(),
              .upper = axis.attr("upper").cast<std::optional<double>>(),
              .lower_boundary = convert_boundary(0),
              .upper_boundary = convert_boundary(1)};
  if (const py::object name = axis.attr("coordinate"); !name.is_none()) {
    result.coordinate = parse_enum<Coordinate>(name);
  }
  if (const py::object list = axis.attr("concentrations"); !list.is_none()) {
    auto& concentrations = result.concentrations.emplace();
    for (const py::handle each : list) {
      concentrations.push_back(
          {each.attr("level").cast<double>(), each.attr("width").cast<double>()});
    }
  }
  if (const py::object list = axis.attr("pins"); !list.is_none()) {
    auto& pins = result.pins.emplace();
    for (const py::handle each : list) {
      pins.push_back({each.attr("level").cast<double>(), each.attr("midway").cast<bool>()});
    }
  }
  return result;
}

FiniteDifference Converter::convert_method(py::handle method) {
  if (method.is_none()) return {};
  FiniteDifference result{.steps = method.attr("steps").cast<std::optional<std::int64_t>>(),
                          .dt = method.attr("dt").cast<std::optional<double>>(),
                          .scheme = parse_optional_enum<Scheme>(method.attr("scheme")),
                          .theta = method.attr("theta").cast<std::optional<double>>(),
                          .rannacher_steps = method.attr("rannacher_steps").cast<int>(),
                          .graded = method.attr("graded").cast<std::optional<bool>>(),
                          .exercise = parse_optional_enum<ExerciseSolver>(method.attr("exercise")),
                          .solver = convert_linear_solver(method.attr("solver")),
                          .jumps = parse_enum<JumpStepping>(method.attr("jumps")),
                          .payoff = parse_enum<Payoff>(method.attr("payoff")),
                          .interpolation = parse_enum<Interpolation>(method.attr("interpolation")),
                          .differences = parse_enum<Differences>(method.attr("differences")),
                          .discounting = parse_enum<DiscountTerm>(method.attr("discounting")),
                          .upwind = method.attr("upwind").cast<bool>(),
                          .allow_unstable = method.attr("allow_unstable").cast<bool>(),
                          .max_work = method.attr("max_work").cast<double>()};
  if (const py::object nodes = method.attr("nodes"); py::isinstance<py::int_>(nodes)) {
    result.nodes = {nodes.cast<std::int64_t>()};
  } else if (!nodes.is_none()) {
    result.nodes = nodes.cast<std::vector<std::int64_t>>();
  }
  for (const py::handle each : method.attr("axes")) result.axes.push_back(convert_axis(each));
  return result;
}

}  // namespace fdprice::bindings
