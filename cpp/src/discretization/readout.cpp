#include "discretization/readout.hpp"

#include <algorithm>
#include <cmath>

#include "core/stencil.hpp"

namespace fdprice::detail {
namespace {

using Stencils = std::array<Stencil, max_axes>;

// A point within this fraction of a cell from a node is treated as on the node.
constexpr double on_node_tolerance = 1e-3;

/// Blends the polynomials through the five nodes around each end of a cell, so that neither the
/// value nor its first two derivatives jump as `x` passes a node.
Stencil compute_blended_stencil(std::span<const double> nodes, Index cell, double x) {
  const Stencil left = compute_stencil(nodes, cell - 2, 5, x);
  const Stencil right = compute_stencil(nodes, cell - 1, 5, x);
  const double t = (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]);
  const double blend_weight = t * t * (3 - 2 * t);
  Stencil blend{.first = cell - 2, .size = 6, .weights = {}};
  for (int order = 0; order < 3; ++order) {
    for (int j = 0; j < 5; ++j) {
      blend.weights[order][j] += (1 - blend_weight) * left.weights[order][j];
      blend.weights[order][j + 1] += blend_weight * right.weights[order][j];
    }
  }
  return blend;
}

/// Uses three nodes for a point on a node, which keeps a convex value's gamma positive. Uses five
/// otherwise, so that the point's position in its cell leaves no second-order error.
Stencil compute_axis_stencil(const Mesh& mesh, int axis, Index first, Index last, double x,
                             bool smooth) {
  const std::span<const double> nodes = mesh.axes[axis];
  const Index nearest = std::clamp(find_nearest_node(nodes, x), first, last);
  const Index cell = nearest - (x < nodes[nearest] ? 1 : 0);
  if (smooth && !mesh.discrete[axis] && cell >= first + 2 && cell + 3 <= last)
    return compute_blended_stencil(nodes, cell, x);
  // More than one cell outside the grid the value is linear, as the boundary conditions assume.
  const bool far = x < 2 * nodes[0] - nodes[1] || x > 2 * nodes.back() - nodes.end()[-2];
  const bool inside = nearest > first && nearest < last;
  const bool centred =
      inside && !smooth &&
      std::abs(x - nodes[nearest]) < on_node_tolerance * (nodes[nearest + 1] - nodes[nearest]);
  const Index size =
      std::min<Index>(mesh.discrete[axis] || far ? 2 : (centred ? 3 : 5), last - first + 1);
  const Index before = size == 2 ? (x < nodes[nearest] ? 1 : 0) : size / 2;
  return compute_stencil(nodes, std::clamp(nearest - before, first, last + 1 - size),
                         static_cast<int>(size), x);
}

Stencils compute_stencils(const Mesh& mesh, const EvaluationPoint& evaluation_point) {
  const auto& [active_range, point, smooth] = evaluation_point;
  Index first = active_range.first;
  Index last = std::max(active_range.last, first);
  if (const Wall* wall = find_reached_wall(active_range, mesh, point[0])) {
    first = wall == active_range.lower ? 0 : active_range.last;
    last = wall == active_range.lower ? active_range.first : mesh.size(0) - 1;
  }
  Stencils stencils;
  stencils[0] = compute_axis_stencil(mesh, 0, first, last, point[0], smooth);
  for (int axis = 1; axis < mesh.rank; ++axis) {
    stencils[axis] = compute_axis_stencil(mesh, axis, 0, mesh.size(axis) - 1, point[axis], smooth);
  }
  return stencils;
}

/// Calls `visit` with the offset and the weight of each point of the product of the stencils on
/// the axes from `first` to `axis`, differentiated `orders` times along each.
template <class Visitor>
void for_each_point(const Mesh& mesh, const Stencils& stencils,
                    const std::array<int, max_axes>& orders, int first, int axis, Index offset,
                    double weight, Visitor&& visit) {
  if (axis < first) return visit(offset, weight);
  const Stencil& stencil = stencils[axis];
  if (axis == 0) {
    for (int j = 0; j < stencil.size; ++j)
      visit(offset + stencil.first + j, weight * stencil.weights[orders[0]][j]);
    return;
  }
  const Index stride = mesh.stride(axis);
  for (int j = 0; j < stencil.size; ++j) {
    for_each_point(mesh, stencils, orders, first, axis - 1, offset + (stencil.first + j) * stride,
                   weight * stencil.weights[orders[axis]][j], visit);
  }
}

/// `noise` is the magnitude of any other numbers whose rounding error `values` may include.
double apply_stencils(const Mesh& mesh, const Stencils& stencils, const double* values,
                      const std::array<int, max_axes>& orders = {}, double noise = 0) {
  double sum = 0;
  double size = 0;
  for_each_point(mesh, stencils, orders, 0, mesh.rank - 1, 0, 1, [&](Index at, double weight) {
    sum += weight * values[at];
    size += std::abs(weight) * (std::abs(values[at]) + noise);
  });
  return discard_rounding(sum, size);
}

}  // namespace

const Wall* find_reached_wall(const ActiveRange& active_range, const Mesh& mesh, double x) {
  if (active_range.lower != nullptr && x <= mesh.axes[0][active_range.first])
    return active_range.lower;
  if (active_range.upper != nullptr && x >= mesh.axes[0][active_range.last])
    return active_range.upper;
  return nullptr;
}

double interpolate_value(const Slice& slice, const EvaluationPoint& evaluation_point) {
  const Mesh& mesh = slice.mesh;
  const double* values = slice.layers.back().data();
  if (mesh.rank == 1 && !evaluation_point.smooth) {
    const Index node = find_nearest_node(mesh.axes[0], evaluation_point.point[0]);
    if (mesh.axes[0][node] == evaluation_point.point[0]) return values[node];
  }
  return apply_stencils(mesh, compute_stencils(mesh, evaluation_point), values);
}

void add_readout_transpose(const Mesh& mesh, const EvaluationPoint& evaluation_point,
                           double* adjoint, const std::array<int, max_axes>& orders,
                           double factor) {
  for_each_point(mesh, compute_stencils(mesh, evaluation_point), orders, 0, mesh.rank - 1, 0,
                 factor, [adjoint](Index at, double weight) { adjoint[at] += weight; });
}

void read_values(const Slice& slice, const EvaluationPoint& evaluation_point, Obstacles obstacles,
                 GridResult& grid) {
  const Mesh& mesh = slice.mesh;
  const Point& point = evaluation_point.point;
  const double* values = slice.layers.back().data();
  const Stencils stencils = compute_stencils(mesh, evaluation_point);
  grid.value = apply_stencils(mesh, stencils, values);
  for (int i = 0; i < mesh.rank; ++i) {
    std::array<int, max_axes> orders{};
    ++orders[i];
    grid.gradient[i] = apply_stencils(mesh, stencils, values, orders);
    for (int j = 0; j <= i && i < mesh.factors; ++j) {
      ++orders[j];
      const double noise = std::abs(grid.gradient[i] * point[i]);
      grid.hessian[i][j] = grid.hessian[j][i] =
          apply_stencils(mesh, stencils, values, orders, noise);
      --orders[j];
    }
  }

  for (const double* bound : {obstacles.floor, obstacles.ceiling}) {
    if (bound == nullptr) continue;
    (bound == obstacles.floor ? grid.floor : grid.ceiling) = apply_stencils(mesh, stencils, bound);
    for_each_point(mesh, stencils, {}, 0, mesh.rank - 1, 0, 1,
                   [&](Index at, double) { grid.touches_obstacle |= values[at] == bound[at]; });
  }
}

void preserve_sign(std::span<const double> values, double scale, GridResult& grid) {
  const double undershoot = -1e-6 * scale;
  if (may_change_sign(grid.value, scale) && std::ranges::min(values) >= undershoot)
    grid.floor = std::max(grid.floor, 0.0);
}

bool has_concave_kink(const Mesh& mesh, const double* floor) {
  constexpr double min_slope_change = 0.3;  // of the slope
  const std::vector<double>& x = mesh.axes[0];
  for (const double* line = floor; line < floor + mesh.count_all_points(); line += mesh.size(0)) {
    for (Index i = 0; i + 3 < mesh.size(0); ++i) {
      const double before = (line[i + 1] - line[i]) / (x[i + 1] - x[i]);
      const double after = (line[i + 3] - line[i + 2]) / (x[i + 3] - x[i + 2]);
      if (before - after > min_slope_change * std::max(std::abs(before), std::abs(after)))
        return true;
    }
  }
  return false;
}

std::vector<double> interpolate_column(const Slice& slice, const Point& point) {
  const Mesh& mesh = slice.mesh;
  std::vector<double> column(mesh.count_nodes());
  const Stencils stencils = compute_stencils(mesh, {{.last = mesh.size(0) - 1}, point});
  for_each_point(mesh, stencils, {}, mesh.factors, mesh.rank - 1, 0, 1,
                 [&](Index at, double weight) {
                   for (Index i = 0; i < std::ssize(column); ++i)
                     column[i] += weight * slice.layers.back()[at + i];
                 });
  return column;
}

}  // namespace fdprice::detail
