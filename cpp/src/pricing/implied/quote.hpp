// The inputs, the trial solves and the result of an implied-volatility search.
#pragma once

#include <cstdint>
#include <limits>
#include <variant>

namespace fdprice::detail {

inline constexpr double min_implied_vol = 1e-4;
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

/// A price to invert, and the tolerances of the search.
struct Quote {
  /// `default_tol` is the contract's default pricing tolerance.
  Quote(double quoted_price, double requested_tol, double default_tol);

  double price;
  /// The tolerance of the final solve, unless a small vega requires a tighter one.
  double tol;
  /// The loosest and the tightest tolerance of any solve.
  double max_tol = 0;
  double min_tol = 0;
  /// The maximum error of a returned volatility.
  double vol_tol = 0;
};

/// A solve that the search needs next.
struct Trial {
  double vol = 0;
  double tol = 0;
};

/// Python maps these to messages by their numeric values.
enum class Outcome : std::uint8_t {
  found,
  missing,          ///< the price is not finite
  below_intrinsic,  ///< `bound` is the intrinsic value
  above_ceiling,    ///< `bound` is the upper limit of the value
  below_search,     ///< `bound` is the lowest value found, at `vol`
  above_search,     ///< `bound` is the highest value found, at `vol`
  no_vega,
  not_converged,
};

struct SearchResult {
  Outcome outcome = Outcome::found;
  double vol = not_a_number;
  double bound = not_a_number;
  /// Whether the last solve met the quote's tolerance.
  bool converged = true;
};

/// The result when no volatility matches `quote`. `value`, at `vol`, is the closest found.
inline SearchResult make_out_of_range_result(const Quote& quote, double vol, double value) {
  return {quote.price > value ? Outcome::above_search : Outcome::below_search, vol, value};
}

/// The search solves for sign * value - floor, which is positive and increases with the volatility.
struct SecantStart {
  double vol = 0;
  double low = 0;
  double high = 0;
  double sign = 1;
  double floor = 0;
  /// The derivative of that function by log(vol), divided by its value at the root.
  double slope = 1;
  /// The relative uncertainty of `slope`, even if `vol` is the root.
  double slope_uncertainty = 1;
  /// Whether `vol` is the root, up to discretisation error.
  bool exact = false;
  /// Whether `floor` is the value's lower limit, which bounds how fast the slope can change.
  bool floor_is_limit = false;
};

/// The start of the secant search, or the result if no search is needed.
using SearchStart = std::variant<SecantStart, SearchResult>;

}  // namespace fdprice::detail
