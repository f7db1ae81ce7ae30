#include "pricing/implied/scan.hpp"

#include <algorithm>
#include <cmath>
#include <span>

namespace fdprice::detail {
namespace {

// The initial volatility is multiplied by powers of `scan_ratio`, within [scan_low, scan_high].
constexpr double scan_ratio = 1.5;
constexpr double scan_low = 0.002;
constexpr double scan_high = 4;
// The highest power, which is enough to cross that range from either end.
constexpr int scan_powers = 19;
constexpr double typical_vol = 0.25;
// If no two values bracket the quote, the scan samples this many pairs around the nearest sample,
// at halving distances, in case the value has an extremum there.
constexpr int inward_pair_count = 6;
// Widens the bracket, since a root at its end may move just outside it on a finer grid.
constexpr double scan_margin = 1.02;
// If a solve's error exceeds |residual|, it is repeated with the error divided by this.
constexpr double tolerance_reduction = 8;

}  // namespace

Scan::Scan(const Quote& quote, double initial_vol)
    : quote_(quote),
      centre_(std::clamp(initial_vol > 0 ? initial_vol : typical_vol, scan_low, scan_high)),
      trial_{centre_, quote.max_tol} {}

std::optional<SearchStart> Scan::record_trial(double value, double error) {
  const double residual = value - quote_.price;
  if (std::abs(residual) < error && trial_.tol > quote_.tol) {
    trial_.tol = std::max(std::min(error, trial_.tol) / tolerance_reduction, quote_.tol);
    return std::nullopt;
  }
  samples_.push_back({trial_.vol, residual});
  if ((residual > 0) != (samples_.front().residual > 0)) return make_bracket();

  while (const std::optional<double> vol = choose_next_vol()) {
    if (std::ranges::find(samples_, *vol, &Sample::vol) != samples_.end()) continue;
    trial_ = {*vol, quote_.max_tol};
    return std::nullopt;
  }
  const Sample best = find_nearest_sample();
  if (std::abs(best.residual) <= quote_.tol) return SearchResult{Outcome::no_vega};
  return make_out_of_range_result(quote_, best.vol, quote_.price + best.residual);
}

/// The sequence is: outward pairs (above, then below), `min_implied_vol`, then inward pairs.
std::optional<double> Scan::choose_next_vol() {
  const int sample_index = sample_index_++;
  const int inward = sample_index - 2 * scan_powers - 1;
  if (inward < -1) {
    const int power = (sample_index / 2 + 1) * (sample_index % 2 == 0 ? 1 : -1);
    return std::clamp(centre_ * std::pow(scan_ratio, power), scan_low, scan_high);
  }
  if (inward == -1) return min_implied_vol;
  if (inward >= 2 * inward_pair_count) return std::nullopt;
  const bool above = inward % 2 == 0;
  if (above) centre_ = find_nearest_sample().vol;
  const double exponent = std::ldexp(above ? 0.5 : -0.5, -(inward / 2));
  return std::clamp(centre_ * std::pow(scan_ratio, exponent), min_implied_vol, scan_high);
}

Scan::Sample Scan::find_nearest_sample() const {
  return std::ranges::min(samples_, {},
                          [](const Sample& sample) { return std::abs(sample.residual); });
}

/// The last sample is the first whose residual changed sign. Pairs it with the closest in
/// volatility.
SecantStart Scan::make_bracket() const {
  const Sample last = samples_.back();
  const auto distance = [&](const Sample& each) { return std::abs(std::log(each.vol / last.vol)); };
  const Sample other =
      std::ranges::min(std::span(samples_).first(samples_.size() - 1), {}, distance);
  const double rise = (last.residual - other.residual) / std::log(last.vol / other.vol);
  const double sign = std::copysign(1.0, rise);
  return {.vol = last.vol * std::exp(-last.residual / rise),
          .low = std::min(last.vol, other.vol) / scan_margin,
          .high = std::max(last.vol, other.vol) * scan_margin,
          .sign = sign,
          .floor = sign * quote_.price - std::abs(rise)};
}

}  // namespace fdprice::detail
