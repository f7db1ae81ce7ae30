// Refines one row of a batch until it meets its tolerance.
#pragma once

#include <array>
#include <vector>

#include "discretization/nested_nodes.hpp"
#include "discretization/solve_request.hpp"
#include "fdprice/result.hpp"
#include "refinement/bumps.hpp"
#include "refinement/sequence.hpp"

namespace fdprice::detail {

/// A controller solves nothing itself. In each round it issues `SolveRequest`s and then checks
/// their results, so that the requests of many controllers can share the vector lanes.
class RefinementController {
 public:
  /// `pricing_request` must outlive the controller's solve requests.
  void start(const PricingRequest& pricing_request, std::size_t row);

  /// Checks the last round's results and appends this round's to `requests`. Returns false when the
  /// row is finished.
  bool advance(std::vector<SolveRequest>& requests);

  /// Whether requests from `advance` are still queued.
  [[nodiscard]] bool has_pending_requests() const { return pending_request_count_ > 0; }
  [[nodiscard]] const PricingRequest& get_pricing_request() const { return *pricing_request_; }
  [[nodiscard]] std::size_t row() const { return row_; }
  [[nodiscard]] const Result& result() const { return result_; }
  /// Returns the request for the finest grid so far.
  [[nodiscard]] SolveRequest make_finest_request();

 private:
  /// The purpose of the last round's requests.
  enum class Phase : std::uint8_t { initial, value, width, bumps, done };

  /// The state of refinement after the grid with the lowest error so far.
  struct BestGrid {
    Result result{};
    int refinement = 0;
    std::array<GridResult, 3> grids{};
  };

  SolveRequest make_request(int refinement, GridResult& grid);
  void build_plan();
  void build_program();
  void load_frozen_plan(const FrozenGrids& frozen);
  void enforce_work_limit();
  void require_initial_point_limit() const;
  void restart_refinement(std::vector<SolveRequest>& requests);
  void request_value(std::vector<SolveRequest>& requests);
  /// Requests `grids_[grid]` again, with extra cells beyond the ends of the domain.
  void request_extended_grid(int grid, std::vector<SolveRequest>& requests);
  void check_domain_width(std::vector<SolveRequest>& requests);
  void check_value_convergence(std::vector<SolveRequest>& requests);
  [[nodiscard]] bool should_refine();
  void refine_grid(double error_ratio, std::vector<SolveRequest>& requests);
  void store_best_grid();
  void restore_best_grid(std::vector<SolveRequest>& requests);
  void report_grid();
  // In controller_greeks.cpp:
  void check_default_greeks(std::vector<SolveRequest>& requests);
  void refine_for_greeks(double error_ratio, std::vector<SolveRequest>& requests);
  void request_bumps(std::vector<SolveRequest>& requests);
  void check_greek_convergence(std::vector<SolveRequest>& requests);
  void report_greeks();
  [[nodiscard]] double compute_default_greek_error_ratio() const;

  void finish_row();
  /// Returns the refinement of each of `grids_`.
  [[nodiscard]] std::array<int, 3> get_refinements() const {
    const int middle = sequence_.get_previous_level(refinement_);
    return {sequence_.get_previous_level(middle), middle, refinement_};
  }
  [[nodiscard]] double estimate_work(int refinement) const;
  [[nodiscard]] bool is_within_limits(double factor) const;
  [[nodiscard]] bool is_next_grid_within_limits() const {
    return is_within_limits(static_cast<double>(sequence_.get_next_level(refinement_)) /
                            refinement_);
  }

  const PricingRequest* pricing_request_ = nullptr;
  const Problem* problem_ = nullptr;
  const ProblemProperties* properties_ = nullptr;
  const Options* options_ = nullptr;
  std::size_t row_ = 0;
  /// Has this row's inputs, which differ from those of `plan_` if it is frozen.
  EvaluationContext context_;
  std::vector<double> inputs_;
  bool is_frozen_ = false;
  /// The plan for this row's inputs, when `plan_` is frozen.
  Plan unfrozen_plan_;
  /// `tolerance_` is in the problem's units. `unit_` converts those to the user's.
  double tolerance_ = 0;
  double unit_ = 1;

  Plan plan_;
  Program program_;
  NestedNodes nodes_;
  Phase phase_ = Phase::initial;
  bool is_single_grid_ = false;
  PlanOverrides overrides_;
  RefinementSequence sequence_;
  int extended_grid_index_ = 0;  ///< the entry of `grids_` that `extended_` compares with
  int refinement_ = 1;
  /// The number of convergence checks of the value on this plan.
  int checked_grid_count_ = 0;
  double truncation_ = 0;
  /// The results of the last three grids, coarsest first.
  std::array<GridResult, 3> grids_{};
  /// The result of the grid before `grids_[0]`, which the first estimate needs with fractional
  /// ratios.
  GridResult coarsest_{};
  /// The result on the extended domain.
  GridResult extended_{};
  /// `grids_` in the user's coordinates, if those differ from the problem's.
  std::array<GridResult, 3> pulled_back_{};
  Bumps bumps_;
  /// The largest ratio of a Greek's error to its tolerance on the last grid, and the number of
  /// times that it has increased.
  double greek_error_ratio_ = HUGE_VAL;
  int greek_error_increase_count_ = 0;
  /// The number of refinements made for the default accuracy of the Greeks, which no tolerance
  /// requested.
  int default_greek_refinement_count_ = 0;
  double default_greek_error_ratio_ = HUGE_VAL;
  /// Multiplies the plan's step counts.
  int steps_factor_ = 1;
  bool may_refine_ = true;
  /// False once rounding in `float` has proved too large for this row.
  bool allows_float_ = true;
  int pending_request_count_ = 0;
  Result result_;
  BestGrid best_;
  double last_error_ = HUGE_VAL;
  /// The number of consecutive refinements that have not lowered the error.
  int error_increase_count_ = 0;
};

}  // namespace fdprice::detail
