#include "evaluation/smoothing.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

/// The last node of the run from `first` over which a line stays positive, or stays not positive.
Index find_sign_run_end(const double* line, Index first, Index size, Index stride) {
  Index next = first + 1;
  if (line[first * stride] > 0) {
    while (next < size && line[next * stride] > 0) ++next;
  } else {
    while (next < size && !(line[next * stride] > 0)) ++next;
  }
  return next - 1;
}

/// Finds the cells in which a difference changes sign.
class CrossingFinder {
 public:
  CrossingFinder(const Mesh& mesh, View difference)
      : mesh_(mesh),
        d_(difference.data),
        first_(difference.per_node ? 0 : mesh.factors),
        last_(difference.per_column ? mesh.rank : mesh.factors) {}

  /// Calls `visit` with the cell, the offsets of its nodes, and how much the difference changes
  /// over a cell at the crossing: zero if it only touches zero at one of the nodes.
  template <class Visitor>
  void for_each(Visitor&& visit) const {
    for (int axis = first_; axis < last_; ++axis) {
      if (mesh_.discrete[axis]) continue;
      const Index size = mesh_.size(axis);
      const Index stride = mesh_.count_points(first_, axis);
      for_each_line(mesh_.count_points(first_, last_), size, stride, [&](Index line) {
        for (Index i = 0; (i = find_sign_run_end(d_ + line, i, size, stride)) + 1 < size; ++i) {
          const Index left = line + i * stride;
          const Index right = left + stride;
          if (!std::isfinite(d_[left] - d_[right])) continue;
          const double root = d_[left] / (d_[left] - d_[right]);
          visit(Crossing(mesh_.axes[axis], i, root, compute_axis_fraction(axis, left, right)), left,
                right, compute_crossing_rise(mesh_.axes[axis], i, d_ + left, stride));
        }
      });
    }
  }

 private:
  [[nodiscard]] double compute_axis_fraction(int axis, Index left, Index right) const {
    const double cell_rise = d_[right] - d_[left];
    double others = 0;
    for (int other = first_; other < last_; ++other) {
      if (other == axis || mesh_.discrete[other]) continue;
      const Index stride = mesh_.count_points(first_, other);
      const Index j = left / stride % mesh_.size(other);
      const Index down = j > 0 ? stride : 0;
      const Index up = j + 1 < mesh_.size(other) ? stride : 0;
      const double rise = d_[left + up] - d_[left - down] + d_[right + up] - d_[right - down];
      const double slope = rise / (up == down ? 4 : 2) / cell_rise;
      others += slope * slope;
    }
    return 1 / (1 + others);
  }

  const Mesh& mesh_;
  const double* d_;
  int first_, last_;
};

}  // namespace

/// The rise is interpolated from the slopes at the two nodes. The cell's own slope would be
/// discontinuous as the crossing passes a node, which would put a spike into any Greek whose bump
/// moves it past one.
double compute_crossing_rise(std::span<const double> x, Index i, const double* difference,
                             Index stride) {
  const double left = difference[0];
  const double right = difference[stride];
  const bool has_before = i > 0;
  const bool has_after = i + 2 < std::ssize(x);
  if (left == 0 && !(has_before && difference[-stride] < 0)) return 0;
  if (right == 0 && !(has_after && difference[2 * stride] < 0)) return 0;
  const double cell_rise = right - left;
  if (!has_before || !has_after) return cell_rise;
  const double root = left / (left - right);
  const double at_left = (right - difference[-stride]) / (x[i + 1] - x[i - 1]);
  const double at_right = (difference[2 * stride] - left) / (x[i + 2] - x[i]);
  const double ratio = (at_left + root * (at_right - at_left)) * (x[i + 1] - x[i]) / cell_rise;
  // A `ratio` further from 1 than this means that the difference has a kink or a jump nearby.
  constexpr double max_change = 0.2;
  return std::isfinite(ratio) ? cell_rise * std::clamp(ratio, 1 - max_change, 1 + max_change)
                              : cell_rise;
}

void smooth_kink(const Mesh& mesh, View difference, double sign, double* values) {
  CrossingFinder(mesh, difference)
      .for_each([&](const Crossing& cell, Index left, Index right, double rise) {
        // A value that only touches its bound has no kink there.
        if (rise != 0) cell.add_kink(sign * std::abs(rise), values[left], values[right]);
      });
}

void smooth_jump(const Mesh& mesh, View difference, double* values) {
  CrossingFinder(mesh, difference)
      .for_each([&](const Crossing& cell, Index left, Index right, double) {
        cell.add_jump(difference.data[right] > 0 ? 1 : -1, values[left], values[right]);
      });
}

}  // namespace fdprice::detail
