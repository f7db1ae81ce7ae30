#include "stepping/batch/float_rounding.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace fdprice::detail {
namespace {

// In units of the machine epsilon times the value. Together they cover the difference from `double`
// in over 99% of random options and barriers, with and without dividends.
/// The error of the value for each time step, and apart from the steps.
constexpr double value_rounding_per_step = 0.75;
constexpr double initial_value_rounding = 6;
/// The error of the difference, and of the second difference, between adjacent nodes.
constexpr double difference_rounding = 3;
/// The error of a level in a formula, such as a strike, in units of the machine epsilon times it.
constexpr double level_rounding = 2;

}  // namespace

void estimate_float_rounding(const SolveRequest& request, const LocalEquation& equation,
                             double level, double spacing, double gamma_noise_factor) {
  constexpr double epsilon = std::numeric_limits<float>::epsilon();
  GridResult& grid = *request.result;
  const double magnitude =
      std::max({std::abs(grid.value), std::abs(grid.neighbours[0]), std::abs(grid.neighbours[1])});
  const auto step_count = static_cast<double>(request.program->step_count * request.refinement);
  const double relative_error =
      epsilon * (initial_value_rounding + value_rounding_per_step * step_count);
  // Strikes and barriers are rounded too, which moves the solution along the axis.
  const double level_error = level_rounding * epsilon * std::abs(level);
  const double noise = difference_rounding * epsilon * magnitude;
  const double delta = std::abs(grid.gradient[0]);
  const double gamma = std::abs(grid.hessian[0][0]);

  auto& errors = grid.rounding;
  errors.value = relative_error * magnitude + level_error * delta;
  errors.delta = relative_error * delta + level_error * gamma + noise / spacing;
  // Gamma may come from the equation, and then takes the error of delta's term in it.
  const double drift_ratio = std::min(std::abs(equation.drift) / equation.diffusion, 1 / spacing);
  errors.gamma = noise * (gamma_noise_factor + (drift_ratio > 0 ? drift_ratio / spacing : 0)) +
                 relative_error * gamma;
  errors.theta = std::abs(equation.rate) * errors.value + std::abs(equation.drift) * errors.delta +
                 equation.diffusion * errors.gamma;
}

}  // namespace fdprice::detail
