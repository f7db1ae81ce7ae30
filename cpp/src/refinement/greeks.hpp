// Extrapolates the Greeks of the last three grids, and estimates the remaining error of each.
#pragma once

#include <array>

#include "core/grid_result.hpp"
#include "expression/node.hpp"
#include "fdprice/price.hpp"

namespace fdprice::detail {

struct Estimate {
  double value = 0;
  double error = 0;
};

class GreekExtrapolation {
 public:
  /// `grids` are in the user's coordinates, coarsest first, and `refinements` are their cell counts
  /// relative to the plan's coarsest grid. `order` is the scheme's convergence order. With only two
  /// grids, pass the coarser one twice.
  GreekExtrapolation(const std::array<const GridResult*, 3>& grids,
                     const std::array<int, 3>& refinements, int order);
  /// For a single grid, whose errors are unknown unless it is `exact`.
  GreekExtrapolation(const GridResult& grid, bool exact);

  /// Sets delta, gamma, theta, the gradient, the Hessian and their errors.
  void report_greeks(int axes, int factors, Result& result) const;
  /// Extrapolates any other Greek from its `values` on the three grids.
  [[nodiscard]] Estimate extrapolate_greek(const std::array<double, 3>& values) const;

 private:
  /// Returns gamma's jump at a free boundary if the grids do not determine which side of it the
  /// spot is on, and otherwise zero.
  [[nodiscard]] double estimate_side_uncertainty() const;
  template <class Part>
  [[nodiscard]] Estimate extrapolate_component(Part get_component, bool preserves_sign) const;

  std::array<const GridResult*, 3> grids_;
  /// The Richardson weight of the change from each grid to the next.
  std::array<double, 2> weights_{};
  double change_fraction_ = 0;
  /// Whether the errors have an asymptotic expansion in the cell size. Next to a kink they do not.
  bool has_expansion_ = false;
  bool has_three_grids_ = false;
  /// Set only for a single grid: zero or NaN.
  std::optional<double> known_error_;
};

/// Returns the largest ratio of a Greek's error to its tolerance, or zero if no Greek has one.
double compute_greek_error_ratio(const GreekTolerances& tolerances,
                                 const EvaluationContext& context, const Result& result);

}  // namespace fdprice::detail
