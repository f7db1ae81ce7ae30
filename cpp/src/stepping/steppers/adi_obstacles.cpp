#include "stepping/steppers/adi_obstacles.hpp"

#include "core/kernels/kernels.hpp"

namespace fdprice::detail {

void AdiObstacles::start(Rollback& rollback, int layer) {
  rollback_ = &rollback;
  equation_ = &rollback.equation(layer);
  layer_ = layer;
  multiplier_.clear();
}

AdiObstacles::StepConstraints AdiObstacles::begin_step(double length) {
  const SolveRequest& request = rollback_->get_request();
  const Obstacles obstacles = equation_->obstacles();
  const bool implicit =
      obstacles.has_any() && request.method->exercise != ExerciseSolver::projection;
  const bool splits = implicit && (obstacles.ceiling != nullptr || request.properties->extreme);
  length_ = length;
  multiplier_.resize(splits ? rollback_->slice().mesh.count_all_points() : 0);
  constraints_ = {.floor = implicit && !splits ? obstacles.floor : nullptr,
                  .multiplier = splits ? multiplier_.data() : nullptr};
  return constraints_;
}

void AdiObstacles::finish_step(const double* change) {
  Slice& slice = rollback_->slice();
  double* values = slice.layers[layer_].data();
  if (constraints_.multiplier != nullptr) return finish_split_step(change, values);
  const Obstacles obstacles = equation_->obstacles();
  rollback_->get_thread_pool().parallel_for(
      slice.mesh.count_all_points(), 1, [&](Index first, Index end, auto& /*scratch*/) {
        const LineKernels& kernel = get_kernels().lines;
        if (!obstacles.has_any()) return kernel.add({values, change}, first, end);
        if (constraints_.floor != nullptr)
          return kernel.add_with_floor(values, change, constraints_.floor, first, end);
        for (Index i = first; i < end; ++i) values[i] = obstacles.clamp(i, values[i] + change[i]);
      });
}

/// Subtracts the old multiplier's contribution, clamps to the obstacles, and updates the
/// multiplier.
void AdiObstacles::finish_split_step(const double* change, double* values) {
  const Mesh& mesh = rollback_->slice().mesh;
  double* multiplier = multiplier_.data();
  equation_->for_each_fixed(mesh, [multiplier](Index at, double) { multiplier[at] = 0; });
  const auto work = [=, obstacles = equation_->obstacles(), length = length_,
                     per_time = 1 / length_](Index first, Index end, auto& /*scratch*/) {
    for (Index i = first; i < end; ++i) {
      const double free = values[i] + change[i] - length * multiplier[i];
      values[i] = obstacles.clamp(i, free);
      multiplier[i] = (values[i] - free) * per_time;
    }
  };
  rollback_->get_thread_pool().parallel_for(mesh.count_all_points(), 1, work);
}

}  // namespace fdprice::detail
