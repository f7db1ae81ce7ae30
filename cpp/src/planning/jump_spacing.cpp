#include "planning/jump_spacing.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// The uniform grid has at most this many points per mesh node.
constexpr double max_points_per_node = 8;
// A typical jump should span this many spacings of the coarsest grid, so that every grid treats it
// the same way.
constexpr double spacings_per_jump = 1.5;
// That rule is dropped if more jumps than this are expected, since integrating them would need too
// many steps.
constexpr double max_summed_jump_count = 100;

/// Where diffusion smooths the value, the uniform grid need not be as fine as the finest cell, nor
/// much finer than the spread of the jump sizes.
double compute_smooth_spacing(std::span<const Jump> jumps, const EvaluationContext& context,
                              double finest, double mean) {
  double spread = HUGE_VAL;
  for (const Jump& jump : jumps) spread = std::min(spread, std::abs(evaluate(jump.scale, context)));
  return std::max(std::clamp(3 * finest, mean / 2, mean), std::min(spread / 2, 1.5 * mean));
}

}  // namespace

JumpSpacing choose_jump_spacing(std::span<const Jump> jumps, const QuantileBounds& quantiles,
                                const EvaluationContext& context, std::span<const double> nodes,
                                double std_dev) {
  require(nodes.front() > 0, "axes[0]: lower must be above zero in a model with jumps, but is ",
          nodes.front());
  double min_ratio = HUGE_VAL;
  for (std::size_t i = 1; i < nodes.size(); ++i)
    min_ratio = std::min(min_ratio, nodes[i] / nodes[i - 1]);
  const double finest = std::log(min_ratio);
  const double mean =
      std::log(nodes.back() / nodes.front()) / static_cast<double>(nodes.size() - 1);
  const double min_spacing = mean / max_points_per_node;
  double spacing = quantiles.jumps_dominate ? std::clamp(finest, min_spacing, mean)
                                            : compute_smooth_spacing(jumps, context, finest, mean);

  const JumpMeasure& measure = quantiles.jumps;
  const double variance = measure.integrate([](double x) { return x * x; });
  if (!(variance > 0)) return {spacing};
  const double size = measure.integrate([](double x) { return std::abs(x) * x * x; }) / variance;
  const double resolving_spacing = std::max(size / spacings_per_jump, min_spacing);
  if (resolving_spacing < spacing &&
      measure.compute_intensity(resolving_spacing) * context.expiry < max_summed_jump_count)
    spacing = resolving_spacing;
  // A jump of size x changes a smooth value by O(x^2), but by O(x) if it crosses a kink.
  const auto effect = [=](double x) { return std::abs(x) * std::min(std::abs(x), std_dev); };
  const double transitional_effect = measure.integrate([=](double x) {
    return std::abs(x) < spacing / 2 && std::abs(x) > spacing / 16 ? effect(x) : 0;
  });
  const bool has_narrow_peak = std::ranges::any_of(jumps, [&](const Jump& jump) {
    const double spread = std::abs(evaluate(jump.scale, context));
    return spread < spacing && spread < std::abs(evaluate(jump.offset, context));
  });
  return {spacing, transitional_effect / measure.integrate(effect), has_narrow_peak};
}

}  // namespace fdprice::detail
