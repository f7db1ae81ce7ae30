#include "refinement/bumps.hpp"

#include "refinement/coordinates.hpp"

namespace fdprice::detail {

void Bumps::add_requests(const PricingRequest& pricing_request,
                         std::span<const SolveRequest> unbumped,
                         std::vector<SolveRequest>& requests) {
  const Options& options = *pricing_request.options;
  const EvaluationContext context = unbumped.front().get_context();
  greek_count_ = count_greeks(pricing_request);
  grid_count_ = unbumped.size();
  if (bumps_.size() < greek_count_) bumps_.resize(greek_count_);
  for (std::size_t greek = 0; greek < greek_count_; ++greek) {
    Bump& bump = bumps_[greek];
    std::array<const Problem*, 2> problems{pricing_request.problem, pricing_request.problem};
    for (auto& inputs : bump.inputs)
      inputs.assign(context.inputs, context.inputs + pricing_request.inputs->values.size());
    if (greek < options.sensitivities.size()) {
      const Sensitivity& sensitivity = options.sensitivities[greek];
      problems = {&sensitivity.up, &sensitivity.down};
      bump.width = evaluate(sensitivity.width, context);
    } else {
      const Derivative& derivative = options.derivatives[greek - options.sensitivities.size()];
      bump.width = (bump.inputs[0][derivative.input] += evaluate(derivative.up, context)) -
                   (bump.inputs[1][derivative.input] -= evaluate(derivative.down, context));
    }
    for (const int side : {0, 1}) {
      compute_derived_inputs(*pricing_request.inputs, context.row, bump.inputs[side]);
      for (std::size_t grid = 0; grid < grid_count_; ++grid) {
        SolveRequest& request = requests.emplace_back(unbumped[grid]);
        request.problem = problems[side];
        request.inputs = bump.inputs[side].data();
        request.bumped = true;
        request.unbumped = pricing_request.problem;
        request.gradient_size = 0;
        if (request.executor == Executor::batch_float) request.executor = Executor::batch_double;
        request.result = &bump.results[grid][side];
      }
      bump.units[side] = compute_unit(options.transforms, requests.back().get_context());
    }
  }
}

std::array<double, 3> Bumps::compute_slopes(std::size_t greek) const {
  const Bump& bump = bumps_[greek];
  std::array<double, 3> slopes{};
  for (std::size_t grid = 0; grid < slopes.size(); ++grid) {
    const auto& [up, down] = bump.results[std::min(grid, grid_count_ - 1)];
    slopes[grid] = (bump.units[0] * up.value - bump.units[1] * down.value) / bump.width;
  }
  return slopes;
}

std::int64_t Bumps::count_node_steps() const {
  std::int64_t total = 0;
  for (const Bump& bump : std::span(bumps_).first(greek_count_)) {
    for (const auto& [up, down] : std::span(bump.results).first(grid_count_))
      total += up.node_steps + down.node_steps;
  }
  return total;
}

}  // namespace fdprice::detail
