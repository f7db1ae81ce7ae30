// Takes one layer of a batch through the stages of TR-BDF2.
#pragma once

#include "core/monitor.hpp"
#include "stepping/batch/batch_equation.hpp"
#include "stepping/solvers/tridiagonal.hpp"

namespace fdprice::detail {

template <class Real>
class BatchStepper {
 public:
  using Array = BatchArray<Real>;

  /// `values` is the layer. It and `equation` must outlive the steps.
  void start(Array& values, BatchEquation<Real>& equation, BatchWorkspace<Real>& workspace);

  /// Chooses the direction of the sweeps for the lanes that have `entered` an interval. Only
  /// `running` lanes are solved from now on.
  void enter_interval(LaneMask entered, LaneMask running);
  /// To be called when the obstacles of `lanes` have changed, or the sign of L times the floor may
  /// have: their free boundaries are then sought from the first row.
  void reset_boundary_search(LaneMask lanes);

  /// `shift` is that of `BatchStage`.
  void solve_stage(const LaneRow<Real>& shift, bool is_first_stage, Monitor& monitor);
  /// L V at a free row, as the equation of the last step's second stage gives it. Nothing may have
  /// changed the layer since.
  [[nodiscard]] double compute_time_derivative(Index row, int lane) const;
  [[nodiscard]] double get_last_shift(int lane) const { return last_shift_[lane]; }
  /// The values before the last stage.
  [[nodiscard]] Array& get_previous_values() { return previous_; }

 private:
  /// Lanes that one call of the kernel solves. Mostly there is one such group.
  struct SweepGroup {
    LaneRow<Real> first_row, last_row;
    SweepState<Real> state;
    LaneMask lanes = 0;
    Index min_last_row = 0;
    bool is_reversed = false;
    bool has_ceiling = false;
  };

  [[nodiscard]] bool should_reverse(int lane) const;
  /// In the order of the lane's sweeps.
  [[nodiscard]] Index get_first_row(int lane) const;
  void add_group(LaneMask lanes, bool is_reversed, bool has_ceiling);
  BatchStage<Real> build_stage(SweepGroup& group, const LaneRow<Real>& shift, bool is_first_stage,
                               const Array& result);
  void solve_exactly(int lane, double shift, bool is_first_stage, const Array& result,
                     Monitor& monitor);
  void record_transpose(BatchStage<Real> stage, const SweepGroup& group, const Array& result,
                        Index min_free_row);

  LaneRow<Real> last_shift_{}, first_free_rows_{}, boundary_weights_{}, scaled_accuracies_{};
  std::array<SweepGroup, 4> groups_{};
  std::size_t group_count_ = 0;
  LaneMask reversed_lanes_ = 0;

  BatchWorkspace<Real>* workspace_ = nullptr;
  BatchEquation<Real>* equation_ = nullptr;
  Array* values_ = nullptr;
  Array previous_, next_, pivots_;
  /// For the buffers of `values_`, `previous_` and `next_`: see `BatchStage::floor_row_count`.
  std::array<Index, 3> floor_row_counts_{};

  // For `solve_exactly`:
  TridiagonalSolver exact_solver_;
  Bands bands_;
  std::vector<double> right_, solution_, floor_, ceiling_;
};

}  // namespace fdprice::detail
