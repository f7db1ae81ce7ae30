// Richardson extrapolation over successive halvings of the cells and steps, and its error estimate.
#pragma once

#include "core/grid_result.hpp"

namespace fdprice::detail {

/// Returns the lower and upper bounds of the value, extrapolated from those of two grids. `order`
/// is the scheme's convergence order, and `ratio` is the ratio of the cell sizes.
std::array<double, 2> extrapolate_bounds(const GridResult& coarse, const GridResult& fine,
                                         int order, double ratio = 2);

/// Updates the extrapolated value and its error as each grid is added.
class RichardsonExtrapolation {
 public:
  /// The second-order term is always removed. Set `allows_first_order` for a first-order scheme, or
  /// for jumps, which may have no diffusion.
  explicit RichardsonExtrapolation(bool allows_first_order)
      : allows_first_order_(allows_first_order) {}

  void add_grid(const GridResult& grid);

  // Valid after three grids or more:
  [[nodiscard]] double value() const { return value_; }
  [[nodiscard]] double error() const { return error_; }

 private:
  /// The value at one point on the last four grids, coarsest first.
  using History = std::array<double, 4>;

  [[nodiscard]] static double extrapolate_value(const History& values, int grid);
  /// Returns the change in the extrapolated value from `grid - 1` to `grid`.
  [[nodiscard]] static double compute_change(const History& values, int grid);
  [[nodiscard]] static double estimate_remainder(const History& values);
  void try_first_order();
  template <class Measure>
  [[nodiscard]] double compute_neighbourhood_max(Measure measure) const;

  bool allows_first_order_;
  int grid_count_ = 0;
  /// The values at today's point and at its two neighbours.
  std::array<History, 3> points_{};
  double value_ = 0;
  double error_ = HUGE_VAL;
};

}  // namespace fdprice::detail
