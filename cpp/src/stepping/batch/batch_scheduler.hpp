// Groups jobs into batches that leave few lanes idle.
#pragma once

#include <cstdint>
#include <vector>

#include "stepping/batch/batch_solver.hpp"

namespace fdprice::detail {

/// Solving a job decrements its `pending_request_count`.
class BatchScheduler {
 public:
  /// `request.executor` must be `batch_float` or `batch_double`. The job waits for others of its
  /// form and its number of steps, and is solved once they fill a batch.
  void submit(const SolveRequest& request, Evaluator& evaluator, Monitor& monitor);
  /// Solves all the jobs that wait, in batches of similar sizes.
  void flush(Evaluator& evaluator, Monitor& monitor);
  /// Drops the jobs that wait.
  void clear();

 private:
  void solve_batch(std::span<const SolveRequest* const> requests, Evaluator& evaluator,
                   Monitor& monitor);

  /// The jobs that wait, for each entry of `keys_`. Further queues are empty, and keep their
  /// memory.
  std::vector<std::vector<SolveRequest>> queues_;
  std::vector<std::uint64_t> keys_;
  std::vector<std::pair<std::uint64_t, const SolveRequest*>> sorted_;
  Tape tape_;
  BatchSolver<float> float_solver_;
  BatchSolver<double> double_solver_;
};

}  // namespace fdprice::detail
