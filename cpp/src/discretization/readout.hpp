// Reads the last layer's value and derivatives at a point of the grid.
#pragma once

#include "core/grid_result.hpp"
#include "core/obstacles.hpp"
#include "discretization/actions.hpp"

namespace fdprice::detail {

/// A difference no larger than this, relative to the terms that cancel in it, is rounding.
inline constexpr double relative_rounding = 2e-15;

/// `sum`, or zero if that is within the rounding of terms whose magnitudes add up to `magnitude`.
inline double discard_rounding(double sum, double magnitude) {
  return std::abs(sum) < relative_rounding * magnitude ? 0 : sum;
}

/// The wall that the level `x` of the first axis is at or beyond, if any.
const Wall* find_reached_wall(const ActiveRange& active_range, const Mesh& mesh, double x);

/// The point at which a slice is read. The stencils stay on its side of every wall.
struct EvaluationPoint {
  ActiveRange active_range{};
  Point point{};
  /// Whether the result must be smooth in `point` as it crosses nodes.
  bool smooth = false;
};

double interpolate_value(const Slice& slice, const EvaluationPoint& evaluation_point);
/// The transpose of `interpolate_value`, or of the derivative of `orders` along each axis: adds to
/// `adjoint` the weight that it gives each point, times `factor`.
void add_readout_transpose(const Mesh& mesh, const EvaluationPoint& evaluation_point,
                           double* adjoint, const std::array<int, max_axes>& orders = {},
                           double factor = 1);

/// Fills in the value, its derivatives by the axes, and its bounds.
void read_values(const Slice& slice, const EvaluationPoint& evaluation_point, Obstacles obstacles,
                 GridResult& grid);

/// Raises `grid.floor` to zero if `values` are nonnegative, up to a scheme's undershoot, so that
/// extrapolation cannot make the value negative.
void preserve_sign(std::span<const double> values, double scale, GridResult& grid);
/// False if `value` is too far above zero for extrapolation to change its sign. `preserve_sign` can
/// then be skipped.
inline bool may_change_sign(double value, double scale) { return value <= 1e-3 * scale; }

/// The last layer over the factors' nodes, with the states at their positions in `point`.
std::vector<double> interpolate_column(const Slice& slice, const Point& point);

/// Whether `floor` has a concave kink along the first axis. The value touches such a kink, and the
/// nearest node is off by a fraction of a cell that varies between lines and between grids.
bool has_concave_kink(const Mesh& mesh, const double* floor);

}  // namespace fdprice::detail
