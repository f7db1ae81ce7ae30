#include "lattice/tree_layer.hpp"

#include <algorithm>
#include <cmath>

#include "core/kernels/kernels.hpp"
#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// A node within this relative distance of a barrier's level counts as on the barrier.
constexpr double barrier_tolerance = 1e-12;

const double* get_data_or_null(const std::vector<double>& values) {
  return values.empty() ? nullptr : values.data();
}

void collect_summands(const Expression& formula, std::vector<const Expression*>& summands) {
  const Node& node = formula.node();
  if (node.operation != Operation::add) return summands.push_back(&formula);
  for (const Expression& operand : node.operands) collect_summands(operand, summands);
}

}  // namespace

TreeLayer::TreeLayer(const TreeProblem& tree_problem, int layer, Discounting discounting,
                     Nodes& nodes)
    : terms_(tree_problem.problem.terms.layers[layer]),
      layer_(layer),
      discounting_(discounting),
      nodes_(nodes),
      active_ranges_(nodes.size(1), {0, nodes.size(0)}),
      next_values_(nodes.count()) {
  require(!terms_.drift,
          "a tree has one drift for all layers, but this problem has more, as after a default "
          "that takes part of the stock: use finite differences");
  std::vector<const Expression*> rates;
  collect_summands(tree_problem.problem.dynamics.discount_rate, rates);
  const std::size_t first_spread = rates.size();
  if (terms_.spread) collect_summands(*terms_.spread, rates);
  for (std::size_t i = 0; i < rates.size(); ++i) {
    const Expression* rate = rates[i];
    const bool nodal = depends_on(*rate, dependency::axes) || discounting == Discounting::simple;
    const bool is_intensity = i >= first_spread && terms_.income.has_value();
    (nodal ? nodal_rates_ : is_intensity ? intensities_ : common_rates_).push_back(rate);
    if (nodal) nodal_dependencies_ |= rate->node().dependencies;
  }
}

void TreeLayer::enter_interval(const StepInterval& interval) {
  bounds_.clear();
  bound_dependencies_ = 0;
  for (const Bound& bound : terms_.bounds) {
    const double now = interval.context.piece;
    if (now < evaluate(bound.start, interval.context) ||
        now > evaluate(bound.end, interval.context))
      continue;
    bounds_.push_back(&bound);
    bound_dependencies_ |= bound.value.node().dependencies;
  }
  income_stale_ = obstacles_stale_ = true;
  discount_stale_ |= (nodal_dependencies_ & dependency::dates) != 0;
}

void TreeLayer::update_income() {
  if (!terms_.income) return;
  if (std::exchange(income_stale_, false) ||
      depends_on(*terms_.income, dependency::time | dependency::layers)) {
    nodes_.evaluate(*terms_.income, income_);
  }
}

void TreeLayer::update_discount_factors(double length) {
  double common = 0;
  for (const Expression* rate : common_rates_) common += evaluate(*rate, nodes_.context());
  double intensity = 0;
  for (const Expression* rate : intensities_) intensity += evaluate(*rate, nodes_.context());
  common_discount_ = std::exp(-(common + std::min(intensity, 0.0)) * length) /
                     (1 + std::max(intensity, 0.0) * length);

  const bool same_step_length = length == std::exchange(discounted_length_, length);
  const bool stale =
      std::exchange(discount_stale_, false) || (nodal_dependencies_ & dependency::time) != 0;
  if (nodal_rates_.empty() || (same_step_length && !stale)) return;
  discount_.assign(nodes_.count(), 0);
  for (const Expression* formula : nodal_rates_) {
    const Field field = nodes_.evaluate(*formula);
    const View rate = field.view();
    for (Index node = 0; node < std::ssize(discount_); ++node)
      discount_[node] += rate[node] * length;
  }
  const bool simple = discounting_ == Discounting::simple;
  for (double& each : discount_) {
    require(!simple || each > -1, "dt, ", length,
            ", is too long for simple discounting at the rate ", each / length,
            ": shorten it, or discount continuously");
    each = simple ? 1 / (1 + each) : std::exp(-each);
  }
}

void TreeLayer::update_obstacles() {
  if (!std::exchange(obstacles_stale_, false) &&
      (bound_dependencies_ & (dependency::time | dependency::layers)) == 0)
    return;
  lower_obstacle_.clear();
  upper_obstacle_.clear();
  for (const Bound* bound : bounds_) {
    const bool lower = bound->side == Side::lower;
    std::vector<double>& obstacle = lower ? lower_obstacle_ : upper_obstacle_;
    if (obstacle.empty()) {
      nodes_.evaluate(bound->value, obstacle);
      continue;
    }
    const Field field = nodes_.evaluate(bound->value);
    const View value = field.view();
    for (Index node = 0; node < std::ssize(obstacle); ++node) {
      obstacle[node] =
          lower ? std::max(obstacle[node], value[node]) : std::min(obstacle[node], value[node]);
    }
  }
}

double TreeLayer::clamp_to_obstacles(Index node, double value) const {
  if (!upper_obstacle_.empty()) value = std::min(value, upper_obstacle_[node]);
  return lower_obstacle_.empty() ? value : std::max(value, lower_obstacle_[node]);
}

void TreeLayer::step_tree_back(const Branching& branching, double length) {
  update_obstacles();
  std::vector<double>& values = nodes_.values(layer_);
  get_kernels().step_tree_back({.runs = branching.runs.data(),
                                .run_count = std::ssize(branching.runs),
                                .first = {branching.down[0].data(), branching.up[0].data()},
                                .second = {branching.down[1].data(), branching.up[1].data()},
                                .stride = nodes_.stride(),
                                .later = values.data(),
                                .length = length,
                                .common_discount = common_discount_,
                                .discount = get_data_or_null(discount_),
                                .income = get_data_or_null(income_),
                                .floor = get_data_or_null(lower_obstacle_),
                                .ceiling = get_data_or_null(upper_obstacle_),
                                .now = next_values_.data()});
  values.swap(next_values_);
  apply_barriers();
  if (terms_.lower_wall) interpolate_near_barrier(*terms_.lower_wall, Side::lower);
  if (terms_.upper_wall) interpolate_near_barrier(*terms_.upper_wall, Side::upper);
}

void TreeLayer::apply_constraints() {
  update_obstacles();
  std::vector<double>& values = nodes_.values(layer_);
  for (Index node = 0; node < std::ssize(values); ++node)
    values[node] = clamp_to_obstacles(node, values[node]);
  apply_barriers();
}

void TreeLayer::apply_barriers() {
  if (terms_.lower_wall) apply_barriers(*terms_.lower_wall, Side::lower);
  if (terms_.upper_wall) apply_barriers(*terms_.upper_wall, Side::upper);
}

void TreeLayer::apply_barriers(const Wall& wall, Side side) {
  const bool lower = side == Side::lower;
  if (wall.active && evaluate(*wall.active, nodes_.context()) == 0) {
    for (IndexRange& range : active_ranges_)
      (lower ? range.first : range.end) = lower ? 0 : nodes_.size(0);
    return;
  }
  const double level = evaluate(wall.level, nodes_.context());
  const double tolerance = barrier_tolerance * std::abs(level);
  const Field field = nodes_.evaluate(wall.value);
  const View value = field.view();
  std::vector<double>& values = nodes_.values(layer_);
  const Index size = nodes_.size(0);
  Index start = 0;
  for (IndexRange& range : active_ranges_) {
    const auto x = std::span(nodes_.levels(0)).subspan(start, size);
    if (lower) {
      range.first = std::ranges::upper_bound(x, level + tolerance) - x.begin();
    } else {
      range.end = std::ranges::lower_bound(x, level - tolerance) - x.begin();
    }
    for (Index i = lower ? 0 : range.end; i < (lower ? range.first : size); ++i) {
      values[start + i] = value[start + i];
    }
    start += size;
  }
}

/// Uncorrected, a barrier acts as if it lay on the next node outward, an error of order sqrt(dt).
/// So the nodes that may branch across it are interpolated linearly between the barrier and the
/// first node that cannot, `interior`.
void TreeLayer::interpolate_near_barrier(const Wall& wall, Side side) {
  const bool lower = side == Side::lower;
  const Index inward = lower ? 1 : -1;
  const double level = evaluate(wall.level, nodes_.context());
  const Field value = nodes_.evaluate(wall.value);
  const std::vector<double>& x = nodes_.levels(0);
  std::vector<double>& values = nodes_.values(layer_);
  const Index size = nodes_.size(0);
  for (Index line = 0; line < std::ssize(active_ranges_); ++line) {
    const IndexRange line_range = active_ranges_[line];
    if (lower ? line_range.first == 0 : line_range.end == size) continue;
    const auto [first, end] = intersect_active_ranges(line);
    if (end - first < 3) {
      require(first == 0 || end == size,
              "the step is too long for three nodes to lie between the barriers: shorten dt, or "
              "take more steps");
      continue;
    }
    const Index nearest = line * size + (lower ? line_range.first : line_range.end - 1);
    const Index interior = line * size + (lower ? first + 1 : end - 2);
    if (x[interior] == x[nearest]) continue;  // in the corner of a rotated lattice
    const double outward = (level - x[nearest]) / (x[interior] - x[nearest]);
    const auto at_barrier = [&](const auto& array) {
      return std::lerp(array[nearest], array[interior], outward);
    };

    // The obstacles apply on the barrier too, since exercise is possible just before the hit.
    double barrier_value = at_barrier(value.view());
    if (!upper_obstacle_.empty())
      barrier_value = std::min(barrier_value, at_barrier(upper_obstacle_));
    if (!lower_obstacle_.empty())
      barrier_value = std::max(barrier_value, at_barrier(lower_obstacle_));
    for (Index node = nearest; node != interior; node += inward) {
      values[node] = clamp_to_obstacles(node, std::lerp(barrier_value, values[interior],
                                                        (x[node] - level) / (x[interior] - level)));
    }
  }
}

TreeLayer::IndexRange TreeLayer::intersect_active_ranges(Index line) const {
  const IndexRange before = active_ranges_[std::max<Index>(line - 1, 0)];
  const IndexRange after = active_ranges_[std::min(line + 1, std::ssize(active_ranges_) - 1)];
  return {std::max({before.first, active_ranges_[line].first, after.first}),
          std::min({before.end, active_ranges_[line].end, after.end})};
}

bool TreeLayer::is_free(Index node) const {
  const double value = nodes_.values(layer_)[node];
  const Index size = nodes_.size(0);
  const auto [first, end] = intersect_active_ranges(node / size);
  const bool away_from_barrier =
      (first == 0 || node % size > first) && (end == size || node % size < end - 1);
  return away_from_barrier && (lower_obstacle_.empty() || value > lower_obstacle_[node]) &&
         (upper_obstacle_.empty() || value < upper_obstacle_[node]);
}

}  // namespace fdprice::detail
