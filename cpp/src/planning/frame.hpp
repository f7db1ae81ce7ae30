// Moving meshes.
//
// Where drift dominates diffusion, a stationary mesh needs very many nodes, or first-order
// upwinding. A mesh that follows the mean sees no drift. One that follows a moving barrier keeps
// the barrier on a node (Tavella and Randall, 2000, 5.27).
//
// An average divided by the spot has no volatility at zero, where any drift would need upwinding.
// So its mesh also stretches, until every node follows a characteristic of the drift.
#pragma once

#include <cstdint>

#include "planning/quantile_bounds.hpp"

namespace fdprice::detail {

enum class MeshMotion : std::uint8_t { none, mean, walls };

/// A node that is at x today is at offset + stretch * x; for a price, x is the logarithm.
struct Frame {
  double offset = 0;
  double stretch = 1;

  bool operator==(const Frame&) const = default;
};

/// Returns the frame that maps the walls of `planned_terms` in `today` to those of `terms` in
/// `context`.
Frame compute_wall_frame(const Terms& planned_terms, const EvaluationContext& today,
                         const Terms& terms, const EvaluationContext& context, bool logarithmic);

/// The frame at `context.time`, in the interval that ends on `date`. One past the last date stands
/// for expiry, after its events.
Frame compute_frame(MeshMotion motion, int axis, const Problem& problem, const Timeline& timeline,
                    const QuantileBounds& quantiles, int date, const EvaluationContext& context);

}  // namespace fdprice::detail
