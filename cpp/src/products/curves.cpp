#include "fdprice/curves.hpp"

#include <algorithm>
#include <cmath>

#include "products/arguments.hpp"

namespace fdprice {
namespace {

// The end time, in years, of the last forward rate, which has no end.
constexpr double unbounded_time = 1e9;

/// The forward rate is `levels[i]` until `ends[i]`.
struct Forwards {
  std::vector<double> ends;
  std::vector<Expression> levels;
};

Forwards compute_forward_rates(const ZeroCurve& curve) {
  const auto& [times, rates] = curve;
  detail::require(!times.empty(), "times must not be empty");
  detail::require(rates.size() == times.size(), "rates must have one entry for each of the ",
                  times.size(), " times, but has ", rates.size());
  Forwards forwards;
  double start = 0;
  Expression integral = 0;  // of the forward rate, up to `start`
  for (std::size_t i = 0; i < times.size(); ++i) {
    const double end = times[i];
    detail::require(end >= 0 && end < unbounded_time && (i == 0 || end > start),
                    "times must be zero or more, and increasing, but times[", i, "] is ", end);
    detail::require_finite(rates[i], "rates");
    if (end == 0) continue;  // a pillar at time zero defines no forward rate
    forwards.ends.push_back(end);
    forwards.levels.push_back((rates[i] * end - integral) / (end - start));
    integral = rates[i] * end;
    start = end;
  }
  forwards.ends.push_back(unbounded_time);
  forwards.levels.push_back(rates.back());
  return forwards;
}

}  // namespace

Expression ZeroCurve::forward() const {
  auto [ends, levels] = compute_forward_rates(*this);
  std::vector<double> numbers;
  for (const Expression& level : levels) {
    if (level.node().operation != detail::Operation::constant)
      return Expression::piecewise(std::move(ends), levels);
    numbers.push_back(level.node().constant);
  }
  return Expression::steps(std::move(ends), std::move(numbers));
}

double ZeroCurve::discount(double time) const {
  detail::require(time >= 0 && time < unbounded_time, "time must be zero or more, but is ", time);
  const auto [ends, levels] = compute_forward_rates(*this);
  double integral = 0;
  double start = 0;
  for (std::size_t i = 0; start < time; ++i) {
    integral += levels[i].at(0) * (std::min(ends[i], time) - start);
    start = ends[i];
  }
  return std::exp(-integral);
}

}  // namespace fdprice
