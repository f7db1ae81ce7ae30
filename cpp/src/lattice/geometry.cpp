#include "lattice/geometry.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// The largest variance that three branches can match for every position of the mean.
constexpr double max_variance_in_cells = 0.75;

// If the base factor stays near zero its branches are asymmetric, and the other axis needs
// independent variance to compensate. So the correlation across cell j is capped at j / (j +
// correlation_taper_cells). The lost covariance vanishes with the cell size, as the volatility
// does.
constexpr double correlation_taper_cells = 0.75;

}  // namespace

Geometry::Geometry(const std::vector<FactorRange>& ranges, const TreeProblem& tree_problem,
                   Resolution resolution)
    : resolution_(resolution) {
  if (ranges.size() == 1) {
    build_factor_axis(0, ranges[0]);
    return;
  }
  const Dynamics& dynamics = tree_problem.problem.dynamics;
  if (!ranges[0].is_deterministic && !ranges[1].is_deterministic) {
    correlation = evaluate(dynamics.correlations[0], tree_problem.context);
  }
  require(std::abs(correlation) <= 1, "a correlation must be from -1 to 1, but is ", correlation);
  if (correlation == 0) {
    for (const int factor : {0, 1}) build_factor_axis(factor, ranges[factor]);
    return;
  }

  const auto is_nonnegative = [&](int factor) {
    return dynamics.factors[factor].domain == Domain::nonnegative;
  };
  require(!(ranges[0].zero_node_level && ranges[1].zero_node_level),
          "method Lattice cannot correlate two factors that both come close to zero: use "
          "FiniteDifference");
  for (const Factor& factor : dynamics.factors) {
    require(!depends_on(factor.volatility, dependency::time | dependency::dates),
            "method Lattice cannot correlate factors whose volatility changes with time: use "
            "FiniteDifference");
  }
  for (const FactorRange& range : ranges) {
    require(range.highest - range.lowest < resolution.max_cell_count() / 2 * resolution.spacing(),
            "dt, ", resolution.dt,
            ", is too long for correlated factors of which one has so much more drift "
            "than volatility: shorten it, or use FiniteDifference");
  }
  rotated = !is_nonnegative(0) && !is_nonnegative(1);
  base = ranges[1].zero_node_level || (!rotated && !is_nonnegative(0)) ? 1 : 0;
  rotated ? build_rotated_axes(ranges[0], ranges[1])
          : build_sheared_axes(ranges[base], ranges[1 - base]);
}

double Geometry::build_axis(int axis, double variance, double lowest, double highest) {
  const double spacing =
      std::max(resolution_.spacing(variance), (highest - lowest) / resolution_.max_cell_count());
  root[axis] = static_cast<Index>(-lowest / spacing);
  sizes[axis] = root[axis] + 1 + static_cast<Index>(highest / spacing);
  return spacing;
}

void Geometry::build_factor_axis(int factor, const FactorRange& range) {
  const double spacing = basis[factor][factor] = build_axis(factor, 1, range.lowest, range.highest);
  if (range.zero_node_level) {
    ++sizes[factor];
    root[factor] = range.starts_on_zero_node() ? 0 : root[factor] + 1;
    today[factor] = range.starts_on_zero_node() ? -spacing : 0;
  }
  require(sizes[factor] >= 3, "dt, ", resolution_.dt,
          ", is too long for three branches to fit in the factor's range: shorten it");
}

void Geometry::build_rotated_axes(const FactorRange& first, const FactorRange& second) {
  const double sum = build_axis(0, 2 * (1 + correlation), first.lowest + second.lowest,
                                first.highest + second.highest);
  const double difference = build_axis(1, 2 * (1 - correlation), first.lowest - second.highest,
                                       first.highest - second.lowest);
  basis = {Pair{sum / 2, difference / 2}, Pair{sum / 2, -difference / 2}};
  require(sizes[0] >= 3 && sizes[1] >= 3, "dt, ", resolution_.dt,
          ", is too long for nine branches to fit in the factors' range: shorten it");
}

void Geometry::build_sheared_axes(const FactorRange& along, const FactorRange& other) {
  build_factor_axis(base, along);
  const int axis = 1 - base;
  shear_offsets.assign(sizes[base], 0);
  for (Index cell = 1; cell < sizes[base]; ++cell) {
    const auto j = static_cast<double>(cell);
    const double max_correlation = along.stays_near_zero ? j / (j + correlation_taper_cells) : 1;
    shear_offsets[cell] =
        shear_offsets[cell - 1] +
        std::clamp(correlation, -max_correlation, max_correlation) * basis[base][base];
  }
  const double at_root = shear_offsets[root[base]];
  for (double& offset : shear_offsets) offset -= at_root;

  // While the base factor is on its zero node, `axis` carries all of the other factor's variance.
  const double variance =
      std::max(1 - correlation * correlation,
               along.stays_near_zero ? Resolution::variance_in_cells / max_variance_in_cells : 0);
  const auto [min_offset, max_offset] = std::ranges::minmax(shear_offsets);
  basis[axis][axis] =
      build_axis(axis, variance, other.lowest - max_offset, other.highest - min_offset);
}

}  // namespace fdprice::detail
