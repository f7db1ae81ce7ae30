// The executor of one-factor problems without path states: each solve takes one vector lane.
#pragma once

#include <span>
#include <vector>

#include "stepping/batch/batch_readout.hpp"
#include "stepping/batch/batch_stepper.hpp"

namespace fdprice::detail {

/// Every array is in [row][lane] order, from the mesh to the read-out. Each lane has its own
/// problem, dates and steps, and runs its own program. Lanes that reach the same kind of operation
/// together share its vector instructions. No bit of a result depends on the other lanes.
template <class Real>
class BatchSolver {
 public:
  BatchSolver() = default;
  BatchSolver(const BatchSolver&) = delete;
  BatchSolver& operator=(const BatchSolver&) = delete;

  /// Fills in the results of up to `max_lane_count<Real>` jobs. They must agree in their number of
  /// layers, in whether the factor is a price, and in whether they ask for the adjoint.
  void solve(std::span<const SolveRequest* const> requests, Evaluator& evaluator, Tape& tape,
             Monitor& monitor);

 private:
  using Array = BatchArray<Real>;
  using Kind = Program::Operation::Kind;

  /// The lanes in which a part of the operator must be assembled.
  struct AssemblySchedule {
    LaneMask on_dates = 0;
    LaneMask on_steps = 0;
    LaneMask now = 0;

    void add_lane(int lane, unsigned used);
  };

  void start(std::span<const SolveRequest* const> requests, Evaluator& evaluator, Tape* tape);
  /// Runs the programs of `lanes` up to their next steps, or to their ends.
  void run_programs(LaneMask lanes);
  /// Runs a lane's operations up to an event that the lanes can share, which it returns.
  /// Returns null at the next steps, or at the end.
  const Program::Operation* run_lane_operations(int lane);
  void apply_events(const PerLane<const Program::Operation*>& operations, LaneMask lanes);
  void enter_intervals(LaneMask lanes);
  /// Returns the lanes that have reached a date.
  LaneMask take_steps(Monitor& monitor);
  void assemble_operators();
  void update_rate_offset(LaneMask lanes, LaneMask rate_lanes);
  Array compute_relative_drift(LaneMask lanes);
  void update_constraints(int layer, bool is_first_stage);

  BatchWorkspace<Real> workspace_;
  BatchEvaluator<Real> evaluator_{workspace_};
  BatchReadout<Real> readout_{workspace_, evaluator_};
  std::vector<BatchEquation<Real>> equations_;
  std::vector<BatchStepper<Real>> steppers_;
  /// Whether any lane has made each layer other than zero.
  std::vector<char> is_layer_active_;
  int layer_count_ = 0;

  LaneMask running_lanes_ = 0;
  AssemblySchedule band_schedule_, rate_schedule_;
  /// The lanes whose drift or discount rate changes between dates.
  LaneMask varying_carry_lanes_ = 0;
  /// The lanes in which `rate_offset_` follows the discount rate, in place of assembly.
  LaneMask shifted_rate_lanes_ = 0;
  Array rate_offset_;
  /// The discount rate at today's point when it was assembled.
  struct AssembledRate {
    double value = 0;
    double* adjoint = nullptr;
  };
  PerLane<AssembledRate> assembled_rates_{};
  /// The steps of each lane's current interval: see `StepEnds::compute_lengths`.
  struct {
    PerLane<int> count, taken;
    PerLane<double> first_length, length_increment, last_extension;
  } steps_{};
};

}  // namespace fdprice::detail
