// The initial estimate of a call's or a put's implied volatility, from Black's formula.
#pragma once

#include "pricing/implied/quote.hpp"

namespace fdprice::detail {

/// An option whose value increases with the volatility. All amounts are present values.
struct BlackOption {
  /// 1 for a call, and -1 for a put.
  double sign = 1;
  double expiry = 0;
  /// The two legs that are exchanged at expiry.
  double asset = 0;
  double cash = 0;
  /// A lower bound on the value of early exercise at zero volatility.
  double early_exercise_value = 0;
  /// The limit of the value as the volatility tends to infinity.
  double ceiling = 0;
  /// Whether Black's formula gives its value.
  bool exact = false;
};

/// Black's formula ignores early exercise, and so overestimates an American option's volatility.
SearchStart estimate_from_black(const Quote& quote, const BlackOption& option);

}  // namespace fdprice::detail
