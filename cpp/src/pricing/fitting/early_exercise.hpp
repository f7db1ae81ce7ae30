// American options of one expiry under a local volatility. All strikes share one grid and one
// factorisation per step, which makes the early-exercise premium cheap enough to use inside a fit.
#pragma once

#include <span>
#include <vector>

namespace fdprice::detail {

/// The market at one time. The spot is `growth * max(x - paid, 0) + escrow`, where x is the
/// martingale of `DupireStep`. An ex-dividend date has two levels, for before and after the drop.
struct ExerciseLevel {
  double time = 0;
  double discount = 1;
  double growth = 1;
  double paid = 0;
  double escrow = 0;
};

class AmericanChainSolver {
 public:
  /// `vols` is indexed by [time][spot]. Each row applies until its time, and the last from then on.
  AmericanChainSolver(std::span<const double> spots, std::span<const double> times,
                      std::span<const double> vols);

  struct Values {
    std::vector<double> american, european;
  };
  /// Prices calls (`sign` = 1) or puts (-1) that expire at the last of `levels`, by Crank-Nicolson
  /// steps with the Brennan-Schwartz projection. `nodes` are increasing values of x that include 1.
  [[nodiscard]] Values price(std::span<const double> nodes, std::span<const ExerciseLevel> levels,
                             double sign, std::span<const double> strikes) const;

 private:
  /// Returns the harmonic mean of the variance over the cell of each of `nodes`, which unlike a
  /// point value does not alias features narrower than a cell. It is zero at both ends.
  [[nodiscard]] std::vector<double> average_variances(std::span<const double> nodes,
                                                      const ExerciseLevel& level) const;

  std::vector<double> spots_, times_;
  std::vector<double> precisions_;  ///< 1 / vol^2, indexed by [time][spot]
  std::vector<double> integrals_;   ///< of `precisions_` over the spot, from the first
};

}  // namespace fdprice::detail
