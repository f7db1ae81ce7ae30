// One step back through a tree: the hot kernel of the lattice.
#pragma once

#include "core/index.hpp"

namespace fdprice::detail {

/// Consecutive nodes whose middle branches all lead `offset` nodes on. Neighbours nearly always
/// branch alike, so runs are long, and a vector of nodes reads its successors without gathering.
struct NodeRun {
  Index first = 0;
  Index end = 0;
  Index offset = 0;
};

/// The probabilities of the outer branches along one axis, node by node.
struct BranchProbabilities {
  const double* down = nullptr;
  const double* up = nullptr;
};

/// now = common_discount * discount * (E[later] + length * income), held between the bounds.
struct TreeStep {
  const NodeRun* runs = nullptr;
  Index run_count = 0;
  BranchProbabilities first{};
  /// With two factors, the second axis and its stride. The nine probabilities are products.
  BranchProbabilities second{};
  Index stride = 0;

  const double* later = nullptr;
  double length = 0;
  double common_discount = 1;
  const double* discount = nullptr;  ///< optional, like the next three
  const double* income = nullptr;
  const double* floor = nullptr;
  const double* ceiling = nullptr;
  double* now = nullptr;
};

}  // namespace fdprice::detail
