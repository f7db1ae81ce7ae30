// The tensor grid, and arrays over it.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "core/index.hpp"
#include "fdprice/problem.hpp"

namespace fdprice::detail {

/// The factors' axes and then the states'. In arrays the first axis varies fastest, so each
/// combination of states owns one contiguous *column* of `count_nodes()` values.
struct Mesh {
  static constexpr double default_level_rounding = 1e-12;

  int factors = 1;
  int rank = 1;
  /// The positions of the nodes at the current time.
  std::array<std::vector<double>, max_axes> axes{};
  /// Whether an axis lists separate cases, such as counts, and not samples of a continuum.
  std::array<bool, max_axes> discrete{};
  /// Whether a state has the nodes of the first axis, so that a fixing's target is on or very near
  /// a node.
  std::array<bool, max_axes> shared{};
  /// A node within this relative distance of a level counts as on it. It covers the rounding error
  /// of moving meshes and of `float`.
  double level_rounding = default_level_rounding;

  [[nodiscard]] Index size(int axis) const { return std::ssize(axes[axis]); }
  /// The number of points over the axes in [`first`, `last`).
  [[nodiscard]] Index count_points(int first, int last) const {
    Index product = 1;
    for (int axis = first; axis < last; ++axis) product *= size(axis);
    return product;
  }
  [[nodiscard]] Index stride(int axis) const { return count_points(0, axis); }
  [[nodiscard]] Index count_nodes() const { return count_points(0, factors); }
  [[nodiscard]] Index count_columns() const { return count_points(factors, rank); }
  [[nodiscard]] Index count_all_points() const { return count_points(0, rank); }
};

/// Values over a mesh, stored only along the directions in which they vary.
struct View {
  const double* data = nullptr;
  bool per_node = false;
  bool per_column = false;

  /// The values of one column: `nodes` of them if `per_node`, and otherwise one.
  [[nodiscard]] const double* column(Index column, Index nodes) const {
    return data + (per_column ? column * (per_node ? nodes : 1) : 0);
  }
  /// The value at a node of a view that does not vary by column.
  [[nodiscard]] double operator[](Index node) const { return data[per_node ? node : 0]; }
  [[nodiscard]] Index size(const Mesh& mesh) const {
    return (per_node ? mesh.count_nodes() : 1) * (per_column ? mesh.count_columns() : 1);
  }
};

/// Calls `visit` with the offset of the first point of each line along an axis, in an array of
/// `total` points where that axis has the given size and stride.
template <class Visitor>
void for_each_line(Index total, Index size, Index stride, Visitor&& visit) {
  for (Index block = 0; block < total; block += size * stride) {
    for (Index offset = block; offset < block + stride; ++offset) visit(offset);
  }
}

/// Sets to `value` the points before `first`, and from `end`, along an axis of `size` nodes.
inline void fill_outside(std::vector<double>& values, Index size, Index first, Index end,
                         double value, Index stride = 1) {
  if (first == 0 && end == size) return;
  for (auto line = values.begin(); line != values.end(); line += size * stride) {
    std::fill(line, line + first * stride, value);
    std::fill(line + end * stride, line + size * stride, value);
  }
}

}  // namespace fdprice::detail
