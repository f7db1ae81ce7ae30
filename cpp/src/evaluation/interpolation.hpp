// Reads values at new positions along one axis, for dividends, fixings and the like.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "core/extensions.hpp"
#include "core/mesh.hpp"
#include "fdprice/method.hpp"

namespace fdprice::detail {

/// Cubic between the nodes, since the error of linear interpolation is of second order at every
/// event and does not extrapolate away (Tavella and Randall, 2000, 4.6-4.10). Linear along a
/// discrete axis, and beyond the ends.
class Interpolator {
 public:
  /// The nodes that may be used: a kink at a barrier must not be straddled.
  struct Range {
    Index first = 0;
    Index last = 0;
  };

  Interpolation kind = Interpolation::cubic;

  /// Sets each point of `result` to `values` at that point moved along `axis` to its `target`.
  void resample(const Mesh& mesh, int axis, Range range, const double* values, View target,
                double* result);
  /// The transpose of `resample`: adds each of `weights`, times its interpolation weights, to the
  /// points of `result` around its target.
  void resample_transposed(const Mesh& mesh, int axis, Range range, const double* weights,
                           View target, double* result);
  /// As `resample`, but gives the slope along `axis` at each target.
  void resample_slopes(const Mesh& mesh, int axis, Range range, const double* values, View target,
                       double* result);
  /// As `resample`, for a single line.
  void resample(std::span<const double> nodes, const double* values, const double* targets,
                double* result);

  /// On four consecutive nodes.
  struct Weights {
    Index first;
    std::array<double, 4> coefficients;

    [[nodiscard]] double apply(const double* line, Index stride) const {
      if (coefficients[2] != 0 || coefficients[3] != 0) return apply_all(line, stride);
      const double* v = line + first * stride;  // the line may have only two nodes
      return coefficients[0] * v[0] + coefficients[1] * v[stride];
    }
    [[nodiscard]] double apply_all(const double* line, Index stride) const {
      const double* v = line + first * stride;
      return (coefficients[0] * v[0] + coefficients[1] * v[stride]) +
             (coefficients[2] * v[2 * stride] + coefficients[3] * v[3 * stride]);
    }
    /// The transpose of `apply`.
    void apply_transposed(double weight, double* line, Index stride) const {
      double* to = line + first * stride;
      to[0] += weight * coefficients[0];
      to[stride] += weight * coefficients[1];
      if (coefficients[2] == 0 && coefficients[3] == 0) return;
      to[2 * stride] += weight * coefficients[2];
      to[3 * stride] += weight * coefficients[3];
    }
  };

  /// The weights with which `resample` reads each target on a single line.
  void compute_weights(const double* nodes, Range range, View target, std::span<Weights> weights);

  void prepare_nodes(const double* nodes, Range range, bool discrete = false);
  /// Returns the weights of the cubic for `cell`, even if `x` is outside it. Requires
  /// `prepare_nodes`.
  [[nodiscard]] Weights compute_cell_weights(Index cell, double x) const;

 private:
  void prepare_nodes(const Mesh& mesh, int axis, Range range);
  [[nodiscard]] FDPRICE_INLINE bool is_cubic_in(Index cell) const;
  struct Cubic;
  [[nodiscard]] FDPRICE_INLINE Cubic get_cubic(Index cell) const;
  FDPRICE_INLINE Weights find_weights(double x);
  /// Calls `visit(point, line, x)` with the offset of each point, that of its line, and its target.
  template <class Visitor>
  void for_each_target(const Mesh& mesh, int axis, Range range, View target, Visitor&& visit);
  /// Point i of the result is read on the line through `values + i`.
  void resample_across_lines(const double* values, Index stride, std::span<const double> targets,
                             double* result);

  const double* nodes_ = nullptr;
  Range range_{};
  bool cubic_ = true;
  bool shared_ = false;  ///< see `Mesh::shared`
  Index cell_ = 0;       ///< where the last search ended, and the next begins
  /// For each node, the reciprocal Lagrange denominators of the four nodes from it.
  std::array<std::vector<double>, 4> scales_{};
};

}  // namespace fdprice::detail
