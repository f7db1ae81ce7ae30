// Runs the loops of one large grid in parallel.
#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "core/index.hpp"

namespace fdprice::detail {

/// Threads are created by the first loop that is large enough. The partition of a loop does not
/// affect results.
class ThreadPool {
 public:
  ThreadPool() = default;
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool() { set_thread_count(1); }

  /// Stops the workers, and sets the maximum thread count, including the calling thread.
  void set_thread_count(int threads);

  /// Covers [0, count) with calls of `work(first, end, scratch)`, which must not throw. Each item
  /// represents `points` grid points. `scratch` is private to the thread.
  template <class Work>
  void parallel_for(Index count, Index points, const Work& work) {
    if (thread_count_ == 1 || count * points < 2 * min_points) return work(0, count, scratch_);
    run_loop({&work,
              [](const void* erased, Index first, Index end, std::vector<double>& scratch) {
                (*static_cast<const Work*>(erased))(first, end, scratch);
              },
              count, (min_points + points - 1) / points});
  }

 private:
  /// Handing work to another thread costs about as much as a pass over this many points.
  static constexpr Index min_points = 8000;

  struct Loop {
    const void* work = nullptr;
    void (*call)(const void*, Index, Index, std::vector<double>&) = nullptr;
    Index count = 0;
    Index min_items = 1;
  };

  void run_loop(const Loop& loop);
  void run_chunk(int worker_index, std::vector<double>& scratch) const;
  void run_worker(int worker_index, int generation);

  int thread_count_ = 1;
  Loop loop_{};
  std::atomic<int> generation_ = 0;
  std::atomic<int> active_worker_count_ = 0;
  std::vector<std::thread> threads_;
  std::vector<double> scratch_;
};

/// Grows `array` to at least `size`, and returns its data.
inline double* reserve_scratch(std::vector<double>& array, Index size) {
  if (std::ssize(array) < size) array.resize(size);
  return array.data();
}

}  // namespace fdprice::detail
