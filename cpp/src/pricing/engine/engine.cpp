#include "pricing/engine/engine.hpp"

#include <algorithm>

#include "core/subnormals.hpp"
#include "discretization/recorder.hpp"

namespace fdprice::detail {
namespace {

// With few new rows in a round, a row is solved and finished while its plan is still in the cache.
constexpr std::size_t batchable_rows_per_round = 16;

}  // namespace

RefinementController& Engine::acquire_controller() {
  if (idle_.empty()) return controllers_.emplace_back();
  RefinementController& controller = *idle_.back();
  idle_.pop_back();
  return controller;
}

// Each round, new rows join those that need a finer grid, so that the lanes stay full.
void Engine::price_rows(RowSource& rows, std::size_t max_active_rows,
                        const ResultCallback& on_result, Monitor& monitor) {
  busy_.clear();
  idle_.clear();
  scheduler_.clear();
  for (std::size_t i = std::min(max_active_rows, controllers_.size()); i-- > 0;)
    idle_.push_back(&controllers_[i]);
  RowSource::Cursor cursor;
  do {
    requests_.clear();
    std::erase_if(busy_, [&](RefinementController* controller) {
      if (controller->has_pending_requests() || controller->advance(requests_)) return false;
      on_result(controller->get_pricing_request(), controller->row(), controller->result());
      idle_.push_back(controller);
      return true;
    });
    const bool has_more_rows = start_controllers(rows, cursor, max_active_rows);
    run_requests(has_more_rows, monitor);
  } while (!busy_.empty());
}

bool Engine::start_controllers(RowSource& rows, RowSource::Cursor& cursor,
                               std::size_t max_controller_count) {
  for (std::size_t batchable_count = 0; busy_.size() < max_controller_count;) {
    // Stop after a row that cannot share the lanes, and leave the next rows to other threads.
    if (!busy_.empty() && !busy_.back()->get_pricing_request().selection->is_interleaved) break;
    const auto [pricing_request, row] = rows.take_row(cursor);
    if (pricing_request == nullptr) break;
    RefinementController* controller = busy_.emplace_back(&acquire_controller());
    controller->start(*pricing_request, row);
    controller->advance(requests_);
    if (pricing_request->selection->is_batchable && ++batchable_count == batchable_rows_per_round)
      return true;
  }
  return false;
}

void Engine::run_requests(bool may_defer, Monitor& monitor) {
  [[maybe_unused]] const FlushSubnormals flush;
  interleaved_requests_.clear();
  for (const SolveRequest& request : requests_) {
    if (request.executor == Executor::batch_float || request.executor == Executor::batch_double) {
      scheduler_.submit(request, evaluator_, monitor);
      continue;
    }
    request.executor == Executor::interleaved ? interleaved_requests_.push_back(&request)
                                              : roll_back(request, monitor);
    --*request.pending_request_count;
  }
  if (!may_defer) scheduler_.flush(evaluator_, monitor);
  interleaved_solver_.solve_requests(interleaved_requests_, evaluator_, thread_pool_, monitor);
}

Stepper& Engine::select_stepper(const SolveRequest& request) {
  if (is_adi(request.plan->scheme_properties.scheme)) return adi_;
  return unsplit_;
}

void Engine::roll_back(const SolveRequest& request, Monitor& monitor, Recorder* recorder) {
  evaluator_.set_tape(nullptr);
  rollback_.start(request, evaluator_, thread_pool_, monitor, recorder);
  Stepper& stepper = select_stepper(request);
  stepper.start(rollback_);
  const Slice& slice = rollback_.slice();
  const Index points = slice.mesh.count_all_points() * rollback_.get_layer_count();
  for (bool at_expiry = true; rollback_.enter_interval(); at_expiry = false) {
    if (recorder != nullptr && at_expiry) recorder->record_step(slice, {});
    while (rollback_.has_step()) {
      stepper.take_step(rollback_.begin_next_step(), rollback_);
      if (recorder != nullptr) {
        recorder->record_step(slice,
                              rollback_.equation(rollback_.get_layer_count() - 1).obstacles());
      }
      monitor.add_work(points);
    }
  }
  if (recorder != nullptr) recorder->finish(slice);
}

void Engine::record_solution(Solution& solution, Monitor& monitor) {
  [[maybe_unused]] const FlushSubnormals flush;
  const SolveRequest request = controllers_.front().make_finest_request();
  Recorder recorder(request, solution);
  roll_back(request, monitor, &recorder);
}

}  // namespace fdprice::detail
