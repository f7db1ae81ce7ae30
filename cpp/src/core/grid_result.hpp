#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "fdprice/problem.hpp"

namespace fdprice::detail {

/// The value and its derivatives at today's point, from one grid.
struct GridResult {
  double value = 0;
  std::array<double, max_axes> gradient{};
  std::array<std::array<double, max_factors>, max_factors> hessian{};
  double theta = 0;
  /// The values a coarsest cell away on either side, along the first axis.
  std::array<double, 2> neighbours{};
  /// Bounds on the true value.
  double floor = -HUGE_VAL;
  double ceiling = HUGE_VAL;
  /// Whether a bound binds at a node that the derivatives use.
  bool touches_obstacle = false;
  /// The effect of a nearby free boundary on the Greeks.
  struct {
    /// If the boundary is within two cells: the point's signed distance from it, and gamma's jump
    /// there.
    double distance = NAN;
    double gamma_jump = 0;
    /// The errors from tracking the boundary in finite time steps, which extrapolation may not
    /// detect.
    double theta_lag = 0;
    double gamma_lag = 0;
  } boundary{};
  /// Bounds on the errors from rounding in `float`. Zero for a solve in `double`.
  struct {
    double value = 0;
    double delta = 0;
    double gamma = 0;
    double theta = 0;
  } rounding{};
  /// Whether the error depends on the nodes' positions, and so has no asymptotic expansion.
  bool is_irregular = false;
  std::int64_t node_steps = 0;
  std::int64_t iterations = 0;
  std::int64_t psor_iterations = 0;
  /// The derivative by each input, if the request has a `gradient_size`.
  std::vector<double> input_gradient{};

  /// Reuses the memory of `input_gradient`.
  void reset(int inputs) {
    value = theta = 0;
    gradient = {};
    hessian = {};
    neighbours = {};
    floor = -HUGE_VAL;
    ceiling = HUGE_VAL;
    touches_obstacle = is_irregular = false;
    boundary = {};
    rounding = {};
    node_steps = iterations = psor_iterations = 0;
    input_gradient.assign(inputs, 0);
  }
};

}  // namespace fdprice::detail
