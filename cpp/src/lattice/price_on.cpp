// The entry points for pricing on trees: batch rows, threads and sensitivities.
#include <algorithm>
#include <atomic>
#include <limits>

#include "core/require.hpp"
#include "core/threads/run_workers.hpp"
#include "lattice/induction.hpp"
#include "planning/validation/validation.hpp"
#include "refinement/coordinates.hpp"

namespace fdprice {
namespace {

GreekErrors make_nan_errors() {
  constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
  GreekErrors errors{unknown, unknown, unknown};
  errors.gradient.fill(unknown);
  for (auto& row : errors.hessian) row.fill(unknown);
  errors.sensitivities.fill(unknown);
  return errors;
}

void transform_result(std::span<const CoordinateTransform> transforms,
                      const detail::EvaluationContext& context, Result& result) {
  detail::GridResult grid{result.value, result.gradient, result.hessian, result.theta};
  detail::pull_back(transforms, context, grid);
  result.value = grid.value;
  result.gradient = grid.gradient;
  result.hessian = grid.hessian;
  result.delta = grid.gradient[0];
  result.gamma = grid.hessian[0][0];
  result.theta = grid.theta;
  for (double& sensitivity : result.sensitivities)
    sensitivity *= detail::compute_unit(transforms, context);
}

/// Builds a separate tree for each bumped problem, since the nodes depend on the volatility.
Result price_row(const TreeMethod& method, const Problem& problem, const Options& options,
                 std::size_t row, detail::Monitor& monitor) {
  const auto run = [&](const Problem& each) {
    return detail::Induction(method, each, row).run(monitor);
  };
  Result result = run(problem);
  result.errors = make_nan_errors();
  for (std::size_t i = 0; i < options.sensitivities.size(); ++i) {
    const Sensitivity& bump = options.sensitivities[i];
    const Result up = run(bump.up);
    const Result down = run(bump.down);
    result.sensitivities[i] = (up.value - down.value) / detail::evaluate(bump.width, {.row = row});
    result.node_steps += up.node_steps + down.node_steps;
  }
  if (!options.transforms.empty()) transform_result(options.transforms, {.row = row}, result);
  return result;
}

}  // namespace

void price_on(const TreeMethod& method, const Problem& problem, std::size_t rows,
              const std::function<void(std::size_t row, const Result&)>& receive,
              const Options& options) {
  detail::require(options.inputs.values.empty(),
                  "a tree takes no inputs: give it numbers or columns");
  detail::validate(problem, options, rows);
  std::atomic<std::size_t> next = 0;
  const auto work = [&](std::size_t /*worker*/, const std::function<void()>& poll) {
    detail::Monitor monitor(poll);
    for (std::size_t row = next++; row < rows; row = next++) {
      receive(row, price_row(method, problem, options, row, monitor));
    }
  };
  detail::run_workers(std::min<std::size_t>(rows, options.threads), options.poll, work,
                      [&] { next = rows; });
}

Result price_on(const TreeMethod& method, const Problem& problem, const Options& options) {
  Result result;
  price_on(method, problem, 1, [&](std::size_t, const Result& found) { result = found; }, options);
  return result;
}

}  // namespace fdprice
