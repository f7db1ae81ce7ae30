// The pricing engine of one thread, which owns all its working memory.
#pragma once

#include <algorithm>
#include <atomic>
#include <deque>
#include <functional>
#include <span>
#include <vector>

#include "refinement/controller.hpp"
#include "stepping/batch/batch_scheduler.hpp"
#include "stepping/interleaved/interleaved_solver.hpp"
#include "stepping/steppers/adi_stepper.hpp"
#include "stepping/steppers/unsplit_stepper.hpp"

namespace fdprice::detail {

using ResultCallback =
    std::function<void(const PricingRequest& pricing_request, std::size_t row, const Result&)>;

/// A thread-safe queue of the rows of several pricing requests, in order.
class RowSource {
 public:
  explicit RowSource(std::span<const PricingRequest> pricing_requests)
      : pricing_requests_(pricing_requests) {}

  /// One thread's position in the requests.
  struct Cursor {
    std::size_t request_index = 0;
    /// The total row count of the requests before `request_index`.
    std::size_t preceding_row_count = 0;
  };
  struct Row {
    /// Null once the source is empty or closed.
    const PricingRequest* pricing_request = nullptr;
    std::size_t index = 0;
  };

  Row take_row(Cursor& cursor) {
    const std::size_t row_index = next_++;
    for (; !closed_ && cursor.request_index < pricing_requests_.size();
         cursor.preceding_row_count += pricing_requests_[cursor.request_index++].row_count) {
      const PricingRequest& pricing_request = pricing_requests_[cursor.request_index];
      if (row_index < cursor.preceding_row_count + pricing_request.row_count)
        return {&pricing_request, row_index - cursor.preceding_row_count};
    }
    return {};
  }
  void close() { closed_ = true; }

 private:
  std::span<const PricingRequest> pricing_requests_;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<bool> closed_ = false;
};

class Engine {
 public:
  /// The threads that share a large grid.
  [[nodiscard]] ThreadPool& get_thread_pool() { return thread_pool_; }

  /// Prices rows until `rows` is empty. Refines up to `max_active_rows` at a time, to fill the
  /// lanes.
  void price_rows(RowSource& rows, std::size_t max_active_rows, const ResultCallback& on_result,
                  Monitor& monitor);
  /// Solves the finest grid of the last call's first row again, and stores its slices in
  /// `solution`.
  void record_solution(Solution& solution, Monitor& monitor);

  // Buffers for the caller, so that a call needs no allocation:
  SolverSelection selection;
  std::vector<PricingRequest> pricing_requests;
  std::vector<double> inputs;
  /// The sums of each trade's parts after the first, and the index in `parts` at which each trade
  /// begins.
  std::vector<Result> parts;
  std::vector<std::size_t> first_parts;

 private:
  RefinementController& acquire_controller();
  Stepper& select_stepper(const SolveRequest& request);
  /// Returns whether it stopped below `max_controller_count`, with rows possibly remaining.
  bool start_controllers(RowSource& rows, RowSource::Cursor& cursor,
                         std::size_t max_controller_count);
  /// With `may_defer`, requests that do not fill a batch wait for those of later rounds.
  void run_requests(bool may_defer, Monitor& monitor);
  void roll_back(const SolveRequest& request, Monitor& monitor, Recorder* recorder = nullptr);

  /// A deque, because requests hold pointers into the controllers.
  std::deque<RefinementController> controllers_;
  std::vector<RefinementController*> idle_, busy_;
  std::vector<SolveRequest> requests_;
  std::vector<const SolveRequest*> interleaved_requests_;

  Evaluator evaluator_;
  BatchScheduler scheduler_;
  InterleavedSolver interleaved_solver_;
  Rollback rollback_;
  UnsplitStepper unsplit_;
  AdiStepper adi_;
  ThreadPool thread_pool_;
};

/// Distributes the rows of `pricing_requests`, which must have been validated, among threads.
void price_requests(std::span<const PricingRequest> pricing_requests,
                    const ResultCallback& on_result, Engine& engine, int threads,
                    const std::function<void()>& poll);

/// Returns the engine of `workspace` or, if that is null, of a new workspace in `local_workspace`.
inline Engine& get_engine(Workspace* workspace, std::optional<Workspace>& local_workspace) {
  return (workspace != nullptr ? *workspace : local_workspace.emplace()).pricer();
}

}  // namespace fdprice::detail
