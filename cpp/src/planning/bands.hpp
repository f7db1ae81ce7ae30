// The bands around a factor's expected path, and how jumps widen them.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "planning/jump_measure.hpp"

namespace fdprice::detail {

/// The edges of the near band, of one standard deviation, and of the far band, which the grid must
/// cover.
enum Quantile : std::uint8_t { far_below, near_below, near_above, far_above };
inline constexpr int quantile_count = 4;

constexpr double get_quantile_sign(int quantile) { return quantile <= near_below ? -1 : 1; }
constexpr bool is_far(int quantile) { return quantile == far_below || quantile == far_above; }

/// The nonnegative distance from the mean to each quantile.
using Distances = std::array<double, quantile_count>;

struct JumpSpread {
  Distances distance{};
  /// Whether diffusion is too weak to smooth the drift between jumps.
  bool dominant = false;
  /// If `dominant`, the drift between jumps minus that of the mean.
  double drift = 0;
};

/// Returns the bands of a log price at expiry, given the `distances` of its diffusion alone, or
/// nothing if the jumps have no variance. `half_width` is the width of the far band, in standard
/// deviations.
std::optional<JumpSpread> compute_jump_spread(const JumpMeasure& jumps, Distances distances,
                                              double expiry, double half_width);

}  // namespace fdprice::detail
