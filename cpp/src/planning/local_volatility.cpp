#include "planning/local_volatility.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "expression/table.hpp"

namespace fdprice::detail {
namespace {

// A table is sampled once between two dates. These limit the weight of one sample, as a fraction of
// the square root of the time to expiry.
constexpr double min_sample_weight = 1.0 / 30;
constexpr double max_sample_weight = 1.0 / 4;
// A kink beyond this many standard deviations is reached by too few paths to matter.
constexpr double max_kink_std_devs = 4;
// Where the slope of log(volatility) changes by b, cells of length h give its integral an error of
// up to b h^2 / 12. With an option's vega and the path density, the value's error is this multiple
// of b h^2 times the scale.
constexpr double kink_error = 0.027;
// The fraction of the tolerance that is allowed for all the unpinned kinks together.
constexpr double kink_tolerance_fraction = 0.1;

// When the time is divided by 4, a smooth volatility's change over one standard deviation halves. A
// ratio above this marks a singular volatility.
constexpr double singular_change_ratio = 0.62;
// Treating a volatility that changes by the fraction c as constant for a time t gives an error of
// up to this multiple of c^2 t / expiry times the value's spread. The multiple is about 1 at
// today's spot, and far larger near it.
constexpr double skew_error = 50;
constexpr int max_quartering_count = 9;

const Node* find_table(const Expression& formula, int axis) {
  if (!depends_on(formula, dependency::axis(axis))) return nullptr;
  const Node& node = formula.node();
  if (node.operation == Operation::table) {
    const Node& x = node.operands[0].node();
    return x.operation == Operation::axis ? &node : nullptr;
  }
  for (const Expression& operand : node.operands) {
    if (const Node* table = find_table(operand, axis)) return table;
  }
  return nullptr;
}

/// Approximates exp(-z^2 / 2) for an `x` that is z standard deviations from the mean. Where the
/// volatility rises in the wings, the far band gives a wider distribution than the near one.
double estimate_path_density(const QuantileBounds::Sample& sample, int axis, double half_width,
                             double x) {
  const bool below = x < sample.mean[axis];
  const double std_dev =
      std::max(sample.distance[below ? near_below : near_above][axis],
               sample.distance[below ? far_below : far_above][axis] / half_width);
  const double distance = std::abs(x - sample.mean[axis]);
  if (!(distance < max_kink_std_devs * std_dev)) return 0;
  const double root = 1 - std::pow(distance / std_dev / max_kink_std_devs, 2);
  return std::pow(root * root * root, 2);
}

/// Sets `kinks[j]` to the change in the slope of log(volatility) at column j, times the path
/// density there, averaged over the square root of time. `xs` holds the columns in the units of the
/// quantile bounds.
void compute_weighted_kinks(const Node& table, const Plan& plan, int axis,
                            std::span<const double> xs, std::span<double> row,
                            std::span<double> kinks) {
  const std::vector<double>& levels = table.xs;
  const bool relative = plan.quantiles.logarithmic[axis];
  double covered_weight = 0;
  for (const QuantileBounds::Sample& sample : plan.quantiles.samples) {
    const double weight = std::sqrt(sample.time / plan.context.expiry) - covered_weight;
    const bool on_date = sample.date == std::ssize(plan.timeline.dates) ||
                         sample.time == plan.timeline.dates[sample.date].time;
    if (!(weight >= (on_date ? min_sample_weight : max_sample_weight))) continue;
    covered_weight += weight;
    const EvaluationContext context =
        plan.context.on_date(plan.context.expiry * std::pow(covered_weight - weight / 2, 2));
    TableRow(table, context.at_time(evaluate(table.operands[1], context)))
        .evaluate_at(levels, row.data());
    double before = 0;
    for (std::size_t j = 0; j < levels.size(); ++j) {
      const bool last = j + 1 == levels.size();
      const double after = last ? 0 : (row[j + 1] - row[j]) / (levels[j + 1] - levels[j]);
      const double kink = std::abs(after - std::exchange(before, after)) *
                          estimate_path_density(sample, axis, plan.half_width, xs[j]);
      if (kink > 0) kinks[j] += weight * kink * (relative ? levels[j] : 1) / std::abs(row[j]);
    }
  }
}

/// Returns the largest threshold such that the root sum of squares of the `errors` below it is
/// within `error_budget`.
double find_error_threshold(std::span<double> errors, double error_budget) {
  std::ranges::sort(errors);
  double sum = 0;
  for (const double error : errors) {
    sum += error * error;
    if (sum > error_budget * error_budget) return error;
  }
  return HUGE_VAL;
}

}  // namespace

void pin_table_kinks(const Expression& volatility, const Plan& plan, int axis, double spacing,
                     Layout& layout) {
  const Node* table = find_table(volatility, axis);
  if (table == nullptr || layout.coordinate == Coordinate::square_root) return;
  const std::size_t count = table->xs.size();
  // Cached, so that repeated calls do not allocate. It is moved out while in use, since a user's
  // callback may re-enter this function.
  thread_local std::vector<double> cached_buffer;
  std::vector<double> buffer = std::move(cached_buffer);
  buffer.assign(3 * count, 0);
  const auto get_segment = [&](std::size_t i) {
    return std::span(buffer).subspan(i * count, count);
  };
  const std::span xs = get_segment(0);
  const std::span errors = get_segment(1);
  const std::span scratch = get_segment(2);
  for (std::size_t j = 0; j < count; ++j)
    xs[j] = plan.quantiles.logarithmic[axis] ? std::log(table->xs[j]) : table->xs[j];

  compute_weighted_kinks(*table, plan, axis, xs, scratch, errors);
  for (std::size_t j = 0; j < count; ++j) {
    if (errors[j] == 0) continue;
    const double cell = spacing / layout.compute_density(xs[j]);
    errors[j] *= kink_error * plan.scale * cell * cell;
  }
  std::ranges::copy(errors, scratch.begin());
  const double max_kink_error =
      find_error_threshold(scratch, kink_tolerance_fraction * plan.tolerance);
  for (std::size_t j = 0; j < count; ++j) {
    if (errors[j] >= max_kink_error && errors[j] > 0)
      layout.pinned_nodes.push_back({{table->xs[j]}, Layout::PinnedNode::high_priority_gap});
  }
  cached_buffer = std::move(buffer);
}

double find_finest_time_scale(const Problem& problem, const Plan& plan) {
  const Factor& factor = problem.dynamics.factors[0];
  const double expiry = plan.context.expiry;
  if (factor.domain != Domain::price || !depends_on(factor.volatility, dependency::time))
    return expiry;
  const Point today = evaluate_start_point(problem, plan.context);
  const auto volatility = [&](double time, double shift) {
    Point point = today;
    point[0] *= std::exp(shift);
    return std::abs(evaluate(factor.volatility, plan.context.on_date(time), point));
  };
  const auto change = [&](double time) {
    const double spot_volatility = volatility(time, 0);
    const double std_dev = spot_volatility * std::sqrt(time);
    return std::max({std::abs(volatility(time, -std_dev) - spot_volatility),
                     std::abs(volatility(time, std_dev) - spot_volatility),
                     std::abs(volatility(time / 4, 0) - spot_volatility)}) /
           spot_volatility;
  };

  const double spread = plan.scale * std::min(volatility(expiry / 4, 0) * std::sqrt(expiry), 1.0);
  double finest = expiry;
  double time = expiry / 16;
  double later = change(time);
  for (int quartering = 3; quartering <= max_quartering_count; ++quartering) {
    if (!(skew_error * later * later * spread * time / expiry > plan.tolerance)) break;
    time /= 4;
    const double earlier = change(time);
    if (!(earlier > singular_change_ratio * later)) break;
    finest = time;
    later = earlier;
  }
  return finest;
}

}  // namespace fdprice::detail
