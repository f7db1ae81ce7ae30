// Reads a layer at new levels in every lane, as on a dividend.
#pragma once

#include "stepping/batch/batch_evaluator.hpp"

namespace fdprice::detail {

/// As `Interpolator` does on one line: cubic between the nodes, and linear beyond the ends.
template <class Real>
class BatchInterpolator {
 public:
  using Array = BatchArray<Real>;

  /// Each lane in `lanes` must have at least four nodes. `targets` must have no adjoint.
  BatchInterpolator(BatchWorkspace<Real>& workspace, BatchEvaluator<Real>& evaluator,
                    const Array& targets, LaneMask lanes);

  Array interpolate(const Array& values);

 private:
  /// The linear term of `values` beyond the end of each lane's mesh on `side`.
  Array extrapolate(const Array& values, Side side);

  BatchWorkspace<Real>& workspace_;
  BatchEvaluator<Real>& evaluator_;
  LaneMask lanes_;
  BatchInterpolation<Real> interpolation_;
  /// For each side: how far the targets lie beyond the end, or zero.
  std::array<Array, 2> overshoots_;
};

}  // namespace fdprice::detail
