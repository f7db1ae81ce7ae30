// Brackets the implied volatility of a contract whose dependence on the volatility is unknown.
#pragma once

#include <optional>
#include <vector>

#include "pricing/implied/quote.hpp"

namespace fdprice::detail {

/// Samples outward from an initial volatility until two values bracket the quote. Does not assume
/// monotonicity: a barrier option's value may decrease with the volatility, or have a maximum.
class Scan {
 public:
  /// An `initial_vol` that is not positive selects `typical_vol`.
  Scan(const Quote& quote, double initial_vol);

  [[nodiscard]] const Quote& quote() const { return quote_; }
  [[nodiscard]] Trial get_trial() const { return trial_; }
  /// Records the result of `get_trial()`. Returns nothing if another trial is needed.
  std::optional<SearchStart> record_trial(double value, double error);

 private:
  struct Sample {
    double vol = 0;
    /// value - quoted price
    double residual = 0;
  };

  [[nodiscard]] std::optional<double> choose_next_vol();
  [[nodiscard]] Sample find_nearest_sample() const;
  [[nodiscard]] SecantStart make_bracket() const;

  Quote quote_;
  /// The trial volatilities are this times powers of `scan_ratio`.
  double centre_;
  int sample_index_ = 0;
  Trial trial_;
  std::vector<Sample> samples_;
};

}  // namespace fdprice::detail
