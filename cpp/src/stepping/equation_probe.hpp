// Assembles a request's equations at any time, without solving them.
#pragma once

#include "stepping/rollback.hpp"

namespace fdprice::detail {

class EquationProbe {
 public:
  explicit EquationProbe(const SolveRequest& request) : request_(request) {
    request_.result = &result_;
    rollback_.start(request_, evaluator_, thread_pool_, monitor_);
  }

  /// Returns the rollback with its equations assembled at `time`, in the interval that ends on
  /// `date`.
  Rollback& assemble_at(int date, double time) {
    rollback_.assemble_at(date, time);
    return rollback_;
  }

 private:
  SolveRequest request_;
  GridResult result_;
  Evaluator evaluator_;
  ThreadPool thread_pool_;
  std::function<void()> no_poll_;
  Monitor monitor_{no_poll_};
  Rollback rollback_;
};

}  // namespace fdprice::detail
