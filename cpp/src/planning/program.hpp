// A problem and its plan, as a plain list of operations from expiry back to today.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "fdprice/method.hpp"
#include "planning/timeline.hpp"

namespace fdprice::detail {

/// One program serves every grid of a plan and every bump of the problem, since operations refer to
/// formulas by index.
class Program {
 public:
  struct Operation {
    enum class Kind : std::uint8_t {
      set,          ///< assigns a formula to a layer
      bound,        ///< limits a layer by a formula
      interpolate,  ///< resamples every layer at the target of a move
      remesh,       ///< switches the nodes, walls and bounds to the preceding interval
      impose,       ///< applies a bound of that interval, and smooths its kink
      step,         ///< solves the equation across that interval
    };
    Kind kind = Kind::step;
    /// The date on which the operation acts, or on which its interval ends.
    int date = 0;
    /// An index into `Timeline::events` or, for `impose`, into the layer's bounds.
    int entry = 0;
    int layer = 0;
    /// For `set`: the entry of a move that was reordered before it, so that the formula must be
    /// evaluated at that move's target. Usually empty.
    std::optional<int> preceding_move{};
  };

  void build(const Problem& problem, const ProblemProperties& properties,
             const FiniteDifference& method, const Timeline& timeline,
             const EvaluationContext& context);

  std::vector<Operation> operations;
  /// The index of the first of today's operations, which the read-out applies.
  std::size_t today_index = 0;
  /// Whether theta is the change over a last, very short step. Otherwise the equation gives it.
  bool has_theta_step = true;
  /// On the coarsest grid.
  Index step_count = 0;
  /// The end of the first axis at which a floor is likelier to bind.
  Side exercise_side = Side::lower;

 private:
  void add_events(const Problem& problem, const ProblemProperties& properties,
                  const Timeline& timeline, int date);
  void add_bounds(const Problem& problem, int date, const EvaluationContext& interval,
                  const Update* payoff);
};

/// Whether `bound` applies in the interval that contains `context.piece`.
inline bool is_bound_active(const Bound& bound, const EvaluationContext& context) {
  return context.piece >= evaluate(bound.start, context) &&
         context.piece <= evaluate(bound.end, context);
}

}  // namespace fdprice::detail
