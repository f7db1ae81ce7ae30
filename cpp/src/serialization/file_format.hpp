// The fields of a saved pricer's file. The writer and the reader share one list.
//
// Each function calls `io(name, member)` for every member. A new member must be a `std::optional`,
// which a file may leave out, and needs a new `file_version`.
#pragma once

#include <cstdint>

#include "core/require.hpp"
#include "expression/node.hpp"
#include "fdprice/pricer.hpp"

namespace fdprice::detail {

inline constexpr std::string_view file_format = "fdprice.pricer";
inline constexpr int file_version = 2;
/// A batch of a million options takes about a third of this size.
inline constexpr std::uintmax_t max_file_bytes = 256U << 20U;
/// Each loaded formula takes about 300 bytes.
inline constexpr std::size_t max_file_formulas = 1'000'000;
/// A shared formula is traversed once per use, so a short file could otherwise take exponential
/// time.
inline constexpr double max_file_operations = 2e8;

/// Throws std::invalid_argument if `text` is too large or too deeply nested to parse safely.
void require_file_within_limits(std::string_view text);

/// Enforces the limits on formulas and their uses, identically for writing and for reading.
class FormulaCount {
 public:
  void count_definition() {
    require(++formulas_ <= max_file_formulas, "the pricer's file is too large: it has more than ",
            max_file_formulas, " formulas");
  }
  void count_use(const Expression& formula) {
    operations_ += formula.node().size;
    require(operations_ <= max_file_operations,
            "the pricer's file is too large: its formulas are too long, with more than ",
            max_file_operations, " operations in total");
  }

 private:
  std::size_t formulas_ = 0;
  double operations_ = 0;
};

template <class T, class Type>
concept Is = std::same_as<std::remove_const_t<T>, Type>;

void visit_fields(auto& io, Is<Update> auto& x) { io("layer", x.layer)("value", x.value); }
void visit_fields(auto& io, Is<Limit> auto& x) {
  io("layer", x.layer)("side", x.side)("value", x.value);
}
void visit_fields(auto& io, Is<Move> auto& x) { io("axis", x.axis)("to", x.to); }
void visit_fields(auto& io, Is<Event> auto& x) {
  io("time", x.time).visit_variant({"update", "limit", "move"}, x.action);
}
void visit_fields(auto& io, Is<Bound> auto& x) {
  io("side", x.side)("value", x.value)("start", x.start)("end", x.end);
}
void visit_fields(auto& io, Is<Wall> auto& x) {
  io("level", x.level)("value", x.value)("active", x.active);
}
void visit_fields(auto& io, Is<Layer> auto& x) {
  io("bounds", x.bounds)("lower_wall", x.lower_wall)("upper_wall", x.upper_wall);
  io("income", x.income)("spread", x.spread)("drift", x.drift);
}
void visit_fields(auto& io, Is<State> auto& x) {
  io("start", x.start)("nodes", x.nodes)("accrual", x.accrual)("decay", x.decay);
  io("extreme", x.extreme)("additive", x.additive)("shares_nodes", x.shares_nodes);
}
void visit_fields(auto& io, Is<Focus> auto& x) {
  io("axis", x.axis)("level", x.level)("dates", x.dates)("pinned", x.pinned)("gathers", x.gathers);
}
void visit_fields(auto& io, Is<Terms> auto& x) {
  io("expiry", x.expiry)("scale", x.scale)("layers", x.layers)("states", x.states);
  io("events", x.events)("focuses", x.focuses);
}
void visit_fields(auto& io, Is<Factor> auto& x) {
  io("domain", x.domain)("start", x.start)("drift", x.drift)("volatility", x.volatility);
  io("reflection", x.reflection)("travels", x.travels)("resolution", x.resolution);
}
void visit_fields(auto& io, Is<Jump> auto& x) {
  io("offset", x.offset)("scale", x.scale)("density", x.density);
}
void visit_fields(auto& io, Is<Dynamics> auto& x) {
  io("factors", x.factors)("correlations", x.correlations)("discount_rate", x.discount_rate);
  io("events", x.events)("jumps", x.jumps);
}
void visit_fields(auto& io, Is<Problem> auto& x) { io("terms", x.terms)("dynamics", x.dynamics); }

void visit_fields(auto& io, Is<LinearSolver> auto& x) {
  io("kind", x.kind)("preconditioner", x.preconditioner)("relaxation", x.relaxation);
  io("tol", x.tol)("max_iterations", x.max_iterations);
}
void visit_fields(auto& io, Is<Boundary> auto& x) { io("kind", x.kind)("value", x.value); }
void visit_fields(auto& io, Is<Concentration> auto& x) { io("level", x.level)("width", x.width); }
void visit_fields(auto& io, Is<Pin> auto& x) { io("level", x.level)("midway", x.midway); }
void visit_fields(auto& io, Is<Axis> auto& x) {
  io("coordinate", x.coordinate)("lower", x.lower)("upper", x.upper);
  io("concentrations", x.concentrations)("pins", x.pins);
  io("lower_boundary", x.lower_boundary)("upper_boundary", x.upper_boundary);
}
void visit_fields(auto& io, Is<FiniteDifference> auto& x) {
  io("nodes", x.nodes)("steps", x.steps)("dt", x.dt)("scheme", x.scheme)("theta", x.theta);
  io("rannacher_steps", x.rannacher_steps)("graded", x.graded)("exercise", x.exercise);
  io("solver", x.solver)("jumps", x.jumps)("payoff", x.payoff)("interpolation", x.interpolation);
  io("differences", x.differences)("discounting", x.discounting)("upwind", x.upwind);
  io("allow_unstable", x.allow_unstable)("axes", x.axes)("max_work", x.max_work);
}

void visit_fields(auto& io, Is<Sensitivity> auto& x) {
  io("up", x.up)("down", x.down)("width", x.width);
}
void visit_fields(auto& io, Is<Derivative> auto& x) {
  io("input", x.input)("up", x.up)("down", x.down);
}
void visit_fields(auto& io, Is<GreekTolerances> auto& x) {
  io("delta", x.delta)("gamma", x.gamma)("theta", x.theta);
  io("sensitivities", x.sensitivities)("derivatives", x.derivatives);
}
void visit_fields(auto& io, Is<CoordinateTransform::Jet> auto& x) {
  io("value", x.value)("gradient", x.gradient)("hessian", x.hessian);
}
void visit_fields(auto& io, Is<CoordinateTransform> auto& x) {
  io("unit", x.unit)("coordinates", x.coordinates);
}
void visit_fields(auto& io, Is<Options> auto& x) {
  io("tol", x.tol)("method", x.method)("sensitivities", x.sensitivities);
  io("derivatives", x.derivatives)("greek_tols", x.greek_tols)("transforms", x.transforms);
}

void visit_fields(auto& io, Is<TradeDefinition::Part> auto& x) {
  io("problem", x.problem)("options", x.options);
}
void visit_fields(auto& io, Is<TradeDefinition::Name> auto& x) {
  io("name", x.name)("first", x.first)("size", x.size)("list", x.list)("pillars", x.pillars);
  io("least", x.least)("percentage_threshold", x.percentage_threshold);
}
void visit_fields(auto& io, Is<TradeDefinition::Check> auto& x) {
  io("holds", x.holds)("message", x.message)("shown", x.shown)("guards_form", x.guards_form);
}
void visit_fields(auto& io, Is<TradeDefinition::Column> auto& x) {
  io("input", x.input)("values", x.values);
}
void visit_fields(auto& io, Is<Inputs::Derived> auto& x) {
  io("input", x.input)("formula", x.formula);
}
void visit_fields(auto& io, Is<TradeDefinition> auto& x) {
  io("names", x.names)("values", x.values)("columns", x.columns)("derived", x.derived)("shape",
                                                                                       x.shape);
  io("checks", x.checks)("greeks", x.greeks)("transform", x.transform)("frozen", x.frozen);
  io("parts", x.parts)("nonnegative", x.nonnegative);
}

}  // namespace fdprice::detail
