// The binomial trees of Cox, Ross and Rubinstein and of Jarrow and Rudd (Carverhill, 1988), as a
// lattice with nodes one standard deviation apart and a middle branch of probability zero.
#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "lattice/tree.hpp"

namespace fdprice::detail {
namespace {

// Nodes beyond the last reachable one: two for gamma's stencil, and one for the inexact boundary.
constexpr Index margin_node_count = 3;

/// Returns `move.to` / `price`, and throws unless that ratio is independent of the price.
double compute_retained_fraction(const Move& move, const EvaluationContext& context, double price) {
  const auto retained_at = [&](double at) { return evaluate(move.to, context, {at}) / at; };
  const double fraction = retained_at(price);
  require(fraction > 0 && std::abs(retained_at(price / 2) - fraction) +
                                  std::abs(retained_at(2 * price) - fraction) <
                              1e-12,
          "method Binomial takes only proportional dividends, since after a cash dividend its "
          "branches would not recombine: use Lattice or FiniteDifference");
  return fraction;
}

class BinomialTree final : public Tree {
 public:
  BinomialTree(const Binomial& method, const TreeProblem& tree_problem);

  bool set_node_levels(std::size_t interval, int step_index, Nodes& nodes) override;
  const Branching& build_branching(std::size_t interval, int step_index, Nodes& nodes) override;

 private:
  /// The middle node's price and the up probability, for each step of an interval.
  struct DriftPath {
    std::vector<double> middle_prices, up_probabilities;
  };

  /// Fills `paths_`. Returns the maximum distance, in cells, from the expected path to the middle
  /// node.
  double compute_drift_paths(const Binomial& method, const TreeProblem& tree_problem,
                             double volatility);

  double spacing_ = 0;
  std::vector<DriftPath> paths_;
  /// The ratio of each node's price to the middle node's.
  std::vector<double> ratios_;
  Branching branching_;
  /// The values for which the node levels and `branching_` were last computed.
  double middle_ = 0;
  double up_probability_ = -1;
};

BinomialTree::BinomialTree(const Binomial& method, const TreeProblem& tree_problem) {
  require(method.steps >= 1 && method.steps <= max_tree_steps, "steps must be from 1 to ",
          max_tree_steps, ", but is ", method.steps);
  const Factor& factor = tree_problem.problem.dynamics.factors[0];
  require(
      tree_problem.properties.factor_count == 1 && factor.domain == Domain::price &&
          !depends_on(factor.drift, dependency::axes) &&
          !depends_on(factor.volatility, dependency::axes | dependency::time | dependency::dates),
      "method Binomial needs one price of constant volatility, as in BlackScholes with a "
      "number for vol: use Lattice or FiniteDifference");
  binomial = true;

  const auto steps = static_cast<double>(method.steps);
  const double dt = std::max(tree_problem.context.expiry, same_date_tolerance) / steps;
  intervals = build_step_intervals(tree_problem);
  int step_index = 0;
  for (StepInterval& interval : intervals) {
    const auto end_step =
        static_cast<int>(std::lround(tree_problem.timeline.dates[interval.date].time / dt));
    interval.from = step_index * dt;
    interval.length = dt;
    interval.steps = end_step - std::exchange(step_index, end_step);
  }

  const double volatility = std::abs(evaluate(factor.volatility, tree_problem.context));
  spacing_ = std::max(volatility, min_tree_volatility) * std::sqrt(dt);
  const double half_width = compute_drift_paths(method, tree_problem, volatility) +
                            tree_half_width * std::sqrt(steps) + spacing_ * steps;
  root[0] = static_cast<Index>(std::min(half_width, steps)) + margin_node_count;
  sizes[0] = 2 * root[0] + 1;
  for (Index node = 0; node < sizes[0]; ++node) {
    ratios_.push_back(std::exp(spacing_ * static_cast<double>(node - root[0])));
  }
}

double BinomialTree::compute_drift_paths(const Binomial& method, const TreeProblem& tree_problem,
                                         double volatility) {
  const bool follows_drift = method.rule == Binomial::Rule::jarrow_rudd;
  double middle = tree_problem.start[0];
  double offset = 0;
  double max_offset = 0;
  for (const StepInterval& interval : intervals) {
    DriftPath& path = paths_.emplace_back(DriftPath{{middle}, {}});
    for (int step_index = 0; step_index < interval.steps; ++step_index) {
      const double drift = evaluate(tree_problem.problem.dynamics.factors[0].drift,
                                    interval.get_context_after(step_index + 0.5));
      const double move = (drift - volatility * volatility / 2) * interval.length;
      const double cells = follows_drift ? 0 : move / spacing_;
      require(std::abs(cells) <= 1, "steps must be at least ",
              std::ceil(cells * cells * static_cast<double>(method.steps)),
              " for the probabilities of Cox, Ross and Rubinstein to lie from 0 to 1, but is ",
              method.steps, ": take more, or the rule of Jarrow and Rudd");
      path.up_probabilities.push_back((1 + cells) / 2);
      path.middle_prices.push_back(follows_drift ? middle *= std::exp(move) : middle);
      max_offset = std::max(max_offset, std::abs(offset += cells));
    }
    const EvaluationContext date =
        tree_problem.context.on_date(tree_problem.timeline.dates[interval.date].time);
    for (const Move* move : tree_problem.find_moves(interval.date))
      middle *= compute_retained_fraction(*move, date, middle);
  }
  paths_.push_back({{middle}, {}});
  return max_offset;
}

bool BinomialTree::set_node_levels(std::size_t interval, int step_index, Nodes& nodes) {
  const double middle = paths_[interval].middle_prices[step_index];
  if (middle == std::exchange(middle_, middle)) return false;
  std::ranges::transform(ratios_, nodes.levels(0).begin(), [=](double x) { return middle * x; });
  return true;
}

const Branching& BinomialTree::build_branching(std::size_t interval, int step_index,
                                               Nodes& /*nodes*/) {
  const double up_probability = paths_[interval].up_probabilities[step_index];
  if (up_probability == std::exchange(up_probability_, up_probability)) return branching_;
  const Index last = sizes[0] - 1;
  branching_.clear(1, sizes[0]);
  branching_.add(0, {BranchTriple{1, 1, 0}});  // boundary nodes branch to themselves
  for (Index node = 1; node < last; ++node)
    branching_.add(node, {BranchTriple{node, 1 - up_probability, up_probability}});
  branching_.add(last, {BranchTriple{last - 1, 0, 1}});
  return branching_;
}

}  // namespace

std::unique_ptr<Tree> build_tree(const Binomial& method, const TreeProblem& tree_problem) {
  return std::make_unique<BinomialTree>(method, tree_problem);
}

}  // namespace fdprice::detail
