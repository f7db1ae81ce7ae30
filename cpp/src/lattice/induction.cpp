#include "lattice/induction.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/require.hpp"
#include "core/subnormals.hpp"
#include "lattice/derivatives.hpp"
#include "planning/validation/validation.hpp"

namespace fdprice::detail {
namespace {

// About a minute of computation.
constexpr double max_tree_node_steps = 1e11;

void require_priceable(const Problem& problem, const ProblemProperties& properties,
                       const char* method) {
  const auto reject_feature = [&](bool present, const char* feature) {
    require(!present, "method ", method, " cannot price ", feature, ": use FiniteDifference");
  };
  const auto is_move = [](const Event& event) {
    return std::holds_alternative<Move>(event.action);
  };
  const auto has_reflection = [](const Factor& factor) { return factor.reflection.has_value(); };
  reject_feature(!problem.terms.states.empty() ||
                     std::ranges::any_of(problem.terms.events, is_move) ||
                     std::ranges::any_of(problem.dynamics.factors, has_reflection),
                 "a contract that depends on the path, such as an Asian, a lookback or a Parisian");
  reject_feature(properties.has_jumps, "a model with jumps");
  reject_feature(properties.factor_count > max_tree_factors, "a model of three factors");
}

}  // namespace

Induction::Induction(const TreeMethod& method, const Problem& problem, std::size_t row)
    : tree_problem_(problem, row) {
  require_priceable(problem, tree_problem_.properties,
                    method.index() == 0 ? "Lattice" : "Binomial");
  tree_ = std::visit([&](const auto& chosen) { return build_tree(chosen, tree_problem_); }, method);
  for (const StepInterval& interval : tree_->intervals) steps_ += interval.steps;

  const auto layers = static_cast<int>(problem.terms.layers.size());
  const double points = static_cast<double>(tree_->sizes[0] * tree_->sizes[1]) * layers;
  require(points <= max_points && points * steps_ <= max_tree_node_steps, "the tree would have ",
          steps_, " steps of ", points,
          " nodes, which is too large: lengthen dt, or take fewer steps");
  nodes_.start(tree_problem_.properties.factor_count, tree_->sizes, layers);
  for (int layer = 0; layer < layers; ++layer) {
    tree_layers_.emplace_back(tree_problem_, layer, tree_->discounting, nodes_);
  }
}

Result Induction::run(Monitor& monitor, const Observer* observer) {
  [[maybe_unused]] const FlushSubnormals flush;
  const std::vector<StepInterval>& intervals = tree_->intervals;
  const Index points = nodes_.count() * std::ssize(tree_layers_);
  set_node_levels(intervals.size(), 0);
  for (std::size_t index = intervals.size(); index-- > 0;) {
    const StepInterval& interval = intervals[index];
    apply_events(interval.date);
    set_node_levels(index, interval.steps);
    nodes_.context() = interval.context.at_time(nodes_.context().time);
    for (TreeLayer& tree_layer : tree_layers_) {
      tree_layer.enter_interval(interval);
      // Before a move, such as a dividend, the node levels are not those to which the bounds refer.
      interval.ends_with_moves ? tree_layer.apply_barriers() : tree_layer.apply_constraints();
    }
    for (int step_index = interval.steps; step_index-- > 0;) {
      step_tree_back(index, step_index, observer);
      monitor.add_work(points);
    }
    set_node_levels(index, 0);
  }

  Result result{.error = std::numeric_limits<double>::quiet_NaN(),
                .steps = steps_,
                .node_steps = points * steps_};
  if (steps_ > 0) {
    read_result(result);
    result.theta = compute_theta(result);
  }
  apply_events(0);
  for (TreeLayer& tree_layer : tree_layers_) tree_layer.apply_barriers();
  read_result(result);
  if (observer != nullptr) observer->on_slice(nodes_);
  return result;
}

void Induction::set_node_levels(std::size_t interval, int step_index) {
  if (!tree_->set_node_levels(interval, step_index, nodes_)) return;
  for (TreeLayer& tree_layer : tree_layers_) tree_layer.invalidate_caches();
}

void Induction::apply_events(int date) {
  nodes_.context() = tree_problem_.context.on_date(tree_problem_.timeline.dates[date].time);
  const Sampling sampling = date == 0 ? Sampling::pointwise : tree_->sampling;
  for (const int event : tree_problem_.timeline.get_events(date)) {
    const auto& action = get_event(tree_problem_.problem, event).action;
    if (const auto* update = std::get_if<Update>(&action)) nodes_.apply_update(*update, sampling);
    if (const auto* limit = std::get_if<Limit>(&action)) nodes_.apply_limit(*limit, sampling);
  }
}

void Induction::step_tree_back(std::size_t interval, int step_index, const Observer* observer) {
  const StepInterval& current_interval = tree_->intervals[interval];
  nodes_.context() = current_interval.get_context_after(step_index + 1);
  if (observer != nullptr) observer->on_slice(nodes_);
  first_step_root_ = {nodes_.context().time, nodes_.levels(0)[root()],
                      nodes_.values(static_cast<int>(tree_layers_.size()) - 1)[root()]};
  for (TreeLayer& tree_layer : tree_layers_) tree_layer.update_income();

  set_node_levels(interval, step_index);
  nodes_.context() = current_interval.get_context_after(step_index + 0.5);
  const Branching& branching = tree_->build_branching(interval, step_index, nodes_);
  if (observer != nullptr) observer->on_branching(branching);
  for (TreeLayer& tree_layer : tree_layers_)
    tree_layer.update_discount_factors(current_interval.length);

  nodes_.context() = current_interval.get_context_after(step_index);
  for (TreeLayer& tree_layer : tree_layers_)
    tree_layer.step_tree_back(branching, current_interval.length);
}

void Induction::read_result(Result& result) {
  const int layer = static_cast<int>(tree_layers_.size()) - 1;
  result.value = nodes_.values(layer)[root()];
  require(std::isfinite(result.value), "the value is not finite in row ", tree_problem_.context.row,
          ": a payoff or a coefficient overflows, or is undefined, on the tree");
  for (int axis = 0; axis < nodes_.factors(); ++axis) {
    result.nodes[axis] = static_cast<int>(nodes_.size(axis));
  }

  compute_spatial_derivatives(nodes_, layer, root(), find_stencil_centre(), tree_->binomial ? 2 : 1,
                              result);
}

/// Returns the centre node of the Greeks' stencil, which stays on the root's side of every barrier
/// if it fits there.
Index Induction::find_stencil_centre() const {
  const auto [node, line] = tree_->root;
  const Index size = nodes_.size(0);
  const Index second_axis_radius = nodes_.factors() - 1;
  const Index middle =
      std::clamp(line, second_axis_radius, nodes_.size(1) - 1 - second_axis_radius);
  const TreeLayer::IndexRange root_range = tree_layers_.back().get_active_range(line);
  auto [first, end] = tree_layers_.back().intersect_active_ranges(middle);
  if (node < root_range.first) first = 0, end = root_range.first;
  if (node >= root_range.end) first = root_range.end, end = size;
  const Index spacing = tree_->binomial ? 2 : 1;
  const bool stencil_fits = end - first > 2 * spacing;
  return middle * size + std::clamp(node, (stencil_fits ? first : 0) + spacing,
                                    (stencil_fits ? end : size) - 1 - spacing);
}

/// Uses the pricing equation if it holds at the root, since a difference over the first step may
/// include a dividend.
double Induction::compute_theta(const Result& today) {
  const Dynamics& dynamics = tree_problem_.problem.dynamics;
  const EvaluationContext context = tree_->intervals.front().context.at_time(0);
  const Point& start = tree_problem_.start;
  const auto at_start = [&](const Expression& formula) {
    return evaluate(formula, context, start);
  };

  // Add the chain-rule term of a time-dependent initial level, such as an escrowed spot.
  const double theta_time = tree_problem_.timeline.dates[Timeline::theta_step].time;
  const Point next_start = evaluate_start_point(tree_problem_.problem, context.at_time(theta_time));
  double theta = 0;
  for (int i = 0; i < nodes_.factors(); ++i)
    theta += today.gradient[i] * (next_start[i] - start[i]) / theta_time;

  if (!tree_layers_.back().is_free(root())) {
    const double moved = today.delta * (first_step_root_.level - start[0]);
    return theta + (first_step_root_.value - moved - today.value) / first_step_root_.time;
  }
  const auto& spread = tree_problem_.problem.terms.layers.back().spread;
  theta += (at_start(dynamics.discount_rate) + (spread ? at_start(*spread) : 0)) * today.value -
           tree_layers_.back().income(root());
  Point volatility{};
  for (int i = 0; i < nodes_.factors(); ++i) {
    const Factor& factor = dynamics.factors[i];
    const double unit = factor.domain == Domain::price ? start[i] : 1;
    volatility[i] = at_start(factor.volatility) * unit;
    theta -= at_start(factor.drift) * unit * today.gradient[i] +
             volatility[i] * volatility[i] * today.hessian[i][i] / 2;
  }
  return theta -
         at_start(dynamics.correlations[0]) * volatility[0] * volatility[1] * today.hessian[0][1];
}

}  // namespace fdprice::detail
