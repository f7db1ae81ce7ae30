// The forward equation: many payoffs under one model from one solve (Tavella and Randall, 2000,
// chapter 1). It is the transpose of the rollback, so on one grid the two agree to rounding.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "fdprice/price.hpp"

namespace fdprice {

struct ForwardOptions {
  /// Whether to compute delta, gamma and theta, which take most of the work.
  bool greeks = true;
  /// Whether an unconverged row receives its best result, instead of being returned for `price`.
  bool keeps_misses = false;
};

/// Prices a batch whose rows share a model and pay only at their expiries, and passes each result
/// to `receive`. A result may depend on the other rows, within the tolerance.
///
/// Returns the rows that remain for `price`: all of them if the forward equation does not support
/// the problem or the method, and otherwise those that expire today or do not converge.
[[nodiscard]] std::vector<std::size_t> price_forward(
    const Problem& problem, std::size_t rows,
    const std::function<void(std::size_t row, const Result&)>& receive, const Options& options = {},
    const ForwardOptions& forward = {});

/// The present value of one unit paid at `time` if the factors are at a given grid node.
struct StatePrices {
  double time = 0;
  /// The nodes of each factor.
  std::vector<std::vector<double>> nodes{};
  /// The first factor varies fastest. They sum to the discount factor.
  std::vector<double> prices{};
  /// The estimated maximum error of the first factor's cumulative distribution. NaN for a grid of
  /// fixed size.
  double error = 0;
};

/// `times` must be positive and increasing. `options.tol` applies to `StatePrices::error`, and
/// defaults to 1e-4.
std::vector<StatePrices> state_prices(const Dynamics& dynamics, std::span<const double> times,
                                      const Options& options = {});

/// The expectation of the model's squared volatility conditional on the spot, for each time
/// interval.
struct ConditionalVariances {
  std::vector<double> spots{};
  /// The end of each interval.
  std::vector<double> times{};
  /// A row of `spots.size()` for each time.
  std::vector<double> variances{};
};

/// Calibrates stochastic-local volatility. If the first factor's volatility is multiplied by the
/// leverage `local_vol / sqrt(variances)`, option prices match those under `local_vol` alone. The
/// intervals end at `times`, and at the model's own dates before the last of them.
ConditionalVariances fit_leverage(const Dynamics& dynamics, const Expression& local_vol,
                                  std::span<const double> times, const Options& options = {});

}  // namespace fdprice
