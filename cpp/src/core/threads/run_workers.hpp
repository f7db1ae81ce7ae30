// Runs one function on several threads.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <future>
#include <vector>

namespace fdprice::detail {

/// Calls `work(worker_index, poll)` for each of `worker_count` workers. Worker 0 runs on this
/// thread, with the caller's `poll`. If one throws, `stop` is called immediately, the others are
/// cancelled at their next poll, and the exception is rethrown. The threads exist only during this
/// call, so it is safe across a fork.
template <class Work, class Stop>
void run_workers(std::size_t worker_count, const std::function<void()>& poll, const Work& work,
                 const Stop& stop) {
  struct Cancelled : std::exception {};
  std::atomic<bool> failed = false;
  const std::function<void()> throw_if_failed = [&failed] {
    if (failed) throw Cancelled{};
  };
  const auto run_guarded = [&](const auto& action) {
    try {
      action();
    } catch (const Cancelled&) {
      return;
    } catch (...) {
      failed = true;
      stop();
      throw;
    }
  };

  std::vector<std::future<void>> workers;  // their destructors wait
  run_guarded([&] {
    for (std::size_t worker_index = 1; worker_index < worker_count; ++worker_index) {
      workers.push_back(std::async(std::launch::async, [&, worker_index] {
        run_guarded([&] { work(worker_index, throw_if_failed); });
      }));
    }
    work(std::size_t{0}, poll);
    for (auto& worker : workers) {
      while (worker.wait_for(std::chrono::milliseconds(20)) == std::future_status::timeout) {
        if (poll) poll();
      }
      worker.get();
    }
  });
}

}  // namespace fdprice::detail
