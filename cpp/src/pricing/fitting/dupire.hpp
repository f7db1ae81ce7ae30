// Dupire's forward equation, which gives the options of every strike in one solve.
#pragma once

#include <span>

namespace fdprice::detail {

/// During a step the spot is `growth * (x - paid)`. `growth` is the forward price without cash
/// dividends, and `paid` is the sum of the dividends so far, each divided by `growth` on its date.
/// Then x is a continuous martingale that starts at 1.
struct DupireStep {
  double length = 0;
  double growth = 1;
  double paid = 0;
};

/// A local volatility that is linear between `spots`, and flat outside them.
struct VolatilityRow {
  std::span<const double> spots{};
  std::span<const double> vols{};
  /// Optional: the derivative of each volatility by each parameter, indexed by [spot][parameter].
  std::span<const double> slopes{};
};

/// Steps forward u(k), the time value of an option on x that is struck at k:
///
///     u_t = (vol (k - paid))^2 (u_kk + delta(k - 1)) / 2,
///
/// by TR-BDF2. Unlike a call's price, u keeps its relative accuracy in both tails.
///
/// `strikes` are increasing values of k, with k = 1 at an interior node. u stays zero at both ends.
/// `tangents` is empty, or holds derivatives of u indexed by [strike][column]. The last columns are
/// derivatives by the parameters of `row`, and the others by the parameters of earlier rows.
void advance_dupire(std::span<const double> strikes, std::span<const DupireStep> steps,
                    const VolatilityRow& row, std::span<double> time_values,
                    std::span<double> tangents = {});

}  // namespace fdprice::detail
