// Averages a kink or a discontinuity over the cells around it.
//
// Sampled at the nodes, a kink leaves a second-order error and a discontinuity a first-order one.
// Both oscillate with its position between two nodes, so extrapolation cannot remove them.
// Averaging against each node's hat function leaves a smooth error, and keeps a convex payoff
// convex. Only the two nodes around a crossing change. With several axes, each takes a fraction of
// the correction that is proportional to the square of the slope along it.
#pragma once

#include <algorithm>
#include <span>

#include "core/mesh.hpp"

namespace fdprice::detail {

/// The cell from node i to node i + 1, with a kink or a jump at `root` of the way along it.
class Crossing {
 public:
  Crossing(std::span<const double> x, Index i, double root, double fraction = 1)
      : before_(root), after_(1 - root) {
    const double length = x[i + 1] - x[i];
    const double left = i > 0 ? (x[i + 1] - x[i - 1]) / (2 * length) : 1;
    const bool last = i + 2 >= std::ssize(x);
    const double right = last ? 1 : (x[i + 2] - x[i]) / (2 * length);
    // Where each cell is more than twice as long as the last, the average over a long one dominates
    // the value at its lower node, and every fixing of a lookback adds it again. So reduce the
    // correction there.
    if (left < 0.75 && (last || right > 1.5)) {
      const double shrinkage = std::max(2 * left - 1, last ? 0 : 1 / (2 * right - 1));
      fraction *= 4 * shrinkage * shrinkage;
    }
    left_ = fraction / left;
    right_ = fraction / right;
    spacing_ = after_ * left * left + before_ * right * right;
  }

  /// `slope_change` is the increase in slope, times the cell's length.
  ///
  /// The average leaves an error proportional to the square of this cell's length. On a nonuniform
  /// grid that is discontinuous as the kink passes a node, and would survive extrapolation as a
  /// third-order term. So the correction is scaled to the spacing at the kink itself.
  void add_kink(double slope_change, double& left, double& right) const {
    const double to_left = after_ * after_ * after_;
    const double to_right = before_ * before_ * before_;
    const double scale = std::clamp(1 + (spacing_ - 1) / (to_left + to_right), 0.5, 2.0);
    left += slope_change * scale * left_ * to_left / 6;
    right += slope_change * scale * right_ * to_right / 6;
  }
  void add_jump(double rise, double& left, double& right) const {
    left += rise * left_ * after_ * after_ / 2;
    right -= rise * right_ * before_ * before_ / 2;
  }
  /// Adds the derivative of `add_jump` by `root`, for a jump of `rise`.
  void add_jump_slope(double rise, double& left, double& right) const {
    left -= rise * left_ * after_;
    right -= rise * right_ * before_;
  }

 private:
  double before_, after_;
  double left_, right_;  ///< the cell's length over the area under each node's hat
  double spacing_;       ///< the squared spacing at the root, relative to the cell's
};

/// The change of a difference over the cell from `x[i]` to `x[i + 1]`, in which it changes sign.
/// `difference` points at node `i`. Zero if it only touches zero at one of the two nodes.
double compute_crossing_rise(std::span<const double> x, Index i, const double* difference,
                             Index stride);

/// `values` holds max(a, b), or with `sign` -1 min(a, b), in the shape of `difference`: a - b.
void smooth_kink(const Mesh& mesh, View difference, double sign, double* values);

/// `values` holds 1 where `difference` is positive and 0 elsewhere, in its shape.
void smooth_jump(const Mesh& mesh, View difference, double* values);

}  // namespace fdprice::detail
