#include "evaluation/interpolation.hpp"

#include <algorithm>

#include "core/extensions.hpp"

namespace fdprice::detail {

void Interpolator::prepare_nodes(const Mesh& mesh, int axis, Range range) {
  prepare_nodes(mesh.axes[axis].data(), range, mesh.discrete[axis]);
  shared_ = mesh.shared[axis];
}

void Interpolator::prepare_nodes(const double* nodes, Range range, bool discrete) {
  nodes_ = nodes;
  range_ = range;
  cell_ = range.first;
  shared_ = false;
  cubic_ = kind == Interpolation::cubic && !discrete && range.last - range.first >= 3;
  if (!cubic_) return;
  for (auto& scale : scales_) scale.resize(std::max<Index>(std::ssize(scale), range.last));
  double* FDPRICE_RESTRICT scale0 = scales_[0].data();
  double* FDPRICE_RESTRICT scale1 = scales_[1].data();
  double* FDPRICE_RESTRICT scale2 = scales_[2].data();
  double* FDPRICE_RESTRICT scale3 = scales_[3].data();
  const double* FDPRICE_RESTRICT x = nodes_;
  for (Index i = range.first; i + 3 <= range.last; ++i) {
    const double d01 = x[i + 1] - x[i];
    const double d02 = x[i + 2] - x[i];
    const double d03 = x[i + 3] - x[i];
    const double d12 = x[i + 2] - x[i + 1];
    const double d13 = x[i + 3] - x[i + 1];
    const double d23 = x[i + 3] - x[i + 2];
    const double inverse_product =
        1 / (d01 * d02 * d03 * d12 * d13 * d23);  // one division serves the four
    scale0[i] = -inverse_product * d12 * d13 * d23;
    scale1[i] = inverse_product * d02 * d03 * d23;
    scale2[i] = -inverse_product * d01 * d03 * d13;
    scale3[i] = inverse_product * d01 * d02 * d12;
  }
}

/// Lagrange's polynomials on four consecutive nodes.
struct Interpolator::Cubic {
  Index first;
  std::array<double, 4> nodes, scales;

  [[nodiscard]] Weights compute_weights(double x) const {
    const double d0 = x - nodes[0];
    const double d1 = x - nodes[1];
    const double d2 = x - nodes[2];
    const double d3 = x - nodes[3];
    const double low = d0 * d1;
    const double high = d2 * d3;
    return {
        first,
        {scales[0] * d1 * high, scales[1] * d0 * high, scales[2] * low * d3, scales[3] * low * d2}};
  }

  [[nodiscard]] Weights compute_slope_weights(double x) const {
    const auto others = [&](int a, int b, int c) {
      return (x - nodes[a]) * (x - nodes[b]) + (x - nodes[c]) * (2 * x - nodes[a] - nodes[b]);
    };
    return {first,
            {scales[0] * others(1, 2, 3), scales[1] * others(0, 2, 3), scales[2] * others(0, 1, 3),
             scales[3] * others(0, 1, 2)}};
  }
};

inline Interpolator::Cubic Interpolator::get_cubic(Index cell) const {
  const Index i = std::clamp(cell - 1, range_.first, range_.last - 3);
  return {i,
          {nodes_[i], nodes_[i + 1], nodes_[i + 2], nodes_[i + 3]},
          {scales_[0][i], scales_[1][i], scales_[2][i], scales_[3][i]}};
}

/// Where the cells grow quickly, the cubic gives a node a weight above 1 just next to it. A shared
/// axis is interpolated there at every fixing, so the node's value would grow without bound.
inline bool Interpolator::is_cubic_in(Index cell) const {
  if (!cubic_ || !shared_ || cell == range_.first) return cubic_;
  const double* x = nodes_ + cell;
  const double beyond = cell + 2 <= range_.last ? x[2] : x[-2];
  return 1 / (x[0] - x[-1]) <= 1 / (x[1] - x[0]) + 1 / (beyond - x[0]);
}

inline Interpolator::Weights Interpolator::find_weights(double x) {
  Index cell = cell_;
  while (cell + 1 < range_.last && x > nodes_[cell + 1]) ++cell;
  while (cell > range_.first && x < nodes_[cell]) --cell;
  cell_ = cell;

  if (!is_cubic_in(cell) || x < nodes_[range_.first] || x > nodes_[range_.last]) {
    const double fraction = (x - nodes_[cell]) / (nodes_[cell + 1] - nodes_[cell]);
    return {cell, {1 - fraction, fraction, 0, 0}};
  }
  return get_cubic(cell).compute_weights(x);
}

/// Neighbouring targets usually lie in one cell, and such a run can be vectorised.
void Interpolator::resample_across_lines(const double* values, Index stride,
                                         std::span<const double> targets,
                                         double* FDPRICE_RESTRICT result) {
  const Index count = std::ssize(targets);
  for (Index i = 0; i < count;) {
    result[i] = find_weights(targets[i]).apply(values + i, stride);
    const double low = nodes_[cell_];
    const double high = nodes_[cell_ + 1];
    Index end = ++i;
    const bool in_runs = is_cubic_in(cell_);
    while (in_runs && end < count && targets[end] > low && targets[end] < high) ++end;
    if (end == i) continue;
    const Cubic cubic = get_cubic(cell_);
    for (; i < end; ++i)
      result[i] = cubic.compute_weights(targets[i]).apply_all(values + i, stride);
  }
}

Interpolator::Weights Interpolator::compute_cell_weights(Index cell, double x) const {
  return get_cubic(cell).compute_weights(x);
}

void Interpolator::compute_weights(const double* nodes, Range range, View target,
                                   std::span<Weights> weights) {
  prepare_nodes(nodes, range);
  for (Index i = 0; i < std::ssize(weights); ++i) weights[i] = find_weights(target[i]);
}

void Interpolator::resample(std::span<const double> nodes, const double* values,
                            const double* targets, double* FDPRICE_RESTRICT result) {
  prepare_nodes(nodes.data(), {0, std::ssize(nodes) - 1});
  for (std::size_t i = 0; i < nodes.size(); ++i)
    result[i] = find_weights(targets[i]).apply(values, 1);
}

void Interpolator::resample(const Mesh& mesh, int axis, Range range, const double* values,
                            View target, double* result) {
  prepare_nodes(mesh, axis, range);
  const Index size = mesh.size(axis);
  const Index stride = mesh.stride(axis);
  const Index nodes = mesh.count_nodes();
  const auto combine = [&](const Weights& weights, Index line) {
    return weights.apply(values + line, stride);
  };

  for (Index column = 0, columns = mesh.count_columns(); column < columns; ++column) {
    const Index start = column * nodes;
    const View to{target.column(column, nodes), target.per_node};
    double* out = result + start;
    if (axis >= mesh.factors) {
      const Index line = start - (start / stride % size) * stride;
      if (to.per_node) {
        resample_across_lines(values + line, stride, {to.data, static_cast<std::size_t>(nodes)},
                              out);
      } else {
        const Weights weights = find_weights(to[0]);
        for (Index i = 0; i < nodes; ++i) out[i] = combine(weights, line + i);
      }
      continue;
    }
    for_each_line(nodes, size, stride, [&](Index line) {
      cell_ = range.first;
      for (Index i = line; i < line + size * stride; i += stride) {
        out[i] = combine(find_weights(to[i]), start + line);
      }
    });
  }
}

template <class Visitor>
void Interpolator::for_each_target(const Mesh& mesh, int axis, Range range, View target,
                                   Visitor&& visit) {
  prepare_nodes(mesh, axis, range);
  const Index size = mesh.size(axis);
  const Index stride = mesh.stride(axis);
  const Index nodes = mesh.count_nodes();
  for (Index column = 0, columns = mesh.count_columns(); column < columns; ++column) {
    const Index start = column * nodes;
    const View to{target.column(column, nodes), target.per_node};
    if (axis >= mesh.factors) {
      const Index line = start - (start / stride % size) * stride;
      for (Index i = 0; i < nodes; ++i) visit(start + i, line + i, to[i]);
      continue;
    }
    for_each_line(nodes, size, stride, [&](Index line) {
      cell_ = range.first;
      for (Index i = line; i < line + size * stride; i += stride)
        visit(start + i, start + line, to[i]);
    });
  }
}

void Interpolator::resample_transposed(const Mesh& mesh, int axis, Range range,
                                       const double* weights, View target, double* result) {
  const Index stride = mesh.stride(axis);
  for_each_target(mesh, axis, range, target, [&](Index point, Index line, double x) {
    find_weights(x).apply_transposed(weights[point], result + line, stride);
  });
}

void Interpolator::resample_slopes(const Mesh& mesh, int axis, Range range, const double* values,
                                   View target, double* result) {
  const Index stride = mesh.stride(axis);
  for_each_target(mesh, axis, range, target, [&](Index point, Index line, double x) {
    find_weights(x);
    if (is_cubic_in(cell_) && x >= nodes_[range.first] && x <= nodes_[range.last]) {
      result[point] = get_cubic(cell_).compute_slope_weights(x).apply_all(values + line, stride);
      return;
    }
    const double* below = values + line + cell_ * stride;
    result[point] = (below[stride] - below[0]) / (nodes_[cell_ + 1] - nodes_[cell_]);
  });
}

}  // namespace fdprice::detail
