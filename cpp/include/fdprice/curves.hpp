// Term structures, as the formulas of time that the built-in models accept.
#pragma once

#include <vector>

#include "fdprice/expression.hpp"

namespace fdprice {

/// Continuously compounded zero rates to each of `times`, which are in years and increase. Forward
/// rates are constant between the times. Outside them the zero rate is flat.
///
/// A rate may be an `Expression::column`, or an `Expression::input` to take a derivative by it.
struct ZeroCurve {
  std::vector<double> times{};
  std::vector<Expression> rates{};

  /// Returns the instantaneous forward rate, for use as a model's `rate`, `dividend_yield` or
  /// `forward`.
  [[nodiscard]] Expression forward() const;
  /// Returns the discount factor to `time`. `rates` must be constants.
  [[nodiscard]] double discount(double time) const;
};

}  // namespace fdprice
