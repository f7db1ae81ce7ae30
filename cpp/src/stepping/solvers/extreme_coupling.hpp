// The boundary condition of a continuously monitored extreme that has its own state axis.
//
// The state's levels are the midpoints of the first axis's cells. When the spot moves outward past
// a column's cell, the extreme moves to the next column, so the two columns are equal from that
// node on. This is the condition dV/dM = 0 at S = M, to second order.
#pragma once

#include <vector>

#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

class ExtremeCoupling {
 public:
  /// Sets each column equal to the next at the nodes beyond its cell.
  void couple_columns(const Mesh& mesh, int axis, Side side, double* values) {
    couple_lines(mesh, axis, side, nullptr, 0, values);
  }

  /// The same for `values` that solve (1 - k bands) x = b on whole lines. Adds a homogeneous
  /// solution, so that they still solve that system at the nodes before the coupled ones.
  void couple_columns(const Mesh& mesh, int axis, Side side, const Bands& bands, double k,
                      double* values) {
    couple_lines(mesh, axis, side, &bands, k, values);
  }

 private:
  void couple_lines(const Mesh& mesh, int axis, Side side, const Bands* bands, double k,
                    double* values);

  /// The ratio of the homogeneous solution at each node to its value at the next node outward.
  std::vector<double> ratios_;
};

}  // namespace fdprice::detail
