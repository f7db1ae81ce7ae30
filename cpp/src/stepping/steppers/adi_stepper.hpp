// Takes time steps by the alternating-direction schemes.
#pragma once

#include <vector>

#include "schemes/adi.hpp"
#include "stepping/steppers/adi_factors.hpp"
#include "stepping/steppers/adi_obstacles.hpp"

namespace fdprice::detail {

class AdiStepper final : public Stepper {
 public:
  void start(const Rollback& rollback) override;
  void take_step(const Step& step, Rollback& rollback) override;

 private:
  /// The state of one layer that persists between steps.
  struct LayerState {
    AdiFactors factors;
    AdiObstacles obstacles;
    /// The source at the start of the step.
    std::vector<double> source;
  };

  void take_split_step(const Step& step, const Splitting& splitting);
  void prepare_layer(int layer, const Step& step);
  void step_layer(int layer, double dt, const Splitting& splitting);
  double* copy_change_to_prediction();
  void add_arrays(const Sum& sum);

  Rollback* rollback_ = nullptr;
  std::vector<LayerState> layers_;
  /// `change_` holds F and then the step's change. `prediction_` holds D of `Splitting`.
  AlignedArray change_, prediction_;
};

}  // namespace fdprice::detail
