#include <cmath>

#include "core/require.hpp"
#include "planning/plan.hpp"
#include "planning/validation/validation.hpp"
#include "schemes/catalogue.hpp"

namespace fdprice::detail {
namespace {

constexpr std::int64_t min_node_count = 5;

void validate_scheme(const FiniteDifference& method, int factors) {
  const SchemeProperties scheme_properties =
      get_scheme_properties(method.scheme, {method.theta, factors});
  const double theta = method.theta.value_or(1);
  const double min_theta = scheme_properties.min_theta.value_or(0);
  require(theta >= min_theta && theta <= 1, "theta must be from ", min_theta, " to 1, but is ",
          theta);
  const UnsupportedFeatures& unsupported = scheme_properties.unsupported_features;
  require(unsupported.three_factors.empty() || factors <= 2, "scheme ", scheme_properties.name, " ",
          unsupported.three_factors);
  require(!scheme_properties.splitting || !needs_unsplit_scheme(method),
          "solver, discounting and exercise psor need an unsplit scheme, such as crank_nicolson, "
          "but scheme is an alternating-direction one");
  require(method.rannacher_steps >= 0, "rannacher_steps must not be negative, but is ",
          method.rannacher_steps);

  const bool even_steps = method.dt || scheme_properties.parabolic;
  require(!even_steps || !method.graded.value_or(false),
          "graded must not be true with dt, or with an explicit scheme");
  if (unsupported.equation_boundary.empty()) return;
  for (const Axis& axis : method.axes) {
    require(axis.lower_boundary.kind != Boundary::Kind::equation &&
                axis.upper_boundary.kind != Boundary::Kind::equation,
            "scheme ", scheme_properties.name, " ", unsupported.equation_boundary);
  }
}

void validate_solver(const FiniteDifference& method, int factors) {
  const LinearSolver& solver = method.solver;
  const bool has_solver = solver.kind != LinearSolver::Kind::automatic;
  require(!get_scheme_properties(method.scheme).is_explicit ||
              (!has_solver && method.exercise != ExerciseSolver::psor),
          "solver and exercise psor need an implicit scheme, but scheme is explicit");
  require(method.exercise != ExerciseSolver::brennan_schwartz || (factors == 1 && !has_solver),
          "exercise brennan_schwartz needs one factor and no solver: use psor");
  const double relaxation = solver.relaxation.value_or(1);
  require(relaxation > 0 && relaxation < 2, "relaxation must be between 0 and 2, but is ",
          relaxation);
  require(solver.tol.value_or(1) > 0, "the solver's tol must be positive, but is ",
          solver.tol.value_or(1));
  require(solver.max_iterations >= 1, "max_iterations must be at least 1, but is ",
          solver.max_iterations);
}

}  // namespace

void validate_method(const FiniteDifference& method, int factors, int rank) {
  require(std::ssize(method.nodes) <= rank && std::ssize(method.axes) <= rank,
          "nodes and axes may have at most one entry for each of the problem's ", rank,
          " axes, but have ", method.nodes.size(), " and ", method.axes.size());
  for (const std::int64_t nodes : method.nodes) {
    require(nodes >= min_node_count, "nodes must be at least ", min_node_count, ", but is ", nodes);
    require_point_limit(static_cast<double>(nodes));
  }
  const std::int64_t steps = method.steps.value_or(1);
  require(steps >= 1 && steps <= max_steps, "steps must be from 1 to ", max_steps, ", but is ",
          steps);
  const double dt = method.dt.value_or(1);
  require(dt > 0 && std::isfinite(dt), "dt must be positive and finite, but is ", dt);
  require(!method.dt || !method.steps, "only one of dt and steps may be given, but dt is ", dt,
          " and steps is ", steps);
  // Their errors oscillate from grid to grid, so no error estimate would be reliable.
  require(has_fixed_grid(method) ||
              (method.payoff != Payoff::sampled && method.interpolation != Interpolation::linear),
          "payoff sampled and interpolation linear need a grid of given size: give nodes or steps");
  validate_scheme(method, factors);
  validate_solver(method, factors);
  require(method.max_work > 0, "max_work must be positive, but is ", method.max_work);
  for (const Axis& axis : method.axes) {
    if (!axis.concentrations) continue;
    for (const auto& [level, width] : *axis.concentrations) {
      require(width > 0 && std::isfinite(width),
              "a concentration's width must be positive and finite, but is ", width);
    }
  }
}

}  // namespace fdprice::detail
