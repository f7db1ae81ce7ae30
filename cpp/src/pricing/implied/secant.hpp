// A safeguarded secant search for one volatility.
#pragma once

#include <cmath>
#include <optional>

#include "pricing/implied/quote.hpp"

namespace fdprice::detail {

/// Intermediate solves use loose tolerances, matched to the expected residual. The last solve uses
/// the full tolerance, and a final step, with no further solve, removes its small residual.
///
/// With x = log(vol) and y = 2 sqrt((sign * value - floor) / target) - 2, the root is at y = 0. The
/// square root linearises the quadratic growth of an American option above its intrinsic value.
class Secant {
 public:
  Secant(const Quote& quote, const SecantStart& start);

  [[nodiscard]] Trial get_trial() const { return {std::exp(x_), tol_}; }
  /// Records the result of `get_trial()`. Returns nothing if another trial is needed.
  std::optional<SearchResult> record_trial(double value, double error);

 private:
  struct Sample {
    double x = 0;
    double y = 0;
    /// The solve's error, in y.
    double noise = 0;
    double tol = 0;
  };

  void update_slope(const Sample& sample);
  void take_safeguarded_step(double step, bool at_floor);
  [[nodiscard]] double compute_value_tolerance() const;
  [[nodiscard]] double compute_final_tol() const;
  [[nodiscard]] double choose_trial_tol(double expected_residual, double target_tol) const;
  [[nodiscard]] SearchResult accept_root(double x, double error) const;

  Quote quote_;
  double sign_, floor_, target_;
  double x_;
  /// The range of x that may be tried.
  double min_x_, max_x_;
  /// The bracket so far.
  double low_ = -HUGE_VAL;
  double high_ = HUGE_VAL;
  /// dy / dx, and its relative uncertainty.
  double slope_, slope_uncertainty_;
  double tol_ = 0;
  std::optional<Sample> last_;
  int solve_count_ = 0;
  bool floor_is_limit_;
};

}  // namespace fdprice::detail
