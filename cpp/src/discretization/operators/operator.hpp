// The finite-difference operator L of the pricing equation dV/dtau = L V.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "core/mesh.hpp"
#include "fdprice/method.hpp"

namespace fdprice::detail {

/// Step lengths are differences of times, so equal steps differ by rounding. Steps within this
/// relative tolerance share one factorisation.
inline constexpr double same_step_tolerance = 1e-11;

/// The terms of one factor: a tridiagonal matrix on each line along its axis.
struct Bands {
  /// One row per node of the mesh or, if `shared`, per node of one line.
  std::vector<double> lower, centre, upper;
  bool shared = true;
  /// For `Boundary::Kind::equation`: the weight of the third node in the first and last rows, with
  /// one entry per line (one in total if `shared`). Otherwise empty.
  std::array<std::vector<double>, 2> third{};
  /// For `Boundary::Kind::neumann`, in the same layout: the term added to those rows per unit
  /// slope.
  std::array<std::vector<double>, 2> per_slope{};
};

/// The pairs of factors, in the order of `Dynamics::correlations`.
inline constexpr std::array<std::array<int, 2>, 3> factor_pairs{{{0, 1}, {0, 2}, {1, 2}}};

/// L is the sum of each factor's bands and, for each pair of factors, the covariance times the
/// product of their slopes.
struct Operator {
  std::array<Bands, max_factors> bands{};
  /// First differences, shared by all lines. Set only for factors that are correlated.
  std::array<Bands, max_factors> slopes{};
  /// One value per node. Empty for an uncorrelated pair.
  std::array<std::vector<double>, factor_pairs.size()> covariances{};
};

/// The coefficients of one factor's terms, at every node.
struct Coefficients {
  View drift{};
  View volatility{};
  /// The part of the discount rate that is assigned to this factor's bands.
  View discount_rate{};
  /// Whether the drift and the volatility are relative to the factor's level.
  bool relative = false;
  /// The mesh velocity plus the jumps' drift, by position along the axis. Subtracted from `drift`.
  View velocity{};
  std::array<Boundary::Kind, 2> boundaries{};
  /// Whether to add the minimum diffusion that keeps the off-diagonal weights nonnegative, so that
  /// a kink does not oscillate. It is first order, and vanishes once the grid resolves the drift.
  bool upwind = true;
  /// Added to the square of the volatility.
  double variance = 0;
  /// Whether interior nodes are differenced in the logarithm of the price, as in the textbooks.
  bool logarithmic = false;
};

/// Fills `bands` with central differences in the factor's level, so that a value linear in it, such
/// as a forward, has no spatial error. Sets `bands.shared` if the mesh is a single line.
void discretise_axis(const Mesh& mesh, int axis, const Coefficients& coefficients, Bands& bands);

/// Fills `slopes` with central first differences. The mixed terms vanish on a face of the grid, and
/// so on its edges and corners, unless its boundary is `equation` (Tavella and Randall, 2000,
/// 4.19-4.22).
void discretise_slope(std::span<const double> x, std::array<Boundary::Kind, 2> boundaries,
                      bool logarithmic, Bands& slopes);

/// Calls `visit(node, line_index)` for each line along `axis`, with the offset of its node at `end`
/// (0 or 1) and its index in `Bands::third` and `Bands::per_slope`.
template <class Visitor>
void for_each_boundary_node(const Mesh& mesh, int axis, int end, const Bands& bands,
                            Visitor&& visit) {
  const Index size = mesh.size(axis);
  const Index stride = mesh.stride(axis);
  const Index lines = bands.shared ? 1 : mesh.count_nodes() / size;
  Index line_index = 0;
  for_each_line(mesh.count_all_points(), size, stride,
                [&](Index line) { visit(line + end * (size - 1) * stride, line_index++ % lines); });
}

}  // namespace fdprice::detail
