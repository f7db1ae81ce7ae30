#include "refinement/value_sign.hpp"

#include <algorithm>
#include <bitset>
#include <cmath>

namespace fdprice::detail {
namespace {

struct ValueRange {
  double min = -HUGE_VAL;
  double max = HUGE_VAL;
};

ValueRange merge_ranges(ValueRange a, ValueRange b) {
  return {std::min(a.min, b.min), std::max(a.max, b.max)};
}

ValueRange multiply_ranges(ValueRange a, ValueRange b) {
  // An infinite end is a limit, so its product with zero is zero.
  const auto multiply = [](double x, double y) { return x == 0 || y == 0 ? 0 : x * y; };
  const auto [min, max] = std::minmax({multiply(a.min, b.min), multiply(a.min, b.max),
                                       multiply(a.max, b.min), multiply(a.max, b.max)});
  return {min, max};
}

/// Starts by assuming that every layer is nonnegative, and removes the assumption from each layer
/// whose rules contradict it, until no layer changes.
class SignAnalysis {
 public:
  SignAnalysis(const Problem& problem, const EvaluationContext& context)
      : problem_(problem), context_(context) {}

  bool is_last_layer_nonnegative() {
    const Terms& terms = problem_.terms;
    const std::size_t layer_count = terms.layers.size();
    if (layer_count > signed_layers_.size()) return false;
    std::size_t signed_count = 0;
    do {
      signed_count = signed_layers_.count();
      for (std::size_t i = 0; i < layer_count; ++i) check_layer(i, terms.layers[i]);
      for (const Event& event : terms.events) check_event(event);
      if (signed_layers_[layer_count - 1]) return false;
    } while (signed_layers_.count() > signed_count);
    return true;
  }

 private:
  void check_formula(std::size_t layer_index, const Expression& formula) {
    if (!signed_layers_[layer_index] && !(compute_range(formula).min >= 0))
      signed_layers_.set(layer_index);
  }

  void check_layer(std::size_t index, const Layer& layer) {
    for (const Bound& bound : layer.bounds) {
      if (bound.side == Side::upper) check_formula(index, bound.value);
    }
    if (layer.lower_wall) check_formula(index, layer.lower_wall->value);
    if (layer.upper_wall) check_formula(index, layer.upper_wall->value);
    if (layer.income) check_formula(index, *layer.income);
  }

  void check_event(const Event& event) {
    if (const auto* update = std::get_if<Update>(&event.action))
      check_formula(update->layer, update->value);
    const auto* limit = std::get_if<Limit>(&event.action);
    if (limit != nullptr && limit->side == Side::upper) check_formula(limit->layer, limit->value);
  }

  [[nodiscard]] ValueRange get_axis_range(int axis) const {
    const auto& factors = problem_.dynamics.factors;
    if (axis < std::ssize(factors))
      return factors[axis].domain == Domain::real ? ValueRange{} : ValueRange{.min = 0};
    const auto& nodes = problem_.terms.states[axis - factors.size()].nodes;
    return nodes.empty() ? ValueRange{} : ValueRange{nodes.front(), nodes.back()};
  }

  [[nodiscard]] ValueRange compute_steps_range(const Node& steps) const {
    ValueRange range{HUGE_VAL, -HUGE_VAL};
    for (const double level : steps.levels) range = merge_ranges(range, {level, level});
    for (const Expression& level : steps.operands)
      range = merge_ranges(range, compute_range(level));
    return range;
  }

  [[nodiscard]] ValueRange compute_range(const Expression& formula) const {
    if (!depends_on(formula, dependency::grid | dependency::time | dependency::dates)) {
      const double value = evaluate(formula, context_);
      return {value, value};
    }
    const Node& node = formula.node();
    const auto compute_operand = [&](std::size_t i) { return compute_range(node.operands[i]); };
    switch (node.operation) {
      case Operation::time:
      case Operation::piece: return {0, context_.expiry};
      case Operation::axis: return get_axis_range(node.axis);
      case Operation::steps: return compute_steps_range(node);
      case Operation::layer:
      case Operation::layer_at:
        return signed_layers_[node.layer] ? ValueRange{} : ValueRange{.min = 0};
      case Operation::where: return merge_ranges(compute_operand(1), compute_operand(2));
      case Operation::greater: return {0, 1};
      case Operation::exp:
      case Operation::sqrt: return {.min = 0};
      case Operation::table:
      case Operation::call:
      case Operation::log: return {};
      default: return combine_ranges(node.operation, compute_operand(0), compute_operand(1));
    }
  }

  static ValueRange combine_ranges(Operation operation, ValueRange a, ValueRange b) {
    switch (operation) {
      case Operation::add: return {a.min + b.min, a.max + b.max};
      case Operation::subtract: return {a.min - b.max, a.max - b.min};
      case Operation::multiply: return multiply_ranges(a, b);
      case Operation::divide:
        return b.min >= 0 ? multiply_ranges(a, {1 / b.max, 1 / std::abs(b.min)}) : ValueRange{};
      case Operation::power: return a.min >= 0 ? ValueRange{.min = 0} : ValueRange{};
      case Operation::maximum: return {std::max(a.min, b.min), std::max(a.max, b.max)};
      case Operation::minimum: return {std::min(a.min, b.min), std::min(a.max, b.max)};
      default: return {};
    }
  }

  // A fixed capacity avoids an allocation. A problem with more layers is not analyzed.
  static constexpr std::size_t max_layer_count = 4096;

  const Problem& problem_;
  const EvaluationContext& context_;
  std::bitset<max_layer_count> signed_layers_;
};

}  // namespace

bool has_nonnegative_value(const Problem& problem, const EvaluationContext& context) {
  return SignAnalysis(problem, context).is_last_layer_nonnegative();
}

}  // namespace fdprice::detail
