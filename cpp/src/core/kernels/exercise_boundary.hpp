// Locates a free boundary between two nodes.
//
// Past the boundary, the solution exceeds the floor by the parabola c (i - boundary)^2, where the
// equation gives c. The complementarity problem rounds the boundary to the nearest row, with an
// error of up to c / 4: of second order, but too irregular to extrapolate. So the boundary is found
// from the first eliminated row past it, and that row uses the parabola extended to the row before.
// With the boundary at a distance d past the latter, c (1 - d)^2 = slack + coupling c d^2.
//
// It requires a floor that is constant in time, and no source. Only the kernels include this.
#pragma once

#include "core/kernels/lanes.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see lanes.hpp

/// The data of the last row on the floor (index 0) and of the first row above it (index 1). A lane
/// that is left at zero gets no correction.
template <class Real>
struct BoundaryRows {
  // NOLINTBEGIN(modernize-avoid-c-arrays): see lanes.hpp
  /// Of the last row on the floor: minus L times the floor, and the weight of its neighbours.
  double floor_residual[Real::width], diffusion[Real::width];
  /// A row's distance above the floor if the previous row is on it, and its derivative by that
  /// row's value.
  double slack[2][Real::width], coupling[2][Real::width];
  // NOLINTEND(modernize-avoid-c-arrays)
};

template <class Real>
struct BoundaryCorrection {
  /// Positive where the last row on the floor is released, and gets the correction.
  Real release_margin;
  /// To be added to the eliminated right-hand side of the first row above the floor.
  Real rhs_correction;
  /// The derivative of that row's value by its slack.
  Real sensitivity;
};

template <class Real>
BoundaryCorrection<Real> locate_boundary(const BoundaryRows<Real>& rows) {
  const Real zero = Real::broadcast(0);
  const Real one = Real::broadcast(1);
  const Real c = Real::load(rows.floor_residual) / Real::load(rows.diffusion);
  const Real release_margin = fma(Real::load(rows.coupling[0]), c, Real::load(rows.slack[0]));
  const Real w = select_if_positive(release_margin, Real::load(rows.coupling[0]),
                                    Real::load(rows.coupling[1]));
  const Real t =
      one -
      select_if_positive(release_margin, Real::load(rows.slack[0]), Real::load(rows.slack[1])) / c;
  const Real root = sqrt(fma(w - one, t, one));
  const Real d = t / (one + root);
  const Real rhs_correction =
      select_if_positive(t, select_if_positive(c, w * c * d * d, zero), zero);
  return {release_margin, select_if_positive(rhs_correction, rhs_correction, zero),
          select_if_positive(rhs_correction, (one - d) / root, one)};
}

}  // namespace
}  // namespace fdprice::detail
