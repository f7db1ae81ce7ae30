#include "stepping/stability.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "discretization/operators/entries.hpp"
#include "stepping/equation_probe.hpp"

namespace fdprice::detail {
namespace {

// Time-dependent coefficients are sampled at this many times, and at each date.
constexpr double time_sample_count = 64;
// A step exactly at the limit, such as a binomial tree's, counts as stable despite rounding.
constexpr double stability_limit_slack = 1 + 1e-9;
// Finer grids have nodes closer to the coefficients' maximum than the sampled grids do.
constexpr double refinement_margin = 1.15;
// Mixed terms do not change the limit for two factors, and divide it by at most this for three.
constexpr double three_factor_mixed_margin = 9.0 / 8;

/// The reciprocals of the longest stable steps.
struct StepRates {
  /// For explicit Euler.
  double diffusion = 0;
  /// For the schemes that only require the drift to cross less than one cell per step.
  double drift = 0;
};

/// Raises `rates` to their maxima over the free nodes. The drift along the axes before
/// `first_explicit` is implicit, and does not count.
void accumulate_max_rates(const Mesh& mesh, const Equation& equation, int first_explicit,
                          double expiry, StepRates& rates) {
  for (Index node = 0; node < mesh.count_nodes(); ++node) {
    if (!equation.is_free(mesh, node)) continue;
    double highest_mode_rate = 0;
    double low_mode_rate = 0;
    double cell_crossing_rate = 0;
    for (int axis = 0; axis < mesh.factors; ++axis) {
      double lower = 0;
      double upper = 0;
      for_each_directional_term(
          mesh, axis, equation.terms.bands[axis], node, [&](Index column, double value) {
            highest_mode_rate += (column == node ? -value : std::abs(value)) / 2;
            if (column != node) (column < node ? lower : upper) += value;
          });
      // Low-frequency modes grow unless drift^2 dt <= vol^2. With zero volatility some always grow,
      // so the term 1 / expiry allows a total growth of sqrt(e).
      low_mode_rate += std::pow(upper - lower, 2) / (std::abs(upper + lower) + 1 / expiry);
      if (axis >= first_explicit) cell_crossing_rate += std::abs(upper - lower);
    }
    rates.diffusion = std::max({rates.diffusion, highest_mode_rate, low_mode_rate});
    rates.drift = std::max(rates.drift, cell_crossing_rate);
  }
}

StepRates compute_max_rates(const SolveRequest& request) {
  const auto& dates = request.plan->timeline.dates;
  const double expiry = dates.back().time;
  const StepLimit& limit = request.plan->scheme_properties.limit;
  const bool moves = std::ranges::any_of(
      request.plan->axes, [](const AxisPlan& axis) { return axis.motion != MeshMotion::none; });
  const bool varies = moves || (request.properties->model_dependencies & dependency::time) != 0;
  EquationProbe probe(request);
  StepRates rates;
  for (int date = Timeline::theta_step + 1; date < std::ssize(dates); ++date) {
    const double early = dates[date - 1].time;
    const double late = dates[date].time;
    const int sample_count =
        varies ? static_cast<int>(std::ceil(time_sample_count * (late - early) / expiry)) : 0;
    for (int sample = 0; sample <= sample_count; ++sample) {
      Rollback& rollback = probe.assemble_at(
          date, std::lerp(early, late, sample / std::max<double>(sample_count, 1)));
      for (int layer = 0; layer < rollback.get_layer_count(); ++layer) {
        accumulate_max_rates(rollback.slice().mesh, rollback.equation(layer), limit.implicit_axes,
                             expiry, rates);
      }
    }
  }
  if (request.properties->factor_count == 3 && request.properties->is_correlated)
    rates.diffusion *= three_factor_mixed_margin;
  rates.diffusion *= limit.stiffness / stability_limit_slack;
  rates.drift /= stability_limit_slack;
  return rates;
}

/// Gives each interval at least `rate` steps per year. Throws if the total exceeds
/// `max_total_steps`.
void shorten_steps(Timeline& timeline, double rate, double max_total_steps) {
  double total = 0;
  for (int date = Timeline::theta_step + 1; date < std::ssize(timeline.dates); ++date) {
    int& steps = timeline.dates[date].steps;
    const double required_steps =
        std::ceil(rate * (timeline.dates[date].time - timeline.dates[date - 1].time));
    total += std::max<double>(steps, required_steps);
    require(total <= max_total_steps,
            "scheme needs too many steps to be stable on this grid: take fewer nodes, or an "
            "implicit scheme");
    steps = std::max(steps, static_cast<int>(required_steps));
  }
}

void require_stable_steps(Timeline& timeline, const FiniteDifference& method, double rate) {
  if (method.allow_unstable || rate * timeline.find_longest_step() <= 1) return;
  const char* advice =
      " (the scheme is unstable otherwise: allow_unstable lets it run all the same)";
  timeline.allocate_total_steps(1, false);
  shorten_steps(timeline, rate, max_steps);
  auto required_steps = static_cast<int>(timeline.count_total_steps());
  require(!method.dt, "dt must be at most ", 1 / rate, " on this grid, or ", required_steps,
          " steps, but is ", method.dt.value_or(0), advice);
  // Steps are allocated to intervals by rounding, which may leave one interval with too few.
  for (timeline.allocate_total_steps(required_steps, false);
       rate * timeline.find_longest_step() > 1;)
    timeline.allocate_total_steps(++required_steps, false);
  throw_invalid_argument("steps must be at least ", required_steps, " on this grid, but is ",
                         method.steps.value_or(0), advice);
}

}  // namespace

void enforce_stability_limit(Plan& plan, SolveRequest request) {
  const FiniteDifference& method = *request.method;
  Timeline& timeline = plan.timeline;
  if (timeline.dates.size() == 1) return;
  request.refinement = 1;
  const StepRates rates = compute_max_rates(request);
  if (method.steps || method.dt) {
    const double rate = plan.scheme_properties.limit.drift_only ? rates.drift : rates.diffusion;
    return require_stable_steps(timeline, method, rate);
  }
  // Explicit Euler's step limit also keeps the other schemes' (dt / dx)^2 error term small.
  if (has_fixed_grid(method)) return shorten_steps(timeline, rates.diffusion, max_steps);
  request.refinement = 4;
  const double rate =
      refinement_margin * std::max(rates.diffusion, compute_max_rates(request).diffusion / 16);
  shorten_steps(
      timeline, rate,
      std::floor(std::min<double>(method.max_work / plan.count_points(4), max_steps) / 16));
}

}  // namespace fdprice::detail
