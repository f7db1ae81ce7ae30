#include "discretization/assembler.hpp"

#include "discretization/operators/operator_transpose.hpp"

#include <algorithm>
#include <bit>

namespace fdprice::detail {
namespace {

bool uses_log_differences(const SolveRequest& request, const Factor& factor) {
  return request.method->differences == Differences::logarithm && factor.domain == Domain::price;
}

}  // namespace

void Assembler::assemble_operators(const SolveRequest& request, const Slice& slice,
                                   std::span<const DriftAdjustment> adjustments,
                                   Evaluator& evaluator, std::span<Equation> equations) {
  request_ = &request;
  slice_ = &slice;
  evaluator_ = &evaluator;
  for (Equation& equation : equations) {
    if (&equation != &equations.front() && equation.copy_terms(equations.front())) continue;
    for (int axis = 0; axis < slice.mesh.factors; ++axis) {
      assemble_factor(axis, adjustments[axis], equation);
    }
    for (std::size_t pair = 0; pair < factor_pairs.size(); ++pair) {
      if (factor_pairs[pair][1] < slice.mesh.factors) assemble_pair(pair, equation.terms);
    }
  }
}

void Assembler::assemble_factor(int axis, const DriftAdjustment& adjustment, Equation& equation) {
  const Dynamics& dynamics = request_->problem->dynamics;
  const Factor& factor = dynamics.factors[axis];
  const auto& spread = equation.layer().spread;
  // A rate goes into the bands of the last factor that it depends on, so that the other factors'
  // bands can stay shared between lines.
  const auto is_assigned_here = [axis](const Expression& rate) {
    return std::max<int>(std::bit_width(rate.node().dependencies & dependency::axes), 1) ==
           axis + 1;
  };
  const bool has_discount = request_->method->discounting == DiscountTerm::equation &&
                            is_assigned_here(dynamics.discount_rate);
  const bool has_spread = spread && is_assigned_here(*spread);
  const Expression* layer_drift =
      axis == 0 && equation.layer().drift ? &*equation.layer().drift : nullptr;
  const unsigned dependencies = (layer_drift != nullptr ? layer_drift->node().dependencies : 0) |
                                factor.drift.node().dependencies |
                                factor.volatility.node().dependencies |
                                (has_discount ? dynamics.discount_rate.node().dependencies : 0) |
                                (has_spread ? spread->node().dependencies : 0);
  const bool shared = (dependencies & dependency::axes_other_than(axis)) == 0;

  const bool uses_single_line = shared && slice_->mesh.factors > 1;
  const Slice& slice = uses_single_line ? evaluator_->extract_line(axis, *slice_) : *slice_;
  const auto evaluate_field = [&](const Expression& formula) {
    return evaluator_->evaluate(formula, slice, Sampling::pointwise);
  };
  const Field drift = layer_drift == nullptr
                          ? evaluate_field(factor.drift)
                          : evaluator_->apply_elementwise(
                                Operation::add, evaluate_field(factor.drift),
                                evaluate_field(*layer_drift), slice.mesh, Sampling::pointwise);
  const Field volatility = evaluate_field(factor.volatility);
  const auto evaluate_model_rate = [&] {
    return has_discount ? evaluate_field(dynamics.discount_rate) : Field(0.0);
  };
  const Field rate = has_spread ? evaluator_->apply_elementwise(
                                      Operation::add, evaluate_model_rate(),
                                      evaluate_field(*spread), slice.mesh, Sampling::pointwise)
                                : evaluate_model_rate();
  const bool upwind = needs_upwinding(*request_, axis, equation.layer());
  const Coefficients coefficients{drift.view(),
                                  volatility.view(),
                                  rate.view(),
                                  factor.domain == Domain::price,
                                  adjustment.velocity,
                                  request_->plan->axes[axis].boundaries,
                                  request_->method->upwind && upwind,
                                  adjustment.variance,
                                  uses_log_differences(*request_, factor)};
  equation.assemble_axis(axis, coefficients, slice.mesh);
  if (Tape* tape = evaluator_->tape()) {
    const auto [first, end] = equation.get_free_range(0);
    equation.adjoints.bands =
        record_discretisation(slice.mesh, coefficients,
                              {drift.adjoint, volatility.adjoint, rate.adjoint}, first, end, *tape);
  }
}

void Assembler::assemble_pair(std::size_t pair, Operator& terms) {
  const Dynamics& dynamics = request_->problem->dynamics;
  if (is_zero(dynamics.correlations[pair])) return;
  const Mesh& mesh = slice_->mesh;
  const Index nodes = mesh.count_nodes();
  std::vector<double>& covariance = terms.covariances[pair];
  covariance.assign(nodes, 1);
  const auto multiply = [&](const Field& field) {
    const View view = field.view();
    for (Index i = 0; i < nodes; ++i) covariance[i] *= view[i];
  };
  multiply(evaluator_->evaluate(dynamics.correlations[pair], *slice_, Sampling::pointwise));
  for (const int axis : factor_pairs[pair]) {
    const Factor& factor = dynamics.factors[axis];
    multiply(evaluator_->evaluate(factor.volatility, *slice_, Sampling::pointwise));
    if (factor.domain == Domain::price) multiply(evaluator_->get_positions(mesh, axis));
    discretise_slope(mesh.axes[axis], request_->plan->axes[axis].boundaries,
                     uses_log_differences(*request_, factor), terms.slopes[axis]);
  }
}

}  // namespace fdprice::detail
