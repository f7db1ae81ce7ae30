// One layer of every request in a group, interleaved for the lane kernels.
#pragma once

#include <array>
#include <vector>

#include "core/kernels/lane_solve.hpp"
#include "stepping/interleaved/interleaved_array.hpp"

namespace fdprice::detail {

/// Arrays have `rows` rows of `width` lanes. Arrays of values have `blocks` such blocks, which
/// share the matrix: a request with path states spreads its columns over them.
struct InterleavedShape {
  Index width = 0;
  Index rows = 0;
  Index blocks = 1;

  [[nodiscard]] Index get_block_size() const { return rows * width; }
  [[nodiscard]] Index get_total_size() const { return blocks * get_block_size(); }
};

using LaneValues = std::array<double, max_interleaved_lanes>;

/// Each lane's shift and weights in one stage: see `LaneEquations`.
struct StageWeights {
  LaneValues shift{};
  LaneValues current_weight{};
  LaneValues previous_weight{};
};

class InterleavedSystem {
 public:
  /// The optional arrays that at least one request needs.
  struct RequiredArrays {
    bool floor = false;
    bool ceiling = false;
    bool source = false;
  };

  /// Allocates the arrays, and zeroes every row.
  void reset_arrays(const InterleavedShape& shape, RequiredArrays required_arrays, Tape* tape);

  /// Completes the queued copies into the arrays.
  void flush_queues();

  /// Computes `next` from `current` and, after a step's first stage, from `previous`. Returns
  /// whether some lane's complementarity problem was solved inexactly.
  bool solve_stage(const StageWeights& weights, bool first_stage, double* shift_adjoint);
  /// Makes `next` the current values.
  void advance_stage();

  /// `line` counts the lanes of each block in turn.
  [[nodiscard]] ExercisedRows& get_exercised_rows(Index line) { return exercised_[line]; }
  [[nodiscard]] double get_inexactness(Index line) const { return inexactness_[line]; }
  /// Records that `line` of `next` was solved again, without a free boundary between its rows.
  void invalidate_boundary(Index line);

  /// The adjoint of `centre` is that of the discount rate. Arrays that no request needs are null.
  Interleaved lower, centre, upper, floor, ceiling, source;
  Interleaved current, previous;
  double* next = nullptr;
  /// Whether any request has loaded values, a source in this interval, and an obstacle with an
  /// adjoint.
  bool in_use = false;
  bool has_source = false;
  bool bounds_have_adjoints = false;

 private:
  void record_stage(const LaneSolve& solve, Index block, double* shift_adjoint);

  InterleavedShape shape_;
  Tape* tape_ = nullptr;
  AlignedArray memory_;
  /// One for each array.
  std::array<LineQueue, 8> queues_;
  double* pivots_ = nullptr;
  double* boundaries_ = nullptr;
  Index factorised_from_ = 0;
  std::vector<ExercisedRows> exercised_;
  std::vector<double> inexactness_;
};

}  // namespace fdprice::detail
