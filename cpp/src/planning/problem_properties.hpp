// The properties of a problem that hold for every row of a batch, computed once.
#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

#include "expression/node.hpp"
#include "fdprice/problem.hpp"

namespace fdprice::detail {

/// How the error due to a free boundary behaves from grid to grid.
enum class FreeBoundaryKind : std::uint8_t {
  /// There is none, or it lies on a static floor and is located within its cell.
  regular,
  /// It lies on a ceiling or on a time-dependent floor, and is not located within its cell.
  moving,
  /// It meets the concave kinks of a call provision, as in a convertible. Or the floor is itself an
  /// option, as in a shout, which leaves a term of order 3/2 in time.
  irregular,
};

struct ProblemProperties {
  void analyse_problem(const Problem& problem);
  /// Whether the contract's kinks may be oblique to the axes.
  [[nodiscard]] bool is_slanted() const {
    return std::popcount(contract_dependencies & dependency::axes) > 1;
  }

  int factor_count = 0;
  int rank = 0;
  int layer_count = 0;
  bool has_bounds = false;
  FreeBoundaryKind free_boundary = FreeBoundaryKind::regular;
  bool has_walls = false;
  /// Whether a wall's level changes between dates.
  bool has_moving_walls = false;
  /// The union of the dependency masks of the model's coefficients.
  unsigned model_dependencies = 0;
  /// The same for the contract's payoffs, moves and constraints.
  unsigned contract_dependencies = 0;
  /// The axes along which the contract reads layers at other positions, as a mask. A factor with a
  /// focus that `gathers` is left out: that focus already extends its domain.
  unsigned read_axes = 0;
  bool is_correlated = false;
  bool has_accrual = false;
  bool has_jumps = false;
  /// The state that is the continuously monitored extreme of the first factor.
  struct Extreme {
    int axis = 0;
    Side side = Side::upper;
  };
  std::optional<Extreme> extreme;
  /// Whether the factors are lognormal and the value grows at most linearly, which bounds the
  /// error of truncating the grid without a further solve.
  bool has_tail_bound = false;
  /// The times at which the model's coefficients, and the contract's constraints, have a
  /// discontinuity or a kink.
  std::vector<double> model_knots, contract_knots;
};

inline bool uses_spot_nodes(const State& state) { return state.extreme || state.shares_nodes; }

/// `index` runs over the contract's events and then the model's.
inline const Event& get_event(const Problem& problem, std::size_t index) {
  const std::size_t contract_event_count = problem.terms.events.size();
  return index < contract_event_count ? problem.terms.events[index]
                                      : problem.dynamics.events[index - contract_event_count];
}

/// Returns the initial values of the factors and the states.
inline Point evaluate_start_point(const Problem& problem, const EvaluationContext& context) {
  Point point{};
  std::size_t axis = 0;
  for (const Factor& factor : problem.dynamics.factors)
    point[axis++] = evaluate(factor.start, context);
  for (const State& state : problem.terms.states) point[axis++] = evaluate(state.start, context);
  return point;
}

inline const Expression& get_formula(const Event& event) {
  if (const auto* move = std::get_if<Move>(&event.action)) return move->to;
  if (const auto* limit = std::get_if<Limit>(&event.action)) return limit->value;
  return std::get<Update>(event.action).value;
}

/// Calls `visit` with each formula that acts on a layer between dates.
template <class Visitor>
void for_each_constraint(const Layer& layer, Visitor&& visit) {
  for (const Bound& bound : layer.bounds) visit(bound.value);
  for (const auto* wall : {&layer.lower_wall, &layer.upper_wall}) {
    if (!*wall) continue;
    visit((*wall)->level);
    visit((*wall)->value);
    if ((*wall)->active) visit(*(*wall)->active);
  }
  if (layer.income) visit(*layer.income);
}

/// Calls `visit` with each coefficient of the pricing equation.
template <class Visitor>
void for_each_coefficient(const Problem& problem, Visitor&& visit) {
  for (const Factor& factor : problem.dynamics.factors) {
    visit(factor.drift);
    visit(factor.volatility);
  }
  for (const Expression& correlation : problem.dynamics.correlations) visit(correlation);
  visit(problem.dynamics.discount_rate);
  for (const Layer& layer : problem.terms.layers) {
    if (layer.spread) visit(*layer.spread);
    if (layer.drift) visit(*layer.drift);
  }
}

}  // namespace fdprice::detail
