#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "expression/inputs.hpp"
#include "fdprice/pricer.hpp"
#include "planning/validation/validation.hpp"
#include "pricing/engine/engine.hpp"

namespace fdprice {
namespace {

using detail::PricingRequest;
using detail::require;

// Frozen grids are chosen for this fraction of the tolerance, so that they also meet the tolerance
// near the compiled inputs.
constexpr double frozen_tolerance_fraction = 0.5;
constexpr double max_row_count = 1e9;
// The limit of NumPy 1.
constexpr std::size_t max_dimension_count = 32;

void add_part(const Result& part, Result& sum) {
  const auto add = [](const auto& from, auto& to) {
    std::ranges::transform(from, to, to.begin(), std::plus{});
  };
  const auto add_greeks = [&](const auto& from, auto& to) {
    to.delta += from.delta;
    to.gamma += from.gamma;
    to.theta += from.theta;
    add(from.gradient, to.gradient);
    for (int i = 0; i < max_factors; ++i) add(from.hessian[i], to.hessian[i]);
    add(from.sensitivities, to.sensitivities);
    add(from.derivatives, to.derivatives);
  };
  add_greeks(part, sum);
  add_greeks(part.errors, sum.errors);
  sum.value += part.value;
  sum.error += part.error;
  sum.converged = sum.converged && part.converged;
  sum.node_steps += part.node_steps;
  sum.iterations += part.iterations;
  sum.psor_iterations += part.psor_iterations;
}

Options tighten_tolerances(const TradeDefinition::Part& part) {
  Options options = part.options;
  options.tol = frozen_tolerance_fraction *
                options.tol.value_or(detail::default_tolerance * part.problem.terms.scale);
  GreekTolerances& tols = options.greek_tols;
  const auto tighten = [](std::optional<Expression>& tol) {
    if (tol) tol = frozen_tolerance_fraction * *tol;
  };
  for (auto* tol : {&tols.delta, &tols.gamma, &tols.theta}) tighten(*tol);
  std::ranges::for_each(tols.sensitivities, tighten);
  std::ranges::for_each(tols.derivatives, tighten);
  return options;
}

std::size_t count_rows(std::span<const std::size_t> shape) {
  require(shape.size() <= max_dimension_count, "shape must have at most ", max_dimension_count,
          " entries, but has ", shape.size());
  double rows = 1;  // ignoring empty axes
  for (const std::size_t length : shape) rows *= std::max(static_cast<double>(length), 1.0);
  require(rows <= max_row_count, "a batch must have at most ", max_row_count, " rows, but has ",
          rows);
  return std::ranges::count(shape, 0U) > 0 ? 0 : static_cast<std::size_t>(rows);
}

void validate_definition(const TradeDefinition& trade, const Inputs& inputs, std::size_t rows) {
  require(!trade.parts.empty(), "parts must not be empty");
  detail::validate_inputs(inputs, rows);
  for (const auto& [problem, options] : trade.parts) {
    const Options& first = trade.parts[0].options;
    require(options.sensitivities.size() == first.sensitivities.size() &&
                options.sensitivities.size() + options.derivatives.size() == trade.greeks.size(),
            "greeks must name each sensitivity and each derivative of every part");
  }
  for (const TradeDefinition::Name& name : trade.names) {
    require(name.first >= 0 && name.size >= 0 &&
                name.size <= std::ssize(trade.values) - name.first && (name.list || name.size == 1),
            "the name ", name.name, " stands for inputs that do not exist");
  }
  for (const TradeDefinition::Check& check : trade.checks) {
    for (const Expression* formula : {&check.holds, &check.shown})
      detail::validate_number(*formula, "a check", inputs, rows);
  }
}

void require_entry(const TradeDefinition::Name& name, int input, double value) {
  if (std::isfinite(value) && value >= name.least) return;
  const std::string entry =
      name.list ? std::to_string(input - name.first).insert(0, 1, '[') + "]" : "";
  require(std::isfinite(value), name.name, entry, " must be finite, but is ", value);
  detail::throw_invalid_argument(name.name, entry, " must be ", name.least, " or more, but is ",
                                 value);
}

}  // namespace

/// Each vector has one entry per part.
struct CompiledTrade::Prepared {
  std::vector<detail::SolverSelection> selections;
  std::vector<std::vector<detail::FrozenGrids>> grids;
};

CompiledTrade::CompiledTrade(TradeDefinition definition, const Resources& resources)
    : definition_(std::move(definition)),
      inputs_{definition_.values, {}, definition_.derived},
      prepared_(std::make_unique<Prepared>()) {
  rows_ = count_rows(definition_.shape);
  for (const auto& [input, values] : definition_.columns)
    inputs_.columns.push_back({input, values});
  validate_definition(definition_, inputs_, rows_);

  prepared_->grids.resize(definition_.parts.size());
  for (const auto& [problem, options] : definition_.parts) {
    detail::validate(problem, options, inputs_, rows_);
    prepared_->selections.emplace_back().select_solver(problem, options, inputs_);
  }
  if (!definition_.frozen) return;

  std::optional<Workspace> local_workspace;
  detail::Engine& engine = detail::get_engine(resources.workspace, local_workspace);
  require(rows_ == 1 || (rows_ > 0 && !definition_.columns.empty()),
          "a frozen batch must have rows that differ");
  for (std::size_t i = 0; i < definition_.parts.size(); ++i) {
    const Problem& problem = definition_.parts[i].problem;
    for (const TradeDefinition::Name& name : definition_.names) {
      std::vector<bool> is_selected(inputs_.values.size());
      std::fill_n(is_selected.begin() + name.first, name.size, true);
      require(!detail::affects_grid(problem, {inputs_, std::move(is_selected)}), name.name,
              " moves a date or a barrier, which frozen grids cannot follow");
    }
    const Options options = tighten_tolerances(definition_.parts[i]);
    prepared_->grids[i].resize(rows_);
    const PricingRequest pricing_request{&problem, &options, &prepared_->selections[i], &inputs_,
                                         rows_,    {},       prepared_->grids[i]};
    detail::price_requests(
        {&pricing_request, 1}, [](auto&&...) {}, engine, resources.threads, resources.poll);
  }
}

CompiledTrade::~CompiledTrade() = default;

void CompiledTrade::check(const Inputs& inputs, std::size_t rows,
                          std::vector<double>& scratch) const {
  require(inputs.values.size() == inputs_.values.size() &&
              inputs.derived.data() == inputs_.derived.data(),
          "inputs must be a copy of the trade's own, with other values or columns");
  detail::validate_inputs(inputs, rows);
  const std::size_t distinct_row_count =
      inputs.columns.empty() ? std::min<std::size_t>(rows, 1) : rows;
  for (detail::EvaluationContext context; context.row < distinct_row_count; ++context.row) {
    context.inputs = detail::get_row_inputs(inputs, context.row, scratch);
    for (const TradeDefinition::Name& name : definition_.names) {
      for (int input = name.first; input < name.first + name.size; ++input)
        require_entry(name, input, context.inputs[input]);
    }
    for (const auto& [holds, message, shown, guards_form] : definition_.checks) {
      if (detail::evaluate(holds, context) == 1) continue;
      std::ostringstream error_message;
      error_message.imbue(std::locale::classic());
      error_message << message << ", but is " << detail::evaluate(shown, context);
      if (distinct_row_count > 1) error_message << " in row " << context.row;
      if (guards_form) throw FormChanged(error_message.str());
      throw std::invalid_argument(error_message.str());
    }
  }
  if (&inputs == &inputs_ && rows == rows_) return;
  for (const auto& [problem, options] : definition_.parts)
    detail::validate(problem, options, inputs, rows);
}

/// Each call's first part is priced last, in one batch. Its other parts are priced before that, and
/// summed in `engine.parts`.
void CompiledTrade::price(std::span<const Call> calls, const Receiver& receive,
                          const Resources& resources) {
  require(resources.threads >= 1, "threads must be at least 1, but is ", resources.threads);
  std::optional<Workspace> local_workspace;
  detail::Engine& engine = detail::get_engine(resources.workspace, local_workspace);
  const auto make_pricing_request = [](const Call& call, std::size_t part) {
    const CompiledTrade& trade = *call.trade;
    const auto& [problem, options] = trade.definition_.parts[part];
    return PricingRequest{&problem,    &options,  &trade.prepared_->selections[part],
                          call.inputs, call.rows, trade.prepared_->grids[part]};
  };
  const auto run = [&](std::span<const PricingRequest> pricing_requests, const auto& receiver) {
    detail::price_requests(pricing_requests, std::cref(receiver), engine, resources.threads,
                           resources.poll);
  };

  engine.pricing_requests.clear();
  engine.first_parts.clear();
  std::size_t stored_row_count = 0;
  for (const Call& call : calls) {
    call.trade->check(*call.inputs, call.rows, engine.inputs);
    engine.pricing_requests.push_back(make_pricing_request(call, 0));
    engine.first_parts.push_back(stored_row_count);
    const std::size_t parts = call.trade->definition_.parts.size();
    if (parts > 1) engine.parts.resize(std::max(engine.parts.size(), stored_row_count + call.rows));
    for (std::size_t part = 1; part < parts; ++part) {
      const PricingRequest pricing_request = make_pricing_request(call, part);
      run({&pricing_request, 1}, [&](const PricingRequest&, std::size_t row, const Result& result) {
        if (part == 1) {
          engine.parts[stored_row_count + row] = result;
        } else {
          add_part(result, engine.parts[stored_row_count + row]);
        }
      });
    }
    if (parts > 1) stored_row_count += call.rows;
  }
  run(engine.pricing_requests, [&](const PricingRequest& pricing_request, std::size_t row,
                                   const Result& result) {
    const auto call = static_cast<std::size_t>(&pricing_request - engine.pricing_requests.data());
    const TradeDefinition& definition = calls[call].trade->definition_;
    const auto send_result = [&](const Result& total) {
      if (!(total.value < 0 && definition.nonnegative.value_or(false)))
        return receive(call, row, total);
      Result clamped = total;
      clamped.value = 0;
      receive(call, row, clamped);
    };
    if (definition.parts.size() == 1) return send_result(result);
    Result& sum = engine.parts[engine.first_parts[call] + row];
    add_part(result, sum);
    sum.nodes = result.nodes;
    sum.steps = result.steps;
    sum.scheme = result.scheme;
    send_result(sum);
  });
}

}  // namespace fdprice
