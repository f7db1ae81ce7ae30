// Takes time steps by the schemes that treat all the factors at once.
#pragma once

#include <span>
#include <vector>

#include "stepping/rollback.hpp"
#include "stepping/steppers/stage_solver.hpp"

namespace fdprice::detail {

class UnsplitStepper final : public Stepper {
 public:
  void start(const Rollback& rollback) override;
  void take_step(const Step& step, Rollback& rollback) override;

 private:
  void take_startup_step(const Step& step, std::span<const Stage> stages, Rollback& rollback);
  double run_stages(std::span<const Stage> stages, Rollback& rollback);
  void add_known_terms(const Stage& stage, int layer, Rollback& rollback);
  void solve_stage(const Stage& stage, int layer, Rollback& rollback);

  struct LayerState {
    /// The slice before the newest. A stage writes its result here, and then swaps it with the
    /// newest.
    std::vector<double> previous;
    /// The initial slice of a three-level scheme's start-up step.
    std::vector<double> start_values;
    StageSolver solver;
  };
  std::vector<LayerState> layers_;
  /// The y of `Stage`.
  std::vector<double> reference_;
};

}  // namespace fdprice::detail
