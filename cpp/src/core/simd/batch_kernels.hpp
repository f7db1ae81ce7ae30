// The loops over [row][lane] arrays, in which each lane holds the grid of a different solve.
#pragma once

#include <cstdint>

#include "core/index.hpp"

namespace fdprice::detail {

/// Bit `i` stands for lane `i`.
using LaneMask = unsigned;

/// A row fills one cache line, or half of one in a batch that has few solves.
template <class Real>
inline constexpr Index max_lane_count = 64 / sizeof(Real);

/// The magnitude of an obstacle that is absent. It is finite, so that zero times it is zero.
template <class Real>
inline constexpr Real no_obstacle =
    sizeof(Real) == sizeof(float) ? static_cast<Real>(1e30) : static_cast<Real>(1e300);

/// A value within this fraction of its obstacle is on the obstacle: about 8 units in the last
/// place.
template <class Real>
inline constexpr Real obstacle_rounding =
    sizeof(Real) == sizeof(float) ? static_cast<Real>(1e-6) : static_cast<Real>(2e-15);

struct BatchShape {
  Index width = 0;
  Index row_count = 0;
};

/// An array that is read row by row. With a `stride` of zero, every row is the same.
template <class Real>
struct RowView {
  const Real* data = nullptr;
  Index stride = 0;
};

enum class RowOperation : std::uint8_t {
  add,
  subtract,
  multiply,
  divide,
  maximum,
  minimum,
  greater
};

/// For each lane, the rows from `first[lane]` up to `end[lane]`. All lie from `min_row` up to
/// `max_row`.
template <class Real>
struct RowRanges {
  const Real* first = nullptr;
  const Real* end = nullptr;
  Index min_row = 0;
  Index max_row = 0;
};

/// The lanes in which a difference changes sign between `row` and `row + 1`.
struct SignChange {
  int row = 0;
  LaneMask lanes = 0;
};

/// In each lane, node = scale exp(width sinh(start + step i)), where i counts the rows from
/// `first_row` and stops at `last_row`. Rows -1 and `row_count` are set too.
template <class Real>
struct NodePlacement {
  BatchShape shape;
  // One row each:
  const Real *scale, *width, *start, *step, *first_row, *last_row;
  Real* nodes;
};

/// Inputs and outputs of the central differences. Beyond the ends of a lane's grid, `nodes` repeats
/// the end node, also in rows -1 and `row_count`. Those rows get weights of zero.
template <class Real>
struct BandAssembly {
  BatchShape shape;
  const Real* nodes = nullptr;
  RowView<Real> drift, volatility;
  /// Whether `drift` and `volatility` are fractions of the node's level.
  bool is_relative = false;
  /// One row: 1 to add the least diffusion that keeps the weights from going negative, or 0.
  const Real* upwind = nullptr;
  /// One row: 1 in the lanes to assemble, and 0 in those that keep their weights.
  const Real* is_selected = nullptr;
  Real* lower = nullptr;
  Real* upper = nullptr;
};

/// L V = lower (V[i - 1] - V[i]) + upper (V[i + 1] - V[i]) - rate V[i].
template <class Real>
struct BatchOperator {
  const Real* lower = nullptr;
  const Real* upper = nullptr;
  RowView<Real> rate;
};

/// Reads values at `targets`, which lie within each lane's nodes, by the cubic through the four
/// nodes around each.
template <class Real>
struct BatchInterpolation {
  BatchShape shape;
  const Real* nodes = nullptr;
  const Real* targets = nullptr;
  /// One row each, as in `BatchStage`.
  const Real* first_row = nullptr;
  const Real* last_row = nullptr;
  /// Three arrays.
  Real* scratch[3]{};  // NOLINT(modernize-avoid-c-arrays): std::array has external linkage
};

/// What one stage leaves for the next stage with the same lanes.
template <class Real>
struct SweepState {
  // NOLINTBEGIN(modernize-avoid-c-arrays): std::array has external linkage
  /// The factorisation's recurrence at `min_factorised_row`.
  alignas(64) Real determinant[max_lane_count<Real>];
  Real excess[max_lane_count<Real>];
  // NOLINTEND(modernize-avoid-c-arrays)
  /// `pivots` are valid from this row on. `row_count` asks for a new factorisation.
  Index min_factorised_row = 0;
  /// The free boundaries are expected from `min_free_row` up to `search_end_row`. Both affect the
  /// speed alone.
  Index min_free_row = 0;
  Index search_end_row = 0;
};

/// One stage of TR-BDF2. For each lane, with `result` between the obstacles, it solves
///
///     (shift - L) result = source + shift y,
///
/// where y is `current` in the first stage, and previous + (1 + sqrt 2) (current - previous) in the
/// second.
///
/// With obstacles it is the algorithm of Brennan and Schwartz (1977), which assumes that the rows
/// on an obstacle come first. So rows are numbered from that end of the grid: every array points at
/// that row, `stride` may be negative, and `matrix.lower` weights the row before.
template <class Real>
struct BatchStage {
  BatchShape shape;
  Index stride = 0;
  BatchOperator<Real> matrix;
  const Real* current = nullptr;
  /// Null in the first stage.
  const Real* previous = nullptr;
  /// Optional.
  const Real* source = nullptr;
  Real* result = nullptr;
  Real* pivots = nullptr;
  /// Optional, and `ceiling` needs `floor`. Row -1 of `floor` must be finite.
  const Real* floor = nullptr;
  const Real* ceiling = nullptr;
  /// With a floor and no ceiling: see `compute_curvature`.
  RowView<Real> curvature;

  // One row each:
  const Real* shift = nullptr;
  /// Added to `matrix.rate` at every node.
  const Real* rate_offset = nullptr;
  /// The first and the last row of each lane's grid. In a lane that is to be ignored, `first_row`
  /// is above `row_count`.
  const Real* first_row = nullptr;
  const Real* last_row = nullptr;
  /// On entry, the row from which the search for the free boundary walks down. On return, the first
  /// row above the floor.
  Real* first_free_row = nullptr;
  /// Output for the adjoint: the derivative of that row's value by its eliminated
  /// right-hand side. The rest of a change there moves the free boundary.
  Real* boundary_weight = nullptr;
  /// How far `result` may cross an obstacle past the free boundary, times `shift`.
  const Real* scaled_accuracy = nullptr;

  Index min_last_row = 0;
  /// On entry and on return: the number of leading rows in which `result` holds the floor.
  Index* floor_row_count = nullptr;
  SweepState<Real>* state = nullptr;
};

/// The transpose of a stage that has been solved. Rows in which `result` is on an obstacle stay on
/// it. Arrays are numbered as in `stage`.
template <class Real>
struct TransposedBatchStage {
  /// Of its outputs, `result`, `first_free_row` and `boundary_weight` are read. `pivots` is
  /// scratch.
  BatchStage<Real> stage;
  /// Rows below this one are on the floor in every lane. Zero if `floor_adjoint` is given.
  Index min_free_row = 0;
  /// On entry, that of `result`. On return, that of `current`.
  Real* values_adjoint = nullptr;
  /// The second stage sets it, and the first stage adds it to `values_adjoint`.
  Real* previous_adjoint = nullptr;
  // These are added to.
  Real* lower_adjoint = nullptr;  ///< optional
  Real* upper_adjoint = nullptr;  ///< with `lower_adjoint`
  Real* rate_adjoint = nullptr;
  Real* rate_offset_adjoint = nullptr;  ///< optional, and one row
  Real* source_adjoint = nullptr;       ///< optional
  Real* floor_adjoint = nullptr;        ///< optional
  Real* ceiling_adjoint = nullptr;      ///< with a ceiling and `floor_adjoint`
};

template <class Real>
struct BatchKernels {
  /// result = a `operation` b. `maximum`, `minimum` and `greater` keep a NaN of either operand.
  void (*apply)(RowOperation operation, RowView<Real> a, RowView<Real> b, BatchShape shape,
                Real* result);
  /// result = b + weight (a - b), which is exactly `a` at a weight of 1, and `b` at 0.
  void (*blend)(RowView<Real> weight, RowView<Real> a, RowView<Real> b, BatchShape shape,
                Real* result);
  /// Copies `source` to `result` within `ranges`.
  void (*copy_ranges)(RowView<Real> source, const RowRanges<Real>& ranges, Index width,
                      Real* result);
  /// Lists the rows at which `a > b` changes, and returns their number.
  Index (*find_sign_changes)(RowView<Real> a, RowView<Real> b, BatchShape shape,
                             SignChange* changes);
  void (*place_nodes)(const NodePlacement<Real>& placement);
  void (*assemble_bands)(const BandAssembly<Real>& assembly);
  /// Past a free boundary, the solution leaves `floor` as the parabola c (row - boundary)^2. This
  /// sets c = -(L floor) / (lower + upper), times the row `weight`, where that is positive.
  void (*compute_curvature)(const BatchOperator<Real>& matrix, const Real* floor,
                            const Real* weight, BatchShape shape, Real* curvature);
  void (*interpolate)(const BatchInterpolation<Real>& interpolation, const Real* values,
                      Real* result);
  /// Returns the lanes whose solution crosses an obstacle by more than the accuracy.
  LaneMask (*solve_stage)(const BatchStage<Real>& stage);

  /// sum += slope adjoint, where `adjoint` is not zero. With a `sum_stride` of zero, it adds up the
  /// rows.
  void (*add_product)(RowView<Real> slope, const Real* adjoint, BatchShape shape, Real* sum,
                      Index sum_stride);
  /// `assembly.lower` and `assembly.upper` are the adjoints of the weights, and become zero in the
  /// selected lanes. Sets the adjoints of the drift and the volatility at every node.
  void (*assemble_bands_transposed)(const BandAssembly<Real>& assembly, Real* drift_adjoint,
                                    Real* volatility_adjoint);
  /// Adds to `values_adjoint`.
  void (*interpolate_transposed)(const BatchInterpolation<Real>& interpolation,
                                 const Real* result_adjoint, Real* values_adjoint);
  void (*solve_stage_transposed)(const TransposedBatchStage<Real>& transposed);
};

struct BatchKernelTables {
  BatchKernels<float> for_float;
  BatchKernels<double> for_double;
};

namespace baseline {
extern const BatchKernelTables batch_tables;
}
namespace avx2 {
extern const BatchKernelTables batch_tables;
}

/// For the instruction set that `kernels()` has chosen.
const BatchKernelTables& get_batch_kernel_tables();

template <class Real>
const BatchKernels<Real>& get_batch_kernels() {
  if constexpr (sizeof(Real) == sizeof(float)) {
    return get_batch_kernel_tables().for_float;
  } else {
    return get_batch_kernel_tables().for_double;
  }
}

}  // namespace fdprice::detail
