#include "stepping/steppers/unsplit_stepper.hpp"

#include <cmath>

#include "core/require.hpp"
#include "discretization/operators/product.hpp"

namespace fdprice::detail {
namespace {

void add_scaled(const std::vector<double>& from, double weight, std::vector<double>& to) {
  for (std::size_t i = 0; i < from.size(); ++i) to[i] += weight * from[i];
}

void scale_values(double factor, std::vector<double>& values) {
  if (factor == 1) return;
  for (double& value : values) value *= factor;
}

/// Returns the discount factor from the current time back to `time` that the equation omits.
/// Applying it to the known slices is equivalent to solving for exp(r tau) V (Courtadon, in
/// Clewlow, 1992, equation 4).
double compute_discount_factor(double time, Rollback& rollback) {
  const SolveRequest& request = rollback.get_request();
  if (request.method->discounting == DiscountTerm::equation) return 1;
  const EvaluationContext& now = rollback.slice().context;
  const double rate =
      evaluate(request.problem->dynamics.discount_rate, now.at_time((now.time + time) / 2));
  const double interest = rate * (now.time - time);
  return request.method->discounting == DiscountTerm::continuous ? std::exp(-interest)
                                                                 : 1 / (1 + interest);
}

}  // namespace

void UnsplitStepper::start(const Rollback& rollback) {
  const SolveRequest& request = rollback.get_request();
  require(request.method->discounting == DiscountTerm::equation ||
              !depends_on(request.problem->dynamics.discount_rate, dependency::axes),
          "discounting must stay in the equation when the rate depends on a factor");
  const SchemeProperties& scheme_properties = request.plan->scheme_properties;
  require(scheme_properties.unsupported_features.sources.empty() ||
              !(request.properties->has_accrual || request.properties->has_jumps),
          "scheme ", scheme_properties.name, " ", scheme_properties.unsupported_features.sources);
  layers_.resize(rollback.get_layer_count());
  for (LayerState& state : layers_) {
    state.previous.clear();
    state.solver.start();
  }
}

void UnsplitStepper::take_step(const Step& step, Rollback& rollback) {
  const Plan& plan = *rollback.get_request().plan;
  const bool starting =
      step.steps_since_discontinuity < rollback.get_request().method->rannacher_steps;
  const Stages stages =
      plan.scheme_properties.stages(step, {plan.scheme_properties.theta, starting, plan.graded});
  if (stages.starts_up) return take_startup_step(step, stages.list(), rollback);
  rollback.assemble_matrices(step, stages.coefficients_time.value_or((step.from + step.to) / 2));
  run_stages(stages.list(), rollback);
}

/// Starts a three-level scheme with a step that needs no history, and then stores that step's
/// initial slice as `previous`.
void UnsplitStepper::take_startup_step(const Step& step, std::span<const Stage> stages,
                                       Rollback& rollback) {
  for (const int layer : rollback.get_active_layers())
    layers_[layer].start_values = rollback.slice().layers[layer];
  rollback.assemble_matrices(step);
  const double discount = run_stages(stages, rollback);
  for (const int layer : rollback.get_active_layers()) {
    layers_[layer].previous.swap(layers_[layer].start_values);
    scale_values(discount, layers_[layer].previous);
  }
}

/// Returns the discount factor that was applied outside the equation.
double UnsplitStepper::run_stages(std::span<const Stage> stages, Rollback& rollback) {
  double total = 1;
  for (const Stage& stage : stages) {
    for (const int layer : rollback.get_active_layers()) add_known_terms(stage, layer, rollback);
    const double discount = compute_discount_factor(stage.time, rollback);
    total *= discount;
    rollback.advance_to(stage.time);
    for (const int layer : rollback.get_active_layers()) {
      scale_values(discount, layers_[layer].previous);
      scale_values(discount, rollback.slice().layers[layer]);
      solve_stage(stage, layer, rollback);
    }
  }
  return total;
}

void UnsplitStepper::add_known_terms(const Stage& stage, int layer, Rollback& rollback) {
  Slice& slice = rollback.slice();
  const Equation& equation = rollback.equation(layer);
  std::vector<double>& current = slice.layers[layer];
  std::vector<double>& right = layers_[layer].previous;
  if (stage.explicit_part != 0) {
    rollback.evaluate_constraints(layer);
    // The payoff may differ from a barrier's value, so set the Dirichlet nodes first.
    equation.for_each_fixed(slice.mesh, [&](Index at, double value) {
      current[at] = equation.obstacles().clamp(at, value);
    });
  }
  if (stage.part != Part::whole) {
    reference_ = current;
    scale_values(1 + stage.extrapolation, reference_);
    if (stage.extrapolation != 0) add_scaled(right, -stage.extrapolation, reference_);
  }

  if (stage.previous == 0) {
    right = current;
  } else {
    for (std::size_t i = 0; i < right.size(); ++i) {
      right[i] = stage.current * current[i] + stage.previous * right[i];
    }
  }
  if (stage.explicit_part == 0) return;
  apply_operator(slice.mesh, equation.terms, {stage.explicit_part, stage.explicit_part},
                 current.data(), right.data(), right.data(), rollback.get_thread_pool());
  add_scaled(equation.source(), stage.explicit_part, right);
  if (stage.part != Part::whole)
    layers_[layer].solver.subtract_part(stage, layer, rollback, reference_, right);
}

void UnsplitStepper::solve_stage(const Stage& stage, int layer, Rollback& rollback) {
  rollback.evaluate_constraints(layer);
  const Equation& equation = rollback.equation(layer);
  Slice& slice = rollback.slice();
  std::vector<double>& values = layers_[layer].previous;
  if (stage.part == Part::whole) add_scaled(equation.source(), stage.implicit, values);
  equation.apply_fixed_values(slice.mesh, values.data());
  layers_[layer].solver.solve(stage, layer, rollback, values);
  values.swap(slice.layers[layer]);
  rollback.get_request().result->node_steps += slice.mesh.count_all_points();
}

}  // namespace fdprice::detail
