// Tracks the value's kinks and discontinuities through the events that move a factor.
//
// Rolling back across a dividend D moves a kink from the level B to B + D. Between nodes it leaves
// an error that oscillates with its position in the cell, which extrapolation cannot remove and
// three grids cannot estimate. So it needs a node, unless diffusion has smoothed it first.
#pragma once

#include <functional>

#include "planning/plan.hpp"

namespace fdprice::detail {

struct MovedKink {
  double level = 0;
  /// The date of the move, and whether `level` is measured before the move or after it.
  int date = 0;
  bool before = true;
};

using KinkVisitor = std::function<void(const MovedKink&)>;

/// Calls `visit` with each kink from a wall or a focus that is still sharp at a move, on both sides
/// of that move.
void for_each_moved_kink(const Problem& problem, const Plan& plan, int axis,
                         const KinkVisitor& visit);

}  // namespace fdprice::detail
