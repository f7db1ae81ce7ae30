// Refines the state prices until the first factor's distribution meets the tolerance.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "core/require.hpp"
#include "core/stencil.hpp"
#include "core/subnormals.hpp"
#include "fdprice/forward.hpp"
#include "planning/validation/validation.hpp"
#include "pricing/forward/forward_plan.hpp"
#include "pricing/forward/rollforward.hpp"
#include "refinement/limits.hpp"

namespace fdprice {
namespace {

using namespace detail;

constexpr double default_probability_tolerance = 1e-4;
// The grid is planned as for options with this multiple of the distribution's tolerance, times
// their scale. The probability beyond its boundaries is then below the tolerance.
constexpr double option_tolerance_ratio = 0.03;
// Nothing is extrapolated, so the first grids are this much finer than an option's.
constexpr double density_fineness = 2;
// The two nodes at each boundary also hold the probability beyond it, so comparisons skip them.
constexpr std::size_t boundary_node_count = 2;

/// Returns the cumulative distribution of the first factor at its nodes. Each node's probability is
/// split between its two adjacent cells.
std::vector<double> compute_distribution(const StatePrices& state) {
  const std::vector<double>& x = state.nodes[0];
  const double discount = std::reduce(state.prices.begin(), state.prices.end());
  std::vector<double> below(x.size());
  for (std::size_t i = 0; i < state.prices.size(); ++i)
    below[i % x.size()] += state.prices[i] / discount;
  double sum = below[0];
  for (std::size_t i = 1; i + 1 < x.size(); ++i) {
    const double node_probability = below[i];
    below[i] = sum + node_probability * (x[i] - x[i - 1]) / (x[i + 1] - x[i - 1]);
    sum += node_probability;
  }
  return below;
}

/// Returns the maximum difference of two cumulative distributions. `second` must have every node of
/// `first`.
double compute_max_difference(const StatePrices& first, const StatePrices& second) {
  const std::vector<double> a = compute_distribution(first);
  const std::vector<double> b = compute_distribution(second);
  double max_difference = 0;
  for (std::size_t i = boundary_node_count; i + boundary_node_count < a.size(); ++i)
    max_difference = std::max(
        max_difference, std::abs(a[i] - b[find_nearest_node(second.nodes[0], first.nodes[0][i])]));
  return max_difference;
}

/// Computes the state prices at `times` that share one grid.
class StatePriceSolver {
 public:
  StatePriceSolver(const Problem& problem, const Options& options, std::span<const double> times)
      : options_(options),
        times_(times),
        plan_(problem, options, 0, times),
        monitor_(options.poll) {
    thread_pool_.set_thread_count(options.threads);
  }

  std::vector<StatePrices> refine(double tolerance) {
    plan_.build_plan({.resolution_factor = density_fineness});
    if (has_fixed_grid(options_.method)) return solve(1);
    std::vector<StatePrices> coarse = solve_on_sufficient_domain(tolerance);
    const std::vector<StatePrices> truncated = coarse;
    const double error_ratio = 1 << plan_.plan().scheme_properties.convergence_order;
    for (int refinement = 4;; refinement *= 2) {
      std::vector<StatePrices> fine = solve(refinement);
      for (std::size_t i = 0; i < fine.size(); ++i)
        fine[i].error =
            truncated[i].error + compute_max_difference(coarse[i], fine[i]) / (error_ratio - 1);
      if (find_max_error(fine) <= tolerance || find_max_error(truncated) > tolerance ||
          !plan_.is_within_limits(2 * refinement, plan_.find_date_index(times_.back()))) {
        return fine;
      }
      coarse = std::move(fine);
    }
  }

 private:
  static double find_max_error(const std::vector<StatePrices>& states) {
    return std::ranges::max_element(states, {}, &StatePrices::error)->error;
  }

  /// Solves level 2, widening the domain as needed. Each `error` of the result is the truncation
  /// error.
  std::vector<StatePrices> solve_on_sufficient_domain(double tolerance) {
    for (PlanOverrides overrides{.resolution_factor = density_fineness};;
         plan_.build_plan(overrides)) {
      std::vector<StatePrices> states = solve(2);
      const std::vector<StatePrices> wider = solve(2, true);
      for (std::size_t i = 0; i < states.size(); ++i)
        states[i].error = compute_max_difference(states[i], wider[i]);
      if (find_max_error(states) <= truncation_fraction * tolerance || !plan_.plan().may_widen ||
          ++overrides.widening_count > max_widenings)
        return states;
    }
  }

  std::vector<StatePrices> solve(int refinement, bool extended = false) {
    [[maybe_unused]] const FlushSubnormals flush;
    require_point_limit(plan_.plan().count_points(refinement));
    SolveRequest request = plan_.make_request(refinement);
    request.extended = extended;
    Rollforward rollforward(request, 1, thread_pool_, monitor_);
    rollforward.add_readout_weights(0, {}, 1);
    std::vector<StatePrices> states;
    for (int date = Timeline::theta_step; states.size() < times_.size(); ++date) {
      rollforward.advance_to_date(date, plan_.build_steps(date, refinement));
      const Mesh& mesh = rollforward.mesh();
      const std::span<const double> prices = rollforward.column(0);
      while (states.size() < times_.size() &&
             plan_.find_date_index(times_[states.size()]) == date) {
        require(std::isfinite(std::reduce(prices.begin(), prices.end())),
                "the density is not finite: a time, a rate or a volatility is too large, or a "
                "coefficient is undefined on the grid");
        states.push_back({times_[states.size()],
                          {mesh.axes.begin(), mesh.axes.begin() + mesh.factors},
                          {prices.begin(), prices.end()},
                          std::numeric_limits<double>::quiet_NaN()});
      }
    }
    return states;
  }

  const Options& options_;
  std::span<const double> times_;
  ForwardPlan plan_;
  ThreadPool thread_pool_;
  Monitor monitor_;
};

}  // namespace

std::vector<StatePrices> state_prices(const Dynamics& dynamics, std::span<const double> times,
                                      const Options& options) {
  Problem problem = build_planning_problem(times, dynamics);
  validate(problem, options, 1);
  ProblemProperties properties;
  properties.analyse_problem(problem);
  require_transpose(options.method, properties);
  const double tolerance = options.tol ? options.tol->at(0) : default_probability_tolerance;
  Options planned = options;
  planned.tol = option_tolerance_ratio * tolerance;

  std::vector<StatePrices> states;
  while (!times.empty()) {
    const auto shared = times.last(count_times_on_last_grid(dynamics, times));
    problem.terms.expiry = shared.back();
    std::vector<StatePrices> later = StatePriceSolver(problem, planned, shared).refine(tolerance);
    states.insert(states.begin(), std::move_iterator(later.begin()),
                  std::move_iterator(later.end()));
    times = times.first(times.size() - shared.size());
  }
  return states;
}

}  // namespace fdprice
