#include "refinement/executor_selection.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "refinement/limits.hpp"

namespace fdprice::detail {
namespace {

// A batch's tape has no checkpoints. With this many node-steps in each lane, it takes up to 64 MB.
constexpr double max_batch_adjoint_work = 1e5;

// Rounding may take this fraction of the tolerance, and this fraction of gamma.
constexpr double max_rounding_fraction = 0.25;
constexpr double max_gamma_rounding_fraction = 0.02;
// Each step adds a rounding error of up to about this fraction of the contract's scale.
constexpr double expected_rounding_per_step = 0.25 * std::numeric_limits<float>::epsilon();
// Each cell must span this fraction of its level, or rounding would distort the mesh.
constexpr double min_relative_spacing = 5e-5;
// A product of three scales or levels within this factor of 1 is within the range of `float`.
constexpr double max_magnitude = 1e10;

bool is_moderate(double magnitude) {
  return magnitude < max_magnitude && magnitude > 1 / max_magnitude;
}

}  // namespace

Executor select_executor(const SolverSelection& selection, const Plan& plan, int refinement,
                         bool needs_adjoint, bool uses_float) {
  if (!selection.is_interleaved) return Executor::general;
  // A mesh that follows a wall needs new nodes, bands and obstacles at each stage. Formulas are
  // then quicker on contiguous lines than on lanes, which are seldom full for such trades.
  if (!selection.is_batchable || plan.axes[0].motion == MeshMotion::walls)
    return Executor::interleaved;
  if (needs_adjoint &&
      plan.estimate_work(refinement) * selection.properties.layer_count > max_batch_adjoint_work)
    return Executor::interleaved;
  return uses_float ? Executor::batch_float : Executor::batch_double;
}

bool is_float_sufficient(const Plan& plan, const Program& program, int refinement) {
  const AxisPlan& axis = plan.axes[0];
  // A step for theta differences two values, and a moving mesh would round its nodes at each step.
  if (program.has_theta_step || axis.motion != MeshMotion::none || program.step_count == 0)
    return false;
  // The first three grids share a precision.
  const double finest = std::max(refinement, 4);
  const double step_count = static_cast<double>(program.step_count) * finest;
  if (expected_rounding_per_step * step_count * plan.scale > max_rounding_fraction * plan.tolerance)
    return false;

  const Layout& layout = axis.layout;
  const double extent = std::max(std::abs(layout.lower.x), std::abs(layout.upper.x));
  const double spacing = axis.placement.estimate_min_spacing(layout) / finest;
  if (!is_moderate(plan.scale)) return false;
  if (layout.coordinate == Coordinate::logarithmic)
    return spacing > min_relative_spacing && extent < std::log(max_magnitude);
  return spacing > min_relative_spacing * extent && is_moderate(extent * extent);
}

bool is_rounding_excessive(const GridResult& grid, const Plan& plan) {
  if (!std::isfinite(grid.value)) return true;
  if (rounding_amplification * grid.rounding.value > max_rounding_fraction * plan.tolerance)
    return true;
  const double gamma = std::abs(grid.hessian[0][0]);
  if (gamma < rounding_amplification * grid.rounding.gamma) return true;  // its sign is unknown
  // A gamma near zero is measured against delta over a standard deviation.
  const double min_gamma = grid.rounding.gamma / max_gamma_rounding_fraction;
  return gamma < min_gamma &&
         min_greek_fraction * std::abs(grid.gradient[0]) < min_gamma * plan.compute_level_std_dev();
}

}  // namespace fdprice::detail
