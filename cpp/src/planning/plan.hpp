// The choice of grid for one row of a problem. Every refinement of it shares the plan.
#pragma once

#include <algorithm>
#include <array>

#include "fdprice/price.hpp"
#include "planning/frame.hpp"
#include "planning/placement.hpp"
#include "schemes/catalogue.hpp"

namespace fdprice::detail {

/// Relative to the contract's scale.
inline constexpr double default_tolerance = 1e-5;

struct AxisPlan {
  MeshMotion motion = MeshMotion::none;
  Layout layout{};
  Placement placement{};
  /// A state's own nodes, used instead of `layout`.
  const std::vector<double>* fixed_nodes = nullptr;
  /// A state that takes its nodes from the first axis: those between two levels, or for a
  /// continuous extreme the midpoints of their cells. An infinite level stands for the end of that
  /// axis.
  struct SharedRange {
    double lowest = 0;
    double highest = 0;
    Index cells = 0;  ///< on the coarsest grid
    bool midpoints = false;
  };
  std::optional<SharedRange> shared_range{};
  std::array<Boundary::Kind, 2> boundaries{};

  [[nodiscard]] Index count_nodes(int refinement) const {
    if (shared_range) return shared_range->cells * refinement + (shared_range->midpoints ? 0 : 1);
    return fixed_nodes != nullptr ? std::ssize(*fixed_nodes)
                                  : Index{placement.get_cell_count()} * refinement + 1;
  }
};

inline bool has_fixed_grid(const FiniteDifference& method) {
  return !method.nodes.empty() || method.steps.has_value() || method.dt.has_value();
}

/// Adjustments that follow from solving earlier plans for the same row.
struct PlanOverrides {
  /// The number of times that the domain was found too narrow.
  int widening_count = 0;
  /// Scales the cells and the steps.
  double resolution_factor = 1;
  /// A cap on `Plan::cells`, for a tolerance that would need more than `max_work`.
  double max_cells = HUGE_VAL;
};

struct Plan {
  /// `inputs` are the row's values. If null, those of `options` are used.
  void build(const Problem& problem, const ProblemProperties& properties, const Options& options,
             std::size_t row, const PlanOverrides& overrides, const double* inputs = nullptr);

  /// Counts the axes whose node count grows with refinement.
  [[nodiscard]] int count_refined_axes() const {
    return static_cast<int>(
        std::count_if(axes.begin(), axes.begin() + rank,
                      [](const AxisPlan& axis) { return axis.fixed_nodes == nullptr; }));
  }
  [[nodiscard]] bool has_moving_axis() const {
    return std::any_of(axes.begin(), axes.begin() + rank,
                       [](const AxisPlan& axis) { return axis.motion != MeshMotion::none; });
  }
  /// About one standard deviation of the first factor until expiry, in its own units.
  [[nodiscard]] double compute_level_std_dev() const;
  [[nodiscard]] double count_points(int refinement) const;
  [[nodiscard]] double estimate_work(int refinement) const {
    return count_points(refinement) * static_cast<double>(timeline.count_total_steps(refinement));
  }

  /// Returns the tolerance of an implicit solve over a time `length`. Summed over the rollback it
  /// is a thousandth of `tolerance`, but it is never below the rounding error.
  [[nodiscard]] double compute_solver_tolerance(double length) const {
    return std::max(1e-3 * tolerance * length / context.expiry, 1e-14 * scale);
  }

  EvaluationContext context{};
  double scale = 1;
  double tolerance = 0;
  /// The half-width of the domain, in standard deviations.
  double half_width = 0;
  bool has_tail_bound = false;
  /// False if the user has set an end of the grid.
  bool may_widen = true;
  /// A bound on the truncation error, valid if `has_tail_bound`.
  double truncation = 0;
  /// The coarsest grid's cell count over the default range, before
  /// `PlanOverrides::resolution_factor`.
  double cells = 0;
  /// Multiplies the error estimate, which is too low where convergence is irregular.
  double safety_factor = 1;
  SchemeProperties scheme_properties{};
  bool graded = true;
  int rank = 0;
  Timeline timeline{};
  QuantileBounds quantiles{};
  /// The spacing of the jump integral's uniform logarithmic grid, at the coarsest level.
  double jump_spacing = 0;
  std::array<AxisPlan, max_axes> axes{};

 private:
  void fit_axis(int axis, double base_cells, const FiniteDifference& method);
  void allocate_steps(double steps, double resolution_factor, const FiniteDifference& method);
  AxisPlan::SharedRange find_shared_range(int axis, const State& state);

  std::vector<double> coarsest_;
};

}  // namespace fdprice::detail
