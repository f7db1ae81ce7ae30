#include "planning/bands.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// Jumps widen a band to at most e^12 times the mean, since the FFT's rounding error grows with the
// range.
constexpr double max_jump_distance = 12;
// However rare the jumps, the dense region covers this fraction of the total variance.
constexpr double min_jump_variance_fraction = 0.003;

// The mesh follows the drift between jumps only while some paths have no jump. Once that drift adds
// up to k standard deviations, k^2 jumps are expected. This is the limit on k.
constexpr double max_followed_drift = 4;

}  // namespace

std::optional<JumpSpread> compute_jump_spread(const JumpMeasure& jumps, Distances distances,
                                              double expiry, double half_width) {
  // The near band is the scale on which a kink is smoothed, to which a rare jump adds little.
  const double diffusion = std::pow(std::min(distances[near_below], distances[near_above]), 2);
  const double total_variance =
      diffusion + expiry * jumps.integrate([](double x) { return x * x; });
  if (total_variance == diffusion) return std::nullopt;
  double variance = total_variance;
  for (int iteration = 0; iteration < 4; ++iteration) {
    variance =
        diffusion + expiry * jumps.integrate([=](double x) { return std::min(x * x, variance); });
    variance = std::max(variance, min_jump_variance_fraction * total_variance);
  }
  const double std_dev = std::sqrt(variance);
  const double small = std_dev / 100;
  const double compensation =
      jumps.integrate([=](double x) { return std::abs(x) > small ? std::expm1(x) : 0; });
  const bool dominant =
      diffusion < std::max(std::abs(compensation) * expiry * std_dev, variance) / 10;
  const bool follows_drift =
      dominant && std::abs(compensation) * expiry < max_followed_drift * std_dev;
  const double drift = follows_drift ? -compensation : 0;

  const double convexity = jumps.compute_cumulant(1);
  for (const int quantile : {far_below, far_above}) {
    // Chernoff's bound, at the tail probability of `half_width` under diffusion alone.
    const double spread = std::pow(distances[quantile] / half_width, 2) / 2;
    double distance = HUGE_VAL;
    double u = half_width / std_dev * 4;
    while (u > 0.05) {
      const double tilt = get_quantile_sign(quantile) * u;
      const double cumulant = jumps.compute_cumulant(tilt) - tilt * (convexity + drift);
      const double bound = (spread * u * u + expiry * cumulant + half_width * half_width / 2) / u;
      // The bound has one minimum, once it is past the u at which the exponentials are capped.
      if (bound > distance && distance < max_jump_distance) break;
      distance = std::min(distance, bound);
      u /= 1.5;
    }
    const double mean_offset =
        std::max(-get_quantile_sign(quantile) * drift * expiry, 0.0);  // from the jump-free path
    distances[quantile] =
        std::max({distances[quantile], std::min(distance, max_jump_distance + mean_offset),
                  half_width * std_dev / 2});
  }
  distances[near_below] = distances[near_above] = std_dev;
  return JumpSpread{distances, dominant, drift};
}

}  // namespace fdprice::detail
