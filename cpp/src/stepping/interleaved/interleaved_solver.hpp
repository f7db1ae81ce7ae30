// An executor of one-factor problems that steps a group of requests together, each in its own
// vector lanes.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "stepping/interleaved/interleaved_rollback.hpp"

namespace fdprice::detail {

/// The requests of a group share only the instruction stream. Each has its own problem, grid, dates
/// and steps, so no bit of a result depends on the others.
class InterleavedSolver {
 public:
  /// Whether there is one factor, and `method` leaves the scheme and the axes at their defaults.
  static bool supports_problem(const ProblemProperties& properties, const FiniteDifference& method);

  /// Solves `requests` in groups, with the adjoint for those that have a `gradient_size`. Reorders
  /// `requests`.
  void solve_requests(std::span<const SolveRequest*> requests, Evaluator& evaluator,
                      ThreadPool& thread_pool, Monitor& monitor);

 private:
  /// A copy of the rollback, with its values, at the start of a tape segment.
  struct Checkpoint {
    Rollback rollback;
    Index steps_after = 0;
  };

  void start_group(std::span<const SolveRequest* const> requests);
  void assign_lanes();
  /// Returns false, without stepping, once all the requests are complete.
  bool take_step();
  void run_with_checkpoints();

  Evaluator* evaluator_ = nullptr;
  ThreadPool* thread_pool_ = nullptr;
  Monitor* monitor_ = nullptr;
  std::array<InterleavedRollback, max_interleaved_lanes> rollbacks_;
  std::size_t group_size_ = 0;
  /// The incomplete rollbacks, and those of them whose constraints change in this step.
  std::vector<InterleavedRollback*> running_, varying_;
  using Ranked = std::pair<std::uint64_t, const SolveRequest*>;
  std::vector<Ranked> ranked_;
  int layers_ = 0;
  InterleavedRollback::SharedState shared_;
  Tape tape_;
  std::vector<Checkpoint> checkpoints_;
};

}  // namespace fdprice::detail
