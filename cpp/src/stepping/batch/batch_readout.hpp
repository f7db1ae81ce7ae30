// Reads today's value and Greeks from one lane of a batch.
#pragma once

#include "stepping/batch/batch_stepper.hpp"

namespace fdprice::detail {

template <class Real>
class BatchReadout {
 public:
  BatchReadout(BatchWorkspace<Real>& workspace, BatchEvaluator<Real>& evaluator)
      : workspace_(workspace), evaluator_(evaluator) {}

  /// Fills in the result of a lane whose program has ended. `equation` and `stepper` are the last
  /// layer's.
  void read_result(int lane, const BatchEquation<Real>& equation,
                   const BatchStepper<Real>& stepper);

 private:
  /// Whether today's level is on a node, and neither that node nor its two neighbours is fixed or
  /// on an obstacle. Three rows then give the Greeks, and the lane need not be copied to its slice.
  [[nodiscard]] bool is_today_regular(int lane, const BatchEquation<Real>& equation) const;
  void read_from_rows(int lane, const BatchEquation<Real>& equation,
                      const BatchStepper<Real>& stepper);
  /// In the lane's slice, moves the node that `float` has rounded back onto today's level.
  void unround_today_node(int lane);
  void read_from_slice(int lane, const BatchEquation<Real>& equation);

  BatchWorkspace<Real>& workspace_;
  BatchEvaluator<Real>& evaluator_;
  /// The floor and the ceiling of a slice.
  std::array<std::vector<double>, 2> obstacle_lines_;
};

}  // namespace fdprice::detail
