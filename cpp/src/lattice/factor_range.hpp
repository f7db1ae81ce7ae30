// The change of variable and the domain of one factor of a lattice.
#pragma once

#include <optional>

#include "lattice/change_of_variable.hpp"
#include "lattice/tree.hpp"
#include "planning/quantile_bounds.hpp"

namespace fdprice::detail {

/// The node spacing that the time steps imply.
struct Resolution {
  /// The variance of a step in cells, w. With 1/3 the branches match a normal's fourth moment too.
  static constexpr double variance_in_cells = 1.0 / 3;

  double dt = 0;  ///< the longest step
  int steps = 0;

  /// The node spacing for a variable with `variance` per year.
  [[nodiscard]] double spacing(double variance = 1) const {
    return std::sqrt(variance * dt / variance_in_cells);
  }
  /// An axis typically has 8 sqrt(steps) cells. If drift dominates volatility the count is
  /// unbounded, so it is capped by widening the cells. The extra variance still vanishes as dt
  /// tends to zero.
  [[nodiscard]] double max_cell_count() const { return 200 + 32 * std::pow(steps, 0.75); }
};

/// The change of variable is constant in time. It is built for the maximum over time of the
/// volatility at each level; at other times the outer branches have lower probability.
class FactorRange {
 public:
  FactorRange(const TreeProblem& tree_problem, const QuantileBounds& quantiles, int factor,
              Resolution resolution);

  [[nodiscard]] double to_phi(double level) const;
  [[nodiscard]] double level(double u) const {
    return positive ? reference_level_ * std::exp(u) : reference_level_ + u;
  }
  /// Whether the initial level is `zero_node_level`, below every regular node.
  [[nodiscard]] bool starts_on_zero_node() const {
    return zero_node_level && start_ < reference_level_;
  }

  /// Whether the factor is positive, in which case u is the logarithm of its level.
  bool positive = false;
  /// Whether the volatility is at most `min_tree_volatility`.
  bool is_deterministic = true;
  ChangeOfVariable variable;
  /// The range of phi, which is zero today unless `starts_on_zero_node()`.
  double lowest = 0;
  double highest = 0;
  /// The level of an extra node below the regular ones, for a factor that approaches zero.
  std::optional<double> zero_node_level;
  /// Whether the factor starts or stays so near zero that phi, whose drift is singular there,
  /// cannot be used to match moments.
  bool stays_near_zero = false;

 private:
  [[nodiscard]] double to_u(double level) const;
  /// Returns the maximum over time of the volatility of u, at each entry of `u`.
  std::vector<double> sample_max_volatility(std::span<const double> u);
  void check_reversion(const QuantileBounds& quantiles, double dt) const;
  void add_margins(Resolution resolution);
  void add_zero_node(double min_level, Resolution resolution);

  const TreeProblem& tree_problem_;
  const Factor& factor_;
  int index_;
  double start_, reference_level_;
};

}  // namespace fdprice::detail
