#include "lattice/factor_range.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// A time-dependent volatility is sampled at this many times, and once between each pair of dates.
constexpr int time_samples = 32;
// The volatility that sets the node spacing is at least this fraction of its typical value.
constexpr double min_volatility_fraction = 0.05;
// A nonnegative factor below this fraction of its typical level is treated as zero.
constexpr double near_zero_fraction = 1e-6;
// Cells added beyond the factor's range, so that the Greeks' stencil fits at any expiry.
constexpr double margin_cell_count = 3;
// Feller's ratio is 2 x drift / variance near zero. Paths reach zero if it is below 1, and below 2
// they approach zero often enough to reduce the order of convergence.
constexpr double min_feller_ratio = 2;
// An initial level that the drift reaches from zero in fewer steps than this counts as near zero.
constexpr double min_steps_from_zero = 4;

struct LevelRange {
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
};

/// Returns the range of levels between the quantiles `below` and `above` over all times. With a
/// `scale` of zero, returns the range of the expected path.
LevelRange compute_quantile_range(const QuantileBounds& quantiles, int axis, int below, int above,
                                  double scale = 1) {
  LevelRange range;
  for (const QuantileBounds::Sample& sample : quantiles.samples) {
    range.low = std::min(range.low, sample.mean[axis] - scale * sample.distance[below][axis]);
    range.high = std::max(range.high, sample.mean[axis] + scale * sample.distance[above][axis]);
  }
  return quantiles.logarithmic[axis] ? LevelRange{std::exp(range.low), std::exp(range.high)}
                                     : range;
}

}  // namespace

FactorRange::FactorRange(const TreeProblem& tree_problem, const QuantileBounds& quantiles,
                         int factor, Resolution resolution)
    : tree_problem_(tree_problem),
      factor_(tree_problem.problem.dynamics.factors[factor]),
      index_(factor),
      start_(tree_problem.start[factor]),
      reference_level_(start_) {
  positive = factor_.domain != Domain::real;
  check_reversion(quantiles, resolution.dt);
  LevelRange path = compute_quantile_range(quantiles, factor, near_below, near_above, 0);
  LevelRange near = compute_quantile_range(quantiles, factor, near_below, near_above);
  LevelRange far = compute_quantile_range(quantiles, factor, far_below, far_above);

  const bool is_nonnegative = factor_.domain == Domain::nonnegative;
  double min_level = 0;
  if (is_nonnegative) {
    // No node is needed far below drift * dt, the level reached from zero in one step.
    Point zero = tree_problem.start;
    zero[factor] = 0;
    min_level = std::max(near_zero_fraction * std::max(near.high, near_zero_fraction),
                         evaluate(factor_.drift, tree_problem.context, zero) * resolution.dt / 4);
    reference_level_ = std::max(start_, min_level);
  }
  for (LevelRange* range : {&path, &near, &far}) {
    const auto u = [&](double x) { return to_u(is_nonnegative ? std::max(x, min_level) : x); };
    *range = {u(range->low), u(range->high)};
  }

  const double typical_volatility =
      std::ranges::max(sample_max_volatility(std::array{near.low, 0.0, near.high}));
  is_deterministic = typical_volatility <= min_tree_volatility;
  // The relative volatility of a nonnegative factor has no lower bound that holds near zero.
  const double lowest_volatility = std::max(
      is_nonnegative ? 0 : min_volatility_fraction * typical_volatility, min_tree_volatility);
  const auto volatility = [&](std::span<const double> u) {
    std::vector<double> samples = sample_max_volatility(u);
    for (double& each : samples) each = std::max(each, lowest_volatility);
    return samples;
  };
  const double padding = min_tree_volatility;
  variable = ChangeOfVariable(volatility, far.low - padding, far.high + padding);

  // The quantiles are centred on a price's forward. `convexity` allows for its lower median.
  const double expiry = tree_problem.context.expiry;
  const double convexity = factor_.domain == Domain::price ? typical_volatility * expiry / 2 : 0;
  lowest = variable.to_phi(far.low) - convexity;
  highest = variable.to_phi(far.high) + convexity;
  if (is_nonnegative) {  // the quantiles may understate a skewed tail; phi has no skew
    lowest = variable.to_phi(path.low) - tree_half_width * std::sqrt(expiry) -
             variable.evaluate_at(0, resolution.spacing()).volatility * expiry / 2;
    highest = std::max(highest, variable.to_phi(path.high) + tree_half_width * std::sqrt(expiry));
  }
  add_margins(resolution);
  if (is_nonnegative) add_zero_node(min_level, resolution);
}

void FactorRange::add_margins(Resolution resolution) {
  // Cells wider than `spacing` add a variance of up to a quarter of a squared cell per step.
  const double spacing = resolution.spacing();
  const double widened = (highest - lowest) / resolution.max_cell_count();
  const double margin =
      margin_cell_count * spacing +
      (widened > spacing
           ? widened * (margin_cell_count + tree_half_width * std::sqrt(resolution.steps) / 2)
           : 0);
  lowest = std::clamp(variable.to_phi(-HUGE_VAL) + spacing / 2, lowest - margin, 0.0);
  highest = std::clamp(variable.to_phi(HUGE_VAL) - spacing / 2, 0.0, highest + margin);
}

void FactorRange::add_zero_node(double min_level, Resolution resolution) {
  if (lowest > to_phi(min_level) + resolution.spacing()) return;
  lowest = std::max(lowest, to_phi(min_level));
  zero_node_level = start_ < reference_level_ ? start_ : 0;

  Point low = tree_problem_.start;
  low[index_] = min_level;
  const double drift = evaluate(factor_.drift, tree_problem_.context, low);
  const double volatility = evaluate(factor_.volatility, tree_problem_.context, low);
  stays_near_zero = 2 * min_level * drift < min_feller_ratio * volatility * volatility ||
                    start_ < min_steps_from_zero * drift * resolution.dt;
}

double FactorRange::to_u(double level) const {
  return positive ? std::log(std::max(level, 0.0) / reference_level_) : level - reference_level_;
}

double FactorRange::to_phi(double level) const { return variable.to_phi(to_u(level)); }

std::vector<double> FactorRange::sample_max_volatility(std::span<const double> u) {
  Slice slice;
  slice.mesh.factors = slice.mesh.rank = index_ + 1;
  slice.mesh.axes[0] = {tree_problem_.start[0]};
  std::vector<double>& levels = slice.mesh.axes[index_];
  levels.resize(u.size());
  std::ranges::transform(u, levels.begin(), [&](double each) { return level(each); });

  std::vector<EvaluationContext> times{tree_problem_.context};
  if (depends_on(factor_.volatility, dependency::time | dependency::dates)) {
    for (const StepInterval& interval : build_step_intervals(tree_problem_))
      times.push_back(interval.context);
    for (int i = 1; i <= time_samples; ++i) {
      times.push_back(
          tree_problem_.context.on_date(tree_problem_.context.expiry * i / time_samples));
    }
  }
  Evaluator evaluator;
  std::vector<double> max_volatility(u.size());
  for (const EvaluationContext& time : times) {
    slice.context = time;
    const Field field = evaluator.evaluate(factor_.volatility, slice, Sampling::pointwise);
    for (Index i = 0; i < std::ssize(u); ++i) {
      const double unit = factor_.domain == Domain::nonnegative ? levels[i] : 1;
      require(std::isfinite(field.view()[i]), "the volatility must be finite, but is not at ",
              levels[i]);
      max_volatility[i] = std::max(max_volatility[i], std::abs(field.view()[i]) / unit);
    }
  }
  return max_volatility;
}

/// Throws if speed * `dt` > 1, since one step would then overshoot the mean-reversion level.
void FactorRange::check_reversion(const QuantileBounds& quantiles, double dt) const {
  if (!depends_on(factor_.drift, dependency::axis(index_))) return;
  constexpr double bump = 1e-6;  // small relative to any level, and large relative to rounding
  for (const QuantileBounds::Sample& sample :
       {quantiles.samples.front(), quantiles.samples.back()}) {
    Point point = sample.mean;
    for (int axis = 0; axis < tree_problem_.properties.factor_count; ++axis) {
      if (quantiles.logarithmic[axis]) point[axis] = std::exp(point[axis]);
    }
    const EvaluationContext context = tree_problem_.context.on_date(sample.time);
    const double drift = evaluate(factor_.drift, context, point);
    point[index_] += bump * (factor_.domain == Domain::price ? point[index_] : 1);
    const double speed = (drift - evaluate(factor_.drift, context, point)) / bump;
    require(speed * dt <= 1 + bump, "dt must be at most ", 1 / speed,
            " for a factor that reverts at the speed ", speed, ", but is ", dt,
            ": a longer step overshoots the mean, and no probabilities describe it");
  }
}

}  // namespace fdprice::detail
