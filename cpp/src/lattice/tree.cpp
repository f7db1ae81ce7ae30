#include "lattice/tree.hpp"

#include <ranges>

namespace fdprice::detail {

TreeProblem::TreeProblem(const Problem& batch_problem, std::size_t row)
    : problem(batch_problem), context{.row = row} {
  context.expiry = evaluate(problem.terms.expiry, context);
  properties.analyse_problem(problem);
  timeline.build(problem, properties, context, 1);
  start = evaluate_start_point(problem, context);
}

std::vector<const Move*> TreeProblem::find_moves(int date) const {
  std::vector<const Move*> moves;
  for (const int event : timeline.get_events(date) | std::views::reverse) {
    if (const auto* move = std::get_if<Move>(&get_event(problem, event).action)) {
      moves.push_back(move);
    }
  }
  return moves;
}

std::vector<StepInterval> build_step_intervals(const TreeProblem& tree_problem) {
  std::vector<StepInterval> intervals;
  double from = 0;
  for (int date = Timeline::theta_step + 1; date < std::ssize(tree_problem.timeline.dates);
       ++date) {
    const double to = tree_problem.timeline.dates[date].time;
    intervals.push_back({date, tree_problem.context.in_interval(from, to), from, to - from});
    from = to;
  }
  return intervals;
}

}  // namespace fdprice::detail
