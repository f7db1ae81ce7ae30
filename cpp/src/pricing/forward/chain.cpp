#include "pricing/forward/chain.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/require.hpp"
#include "planning/validation/validation.hpp"
#include "refinement/coordinates.hpp"
#include "refinement/greeks.hpp"
#include "refinement/limits.hpp"
#include "refinement/value_sign.hpp"

namespace fdprice::detail {
namespace {

// The grid must serve the least accurate of many options, so it starts finer than a single
// option's.
constexpr double chain_fineness = 3;
// Beyond this refinement level, an option is cheaper to price on its own grid.
constexpr int max_chain_refinement = 8;
// The work of all grids of a single option, as a fraction of the chain's third or fourth grid.
constexpr double single_option_work_fraction = 0.5;

/// Prevents the nodes from concentrating at one row's strike.
Problem remove_focuses(Problem problem) {
  problem.terms.focuses.clear();
  return problem;
}

Options with_min_tolerance(Options settings, std::span<const ChainOption> options) {
  const double scale = options.back().entry.scale;
  const auto relative = [](const ChainOption& option) {
    return option.tolerance / option.entry.scale;
  };
  settings.tol = scale * relative(std::ranges::min(options, {}, relative));
  return settings;
}

}  // namespace

Chain::Chain(const Problem& problem, const Options& settings, std::span<ChainOption> options,
             std::span<const double> times, const ForwardOptions& forward, ThreadPool& thread_pool,
             Monitor& monitor)
    : forward_(forward),
      problem_(problem),
      settings_(with_min_tolerance(settings, options)),
      options_(options),
      plan_(options.size() > 1 ? remove_focuses(problem) : problem, settings_,
            options.back().entry.row, times),
      solver_(plan_, thread_pool, monitor) {}

void Chain::price_options() {
  for (PlanOverrides overrides{.resolution_factor = chain_fineness};; ++overrides.widening_count) {
    plan_.build_plan(overrides);
    if (!has_fixed_grid(settings_.method) &&
        !plan_.is_within_limits(4, plan_.find_date_index(options_.back().entry.expiry)))
      return;
    if (solve_first_grids(overrides)) break;
  }
  while (!has_fixed_grid(settings_.method)) {
    check_convergence();
    if (pending_.empty() || refinement_ == max_chain_refinement) break;
    const int next = sequence_.get_next_level(refinement_);
    if (!should_refine(next)) break;
    solve_level(next, should_refine_greeks());
  }
  compute_sensitivities();
}

/// Whether the grid at `refinement` is within the limits, and cheaper than pricing `pending_` one
/// by one.
bool Chain::should_refine(int refinement) const {
  const Plan& plan = plan_.plan();
  const double separate_work =
      static_cast<double>(pending_.size()) * single_option_work_fraction * plan.estimate_work(4);
  return plan_.is_within_limits(refinement, plan_.find_date_index(pending_.back()->entry.expiry)) &&
         (forward_.keeps_misses || plan.estimate_work(refinement) < separate_work);
}

/// Each Greek costs as much as the value, so Greeks without tolerances use only the first three
/// grids.
bool Chain::should_refine_greeks() const {
  const GreekTolerances& tolerances = settings_.greek_tols;
  return tolerances.delta || tolerances.gamma || tolerances.theta;
}

/// Returns false if the domain is too narrow and should be widened.
bool Chain::solve_first_grids(const PlanOverrides& overrides) {
  const Plan& plan = plan_.plan();
  const bool sized = has_fixed_grid(settings_.method);
  require_point_limit(plan.count_points(sized ? 1 : 4));
  sequence_ = RefinementSequence(plan, plan_.properties());
  pending_.clear();
  for (ChainOption& option : options_) {
    option.sequence = sequence_;
    option.truncation = plan.truncation;
    option.refinements = {};
    pending_.push_back(&option);
  }
  solve_level(1, true);
  if (sized) return true;
  solve_level(2, true);
  // Coarse grids overestimate the truncation error. If it is too large at level 2, repeat the
  // extended-domain solve at level 4 before widening the domain.
  const bool may_be_too_narrow = !plan.has_tail_bound && is_too_narrow(2);
  solve_level(sequence_.get_next_level(2), true);
  if (refinement_ < 4) solve_level(4, should_refine_greeks());
  return !(may_be_too_narrow && is_too_narrow(4) && plan.may_widen &&
           overrides.widening_count < max_widenings);
}

/// Estimates each option's `truncation` by a solve on an extended domain, and tests it against
/// `tolerance`.
bool Chain::is_too_narrow(int refinement) {
  SolveRequest request = plan_.make_request(refinement);
  request.extended = true;
  bool narrow = false;
  for (auto option = pending_.begin();
       const ChainEntry& wide : solve_pending_entries(request, problem_.terms, false)) {
    (*option)->truncation = std::abs(wide.grid.value - (*option)->entry.grid.value);
    narrow |= !((*option)->truncation <= truncation_fraction * (*option)->tolerance);
    ++option;
  }
  return narrow;
}

std::vector<ChainEntry>& Chain::solve_pending_entries(const SolveRequest& request,
                                                      const Terms& terms, bool greeks) {
  entries_.clear();
  for (const ChainOption* option : pending_) entries_.push_back(option->entry);
  solver_.solve(request, terms, greeks, entries_);
  for (auto entry = entries_.begin(); ChainOption* option : pending_)
    option->result.node_steps += entry++->grid.node_steps;
  return entries_;
}

void Chain::solve_level(int refinement, bool greeks) {
  greeks &= forward_.greeks;
  refinement_ = refinement;
  const Plan& plan = plan_.plan();
  auto entry =
      solve_pending_entries(plan_.make_request(refinement), problem_.terms, greeks).begin();
  for (ChainOption* option : pending_) {
    const GridResult& grid = option->entry.grid = entry++->grid;
    require(std::isfinite(grid.value), "the value is not finite in row ", option->entry.row,
            ": expiry, a rate or a volatility is too large, or a payoff or a coefficient is "
            "undefined on the grid");
    option->sequence.add_grid(grid, refinement);
    Result& result = option->result;
    result.value = grid.value;
    result.error = std::numeric_limits<double>::quiet_NaN();
    result.scheme = plan.scheme_properties.scheme;
    result.steps = plan_.count_steps_to(plan_.find_date_index(option->entry.expiry), refinement);
    for (int axis = 0; axis < plan.rank; ++axis)
      result.nodes[axis] = static_cast<int>(plan.axes[axis].count_nodes(refinement));
    if (greeks) report_greeks(*option);
  }
}

void Chain::report_greeks(ChainOption& option) const {
  auto& [coarse, middle, fine] = option.greeks;
  std::ranges::rotate(option.greeks, option.greeks.begin() + 1);
  fine = option.entry.grid;
  pull_back(settings_.transforms, {.row = option.entry.row}, fine);
  const auto [unused, before, last] = option.refinements;
  option.refinements = {before > 0 ? before : last, last, refinement_};
  const GreekExtrapolation greeks =
      last == 0
          ? GreekExtrapolation(fine, false)
          : GreekExtrapolation({before > 0 ? &coarse : &middle, &middle, &fine}, option.refinements,
                               plan_.plan().scheme_properties.convergence_order);
  const int factors = count_reported_factors(problem_, settings_);
  greeks.report_greeks(factors, factors, option.result);
}

/// Updates each result, and removes from `pending_` the options that have converged or that
/// refinement cannot improve.
void Chain::check_convergence() {
  std::erase_if(pending_, [this](ChainOption* option) {
    Result& result = option->result;
    const double irreducible_error =
        option->truncation + rounding_per_step * result.steps * std::abs(result.value);
    const double discretisation = option->sequence.error();
    result.value = std::max(option->sequence.value(), option->entry.grid.floor);
    const EvaluationContext context{.row = option->entry.row, .expiry = option->entry.expiry};
    if (result.value < 0 && has_nonnegative_value(problem_, context)) result.value = 0;
    result.error = discretisation + irreducible_error;
    result.converged = result.error <= option->tolerance;
    if (result.converged)
      return compute_greek_error_ratio(settings_.greek_tols, {.row = option->entry.row}, result) <=
             1;
    return irreducible_error > option->tolerance && discretisation < irreducible_error;
  });
}

void Chain::compute_sensitivities() {
  if (settings_.sensitivities.empty()) return;
  pending_.clear();
  for (ChainOption& option : options_) pending_.push_back(&option);
  const bool sized = has_fixed_grid(settings_.method);
  const int before = sized ? refinement_ : sequence_.get_previous_level(refinement_);
  const double error_ratio = std::pow(static_cast<double>(refinement_) / before,
                                      plan_.plan().scheme_properties.convergence_order);
  const double extrapolation_weight = sized ? 0 : 1 / (error_ratio - 1);
  for (std::size_t i = 0; i < settings_.sensitivities.size(); ++i) {
    const Sensitivity& bump = settings_.sensitivities[i];
    const auto slopes_on = [&](int refinement) {
      std::vector<double> slopes(options_.size());
      for (const double sign : {1, -1}) {
        const Problem& bumped = sign > 0 ? bump.up : bump.down;
        const auto& entries = solve_pending_entries(
            plan_.make_request(refinement, &bumped.dynamics), bumped.terms, false);
        for (std::size_t k = 0; k < slopes.size(); ++k) {
          EvaluationContext context = plan_.plan().context;
          context.row = entries[k].row;
          slopes[k] += sign * compute_unit(settings_.transforms, context) * entries[k].grid.value /
                       evaluate(bump.width, context);
        }
      }
      return slopes;
    };
    const std::vector<double> fine = slopes_on(refinement_);
    const std::vector<double> coarse = sized ? fine : slopes_on(before);
    for (std::size_t k = 0; k < fine.size(); ++k) {
      const double correction = extrapolation_weight * (fine[k] - coarse[k]);
      Result& result = options_[k].result;
      result.sensitivities[i] = fine[k] + correction;
      result.errors.sensitivities[i] = sized ? NAN : std::abs(correction);
    }
  }
}

}  // namespace fdprice::detail
