// The variable phi in which a factor has unit volatility (Hull and White, 1990, 7-9).
#pragma once

#include <functional>
#include <span>
#include <vector>

namespace fdprice::detail {

/// Solves d phi = du / s(u), with phi zero where u is. The caller takes for u the logarithm of a
/// positive factor, so that the power laws x^alpha all have s = s0 exp(beta u), and a closed form.
/// Any other s is integrated numerically.
class ChangeOfVariable {
 public:
  /// Returns the volatility s, which must be positive, at each u.
  using Volatility = std::function<std::vector<double>(std::span<const double> u)>;

  struct Point {
    double u = 0;
    double volatility = 0;
    double slope = 0;  ///< d volatility / du
  };

  ChangeOfVariable() = default;
  /// Samples `volatility` for u from `lowest` to `highest`.
  ChangeOfVariable(const Volatility& volatility, double lowest, double highest);

  /// For some power laws the result is finite even if `u` is infinite.
  [[nodiscard]] double to_phi(double u) const;
  /// For a tabulated volatility, `Point::slope` is the mean over `width` in phi, so that a kink in
  /// the volatility has its full effect wherever it lies between two nodes.
  [[nodiscard]] Point evaluate_at(double phi, double width) const;

 private:
  [[nodiscard]] Point interpolate_table(double phi) const;

  double scale_ = 1;
  double exponent_ = 0;
  /// The table of the numerical integral. Empty for a power law.
  std::vector<double> u_, volatility_, phi_;
};

}  // namespace fdprice::detail
