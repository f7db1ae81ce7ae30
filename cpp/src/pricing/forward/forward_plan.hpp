// Plans one grid for payoffs on many dates.
#pragma once

#include <span>
#include <vector>

#include "discretization/solve_request.hpp"

namespace fdprice::detail {

/// Whether any formula of `dynamics` has a dependency in the mask `bits`.
bool depends_on(const Dynamics& dynamics, unsigned bits);

/// Returns how many of the last entries of the increasing `times` can share one grid.
std::size_t count_times_on_last_grid(const Dynamics& dynamics, std::span<const double> times);

/// Validates `times`, and returns a call that expires at the last one, for use in planning a grid.
Problem build_planning_problem(std::span<const double> times, const Dynamics& dynamics);

/// The plan of a contract that pays on every date. The steps are shortest today, when the density
/// is a point mass. A fixed grid keeps the rollback's steps, so that the forward and backward
/// values of a single option agree.
class ForwardPlan {
 public:
  /// `times` must be positive and increasing, `row` of `problem` must expire at the last one, and
  /// `options.tol` must be a constant.
  ForwardPlan(Problem problem, const Options& options, std::size_t row,
              std::span<const double> times);
  ForwardPlan(const ForwardPlan&) = delete;
  ForwardPlan& operator=(const ForwardPlan&) = delete;

  /// Only the first axis has to resolve every strike, so the other axes get `other_axes_fraction`
  /// of the cells that `overrides` implies.
  void build_plan(const PlanOverrides& overrides, double other_axes_fraction = 0.5);

  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const ProblemProperties& properties() const { return properties_; }
  [[nodiscard]] const Terms& terms() const { return problem_.terms; }
  /// If `bump` is not null, the request solves that model on the unbumped model's grid.
  [[nodiscard]] SolveRequest make_request(int refinement, const Dynamics* bump = nullptr);
  /// Returns the index in the timeline of the date at `time`.
  [[nodiscard]] int find_date_index(double time) const;
  /// The steps of the interval that ends on `date`, earliest first.
  [[nodiscard]] std::vector<Step> build_steps(int date, int refinement) const;
  [[nodiscard]] int count_steps_to(int date, int refinement) const;
  /// Whether solving level `refinement` up to `date` is within the limits on work and nodes.
  [[nodiscard]] bool is_within_limits(int refinement, int date) const;

 private:
  void allocate_nodes(double other_axes_fraction);
  void allocate_steps();
  [[nodiscard]] double compute_step_time(int date, int step_index, int steps) const;
  [[nodiscard]] int compute_step_age(int date, int step_index, int refinement) const;

  Problem problem_, bumped_;
  const Options& options_;
  std::size_t row_;
  ProblemProperties properties_;
  Plan plan_;
  Program program_;
};

}  // namespace fdprice::detail
