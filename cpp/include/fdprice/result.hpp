// The results of pricing.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "fdprice/method.hpp"
#include "fdprice/problem.hpp"

namespace fdprice {

inline constexpr int max_sensitivities = 8;

/// Estimates of the Greeks' errors, under the names that they have in `Result`.
struct GreekErrors {
  double delta = 0;
  double gamma = 0;
  double theta = 0;
  std::array<double, max_axes> gradient{};
  std::array<std::array<double, max_factors>, max_factors> hessian{};
  std::array<double, max_sensitivities> sensitivities{};
  std::vector<double> derivatives{};
};

struct Result {
  double value = 0;
  /// Estimates |value - true value|, the grid's truncation included. NaN for a grid of given size.
  double error = 0;
  /// Whether `error` is within the tolerance.
  bool converged = false;
  /// The first and second derivatives by the first factor.
  double delta = 0;
  double gamma = 0;
  /// The derivative of the value by calendar time, per year.
  double theta = 0;
  /// The first derivatives by every axis, and the second by every pair of factors.
  std::array<double, max_axes> gradient{};
  std::array<std::array<double, max_factors>, max_factors> hessian{};
  /// One for each of `Options::sensitivities`.
  std::array<double, max_sensitivities> sensitivities{};

  /// The node counts of the finest grid. Zero for axes that the problem does not have.
  std::array<int, max_axes> nodes{};
  int steps = 0;
  Scheme scheme = Scheme::automatic;
  /// Nodes times implicit solves, over all the grids.
  std::int64_t node_steps = 0;
  /// The iteration counts of the linear solver and of PSOR, over all steps of the finest grid.
  std::int64_t iterations = 0;
  std::int64_t psor_iterations = 0;
  /// One for each of `Options::derivatives`.
  std::vector<double> derivatives{};
  GreekErrors errors{};
};

/// The contract's value on the finest grid at one time, with each state at its initial value.
struct TimeSlice {
  double time = 0;
  /// The nodes of each factor.
  std::vector<std::vector<double>> nodes{};
  /// The first factor varies fastest.
  std::vector<double> values{};
};

/// The range of the first factor over which a bound binds. `lower` or `upper` is infinite if the
/// range extends to the end of the grid.
struct ExerciseRegion {
  double time = 0;
  double lower = 0;
  double upper = 0;
};

struct Solution {
  Result result{};
  /// From today to expiry. Long rollbacks are thinned to a few hundred slices.
  std::vector<TimeSlice> slices{};
  /// From today to expiry, at the times when the region is not empty. One-factor problems only.
  std::vector<ExerciseRegion> exercise{};
};

}  // namespace fdprice
