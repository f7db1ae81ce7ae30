// One request's part of an `InterleavedSolver`: its rollback, and the lanes that hold its layers
// between dates.
#pragma once

#include <span>
#include <vector>

#include "schemes/stage.hpp"
#include "stepping/interleaved/interleaved_system.hpp"
#include "stepping/rollback.hpp"
#include "stepping/solvers/tridiagonal.hpp"

namespace fdprice::detail {

/// The rollback applies the events, and evaluates the coefficients and the constraints, on its own
/// arrays. This class copies whatever has changed to the lanes.
class InterleavedRollback {
 public:
  /// The state that all the requests of a group share.
  struct SharedState {
    InterleavedShape shape;
    std::vector<InterleavedSystem> systems;
    /// Of TR-BDF2's two stages.
    std::array<StageWeights, 2> stages;
    Tape* tape = nullptr;
    /// The adjoint of this step's shifts.
    double* shift_adjoint = nullptr;
    TridiagonalSolver exact_solver;
    std::vector<double> right_side, solution;
  };

  [[nodiscard]] Rollback& rollback() { return rollback_; }
  [[nodiscard]] const SolveRequest& get_request() const { return rollback_.get_request(); }
  /// Returns the optional arrays that `layer` may need in its system.
  [[nodiscard]] InterleavedSystem::RequiredArrays get_required_arrays(int layer) const;

  /// Uses `lanes` lanes from `first_lane`, in systems that have just been reset.
  void assign_lanes(SharedState& shared, Index first_lane, Index lanes);
  /// Prepares the next step. Returns false if there is none, and the request is complete.
  bool begin_step();
  /// Updates a layer's constraints to the time of `stage`. Earlier layers must already be at that
  /// time.
  void update_constraints(int stage, int layer);
  [[nodiscard]] bool has_varying_constraints() const { return constraints_vary_; }
  /// Solves the complementarity problem exactly on each line where one sweep was inexact.
  void solve_lcp(int stage, int layer);
  /// Copies the values back to the rollback.
  void unload_values();

 private:
  /// One layer's position in its system, and the data that has been copied there.
  struct LaneState {
    /// Of the first column.
    LaneWindow window{};
    bool loaded = false;
    bool varies = false;
    bool has_floor = false;
    bool has_ceiling = false;
    bool has_source = false;
    int matrix_version = -1;
    int obstacles_version = -1;
  };

  template <class Visitor>
  void for_each_column(const LaneState& state, Visitor&& visit) const;
  bool begin_changed_step();
  [[nodiscard]] LaneWindow compute_window(int layer) const;
  void load_layer(int layer, bool new_interval);
  void move_window(int layer, const LaneWindow& window);
  void load_matrix(int layer);
  void load_constraints(int layer);
  void load_obstacle(const LaneState& state, const double* obstacle, double* adjoint,
                     Interleaved to, double absent);
  void clear_source(int layer);
  void set_wall_sources(int stage, int layer);
  void unload_values(int layer);
  void set_stage_weights(const Step& step, double rate);
  void release_lanes();

  Rollback rollback_;
  SharedState* shared_ = nullptr;
  LaneCopier copier_;
  Index first_lane_ = 0;
  Index lanes_ = 1;
  Index nodes_ = 0;
  Index columns_ = 1;
  /// Lines are centred in the lanes, so that the free boundaries of all requests are in nearby
  /// rows.
  Index first_row_ = 0;
  std::vector<LaneState> states_;
  std::array<double, 2> stage_times_{};
  bool constraints_vary_ = false;
  /// Whether the lanes have values, and the rollback's are out of date.
  bool is_loaded_ = false;
  bool lanes_are_new_ = true;
  /// Whether the next step differs from the last in its length alone.
  bool is_steady_ = false;
  std::int64_t node_steps_per_step_ = 0;
};

}  // namespace fdprice::detail
