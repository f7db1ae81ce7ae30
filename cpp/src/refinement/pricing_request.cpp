#include "refinement/pricing_request.hpp"

#include "core/require.hpp"
#include "stepping/interleaved/interleaved_solver.hpp"

namespace fdprice::detail {
namespace {

// If an end of the domain is at today's level, the error is about the value itself, which is this
// multiple of the plan's truncation bound.
constexpr double max_curvature_factor = 100;

template <class Test>
bool has_matching_wall(const Problem& problem, Test predicate) {
  return std::ranges::any_of(problem.terms.layers, [&](const Layer& layer) {
    return (layer.lower_wall && predicate(*layer.lower_wall)) ||
           (layer.upper_wall && predicate(*layer.upper_wall));
  });
}

}  // namespace

/// The probability that a path deviates by k standard deviations is proportional to exp(-k^2 / 2).
double estimate_frozen_truncation(const FrozenGrids& frozen, const Plan& unfrozen_plan) {
  double covered_fraction = 1;  // of the distance from today's level to a required end
  for (int axis = 0; axis < unfrozen_plan.rank && unfrozen_plan.timeline.dates.size() > 1; ++axis) {
    if (unfrozen_plan.axes[axis].fixed_nodes != nullptr || unfrozen_plan.axes[axis].shared_range)
      continue;
    const Layout& frozen_layout = frozen.plan.axes[axis].layout;
    const Layout& required_layout = unfrozen_plan.axes[axis].layout;
    const double start =
        to_coordinate(frozen_layout.coordinate, unfrozen_plan.quantiles.start[axis]);
    for (const auto end : {&Layout::lower, &Layout::upper}) {
      const double level = to_level(required_layout.coordinate, (required_layout.*end).x);
      const double distance = to_coordinate(frozen_layout.coordinate, level) - start;
      const bool is_natural = (frozen_layout.*end).exact && (required_layout.*end).exact;
      if (!is_natural && std::abs(distance) > 0)
        covered_fraction = std::min(covered_fraction, ((frozen_layout.*end).x - start) / distance);
    }
  }
  if (covered_fraction >= 1) return frozen.truncation;
  if (covered_fraction <= 0) return unfrozen_plan.scale;
  const double tail_growth = std::expm1(unfrozen_plan.half_width * unfrozen_plan.half_width *
                                        (1 - covered_fraction * covered_fraction) / 2);
  // The plan's bound assumes that the value is nearly linear at the ends, which fails on a narrower
  // domain.
  const double curvature_factor =
      1 + max_curvature_factor * (1 - covered_fraction) * (1 - covered_fraction);
  return frozen.truncation +
         std::min(unfrozen_plan.truncation * tail_growth * curvature_factor, unfrozen_plan.scale);
}

void SolverSelection::select_solver(const Problem& problem, const Options& options,
                                    const Inputs& inputs) {
  properties.analyse_problem(problem);
  is_interleaved = InterleavedSolver::supports_problem(properties, options.method);
  uses_adjoint = is_interleaved && !properties.has_jumps;
  is_batchable = is_interleaved && properties.rank == 1 && !properties.has_jumps &&
                 !problem.dynamics.factors[0].reflection;
  const GreekTolerances& tols = options.greek_tols;
  const auto is_set = [](const std::optional<Expression>& tol) { return tol.has_value(); };
  const bool has_greek_tolerance = tols.delta || tols.gamma || tols.theta ||
                                   std::ranges::any_of(tols.sensitivities, is_set) ||
                                   std::ranges::any_of(tols.derivatives, is_set);
  allows_float = is_batchable && !has_fixed_grid(options.method) && options.transforms.empty() &&
                 !has_greek_tolerance;
  if (options.derivatives.empty()) return;
  std::vector<bool> is_selected(inputs.values.size());
  for (const Derivative& derivative : options.derivatives) is_selected[derivative.input] = true;
  const InputSet bumped_inputs(inputs, std::move(is_selected));
  require(!affects_grid(problem, bumped_inputs),
          "derivatives must be by inputs that move no date and no barrier");
  // The adjoint treats the nodes as fixed, so it cannot differentiate by a wall's level.
  uses_adjoint = uses_adjoint && !has_matching_wall(problem, [&](const Wall& wall) {
                   return bumped_inputs.is_read_by(wall.level);
                 });
}

bool affects_grid(const Problem& problem, const InputSet& inputs) {
  const auto is_dependent = [&](const Expression& formula) { return inputs.is_read_by(formula); };
  const auto has_dependent_date = [&](const Event& event) { return is_dependent(event.time); };
  const auto has_dependent_period = [&](const Layer& layer) {
    return std::ranges::any_of(layer.bounds, [&](const Bound& bound) {
      return is_dependent(bound.start) || is_dependent(bound.end);
    });
  };
  const bool has_moving_walls = has_matching_wall(
      problem, [](const Wall& wall) { return depends_on(wall.level, dependency::time); });
  return is_dependent(problem.terms.expiry) ||
         std::ranges::any_of(problem.terms.events, has_dependent_date) ||
         std::ranges::any_of(problem.dynamics.events, has_dependent_date) ||
         std::ranges::any_of(problem.terms.layers, has_dependent_period) ||
         (!has_moving_walls &&
          has_matching_wall(problem, [&](const Wall& wall) { return is_dependent(wall.level); }));
}

}  // namespace fdprice::detail
