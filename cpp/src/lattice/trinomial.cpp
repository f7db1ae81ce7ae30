// The lattice of Hull and White (1990): three branches a factor, around the node nearest the mean.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/require.hpp"
#include "lattice/geometry.hpp"

namespace fdprice::detail {
namespace {

// A step may exceed `dt` by this fraction, so that rounding error never adds a step.
constexpr double step_count_tolerance = 1e-9;
// Ito's expansion of phi is inaccurate if the volatility changes by more than this fraction over
// one standard deviation of a step, as a square-root volatility does within two cells of zero.
constexpr double max_volatility_change = 0.25;
// The variance of phi over the variance that set the spacing. Above 9/4 no probabilities exist.
constexpr double max_variance_ratio = 2.25;

/// The mean and the variance of one factor after a step.
struct Moments {
  double mean = 0;
  double variance = 0;
};

class Trinomial final : public Tree {
 public:
  Trinomial(const Lattice& method, const TreeProblem& tree_problem);

  bool set_node_levels(std::size_t interval, int step_index, Nodes& nodes) override;
  const Branching& build_branching(std::size_t interval, int step_index, Nodes& nodes) override;

 private:
  /// The arrays of one factor, indexed by node.
  struct FactorState {
    std::vector<double> phi;
    std::vector<ChangeOfVariable::Point> local;
    std::vector<double> drift, volatility;
    /// The level after the date's moves. Empty for a step with no moves.
    std::vector<double> post_move_levels;
  };

  void compute_post_move_levels(const StepInterval& interval, Nodes& nodes);
  [[nodiscard]] Moments compute_phi_moments(int factor, Index node, double level, double dt) const;
  [[nodiscard]] bool should_match_level_moments(int factor, Index node, double level,
                                                double dt) const;
  [[nodiscard]] BranchTriple compute_factor_branches(int factor, Index node, double dt,
                                                     Nodes& nodes) const;
  [[nodiscard]] std::array<BranchTriple, max_tree_factors> compute_node_branches(
      Index node, double dt, Nodes& nodes) const;

  const TreeProblem& tree_problem_;
  const std::vector<Factor>& factors_;
  Resolution resolution_;
  std::vector<FactorRange> ranges_;
  std::optional<Geometry> geometry_;
  std::array<FactorState, max_tree_factors> factor_states_;
  /// The dependency mask of all drifts and volatilities.
  unsigned dependencies_ = 0;

  Branching branching_;
  /// The interval for whose steps without moves `branching_` is valid, or null.
  const StepInterval* cached_interval_ = nullptr;
};

Trinomial::Trinomial(const Lattice& method, const TreeProblem& tree_problem)
    : tree_problem_(tree_problem), factors_(tree_problem.problem.dynamics.factors) {
  const double expiry = tree_problem.context.expiry;
  require(method.dt > 0 && std::isfinite(method.dt), "dt must be positive, but is ", method.dt);
  require(expiry / method.dt <= max_tree_steps, "dt must be at least ", expiry / max_tree_steps,
          " for an expiry of ", expiry, ", but is ", method.dt);
  discounting = method.discounting;
  sampling = method.smooth ? Sampling::averaged : Sampling::pointwise;

  intervals = build_step_intervals(tree_problem);
  resolution_.dt = same_date_tolerance;
  for (StepInterval& interval : intervals) {
    interval.steps =
        static_cast<int>(std::ceil(interval.length / method.dt * (1 - step_count_tolerance)));
    interval.length /= interval.steps;
    interval.ends_with_moves = !tree_problem.find_moves(interval.date).empty();
    resolution_ = {std::max(resolution_.dt, interval.length), resolution_.steps + interval.steps};
  }

  QuantileBounds quantiles;
  quantiles.compute_bands(tree_problem.problem, tree_problem.properties, tree_problem.timeline,
                          tree_problem.context, tree_half_width);
  for (int factor = 0; factor < tree_problem.properties.factor_count; ++factor) {
    require(!depends_on(factors_[factor].volatility, dependency::axes_other_than(factor)),
            "method Lattice cannot price a model in which one factor's volatility depends on "
            "another, such as Heston: use FiniteDifference");
    ranges_.emplace_back(tree_problem, quantiles, factor, resolution_);
    dependencies_ |= factors_[factor].drift.node().dependencies |
                     factors_[factor].volatility.node().dependencies;
  }
  require(!depends_on(tree_problem.problem.dynamics.correlations[0],
                      dependency::axes | dependency::time | dependency::dates),
          "method Lattice needs a constant correlation: use FiniteDifference");
  geometry_.emplace(ranges_, tree_problem, resolution_);
  sizes = geometry_->sizes;
  root = geometry_->root;
}

bool Trinomial::set_node_levels(std::size_t /*interval*/, int /*step_index*/, Nodes& nodes) {
  if (!factor_states_[0].phi.empty()) return false;
  for (int factor = 0; factor < nodes.factors(); ++factor) {
    const FactorRange& range = ranges_[factor];
    FactorState& state = factor_states_[factor];
    for (Index node = 0; node < nodes.count(); ++node) {
      const std::array index{node % sizes[0], node / sizes[0]};
      const double phi = state.phi.emplace_back(geometry_->phi(factor, index[0], index[1]));
      // The corners of a rotated lattice lie beyond the factors' ranges, and are never reached.
      state.local.push_back(range.variable.evaluate_at(std::clamp(phi, range.lowest, range.highest),
                                                       resolution_.spacing()));
      nodes.levels(factor)[node] = range.zero_node_level && index[factor] == 0
                                       ? *range.zero_node_level
                                       : range.level(state.local.back().u);
    }
  }
  return true;
}

const Branching& Trinomial::build_branching(std::size_t interval, int step_index, Nodes& nodes) {
  const StepInterval& current_interval = intervals[interval];
  const bool ends_with_moves =
      current_interval.ends_with_moves && step_index == current_interval.steps - 1;
  const bool same_step_length =
      cached_interval_ == &current_interval ||
      (cached_interval_ != nullptr && (dependencies_ & dependency::dates) == 0 &&
       std::abs(cached_interval_->length / current_interval.length - 1) < 1e-12);
  if (same_step_length && !ends_with_moves && (dependencies_ & dependency::time) == 0)
    return branching_;
  cached_interval_ = ends_with_moves ? nullptr : &current_interval;

  for (int factor = 0; factor < nodes.factors(); ++factor) {
    FactorState& state = factor_states_[factor];
    nodes.evaluate(factors_[factor].drift, state.drift);
    nodes.evaluate(factors_[factor].volatility, state.volatility);
    const double sum =
        std::inner_product(state.drift.begin(), state.drift.end(), state.volatility.begin(), 0.0);
    require(std::isfinite(sum), "the drift and the volatility must be finite on every node");
    state.post_move_levels.clear();
  }
  if (ends_with_moves) compute_post_move_levels(current_interval, nodes);
  branching_.clear(nodes.factors(), nodes.count());
  for (Index node = 0, count = nodes.count(); node < count; ++node) {
    branching_.add(node, compute_node_branches(node, current_interval.length, nodes),
                   nodes.stride());
  }
  return branching_;
}

/// Applies the moves at the end of `interval`, such as a dividend, which shift its last step's
/// branches.
void Trinomial::compute_post_move_levels(const StepInterval& interval, Nodes& nodes) {
  const EvaluationContext context =
      tree_problem_.context.on_date(tree_problem_.timeline.dates[interval.date].time);
  const std::vector<const Move*> moves = tree_problem_.find_moves(interval.date);
  for (Index node = 0; node < nodes.count(); ++node) {
    Point point = nodes.point(node);
    for (const Move* move : moves) point[move->axis] = evaluate(move->to, context, point);
    for (int factor = 0; factor < nodes.factors(); ++factor) {
      require(std::isfinite(point[factor]), "a factor must move to a finite level");
      factor_states_[factor].post_move_levels.push_back(point[factor]);
    }
  }
}

/// Applies Ito's lemma (Hull and White's equation 8) to u, the argument of the change of variable.
Moments Trinomial::compute_phi_moments(int factor, Index node, double level, double dt) const {
  const FactorState& state = factor_states_[factor];
  const FactorRange& range = ranges_[factor];
  const ChangeOfVariable::Point& expected = state.local[node];
  const double unit = factors_[factor].domain == Domain::nonnegative ? level : 1;
  const double volatility = state.volatility[node] / unit;
  const double drift =
      state.drift[node] / unit - (range.positive ? volatility * volatility / 2 : 0);
  const double ratio = volatility * volatility / (expected.volatility * expected.volatility);

  double from = state.phi[node];
  if (!state.post_move_levels.empty() && state.post_move_levels[node] != level) {
    from = std::clamp(range.to_phi(state.post_move_levels[node]), range.lowest, range.highest);
  }
  return {from + (drift / expected.volatility - ratio * expected.slope / 2) * dt, ratio * dt};
}

/// Near zero the drift of phi is singular, so the moments of the factor's level are matched
/// instead.
bool Trinomial::should_match_level_moments(int factor, Index node, double level, double dt) const {
  const FactorState& state = factor_states_[factor];
  const FactorRange& range = ranges_[factor];
  const double slope = state.local[node].slope;
  if (range.stays_near_zero ||
      (range.positive && slope * slope * dt > max_volatility_change * max_volatility_change))
    return true;
  return factors_[factor].domain == Domain::nonnegative &&
         (level <= range.zero_node_level.value_or(0) || std::abs(state.drift[node]) * dt > level);
}

/// `factor` must have its own axis: it is neither rotated nor sheared.
BranchTriple Trinomial::compute_factor_branches(int factor, Index node, double dt,
                                                Nodes& nodes) const {
  const FactorState& state = factor_states_[factor];
  const std::vector<double>& levels = nodes.levels(factor);
  const double level = levels[node];
  const double spacing = geometry_->basis[factor][factor];
  const double lowest = geometry_->phi(factor, 0, 0);
  if (!should_match_level_moments(factor, node, level, dt)) {
    const auto [mean, variance] = compute_phi_moments(factor, node, level, dt);
    const BranchTriple triple = match_moments_on_uniform_grid(
        (mean - lowest) / spacing, variance / (spacing * spacing), sizes[factor]);
    require(variance <= max_variance_ratio * dt,
            "method Lattice cannot follow a volatility that changes so abruptly: use "
            "FiniteDifference");
    if (triple.middle > 1 || !ranges_[factor].zero_node_level)
      return triple;  // the zero node is off the spacing
  }

  const double from = state.post_move_levels.empty() ? level : state.post_move_levels[node];
  const double unit = factors_[factor].domain == Domain::price ? from : 1;
  const double mean = from + state.drift[node] * unit * dt;
  const double volatility = state.volatility[node] * unit;
  const double cells = (ranges_[factor].to_phi(mean) - lowest) / spacing;
  const Index middle = find_nearest_inner_node(cells, sizes[factor]);
  const auto at = [&](Index i) { return levels[i * (factor == 0 ? 1 : sizes[0])]; };
  return match_moments(middle, at(middle) - at(middle - 1), at(middle + 1) - at(middle),
                       mean - at(middle), volatility * volatility * dt);
}

std::array<BranchTriple, max_tree_factors> Trinomial::compute_node_branches(Index node, double dt,
                                                                            Nodes& nodes) const {
  if (nodes.factors() == 1) return {compute_factor_branches(0, node, dt, nodes)};
  const Geometry& grid = *geometry_;
  if (grid.correlation == 0)
    return {compute_factor_branches(0, node, dt, nodes),
            compute_factor_branches(1, node, dt, nodes)};

  // Means are relative to node (0, 0).
  const auto moments = [&](int factor) {
    const auto [mean, variance] = compute_phi_moments(factor, node, nodes.levels(factor)[node], dt);
    return Moments{mean - grid.phi(factor, 0, 0), variance};
  };
  const auto triple = [&](int axis, double spacing, double mean, double variance) {
    return match_moments_on_uniform_grid(mean / spacing, variance / (spacing * spacing),
                                         sizes[axis]);
  };
  if (grid.rotated) {
    const double first = moments(0).mean;
    const double second = moments(1).mean;
    return {triple(0, 2 * grid.basis[0][0], first + second, 2 * (1 + grid.correlation) * dt),
            triple(1, 2 * grid.basis[0][1], first - second, 2 * (1 - grid.correlation) * dt)};
  }

  // The other factor's branches match the mean and variance that the base's branches leave over.
  const int other = 1 - grid.base;
  std::array<BranchTriple, max_tree_factors> triples;
  const BranchTriple& base = triples[grid.base] =
      compute_factor_branches(grid.base, node, dt, nodes);
  const double middle = grid.shear_offsets[base.middle];
  const double fall = grid.shear_offsets[base.middle - 1] - middle;
  const double rise = grid.shear_offsets[base.middle + 1] - middle;
  const double shift = base.down * fall + base.up * rise;
  const double base_variance = base.down * fall * fall + base.up * rise * rise - shift * shift;
  const auto [mean, variance] = moments(other);
  triples[other] =
      triple(other, grid.basis[other][other], mean - (middle + shift - grid.shear_offsets[0]),
             variance - base_variance);
  return triples;
}

}  // namespace

std::unique_ptr<Tree> build_tree(const Lattice& method, const TreeProblem& tree_problem) {
  return std::make_unique<Trinomial>(method, tree_problem);
}

}  // namespace fdprice::detail
