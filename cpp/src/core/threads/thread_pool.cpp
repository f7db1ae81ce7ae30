#include "core/threads/thread_pool.hpp"

#include <algorithm>

#include "core/subnormals.hpp"

namespace fdprice::detail {
namespace {

// The loops of a step follow each other closely, and waking a thread takes longer than most of the
// gaps. So a thread spins for about a hundred microseconds before it blocks.
constexpr int max_spin_count = 300;

void wait_for_change(const std::atomic<int>& counter, int from) {
  for (int spin_count = 0; spin_count < max_spin_count && counter == from; ++spin_count)
    std::this_thread::yield();
  counter.wait(from);
}

}  // namespace

void ThreadPool::set_thread_count(int threads) {
  if (!threads_.empty()) {
    loop_ = {};
    ++generation_;
    generation_.notify_all();
    for (std::thread& thread : threads_) thread.join();
    threads_.clear();
  }
  thread_count_ = threads;
}

void ThreadPool::run_loop(const Loop& loop) {
  const Index useful_thread_count = std::min<Index>(thread_count_, loop.count / loop.min_items);
  while (std::ssize(threads_) + 1 < useful_thread_count) {
    threads_.emplace_back(&ThreadPool::run_worker, this, static_cast<int>(threads_.size()) + 1,
                          generation_.load());
  }
  loop_ = loop;
  active_worker_count_ = static_cast<int>(threads_.size());
  ++generation_;
  generation_.notify_all();
  run_chunk(0, scratch_);
  for (int remaining = active_worker_count_; remaining > 0; remaining = active_worker_count_)
    wait_for_change(active_worker_count_, remaining);
}

/// A thread gets the same chunk of each loop, so that its data tend to stay in its own cache.
void ThreadPool::run_chunk(int worker_index, std::vector<double>& scratch) const {
  const Index worker_count = std::ssize(threads_) + 1;
  const Index first = loop_.count * worker_index / worker_count;
  const Index end = loop_.count * (worker_index + 1) / worker_count;
  if (first < end) loop_.call(loop_.work, first, end, scratch);
}

void ThreadPool::run_worker(int worker_index, int generation) {
  [[maybe_unused]] const FlushSubnormals flush;  // as the caller does
  std::vector<double> scratch;
  for (;; ++generation) {
    wait_for_change(generation_, generation);
    if (loop_.call == nullptr) return;
    run_chunk(worker_index, scratch);
    --active_worker_count_;
    active_worker_count_.notify_one();
  }
}

}  // namespace fdprice::detail
