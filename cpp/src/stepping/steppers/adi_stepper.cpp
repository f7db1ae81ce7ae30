#include "stepping/steppers/adi_stepper.hpp"

#include <algorithm>
#include <utility>

#include "core/kernels/kernels.hpp"
#include "discretization/operators/product.hpp"

namespace fdprice::detail {

void AdiStepper::start(const Rollback& rollback) {
  layers_.resize(rollback.get_layer_count());
  rollback_ = nullptr;
}

void AdiStepper::take_step(const Step& step, Rollback& rollback) {
  const bool first = std::exchange(rollback_, &rollback) == nullptr;
  for (int layer = 0; layer < rollback.get_layer_count(); ++layer) {
    if (first) layers_[layer].factors.start(rollback, layer);
    if (first || step.steps_since_discontinuity == 0)
      layers_[layer].obstacles.start(rollback, layer);
  }
  const SolveRequest& request = rollback.get_request();
  const SchemeProperties& scheme_properties = request.plan->scheme_properties;
  if (rollback.is_theta_step()) return take_split_step(step, douglas(1));
  if (step.steps_since_discontinuity < request.method->rannacher_steps &&
      !(scheme_properties.is_damping && request.plan->graded)) {
    const double middle = (step.from + step.to) / 2;
    take_split_step({step.from, middle, 0, step.steps_since_discontinuity}, douglas(1));
    return take_split_step({middle, step.to, 0, step.steps_since_discontinuity + 1}, douglas(1));
  }
  take_split_step(step, scheme_properties.splitting.value_or(Splitting{}));
}

void AdiStepper::take_split_step(const Step& step, const Splitting& splitting) {
  Rollback& rollback = *rollback_;
  rollback.assemble_matrices(step);
  for (const int layer : rollback.get_active_layers()) prepare_layer(layer, step);
  rollback.advance_to(step.to);
  const Index points = rollback.slice().mesh.count_all_points();
  change_.resize(points);
  for (const int layer : rollback.get_active_layers()) {
    rollback.evaluate_constraints(layer);
    step_layer(layer, step.length(), splitting);
    rollback.get_request().result->node_steps += points;
  }
}

/// The schemes solve for increments, so the values must satisfy the boundary conditions beforehand.
void AdiStepper::prepare_layer(int layer, const Step& step) {
  Slice& slice = rollback_->slice();
  const Equation& equation = rollback_->equation(layer);
  double* values = slice.layers[layer].data();
  if (step.steps_since_discontinuity == 0 || equation.may_have_source()) {
    rollback_->evaluate_constraints(layer);
    layers_[layer].source = equation.source();
    equation.apply_fixed_values(slice.mesh, values);
  }
  layers_[layer].factors.couple_columns(values);
}

/// Implements the formulas of `Splitting`, with the source in F. Without the defect term, the
/// corrector solves for the whole change D + E, as in the papers, so that `floor` applies to it.
void AdiStepper::step_layer(int layer, double dt, const Splitting& splitting) {
  auto& [factors, obstacles, late_source] = layers_[layer];
  const Equation& equation = rollback_->equation(layer);
  const auto product = [&](Weights weights, const double* operand, const double* base,
                           double* result) {
    apply_operator(rollback_->slice().mesh, equation.terms, weights, operand, base, result,
                   rollback_->get_thread_pool());
  };
  const auto [theta, directional, mixed, defect] = splitting;
  const auto [floor, multiplier] = obstacles.begin_step(dt);
  double* u = rollback_->slice().layers[layer].data();
  double* f = change_.data();

  // F = dt (L u + source)
  product({dt, dt, dt}, u, multiplier, f);
  if (!equation.source().empty())
    add_arrays({f, late_source.data(), dt / 2, equation.source().data(), dt / 2});

  if (directional != 0 || (mixed != 0 && rollback_->get_request().properties->is_correlated)) {
    // The predictor: P D = F
    double* d = copy_change_to_prediction();
    factors.solve(theta * dt, d, floor);
    // F += directional dt (L - M) D + mixed dt M D - defect D
    product({directional * dt, mixed * dt}, d, f, f);
    if (defect) {
      add_arrays({f, d, -1});
      add_arrays({u, d});
    }
  }

  // u += the solution of P x = F
  factors.solve(theta * dt, f, floor);
  obstacles.finish_step(f);
}

double* AdiStepper::copy_change_to_prediction() {
  prediction_.resize(change_.size());
  rollback_->get_thread_pool().parallel_for(
      std::ssize(change_), 1, [&](Index first, Index end, auto& /*scratch*/) {
        std::copy(change_.data() + first, change_.data() + end, prediction_.data() + first);
      });
  return prediction_.data();
}

void AdiStepper::add_arrays(const Sum& sum) {
  rollback_->get_thread_pool().parallel_for(
      std::ssize(change_), 1,
      [&](Index first, Index end, auto& /*scratch*/) { get_kernels().lines.add(sum, first, end); });
}

}  // namespace fdprice::detail
