// Applies the events of a date to the layers.
#pragma once

#include "evaluation/evaluator.hpp"

namespace fdprice::detail {

/// The nodes of the first axis between a layer's walls, including the walls' own nodes.
struct ActiveRange {
  Index first = 0;
  Index last = 0;
  const Wall* lower = nullptr;  ///< null where no wall is on the grid
  const Wall* upper = nullptr;
};

ActiveRange find_active_range(const Layer& layer, const Mesh& mesh,
                              const EvaluationContext& context);

void update_layer(int layer, const Expression& value, Slice& slice, Evaluator& evaluator,
                  Sampling sampling);

void limit_layer(int layer, Side side, const Expression& value, Slice& slice, Evaluator& evaluator,
                 Sampling sampling);

/// V(x) becomes V(to(x)), where the old values lie on `source` and the new on `slice.mesh`.
/// `active_range` is the layer's on `source`: a move across a wall takes the wall's value.
void move_layer(int layer, const Layer& terms, const ActiveRange& active_range, int axis,
                const Expression& to, const Mesh& source, Slice& slice, Evaluator& evaluator,
                Sampling sampling);

/// Interpolates a layer from `source` onto `slice.mesh`. Each side of a wall uses only its own
/// nodes.
void resample_layer(int layer, const Layer& terms, const ActiveRange& active_range,
                    const Mesh& source, Slice& slice, Evaluator& evaluator);

/// Returns a state's value after accruing for `length`, which may be negative, with the factors
/// fixed. `velocity` is the mesh velocity of the state's axis, which is subtracted from the
/// accrual.
Field compute_accrued_state(const State& state, int axis, double length, double velocity,
                            const Slice& slice, Evaluator& evaluator);

}  // namespace fdprice::detail
