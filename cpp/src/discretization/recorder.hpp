// Records time slices and the exercise region during a rollback.
#pragma once

#include "core/obstacles.hpp"
#include "discretization/solve_request.hpp"
#include "evaluation/evaluator.hpp"
#include "fdprice/result.hpp"

namespace fdprice::detail {

class Recorder {
 public:
  Recorder(const SolveRequest& request, Solution& solution);

  /// Called before a bound on a date is imposed.
  void record_limit(const Limit& limit, const Slice& slice, Evaluator& evaluator);
  /// Called at expiry and after each step.
  void record_step(const Slice& slice, Obstacles obstacles);
  /// Called today. Puts the records in order of time.
  void finish(const Slice& slice);

 private:
  void store_slice(const Slice& slice);

  const SolveRequest& request_;
  Solution& solution_;
  Index step_count_ = 0;
  Index slice_stride_ = 1;
};

}  // namespace fdprice::detail
