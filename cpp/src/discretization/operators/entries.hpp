// The entries of the operator, as one sparse matrix over the nodes of a column.
#pragma once

#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

/// Calls `visit(column, value)` for each term of one factor in the row of `node`.
template <class Visitor>
void for_each_directional_term(const Mesh& mesh, int axis, const Bands& bands, Index node,
                               Visitor&& visit) {
  const Index size = mesh.size(axis);
  const Index stride = mesh.stride(axis);
  // Integer division dominates the cost, and is several times faster in 32 bits.
  const Index along =
      static_cast<unsigned>(node) / static_cast<unsigned>(stride) % static_cast<unsigned>(size);
  const Index row = bands.shared ? along : node;
  if (along > 0) visit(node - stride, bands.lower[row]);
  visit(node, bands.centre[row]);
  if (along + 1 < size) visit(node + stride, bands.upper[row]);

  const int end = along == 0 ? 0 : 1;
  if ((along > 0 && along + 1 < size) || bands.third[end].empty()) return;
  const Index line = bands.shared ? 0 : node / (size * stride) * stride + node % stride;
  visit(node + (end == 0 ? 2 : -2) * stride, bands.third[end][line]);
}

/// Calls `visit(column, value)` for each mixed term, of every pair of factors, in the row of
/// `node`.
template <class Visitor>
void for_each_mixed_term(const Mesh& mesh, const Operator& terms, Index node, Visitor&& visit) {
  for (std::size_t pair = 0; pair < factor_pairs.size(); ++pair) {
    if (terms.covariances[pair].empty()) continue;
    const int first = factor_pairs[pair][0];
    const int second = factor_pairs[pair][1];
    const double covariance = terms.covariances[pair][node];
    for_each_directional_term(
        mesh, first, terms.slopes[first], node, [&](Index intermediate_node, double slope) {
          for_each_directional_term(
              mesh, second, terms.slopes[second], intermediate_node,
              [&](Index column, double other) { visit(column, covariance * slope * other); });
        });
  }
}

}  // namespace fdprice::detail
