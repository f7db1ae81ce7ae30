// The layout of a lattice's nodes in phi, along axes whose Brownian increments are independent.
#pragma once

#include <array>
#include <vector>

#include "lattice/factor_range.hpp"

namespace fdprice::detail {

/// Two correlated factors are rotated to phi0 + phi1 and phi0 - phi1 (Hull and White, 1990, V). A
/// rotation would put the level zero on a diagonal, so a nonnegative factor keeps its own axis,
/// `base`, and the other factor is sheared along it. Uncorrelated factors have zero shear.
struct Geometry {
  using Pair = std::array<double, max_tree_factors>;

  Geometry(const std::vector<FactorRange>& ranges, const TreeProblem& tree_problem,
           Resolution resolution);

  [[nodiscard]] double phi(int factor, Index first, Index second) const {
    const double sheared =
        shear_offsets.empty() || factor == base ? 0 : shear_offsets[base == 0 ? first : second];
    return today[factor] + sheared + basis[factor][0] * static_cast<double>(first - root[0]) +
           basis[factor][1] * static_cast<double>(second - root[1]);
  }

  double correlation = 0;
  bool rotated = false;
  int base = 0;
  /// basis[factor][axis] is the change in the factor's phi per node along the axis.
  std::array<Pair, max_tree_factors> basis{};
  /// For each node of the `base` axis, the offset added to the other factor's phi. Empty if
  /// unsheared.
  std::vector<double> shear_offsets;
  /// Each factor's phi at the root.
  Pair today{};
  std::array<Index, max_tree_factors> sizes{1, 1};
  std::array<Index, max_tree_factors> root{};

 private:
  /// Sets `sizes[axis]` and `root[axis]` for `variance` per year, and returns the node spacing.
  double build_axis(int axis, double variance, double lowest, double highest);
  void build_factor_axis(int factor, const FactorRange& range);
  void build_rotated_axes(const FactorRange& first, const FactorRange& second);
  void build_sheared_axes(const FactorRange& along, const FactorRange& other);

  Resolution resolution_;
};

}  // namespace fdprice::detail
