#include "lattice/change_of_variable.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// Cells sampled to detect a power law. A false match would cost accuracy, not correctness.
constexpr int power_law_test_cells = 32;
constexpr double power_law_tolerance = 1e-9;
// Gives a second-order interpolation error of about 1e-6 of the variance.
constexpr int table_cells = 2048;

std::vector<double> make_uniform_points(double lowest, double highest, int cells) {
  std::vector<double> points(cells + 1);
  for (int i = 0; i <= cells; ++i) points[i] = lowest + (highest - lowest) * i / cells;
  return points;
}

/// Returns the index of the cell of `points` that contains `x`, clamped to the first or last cell.
std::size_t find_cell(const std::vector<double>& points, double x) {
  return std::upper_bound(points.begin() + 1, points.end() - 1, x) - points.begin() - 1;
}

}  // namespace

ChangeOfVariable::ChangeOfVariable(const Volatility& volatility, double lowest, double highest) {
  const std::vector<double> u = make_uniform_points(lowest, highest, power_law_test_cells);
  const std::vector<double> s = volatility(u);
  const double growth = std::log(s.back() / s.front());
  exponent_ = std::abs(growth) < power_law_tolerance ? 0 : growth / (highest - lowest);
  scale_ = s.front() * std::exp(-exponent_ * lowest);
  const auto matches_power_law = [&](double point, double sampled) {
    return std::abs(scale_ * std::exp(exponent_ * point) / sampled - 1) < 2 * power_law_tolerance;
  };
  if (std::ranges::equal(u, s, matches_power_law)) return;

  u_ = make_uniform_points(lowest, highest, table_cells);
  volatility_ = volatility(u_);
  phi_.assign(u_.size(), 0);
  for (int i = 0; i < table_cells; ++i) {
    phi_[i + 1] = phi_[i] + 2 * (u_[i + 1] - u_[i]) / (volatility_[i] + volatility_[i + 1]);
  }
  const double origin = to_phi(0);
  for (double& each : phi_) each -= origin;
}

double ChangeOfVariable::to_phi(double u) const {
  if (u_.empty()) return (exponent_ == 0 ? u : -std::expm1(-exponent_ * u) / exponent_) / scale_;
  const std::size_t i = find_cell(u_, u);
  return phi_[i] + (phi_[i + 1] - phi_[i]) * (u - u_[i]) / (u_[i + 1] - u_[i]);
}

ChangeOfVariable::Point ChangeOfVariable::evaluate_at(double phi, double width) const {
  if (u_.empty()) {
    if (exponent_ == 0) return {scale_ * phi, scale_, 0};
    const double scaled_phi = exponent_ * scale_ * phi;
    const double volatility = scale_ / (1 - scaled_phi);
    return {-std::log1p(-scaled_phi) / exponent_, volatility, exponent_ * volatility};
  }
  const Point below = interpolate_table(phi - width / 2);
  const Point above = interpolate_table(phi + width / 2);
  Point point = interpolate_table(phi);
  point.slope = (above.volatility - below.volatility) / (above.u - below.u);
  return point;
}

ChangeOfVariable::Point ChangeOfVariable::interpolate_table(double phi) const {
  const std::size_t i = find_cell(phi_, phi);
  const double fraction = (phi - phi_[i]) / (phi_[i + 1] - phi_[i]);
  return {phi == 0 ? 0 : std::lerp(u_[i], u_[i + 1], fraction),
          std::lerp(volatility_[i], volatility_[i + 1], std::clamp(fraction, 0.0, 1.0))};
}

}  // namespace fdprice::detail
