// Converts terms and dynamics, from the classes in fdprice/protocol/_problem.py.
#include <pybind11/stl.h>

#include "converter.hpp"

namespace fdprice::bindings {
namespace {

std::optional<Side> parse_optional_side(py::handle name) {
  return name.is_none() ? std::nullopt : std::optional(parse_enum<Side>(name));
}

}  // namespace

/// Schedules are long, so this reads the `Event` tuples by index, which is faster than by name.
std::vector<Event> Converter::convert_events(const py::tuple& events) {
  std::vector<Event> result;
  if (found_arrays_ == nullptr) result.reserve(events.size());
  for (const py::handle event : events) {
    const auto get_field = [event](py::ssize_t index) -> py::handle {
      PyObject* const field = PyTuple_GetItem(event.ptr(), index);
      if (field == nullptr) throw py::error_already_set();
      return field;
    };
    if (found_arrays_ != nullptr) {
      scan_formula(get_field(0));
      scan_formula(get_field(3));
      continue;
    }
    Expression time = convert_formula(get_field(0));
    const auto action = get_field(1).cast<std::string_view>();
    const int target = get_field(2).cast<int>();
    Expression value = convert_formula(get_field(3));
    if (action == "update") {
      result.push_back({std::move(time), Update{target, std::move(value)}});
    } else if (action == "move") {
      result.push_back({std::move(time), Move{target, std::move(value)}});
    } else {
      const auto side = parse_enum<Side>(get_field(1));
      result.push_back({std::move(time), Limit{target, side, std::move(value)}});
    }
  }
  return result;
}

Layer Converter::convert_layer(py::handle layer) {
  Layer result{.income = convert_optional_formula(get_attribute<"income">(layer)),
               .spread = convert_optional_formula(get_attribute<"spread">(layer)),
               .drift = convert_optional_formula(get_attribute<"drift">(layer))};
  for (const py::handle bound : get_attribute<"bounds">(layer)) {
    result.bounds.push_back({parse_enum<Side>(get_attribute<"side">(bound)),
                             convert_formula(get_attribute<"value">(bound)),
                             convert_formula(get_attribute<"start">(bound)),
                             convert_formula(get_attribute<"end">(bound))});
  }
  for (const py::handle wall : get_attribute<"walls">(layer)) {
    const bool lower = parse_enum<Side>(get_attribute<"side">(wall)) == Side::lower;
    (lower ? result.lower_wall : result.upper_wall) =
        Wall{convert_formula(get_attribute<"level">(wall)),
             convert_formula(get_attribute<"value">(wall)),
             convert_optional_formula(get_attribute<"active">(wall))};
  }
  return result;
}

Terms Converter::convert_terms(py::handle terms) {
  Terms result{convert_formula(get_attribute<"expiry">(terms)),
               convert_formula(get_attribute<"scale">(terms))};
  for (const py::handle each : get_attribute<"layers">(terms))
    result.layers.push_back(convert_layer(each));
  result.events = convert_events(get_attribute<"events">(terms));
  for (const py::handle state : get_attribute<"states">(terms)) {
    result.states.push_back({convert_formula(get_attribute<"start">(state)),
                             get_attribute<"nodes">(state).cast<std::vector<double>>(),
                             convert_optional_formula(get_attribute<"accrual">(state)),
                             convert_formula(get_attribute<"decay">(state)),
                             parse_optional_side(get_attribute<"extreme">(state)),
                             get_attribute<"additive">(state).cast<bool>(),
                             get_attribute<"shares_nodes">(state).cast<bool>()});
  }
  for (const py::handle focus : get_attribute<"focuses">(terms)) {
    result.focuses.push_back(
        {get_attribute<"axis">(focus).cast<int>(), convert_formula(get_attribute<"level">(focus)),
         get_attribute<"dates">(focus).cast<int>(), get_attribute<"pinned">(focus).cast<bool>(),
         get_attribute<"gathers">(focus).cast<bool>()});
  }
  return result;
}

Dynamics Converter::convert_dynamics(py::handle dynamics) {
  Dynamics result{.discount_rate = convert_formula(get_attribute<"discount_rate">(dynamics))};
  for (const py::handle factor : get_attribute<"factors">(dynamics)) {
    result.factors.push_back({parse_enum<Domain>(get_attribute<"domain">(factor)),
                              convert_formula(get_attribute<"start">(factor)),
                              convert_formula(get_attribute<"drift">(factor)),
                              convert_formula(get_attribute<"volatility">(factor)),
                              parse_optional_side(get_attribute<"reflection">(factor)),
                              get_attribute<"travels">(factor).cast<bool>(),
                              get_attribute<"resolution">(factor).cast<double>()});
  }
  for (const py::handle jump : get_attribute<"jumps">(dynamics)) {
    result.jumps.push_back({convert_formula(get_attribute<"offset">(jump)),
                            convert_formula(get_attribute<"scale">(jump)),
                            convert_formula(get_attribute<"density">(jump))});
  }
  std::size_t pair = 0;
  for (const py::handle each : get_attribute<"correlations">(dynamics))
    result.correlations.at(pair++) = convert_formula(each);
  result.events = convert_events(get_attribute<"events">(dynamics));
  return result;
}

Problem Converter::convert_problem(py::handle problem) {
  return {convert_terms(get_attribute<"terms">(problem)),
          convert_dynamics(get_attribute<"dynamics">(problem))};
}

}  // namespace fdprice::bindings
