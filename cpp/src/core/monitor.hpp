#pragma once

#include <functional>

#include "core/index.hpp"

namespace fdprice::detail {

/// Calls `poll` at regular intervals of work, so that the caller can stop a long solve by throwing.
class Monitor {
 public:
  explicit Monitor(const std::function<void()>& poll) : poll_(poll) {}

  void add_work(Index node_steps) {
    work_since_poll_ += node_steps;
    if (work_since_poll_ < poll_interval) return;
    work_since_poll_ = 0;
    if (poll_) poll_();
  }

 private:
  static constexpr Index poll_interval = 2'000'000;  // node-steps: a few milliseconds

  const std::function<void()>& poll_;
  Index work_since_poll_ = 0;
};

}  // namespace fdprice::detail
