#include "refinement/controller.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <ranges>

#include "core/require.hpp"
#include "expression/inputs.hpp"
#include "planning/validation/validation.hpp"
#include "refinement/coordinates.hpp"
#include "refinement/executor_selection.hpp"
#include "refinement/limits.hpp"
#include "refinement/richardson.hpp"
#include "refinement/value_sign.hpp"
#include "stepping/stability.hpp"

namespace fdprice::detail {
namespace {

// For replanning when the error is slightly above the tolerance: the expected convergence order of
// the estimate, a margin on the resolution factor that it implies, and the range of factors in
// which a new plan is cheaper than halving the cells.
constexpr double expected_error_order = 2.5;
constexpr double replan_margin = 1.15;
constexpr double min_replan_factor = 1.25;
constexpr double max_replan_factor = 1.65;
constexpr double max_error_order = 4;
constexpr double min_final_replan_factor = 1.1;
// Cell and step counts are integers, so a plan may be finer than requested by this factor.
constexpr double count_rounding_factor = 1.04;
// An estimate that was small by coincidence increases once. Refinement stops after this many
// consecutive increases of both the estimate and the change between grids.
constexpr int max_error_increases = 2;
// Increases are ignored below this many node-steps, where the grids may be too coarse to show a
// trend.
constexpr double min_trend_work = 1e6;
// A grid whose error exceeds the best by this factor has diverged, and is not used to revise
// earlier estimates.
constexpr double divergence_factor = 1e3;
// Widening the domain multiplies the cell count along each axis by at most this factor.
constexpr double widening_factor = 1.2;

}  // namespace

void RefinementController::start(const PricingRequest& pricing_request, std::size_t row) {
  pricing_request_ = &pricing_request;
  problem_ = pricing_request.problem;
  properties_ = &pricing_request.selection->properties;
  options_ = pricing_request.options;
  row_ = row;
  context_ = {.row = row, .inputs = get_row_inputs(*pricing_request.inputs, row, inputs_)};
  is_frozen_ = !pricing_request.frozen.empty();
  may_refine_ = !is_frozen_;
  allows_float_ =
      pricing_request.selection->allows_float && !is_frozen_ && pricing_request.to_freeze.empty();
  pending_request_count_ = 0;
  phase_ = Phase::initial;
  overrides_ = {};
  greek_error_ratio_ = default_greek_error_ratio_ = HUGE_VAL;
  greek_error_increase_count_ = default_greek_refinement_count_ = 0;
  steps_factor_ = 1;
  result_.node_steps = 0;
  best_.result.converged = false;
  build_plan();
  context_ = plan_.context;
  tolerance_ = plan_.tolerance;
  unit_ = compute_unit(options_->transforms, context_);
  is_single_grid_ = has_fixed_grid(options_->method) || plan_.timeline.dates.size() == 1;
  refinement_ = is_single_grid_ ? 1 : 4;
  if (is_frozen_)
    return load_frozen_plan(pricing_request.frozen[row % pricing_request.frozen.size()]);
  if (!is_single_grid_) enforce_work_limit();
  require_initial_point_limit();
}

/// Replaces `plan_` by the frozen plan, and moves the plan for this row's inputs to
/// `unfrozen_plan_`.
void RefinementController::load_frozen_plan(const FrozenGrids& frozen) {
  std::swap(plan_, unfrozen_plan_);
  plan_ = frozen.plan;
  build_program();
  refinement_ = frozen.refinement;
  truncation_ = estimate_frozen_truncation(frozen, unfrozen_plan_);
}

void RefinementController::build_program() {
  nodes_.invalidate();
  program_.build(*problem_, *properties_, options_->method, plan_.timeline, plan_.context);
}

/// An error estimate needs three grids. Coarsens the plan until the third is within `max_work`.
void RefinementController::enforce_work_limit() {
  const double max_work = options_->method.max_work;
  while (estimate_work(4) > max_work) {
    const double cells = plan_.cells;
    overrides_.max_cells =
        cells * std::pow(max_work / estimate_work(4), 1.0 / (plan_.count_refined_axes() + 1)) - 1;
    build_plan();
    require(plan_.cells < cells, "max_work must be at least ", estimate_work(4), " for row ", row_,
            ", whose dates, layers and states need that many node-steps on the coarsest grids "
            "that give an error estimate, but is ",
            max_work);
  }
}

void RefinementController::build_plan() {
  plan_.build(*problem_, *properties_, *options_, row_, overrides_, context_.inputs);
  if (overrides_.resolution_factor == 1) truncation_ = plan_.truncation;
  for (Date& date : plan_.timeline.dates | std::views::drop(Timeline::theta_step + 1))
    date.steps *= steps_factor_;
  build_program();
  if (!plan_.scheme_properties.parabolic) return;
  require_initial_point_limit();
  enforce_stability_limit(plan_, make_request(1, grids_[0]));
}

void RefinementController::require_initial_point_limit() const {
  const int refinement = has_fixed_grid(options_->method) ? 1 : 4;
  require_point_limit(plan_.count_points(refinement) *
                      static_cast<double>(problem_->terms.layers.size()));
}

SolveRequest RefinementController::make_request(int refinement, GridResult& grid) {
  const bool adjoint = pricing_request_->selection->uses_adjoint &&
                       !options_->derivatives.empty() && &grid != &extended_;
  const bool uses_float = allows_float_ && is_float_sufficient(plan_, program_, refinement);
  return {.problem = problem_,
          .bumped = is_frozen_,
          .inputs = context_.inputs,
          .properties = properties_,
          .method = &options_->method,
          .plan = &plan_,
          .program = &program_,
          .nodes = &nodes_,
          .refinement = refinement,
          .result = &grid,
          .frozen = is_frozen_ || !pricing_request_->to_freeze.empty(),
          .executor =
              select_executor(*pricing_request_->selection, plan_, refinement, adjoint, uses_float),
          .gradient_size = adjoint ? static_cast<int>(pricing_request_->inputs->values.size()) : 0,
          .pending_request_count = &pending_request_count_};
}

SolveRequest RefinementController::make_finest_request() {
  SolveRequest finest = make_request(refinement_, grids_[2]);
  finest.gradient_size = 0;
  finest.executor = Executor::general;
  return finest;
}

bool RefinementController::advance(std::vector<SolveRequest>& requests) {
  const std::size_t old_request_count = requests.size();
  switch (phase_) {
    case Phase::initial: request_value(requests); break;
    case Phase::value: check_value_convergence(requests); break;
    case Phase::width: check_domain_width(requests); break;
    default: result_.node_steps += bumps_.count_node_steps(); check_greek_convergence(requests);
  }
  pending_request_count_ = static_cast<int>(requests.size() - old_request_count);
  return phase_ != Phase::done;
}

void RefinementController::request_value(std::vector<SolveRequest>& requests) {
  phase_ = Phase::value;
  checked_grid_count_ = 0;
  sequence_ = RefinementSequence(plan_, *properties_);
  requests.push_back(make_request(refinement_, grids_[2]));
  if (is_single_grid_) return;
  requests.push_back(make_request(get_refinements()[1], grids_[1]));
  requests.push_back(make_request(get_refinements()[0], grids_[0]));
  if (sequence_.has_fractional_ratios())
    requests.push_back(make_request(sequence_.get_previous_level(get_refinements()[0]), coarsest_));
  if (plan_.has_tail_bound || overrides_.resolution_factor != 1 || is_frozen_) return;
  phase_ = Phase::width;
  request_extended_grid(0, requests);
}

void RefinementController::request_extended_grid(int grid, std::vector<SolveRequest>& requests) {
  extended_grid_index_ = grid;
  requests.emplace_back(make_request(get_refinements()[grid], extended_)).extended = true;
}

/// Coarse grids overestimate the truncation error. If it exceeds `truncation_fraction *
/// tolerance_`, repeats the extended-domain solve at the next level before widening the domain.
void RefinementController::check_domain_width(std::vector<SolveRequest>& requests) {
  result_.node_steps += extended_.node_steps;
  truncation_ = std::abs(extended_.value - grids_[extended_grid_index_].value);
  const bool is_too_narrow = !(truncation_ <= truncation_fraction * tolerance_);
  if (is_too_narrow && extended_grid_index_ != 2) {
    request_extended_grid(extended_grid_index_ + 1, requests);
  } else if (is_too_narrow && plan_.may_widen && overrides_.widening_count < max_widenings &&
             is_within_limits(widening_factor)) {
    ++overrides_.widening_count;
    restart_refinement(requests);
  } else {
    phase_ = Phase::value;
    check_value_convergence(requests);
  }
}

void RefinementController::restart_refinement(std::vector<SolveRequest>& requests) {
  build_plan();
  refinement_ = 4;
  request_value(requests);
}

void RefinementController::check_value_convergence(std::vector<SolveRequest>& requests) {
  const auto& [coarse, middle, fine] = grids_;
  const bool is_first = checked_grid_count_++ == 0;
  result_.node_steps +=
      fine.node_steps + (is_first && !is_single_grid_ ? coarse.node_steps + middle.node_steps : 0);
  if (allows_float_ && is_rounding_excessive(fine, plan_)) {
    allows_float_ = false;
    best_.result.converged = false;
    return restart_refinement(requests);
  }
  if (!is_first && !std::isfinite(fine.value)) return restore_best_grid(requests);
  require(std::isfinite(fine.value), "the value is not finite in row ", row_,
          ": expiry, a rate or a volatility is too large, or a payoff or a coefficient is "
          "undefined on the grid");
  require(std::isfinite(fine.gradient[0] + fine.hessian[0][0] + fine.theta),
          "delta, gamma or theta is not finite in row ", row_, ": the first factor's level of ",
          plan_.quantiles.start[0], " is too large or too small");
  report_grid();
  if (is_single_grid_) {
    result_.value = unit_ * fine.value;
    result_.converged = plan_.timeline.dates.size() == 1 && !has_fixed_grid(options_->method);
    result_.error = result_.converged ? 0 : std::numeric_limits<double>::quiet_NaN();
    return request_bumps(requests);
  }

  if (is_first) {
    last_error_ = HUGE_VAL;
    if (sequence_.has_fractional_ratios()) {
      result_.node_steps += coarsest_.node_steps;
      sequence_.add_grid(coarsest_, sequence_.get_previous_level(get_refinements()[0]));
    }
    sequence_.add_grid(coarse, get_refinements()[0]);
    sequence_.add_grid(middle, get_refinements()[1]);
  }
  sequence_.add_grid(fine, refinement_);
  const auto [floor, ceiling] =
      extrapolate_bounds(middle, fine, plan_.scheme_properties.convergence_order,
                         static_cast<double>(refinement_) / get_refinements()[1]);
  const double value = std::max(std::min(sequence_.value(), ceiling), floor);
  result_.value = value < 0 && has_nonnegative_value(*problem_, context_) ? 0 : unit_ * value;
  const double rounding_error = rounding_per_step * result_.steps * std::abs(fine.value) +
                                rounding_amplification * fine.rounding.value;
  const double discretisation = sequence_.error();
  const double error = discretisation + truncation_ + rounding_error;
  result_.error = std::abs(unit_) * error;
  result_.converged = error <= tolerance_;
  const double irreducible_error = truncation_ + rounding_error;
  const bool is_unreachable = irreducible_error > tolerance_ && discretisation < irreducible_error;
  if (is_frozen_) return request_bumps(requests);
  if (result_.converged) return check_default_greeks(requests);
  if (!should_refine() || is_unreachable) return restore_best_grid(requests);
  refine_grid(discretisation / tolerance_, requests);
}

/// Also updates `best_`, whose error is at least its distance from any later value that has not
/// diverged.
bool RefinementController::should_refine() {
  double& best_error = best_.result.error;
  const bool is_first = checked_grid_count_ == 1 && !best_.result.converged;
  const bool is_stable = is_first || result_.error < divergence_factor * best_error;
  if (!is_stable) return false;
  if (best_.result.converged)
    return ++error_increase_count_ <= max_error_increases;  // refining for the Greeks only
  best_error = std::max(best_error, std::abs(result_.value - best_.result.value));
  if (is_first || result_.error < best_error) store_best_grid();
  const auto& [coarse, middle, fine] = grids_;
  const bool is_contracting =
      std::abs(fine.value - middle.value) < std::abs(middle.value - coarse.value);
  const bool has_error_increased = !(result_.error < last_error_) && !is_contracting &&
                                   estimate_work(refinement_) >= min_trend_work;
  error_increase_count_ = has_error_increased ? error_increase_count_ + 1 : 0;
  last_error_ = result_.error;
  return error_increase_count_ < max_error_increases;
}

/// Assigns each member separately, to reuse its memory.
void RefinementController::store_best_grid() {
  best_.result = result_;
  best_.refinement = refinement_;
  best_.grids = grids_;
}

/// Stops refining, and restores the grid with the lowest error, which need not be the last.
void RefinementController::restore_best_grid(std::vector<SolveRequest>& requests) {
  best_.result.node_steps = result_.node_steps;
  result_ = best_.result;
  refinement_ = best_.refinement;
  grids_ = best_.grids;
  may_refine_ = false;
  request_bumps(requests);
}

/// With a state axis, halving every step is so expensive that a small `error_ratio` is better met
/// by three new grids, each slightly finer than before. With several factors, a finer plan is also
/// the fallback when the next grid would exceed the limits.
void RefinementController::refine_grid(double error_ratio, std::vector<SolveRequest>& requests) {
  double factor =
      std::max(replan_margin * std::pow(error_ratio, 1 / expected_error_order), min_replan_factor);
  const bool is_at_limit = !is_next_grid_within_limits();
  const bool is_early =
      !sequence_.has_fractional_ratios() && refinement_ <= 8 && overrides_.resolution_factor == 1;
  // At the limit, accept a smaller factor if it would suffice at `max_error_order`.
  const double min_factor =
      is_at_limit ? std::max(std::pow(error_ratio, 1 / max_error_order), min_final_replan_factor)
                  : factor;
  while (factor > min_factor &&
         (factor >= max_replan_factor || !is_within_limits(count_rounding_factor * factor)))
    factor = std::max(factor / count_rounding_factor, min_factor);
  const bool can_replan = plan_.count_refined_axes() > 1 && factor < max_replan_factor;
  if (can_replan && (is_early || is_at_limit) && is_within_limits(count_rounding_factor * factor)) {
    // A sequence with fractional ratios needs its coarse levels, so it restarts from them.
    overrides_.resolution_factor *=
        sequence_.has_fractional_ratios() ? factor : factor * refinement_ / 4;
    best_.result.converged = false;  // `best_.grids` belong to the old plan
    return restart_refinement(requests);
  }
  if (is_at_limit) return restore_best_grid(requests);
  phase_ = Phase::value;
  refinement_ = sequence_.get_next_level(refinement_);
  std::ranges::rotate(grids_, grids_.begin() + 1);
  requests.push_back(make_request(refinement_, grids_[2]));
}

/// Returns the node-steps of one grid, as `max_work` counts them.
double RefinementController::estimate_work(int refinement) const {
  return plan_.estimate_work(refinement) * static_cast<double>(problem_->terms.layers.size()) *
         (properties_->has_jumps || properties_->has_accrual ? expensive_step_cost : 1);
}

/// Whether a grid finer than the last by `factor` is within the limits.
bool RefinementController::is_within_limits(double factor) const {
  const double growth = std::pow(factor, plan_.count_refined_axes());
  const auto layers = static_cast<double>(problem_->terms.layers.size());
  return estimate_work(refinement_) * growth * factor <= options_->method.max_work &&
         plan_.count_points(refinement_) * growth * layers <= max_points &&
         static_cast<double>(plan_.axes[0].count_nodes(refinement_)) * factor <= max_axis_nodes;
}

void RefinementController::report_grid() {
  result_.nodes = {};
  for (int axis = 0; axis < plan_.rank; ++axis) {
    result_.nodes[axis] = static_cast<int>(plan_.axes[axis].count_nodes(refinement_));
  }
  result_.steps = static_cast<int>(plan_.timeline.count_total_steps(refinement_));
  result_.iterations = grids_[2].iterations;
  result_.psor_iterations = grids_[2].psor_iterations;
  result_.scheme = plan_.scheme_properties.scheme;
}

void RefinementController::finish_row() {
  phase_ = Phase::done;
  if (pricing_request_->to_freeze.empty()) return;
  FrozenGrids& frozen = pricing_request_->to_freeze[row_];
  frozen = {{context_.inputs, context_.inputs + pricing_request_->inputs->values.size()},
            plan_,
            refinement_,
            truncation_};
  frozen.plan.context.inputs = frozen.inputs.data();
}

}  // namespace fdprice::detail
