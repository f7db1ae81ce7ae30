// Chooses the spacing of the uniform logarithmic grid on which jumps are integrated.
#pragma once

#include <span>

#include "planning/quantile_bounds.hpp"

namespace fdprice::detail {

struct JumpSpacing {
  /// On the coarsest grid.
  double spacing = 0;
  /// The fraction of the jumps' effect from jumps that are shorter than the spacing on the first
  /// grids, and so treated as diffusion, but longer on later ones. Their error has no asymptotic
  /// expansion.
  double transitional_fraction = 0;
  /// Whether the sizes of some jump are concentrated within one spacing. The first grids' errors
  /// then depend on the position of that peak between nodes.
  bool has_narrow_peak = false;
};

/// `nodes` are those of the first axis on the coarsest grid. `std_dev` is the distance over which a
/// kink is smoothed.
JumpSpacing choose_jump_spacing(std::span<const Jump> jumps, const QuantileBounds& quantiles,
                                const EvaluationContext& context, std::span<const double> nodes,
                                double std_dev);

}  // namespace fdprice::detail
