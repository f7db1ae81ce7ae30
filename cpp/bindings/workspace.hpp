// The signal poll and the reusable workspace of a call from Python.
#pragma once

#include <atomic>
#include <memory>

#include "fdprice/pricer.hpp"
#include "gil.hpp"

namespace fdprice::bindings {

/// Lets Ctrl-C stop a long solve.
inline void check_signals() {
  const WithGil gil;
  if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
}

/// Reuses the workspace of this thread's previous call, since allocating one takes as long as
/// pricing an option. The workspace is freed after a grid of more than `max_reusable_points`.
class BorrowedWorkspace {
 public:
  BorrowedWorkspace()
      : workspace_(get_idle_workspace() ? std::move(get_idle_workspace())
                                        : std::make_unique<Workspace>()) {}
  BorrowedWorkspace(const BorrowedWorkspace&) = delete;
  BorrowedWorkspace& operator=(const BorrowedWorkspace&) = delete;
  ~BorrowedWorkspace() {
    if (is_reusable_ && std::uncaught_exceptions() == 0)
      get_idle_workspace() = std::move(workspace_);
  }

  [[nodiscard]] Resources make_resources(int threads) const {
    return {threads, check_signals, workspace_.get()};
  }

  void record_size(const Result& result) {
    double points = 1;
    for (const int nodes : result.nodes) points *= std::max(nodes, 1);
    // The adjoint's tape stores every time step.
    const double stored_points =
        result.derivatives.empty() ? points : points * result.steps / tape_steps_per_grid;
    if (std::max(points, stored_points) > max_reusable_points) is_reusable_ = false;
  }

 private:
  static constexpr double max_reusable_points = 20'000;
  static constexpr double tape_steps_per_grid = 4;

  static std::unique_ptr<Workspace>& get_idle_workspace() {
    thread_local std::unique_ptr<Workspace> workspace;
    return workspace;
  }

  std::unique_ptr<Workspace> workspace_;
  std::atomic<bool> is_reusable_ = true;
};

}  // namespace fdprice::bindings
