// The finite-difference matrix of the pricing equation, for inspection and analysis.
#pragma once

#include <vector>

#include "fdprice/price.hpp"

namespace fdprice {

/// The matrix L of dV/dtau = L V for the contract's last layer, without the jump integral.
struct Discretisation {
  /// Coordinate format: entries with the same row and column are summed. The row of a Dirichlet
  /// node, such as one on a barrier, is empty.
  struct Matrix {
    std::vector<int> rows{};
    std::vector<int> columns{};
    std::vector<double> values{};
  };

  /// The nodes of each factor. In the matrices the first factor varies fastest.
  std::vector<std::vector<double>> nodes{};
  /// L is the sum of these: one matrix per factor, and then one for the mixed terms.
  std::vector<Matrix> parts{};
};

/// Discretises on the grid of `options.method.nodes`, at a `time` from zero to the expiry.
Discretisation discretise(const Problem& problem, const Options& options, double time = 0);

}  // namespace fdprice
