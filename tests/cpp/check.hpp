// doctest, and the two checks that these tests add to it.
#pragma once

#include <doctest.h>

#include <cmath>
#include <iomanip>
#include <sstream>
#include <stdexcept>

#include "fdprice/fdprice.hpp"

namespace fdprice::testing {

/// Whether a value is within an absolute tolerance. doctest's own `Approx` is relative.
struct AbsoluteComparison {
  double value, expected, tolerance;

  explicit operator bool() const { return std::abs(value - expected) <= tolerance; }
  friend std::ostream& operator<<(std::ostream& out, const AbsoluteComparison& comparison) {
    return out << std::setprecision(15) << comparison.value << " differs from "
               << comparison.expected << std::setprecision(3) << " by "
               << std::abs(comparison.value - comparison.expected) << ", with tolerance "
               << comparison.tolerance;
  }
};

inline AbsoluteComparison is_near(double value, double expected, double tolerance) {
  return {value, expected, tolerance};
}

}  // namespace fdprice::testing

/// The arguments are the value, the expected value and the absolute tolerance.
#define CHECK_NEAR(...) CHECK(fdprice::testing::is_near(__VA_ARGS__))

/// Checks that the expression throws std::invalid_argument, with `substring` in its message.
#define CHECK_INVALID_ARGUMENT(substring, ...) \
  CHECK_THROWS_WITH_AS((__VA_ARGS__), doctest::Contains(substring), std::invalid_argument)
