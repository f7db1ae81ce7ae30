// Refines the grid of a chain until each of its options meets its tolerance.
#pragma once

#include <span>
#include <vector>

#include "fdprice/forward.hpp"
#include "fdprice/result.hpp"
#include "pricing/forward/chain_solver.hpp"
#include "refinement/sequence.hpp"

namespace fdprice::detail {

/// One row of a chain, and its results on the grids solved so far.
struct ChainOption {
  ChainEntry entry{};
  double tolerance = 0;
  Result result{};
  RefinementSequence sequence{};
  /// The last three grid results with Greeks, in the user's coordinates, and their refinement
  /// levels.
  std::array<GridResult, 3> greeks{};
  std::array<int, 3> refinements{};
  double truncation = 0;
};

/// Each finer grid is solved only for the unconverged options, and only up to their last expiry.
class Chain {
 public:
  /// `options` are in order of expiry, and `times` are their distinct expiries.
  Chain(const Problem& problem, const Options& settings, std::span<ChainOption> options,
        std::span<const double> times, const ForwardOptions& forward, ThreadPool& thread_pool,
        Monitor& monitor);

  /// Sets the result of each option.
  void price_options();

 private:
  [[nodiscard]] bool should_refine_greeks() const;
  [[nodiscard]] bool should_refine(int refinement) const;
  bool solve_first_grids(const PlanOverrides& overrides);
  bool is_too_narrow(int refinement);
  void solve_level(int refinement, bool greeks);
  void report_greeks(ChainOption& option) const;
  void check_convergence();
  void compute_sensitivities();
  std::vector<ChainEntry>& solve_pending_entries(const SolveRequest& request, const Terms& terms,
                                                 bool greeks);

  ForwardOptions forward_;
  const Problem& problem_;
  /// The caller's options, with `tol` set from the smallest relative tolerance of `options_`.
  Options settings_;
  std::span<ChainOption> options_;
  ForwardPlan plan_;
  ChainSolver solver_;
  /// Supplies only the sequence of refinement levels. Each option extrapolates with its own copy.
  RefinementSequence sequence_;
  int refinement_ = 1;
  /// The options to price on the next grid.
  std::vector<ChainOption*> pending_;
  std::vector<ChainEntry> entries_;
};

}  // namespace fdprice::detail
