// Finds the rows of a batch that can share a forward solve.
#include <algorithm>
#include <numeric>

#include "fdprice/forward.hpp"
#include "planning/validation/validation.hpp"
#include "pricing/forward/chain.hpp"
#include "refinement/coordinates.hpp"
#include "refinement/greeks.hpp"

namespace fdprice {
namespace {

using namespace detail;

/// Whether `terms` has one unconstrained layer, no states, and only `Update` events.
bool has_only_payoffs(const Terms& terms) {
  const Layer& layer = terms.layers.front();
  const auto is_update = [](const Event& event) {
    return std::holds_alternative<Update>(event.action);
  };
  return terms.layers.size() == 1 && terms.states.empty() && layer.bounds.empty() &&
         !layer.lower_wall && !layer.upper_wall && !layer.income && !layer.spread && !layer.drift &&
         std::ranges::all_of(terms.events, is_update);
}

bool supports_forward_solve(const Problem& problem, const Options& options) {
  ProblemProperties properties;
  properties.analyse_problem(problem);
  const auto is_row_independent = [](const Problem& each) {
    const auto is_move = [](const Event& event) {
      return std::holds_alternative<Move>(event.action);
    };
    return !depends_on(each.dynamics, dependency::columns) &&
           std::ranges::all_of(each.dynamics.events, is_move);
  };
  const auto has_row_independent_bumps = [&](const Sensitivity& bump) {
    return is_row_independent(bump.up) && is_row_independent(bump.down);
  };
  return options.inputs.values.empty() && has_only_payoffs(problem.terms) &&
         has_transpose(options.method, properties) && is_row_independent(problem) &&
         std::ranges::all_of(options.sensitivities, has_row_independent_bumps);
}

/// Returns the expiry of `row`, or nothing if it is today or if an event falls on another date.
std::optional<double> find_payoff_time(const Terms& terms, std::size_t row) {
  EvaluationContext context{.row = row};
  context.expiry = evaluate(terms.expiry, context);
  const auto at_expiry = [&](const Event& event) {
    return std::abs(evaluate(event.time, context) - context.expiry) <= same_date_tolerance;
  };
  if (context.expiry <= same_date_tolerance || !std::ranges::all_of(terms.events, at_expiry))
    return {};
  return context.expiry;
}

/// `rows` holds (expiry, row) pairs. They are sorted first, since a `ChainOption` is costly to
/// move.
std::vector<ChainOption> build_sorted_chain(std::vector<std::pair<double, std::size_t>> rows,
                                            const Terms& terms, const Options& options) {
  std::ranges::sort(rows);
  std::vector<ChainOption> chain(rows.size());
  for (auto option = chain.begin(); const auto& [expiry, row] : rows) {
    EvaluationContext context{.row = row};
    context.expiry = expiry;
    const double scale = std::abs(evaluate(terms.scale, context));
    option->entry = {row, expiry, scale};
    option++->tolerance = options.tol ? evaluate(*options.tol, context) : default_tolerance * scale;
  }
  return chain;
}

}  // namespace

std::vector<std::size_t> price_forward(
    const Problem& problem, std::size_t rows,
    const std::function<void(std::size_t row, const Result&)>& receive, const Options& options,
    const ForwardOptions& forward) {
  validate(problem, options, rows);
  const bool is_supported = supports_forward_solve(problem, options);
  std::vector<std::pair<double, std::size_t>> accepted_rows;
  std::vector<std::size_t> remaining_rows;
  for (std::size_t row = 0; row < rows; ++row) {
    if (const auto expiry = is_supported ? find_payoff_time(problem.terms, row) : std::nullopt) {
      accepted_rows.emplace_back(*expiry, row);
    } else {
      remaining_rows.push_back(row);
    }
  }
  const auto expiry_of = [](const ChainOption& option) { return option.entry.expiry; };
  std::vector<ChainOption> chain =
      build_sorted_chain(std::move(accepted_rows), problem.terms, options);
  std::vector<double> times(chain.size());
  std::ranges::transform(chain, times.begin(), expiry_of);
  times.erase(std::ranges::unique(times).begin(), times.end());

  ThreadPool thread_pool;
  thread_pool.set_thread_count(options.threads);
  Monitor monitor(options.poll);
  while (!times.empty()) {
    const auto shared = std::span(times).last(count_times_on_last_grid(problem.dynamics, times));
    const auto first = std::ranges::lower_bound(chain, shared.front(), {}, expiry_of);
    Chain(problem, options, {first, chain.end()}, shared, forward, thread_pool, monitor)
        .price_options();
    for (ChainOption& option : std::span(first, chain.end())) {
      const EvaluationContext context{.row = option.entry.row};
      const bool converged =
          option.result.converged &&
          compute_greek_error_ratio(options.greek_tols, context, option.result) <= 1;
      if (converged || has_fixed_grid(options.method) ||
          (forward.keeps_misses && option.result.steps > 0)) {
        option.result.converged = converged;
        const double unit = compute_unit(options.transforms, context);
        option.result.value *= unit;
        option.result.error *= std::abs(unit);
        receive(option.entry.row, option.result);
      } else {
        remaining_rows.push_back(option.entry.row);
      }
    }
    chain.erase(first, chain.end());
    times.resize(times.size() - shared.size());
  }
  return remaining_rows;
}

}  // namespace fdprice
