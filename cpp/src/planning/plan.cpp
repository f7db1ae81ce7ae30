#include "planning/plan.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/require.hpp"
#include "core/stencil.hpp"
#include "planning/axis_planner.hpp"
#include "planning/jump_spacing.hpp"
#include "planning/local_volatility.hpp"
#include "planning/payoff_kink.hpp"
#include "planning/several_factors.hpp"

namespace fdprice::detail {
namespace {

// The fraction of the tolerance that is allowed for truncating the domain, when there is a tail
// bound.
constexpr double known_tail_truncation_fraction = 0.02;
// A moving mesh is piecewise linear in time between dates, so a curved mean needs this many pieces.
constexpr int moving_mesh_pieces = 8;
// The cell count of a fixed grid for which only the time steps are given.
constexpr int default_cells = 200;

// For the coarsest grid of a single axis. With fewer cells, three grids too often agree by
// coincidence.
constexpr double min_one_axis_cells = 14;
// Jumps widen the domain, while the kink stays as sharp as without them.
constexpr double min_one_axis_jump_cells = 20;

// A factor that the contract does not observe, such as a variance, has no kink along its axis.
constexpr double unobserved_resolution = 0.5;
// The factor by which each widening multiplies the half-width.
constexpr double half_width_growth = 1.4;
// Today's level, a strike and two barriers each add a cell. Other pins add one only if they need
// it.
constexpr Index reserved_pin_count = 4;
// A state on the spot's nodes gets about half of them, and needs this many cells to show a trend.
constexpr double min_shared_cells = 15;
// If the dates outnumber the required steps by this ratio, the error is all spatial. More cells
// then cost less than a fourth grid, which would also double the steps.
constexpr double dense_dates_ratio = 5;
constexpr double dense_dates_resolution = 1.5;
// The limit on the expected number of jumps in one step of the coarsest grid.
constexpr double max_jumps_per_step = 0.5;
// Beyond this exponent, a discount factor leaves the range of a double.
constexpr double max_discount_exponent = 700;

// Factors on the error estimate where convergence is known to be irregular. They are empirical, and
// the audit checks them.
constexpr double moving_boundary_safety_factor = 1.6;
constexpr double interpolated_state_safety_factor = 2;
constexpr double irregular_boundary_safety_factor = 2.5;
// Upwinding can cancel the other errors. It is needed by a layer that drifts across the mesh, by a
// spike in a term structure, and by a bounded layer whose drift between jumps adds up to
// `strong_compensation` standard deviations.
constexpr double upwind_safety_factor = 4;
constexpr double strong_compensation = 4;
constexpr double narrow_jumps_safety_factor = 2;
constexpr double transitional_jumps_safety_factor = 4;
// The `transitional_fraction` at which `transitional_jumps_safety_factor` applies in full.
constexpr double full_transitional_fraction = 0.15;

double choose_safety_factor(const Problem& problem, const ProblemProperties& properties,
                            const Layout& layout) {
  if (properties.free_boundary == FreeBoundaryKind::irregular)
    return irregular_boundary_safety_factor;
  const auto is_interpolated = [](const State& state) {
    return state.nodes.empty() && !uses_spot_nodes(state);
  };
  if (std::ranges::any_of(problem.terms.states, is_interpolated))
    return interpolated_state_safety_factor;
  const bool has_pinned_kink =
      std::ranges::any_of(layout.pinned_nodes, [](const Layout::PinnedNode& pinned_node) {
        return pinned_node.min_gap == Layout::PinnedNode::high_priority_gap;
      });
  return has_pinned_kink || properties.free_boundary == FreeBoundaryKind::moving
             ? moving_boundary_safety_factor
             : 1;
}

double choose_jump_safety_factor(const Plan& plan, const ProblemProperties& properties,
                                 const JumpSpacing& jump_grid, double std_dev) {
  const double compensation = plan.context.expiry * plan.quantiles.jumps.integrate([](double size) {
    return std::expm1(size);
  });
  const bool is_upwinded =
      properties.has_bounds && std::abs(compensation) > strong_compensation * std_dev;
  const double uncertainty =
      std::min(jump_grid.transitional_fraction / full_transitional_fraction, 1.0);
  return std::max({std::lerp(1.0, transitional_jumps_safety_factor, uncertainty),
                   is_upwinded ? upwind_safety_factor : 1,
                   jump_grid.has_narrow_peak ? narrow_jumps_safety_factor : 1});
}

bool has_discontinuities(const ProblemProperties& properties) {
  return properties.has_walls ||
         (properties.contract_dependencies & dependency::discontinuities) != 0;
}

/// Returns the half-width of the domain, in standard deviations. A path deviates by k of them with
/// probability about 0.2 exp(-k^2 / 2). At the boundary the value differs from linear by at most
/// 0.3 of the scale, which a digital or a running maximum attains. Otherwise it differs by a time
/// value, which is at most a tenth of that on the paths that get there.
double compute_half_width(double scale, double truncation, bool far_from_linear) {
  return std::sqrt(2 *
                   std::log(std::max((far_from_linear ? 0.06 : 0.004) * scale / truncation, 1e3)));
}

/// Returns the coarsest grid's cell count over the default range, chosen so that the third grid
/// usually meets the tolerance: a fourth costs more than starting finer. `difficulty` is the spread
/// of the value divided by the tolerance. The extrapolated error has a measured order of 2.7 with a
/// free boundary, and 4 without. Several axes start coarser, since each cell costs more.
double choose_cell_count(double difficulty, const ProblemProperties& properties, int dimensions,
                         double max_cells) {
  const bool is_single_axis = dimensions == 1;
  const double cells = properties.has_bounds && is_single_axis
                           ? std::pow(difficulty, 1 / 2.7)
                           : (properties.has_bounds ? 1.2 : 0.9) * std::pow(difficulty, 0.25);
  const double min_cells = properties.has_jumps ? min_one_axis_jump_cells : min_one_axis_cells;
  return std::clamp(std::min(cells, max_cells), is_single_axis ? min_cells : 10.0, 96.0);
}

/// Returns the TR-BDF2 steps per cell that balance the temporal and spatial errors on random cases.
double choose_steps_per_cell(const ProblemProperties& properties, int dimensions) {
  // For lognormal assets with no bounds, jumps or discontinuities, extrapolation removes almost all
  // the temporal error.
  const bool is_smooth = properties.rank == properties.factor_count &&
                         (properties.model_dependencies & dependency::axes) == 0 &&
                         !properties.has_bounds && !properties.has_jumps &&
                         !has_discontinuities(properties);
  if (dimensions > 1) return is_smooth ? 0.15 : 0.2;
  if (has_discontinuities(properties)) return 0.25;
  // The jump integral is explicit, and lags behind an exercise boundary that moves.
  return properties.has_jumps && properties.has_bounds ? 0.19 : 0.13;
}

/// A correlation that varies over the grid or in time counts as 1.
double find_max_correlation(const Dynamics& dynamics, const EvaluationContext& context) {
  double max_correlation = 0;
  for (const Expression& correlation : dynamics.correlations) {
    const bool varies =
        depends_on(correlation, dependency::axes | dependency::time | dependency::dates);
    max_correlation =
        std::max(max_correlation, varies ? 1 : std::abs(evaluate(correlation, context)));
  }
  return max_correlation;
}

double get_axis_resolution(const Problem& problem, const ProblemProperties& properties, int axis) {
  if (axis >= properties.factor_count) return 1;
  const bool is_unobserved =
      axis > 0 && (properties.contract_dependencies & dependency::axis(axis)) == 0;
  return problem.dynamics.factors[axis].resolution * (is_unobserved ? unobserved_resolution : 1);
}

const State* find_state(const Problem& problem, int axis) {
  const auto state = axis - std::ssize(problem.dynamics.factors);
  return state < 0 ? nullptr : &problem.terms.states[state];
}

const Axis& get_axis_settings(const FiniteDifference& method, int axis) {
  static const Axis automatic;
  return axis < std::ssize(method.axes) ? method.axes[axis] : automatic;
}

}  // namespace

namespace {

using Planners = std::array<std::optional<AxisPlanner>, max_axes>;

/// Also builds the timeline and the quantile bounds. A mesh that follows a curved mean needs extra
/// dates.
void choose_motions(const Problem& problem, const ProblemProperties& properties,
                    const FiniteDifference& method, Plan& plan, Planners& planners) {
  const double finest_scale =
      has_fixed_grid(method) ? plan.context.expiry : find_finest_time_scale(problem, plan);
  for (const int pieces : {1, moving_mesh_pieces}) {
    plan.timeline.build(problem, properties, plan.context, pieces, finest_scale);
    plan.quantiles.compute_bands(problem, properties, plan.timeline, plan.context, plan.half_width);
    bool is_path_curved = false;
    for (int axis = 0; axis < plan.rank; ++axis) {
      planners[axis]
          .emplace(problem, properties, get_axis_settings(method, axis), plan, axis)
          .choose_motion();
      if (plan.axes[axis].motion != MeshMotion::mean || axis >= properties.factor_count) continue;
      is_path_curved |=
          depends_on(problem.dynamics.factors[axis].drift, dependency::axes | dependency::time);
    }
    if (!is_path_curved || plan.timeline.dates.size() > moving_mesh_pieces) break;
  }
}

/// Leaves the layout unchanged where the user's settings determine it.
void adapt_to_kink(const Problem& problem, const ProblemProperties& properties,
                   const FiniteDifference& method, int axis, double std_dev, Plan& plan) {
  const Axis& settings = get_axis_settings(method, axis);
  if (settings.concentrations) return;
  shift_toward_kink(problem, properties, axis, std_dev, plan);
  if (!has_fixed_grid(method) && !settings.pins)
    resolve_payoff_kink(problem, properties, std_dev, plan);
}

}  // namespace

void Plan::build(const Problem& problem, const ProblemProperties& properties,
                 const Options& options, std::size_t row, const PlanOverrides& overrides,
                 const double* inputs) {
  const FiniteDifference& method = options.method;
  context = {.row = row, .inputs = inputs != nullptr ? inputs : options.inputs.values.data()};
  context.expiry = evaluate(problem.terms.expiry, context);
  scale = std::abs(evaluate(problem.terms.scale, context));
  tolerance = options.tol ? evaluate(*options.tol, context) : default_tolerance * scale;
  truncation = known_tail_truncation_fraction * std::clamp(tolerance, 1e-14 * scale, 1e-3 * scale);
  const double widening =
      overrides.widening_count == 0 ? 1 : std::pow(half_width_growth, overrides.widening_count);
  const bool far_from_linear = !properties.has_tail_bound || has_discontinuities(properties) ||
                               std::ranges::any_of(problem.terms.states, uses_spot_nodes);
  half_width = compute_half_width(scale, truncation, far_from_linear) * widening;
  may_widen =
      std::ranges::none_of(method.axes, [](const Axis& axis) { return axis.lower || axis.upper; });
  has_tail_bound = properties.has_tail_bound && may_widen;
  rank = properties.rank;
  scheme_properties = get_scheme_properties(
      method, properties.factor_count, properties.is_correlated, properties.extreme.has_value(),
      find_max_correlation(problem.dynamics, context));
  require(!properties.extreme || is_adi(scheme_properties.scheme),
          "scheme must be an alternating-direction one for a continuous extreme with no change of "
          "numeraire");
  if (properties.has_jumps && method.jumps == JumpStepping::lagged && !scheme_properties.parabolic)
    scheme_properties.convergence_order = 1;
  graded = method.graded.value_or(scheme_properties.is_damping && !method.dt);
  timeline.parabolic = scheme_properties.parabolic;

  Planners planners;
  choose_motions(problem, properties, method, *this, planners);
  const double discounting =
      evaluate(problem.dynamics.discount_rate, context, quantiles.start) * context.expiry;
  require(std::abs(discounting) < max_discount_exponent, "rate times expiry must be within ",
          max_discount_exponent, " of zero, but is ", discounting, " in row ", row);

  const double spread = quantiles.logarithmic[0] ? std::min(planners[0]->get_std_dev(), 1.0) : 0.3;
  for (int axis = 0; axis < rank; ++axis) {
    const State* state = find_state(problem, axis);
    axes[axis].fixed_nodes = state != nullptr && !state->nodes.empty() ? &state->nodes : nullptr;
  }
  const double min_cells =
      std::ranges::any_of(problem.terms.states, uses_spot_nodes) ? min_shared_cells : 0;
  cells = std::max(choose_cell_count(scale * spread / tolerance, properties, count_refined_axes(),
                                     overrides.max_cells),
                   min_cells);
  const double base_cells = overrides.resolution_factor * cells;
  const double steps = choose_steps_per_cell(properties, count_refined_axes()) * base_cells *
                       scheme_properties.relative_step_count;
  const bool has_dense_dates =
      count_refined_axes() == 1 && overrides.max_cells == HUGE_VAL &&
      static_cast<double>(timeline.dates.size()) > dense_dates_ratio * steps;

  double peclet = 0;
  for (int axis = 0; axis < rank; ++axis) {
    AxisPlan& axis_plan = axes[axis];
    const State* state = find_state(problem, axis);
    axis_plan.shared_range.reset();
    if (state != nullptr && uses_spot_nodes(*state))
      axis_plan.shared_range = find_shared_range(axis, *state);
    if (axis_plan.fixed_nodes != nullptr || axis_plan.shared_range) {
      axis_plan.motion = MeshMotion::none;
      continue;
    }
    const double axis_cells = base_cells * get_axis_resolution(problem, properties, axis) *
                              choose_volatility_resolution(problem, properties, axis, *this) *
                              (has_dense_dates ? dense_dates_resolution : 1);
    planners[axis]->build_layout(has_fixed_grid(method) ? 0 : axis_cells);
    adapt_to_kink(problem, properties, method, axis, planners[axis]->get_std_dev(), *this);
    const double axis_peclet =
        state != nullptr ? 0 : std::min(planners[axis]->compute_peclet(), 25.0);
    peclet = std::max(peclet, axis_peclet);
    fit_axis(axis, axis_cells * std::sqrt(widening * (1 + axis_peclet * axis_peclet / 16)), method);
  }
  safety_factor = choose_safety_factor(problem, properties, axes[0].layout);
  safety_factor = std::max(safety_factor,
                           std::min(1 + planners[0]->compute_layer_peclet(), upwind_safety_factor));
  if (planners[0]->needs_transient_upwinding(base_cells))
    safety_factor = std::max(safety_factor, upwind_safety_factor);
  if (properties.has_jumps) {
    axes[0].placement.place_nodes(axes[0].layout, 1, coarsest_);
    const double std_dev = planners[0]->get_std_dev();
    const JumpSpacing jump_grid =
        choose_jump_spacing(problem.dynamics.jumps, quantiles, context, coarsest_, std_dev);
    jump_spacing = jump_grid.spacing;
    safety_factor =
        std::max(safety_factor, choose_jump_safety_factor(*this, properties, jump_grid, std_dev));
  }
  allocate_steps(steps * std::sqrt(1 + peclet * peclet / 4), overrides.resolution_factor, method);
}

/// `base_cells` is the cell count for one concentration point and the default range.
void Plan::fit_axis(int axis, double base_cells, const FiniteDifference& method) {
  const Layout& layout = axes[axis].layout;
  Placement& placement = axes[axis].placement;
  if (has_fixed_grid(method)) {
    const auto index = std::min<std::size_t>(axis, method.nodes.size() - 1);
    return placement.fit_pins(
        layout, method.nodes.empty() ? default_cells : static_cast<int>(method.nodes[index]) - 1,
        false);
  }
  if (layout.concentration_points.size() > 1 ||
      (!has_tail_bound && !layout.concentration_points.empty())) {
    const double length = layout.to_stretched(layout.upper.x) - layout.to_stretched(layout.lower.x);
    base_cells *= std::pow(std::max(length / default_stretched_length, 1.0), 0.7);
  }
  placement.fit_pins(
      layout,
      static_cast<int>(std::lround(base_cells) +
                       std::min(std::ssize(layout.pinned_nodes), reserved_pin_count)) -
          1,
      true);
}

void Plan::allocate_steps(double steps, double resolution_factor, const FiniteDifference& method) {
  // The jump integral is explicit, so it is stable only up to about one jump per step.
  const double intensity = quantiles.jumps.compute_intensity(jump_spacing);
  if (!has_fixed_grid(method)) {
    // A finer grid integrates more of the small jumps, and their intensity may grow faster than its
    // step count.
    double max_intensity = intensity;
    const double total_intensity = quantiles.jumps.compute_intensity(0);
    for (int refinement = 2; max_intensity < total_intensity / refinement && refinement <= 32;
         refinement *= 2) {
      max_intensity = std::max(
          max_intensity, quantiles.jumps.compute_intensity(jump_spacing / refinement) / refinement);
    }
    timeline.allocate_adaptive_steps(steps / resolution_factor, graded,
                                     max_jumps_per_step / max_intensity);
    for (Date& date : timeline.dates)
      date.steps = static_cast<int>(std::ceil(date.steps * resolution_factor - 0.2));
    return;
  }
  const double min_steps = std::ceil((graded ? 2 : 1) * intensity * context.expiry);
  const double proportionate =
      std::max({axes[0].placement.get_cell_count() / 2.0, 2 * min_steps, 1.0});
  if (method.dt) {
    timeline.allocate_fixed_steps(*method.dt);
  } else {
    timeline.allocate_total_steps(
        static_cast<int>(method.steps.value_or(std::min<double>(proportionate, max_steps))),
        graded);
  }
  require(intensity * timeline.find_longest_step() <= 1, "steps must be at least ",
          std::ceil(intensity * timeline.find_longest_step() *
                    static_cast<double>(timeline.count_total_steps())) +
              1,
          " for jumps this frequent to be stable");
}

/// A state that only rises needs no nodes below where it starts, and the reverse. A continuous
/// extreme needs one for each cell from the spot outward.
AxisPlan::SharedRange Plan::find_shared_range(int axis, const State& state) {
  const AxisPlan& first = axes[0];
  first.placement.place_nodes(first.layout, 1, coarsest_);
  const auto moves = [&](Quantile quantile, double sign) {
    return std::ranges::any_of(quantiles.samples, [&](const QuantileBounds::Sample& sample) {
      return sign * (sample.mean[axis] - quantiles.start[axis]) + sample.distance[quantile][axis] >
             1e-9 * quantiles.start[axis];
    });
  };
  const bool falls = state.extreme ? *state.extreme == Side::lower : moves(far_below, -1);
  const bool rises = state.extreme ? *state.extreme == Side::upper : moves(far_above, 1);
  const Index last = std::ssize(coarsest_) - 1;
  const Index start = find_nearest_node(coarsest_, quantiles.start[state.extreme ? 0 : axis]);
  const Index margin = state.extreme ? 0 : 2;  // for the stencils at the start
  const Index from = falls ? 0 : std::clamp<Index>(start - margin, 0, last - 2);
  const Index to = rises ? last : std::clamp<Index>(start + margin, from + 2, last);
  return {from == 0 ? -HUGE_VAL : coarsest_[from], to == last ? HUGE_VAL : coarsest_[to], to - from,
          state.extreme.has_value()};
}

double Plan::compute_level_std_dev() const {
  const Layout& layout = axes[0].layout;
  const double half = (layout.upper.x - layout.lower.x) / (4 * half_width);
  if (layout.coordinate == Coordinate::logarithmic) return 2 * quantiles.start[0] * std::sinh(half);
  const double start = to_coordinate(layout.coordinate, quantiles.start[0]);
  return to_level(layout.coordinate, start + half) - to_level(layout.coordinate, start - half);
}

double Plan::count_points(int refinement) const {
  double product = 1;
  for (int axis = 0; axis < rank; ++axis)
    product *= static_cast<double>(axes[axis].count_nodes(refinement));
  return product;
}

}  // namespace fdprice::detail
