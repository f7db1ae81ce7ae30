#include "stepping/steppers/adi_factors.hpp"

#include <utility>

#include "stepping/solvers/tridiagonal.hpp"

namespace fdprice::detail {

void AdiFactors::start(Rollback& rollback, int layer) {
  rollback_ = &rollback;
  equation_ = &rollback.equation(layer);
  layer_ = layer;
  matrix_version_ = -1;
  for (LineSolver& solver : solvers_) solver.set_direction(false);
}

/// The first axis is solved first, since its coefficients depend on the other factors. Otherwise a
/// fast variance process would transport undamped oscillations to where the spot's diffusion
/// vanishes, and they would grow.
void AdiFactors::solve(double k, double* change, const double* floor) {
  if (std::exchange(matrix_version_, equation_->matrix_version) != equation_->matrix_version) {
    for (LineSolver& solver : solvers_) solver.reset();
  }
  if (floor != nullptr) set_directions(floor);
  const Slice& slice = rollback_->slice();
  const Mesh& mesh = slice.mesh;
  const auto& extreme = rollback_->get_request().properties->extreme;
  for (int axis = 0; axis < mesh.factors; ++axis) {
    const Bands& bands = equation_->terms.bands[axis];
    const LineFloor above{.floor = floor,
                          .values = slice.layers[layer_].data(),
                          .accuracy = rollback_->get_request().plan->compute_solver_tolerance(k),
                          .subtracts_multiplier = axis + 1 < mesh.factors};
    set_fixed_changes(change);
    solvers_[axis].solve(mesh, axis, bands, k, change, rollback_->get_thread_pool(),
                         floor != nullptr ? &above : nullptr);
    if (extreme && axis == 0)
      coupling_.couple_columns(mesh, extreme->axis, extreme->side, bands, k, change);
  }
  set_fixed_changes(change);
}

/// Makes each axis's elimination end where `floor` is highest, judged on the middle line.
void AdiFactors::set_directions(const double* floor) {
  const Mesh& mesh = rollback_->slice().mesh;
  for (int axis = 0; axis < mesh.factors; ++axis) {
    Index middle = 0;
    for (int other = 0; other < mesh.rank; ++other) {
      if (other != axis) middle += mesh.size(other) / 2 * mesh.stride(other);
    }
    solvers_[axis].set_direction(
        is_binding_at_end(floor + middle, mesh.size(axis), mesh.stride(axis)));
  }
}

void AdiFactors::set_fixed_changes(double* change) const {
  const Slice& slice = rollback_->slice();
  const double* values = slice.layers[layer_].data();
  equation_->for_each_fixed(slice.mesh,
                            [=](Index at, double given) { change[at] = given - values[at]; });
}

void AdiFactors::couple_columns(double* values) {
  if (const auto& extreme = rollback_->get_request().properties->extreme)
    coupling_.couple_columns(rollback_->slice().mesh, extreme->axis, extreme->side, values);
}

}  // namespace fdprice::detail
