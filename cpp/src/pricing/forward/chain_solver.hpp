// Solves one grid for all the options of a chain.
#pragma once

#include <span>
#include <vector>

#include "pricing/forward/forward_plan.hpp"
#include "pricing/forward/rollforward.hpp"

namespace fdprice::detail {

/// One option of a chain, and its result on one grid.
struct ChainEntry {
  std::size_t row = 0;
  double expiry = 0;
  double scale = 1;
  GridResult grid{};
};

/// Propagates the read-out weights of today's value forward, and takes their inner product with
/// each payoff at its expiry. Each Greek is an extra column, initialised with its stencil's
/// weights.
class ChainSolver {
 public:
  ChainSolver(const ForwardPlan& plan, ThreadPool& thread_pool, Monitor& monitor)
      : plan_(plan), thread_pool_(thread_pool), monitor_(monitor) {}

  /// Sets `grid` in each of `entries`, which must be sorted by expiry. `terms` defines their
  /// payoffs.
  void solve(const SolveRequest& request, const Terms& terms, bool greeks,
             std::span<ChainEntry> entries);

 private:
  void initialize_weights(const SolveRequest& request, Rollforward& rollforward);
  void gather_weights(const SolveRequest& request, int date, Rollforward& rollforward);
  void add_neighbour_weights(const SolveRequest& request, int date);
  void read_entry(const Terms& terms, ChainEntry& entry);

  const ForwardPlan& plan_;
  ThreadPool& thread_pool_;
  Monitor& monitor_;
  Evaluator evaluator_;
  Interpolator interpolator_;
  /// The derivative order of each column along each axis. Theta's column, if any, follows these.
  std::vector<std::array<int, max_axes>> derivative_orders_;
  /// The payoff. Its mesh has only the first axis if the payoff depends on no other.
  Slice payoff_;
  /// On the mesh of `payoff_`: the weights of each column, then those of the two neighbouring
  /// strikes.
  std::vector<double> weights_;
  std::vector<double> sums_;
};

}  // namespace fdprice::detail
