#include "planning/payoff_kink.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// A kink that is further from today's level has an effect below the rounding of a double.
constexpr double max_included_std_devs = 8;
// The domain extends this far beyond a kink.
constexpr double margin_std_devs = 0.5;

/// Returns an upper estimate of the value of a kink at `log_level`, relative to the scale.
double estimate_kink_value(double log_level, double std_dev, const QuantileBounds& quantiles) {
  const double from_forward = std::abs(log_level - quantiles.samples.back().mean[0]) / std_dev;
  // The medians under the two measures lie half a variance to each side of the forward.
  const double from_median = std::max(from_forward - std_dev / 2, 0.0);
  return std::min(std_dev, 1.0) * std::exp(-from_median * from_median / 2);
}

/// A kink outside the domain changes the value by less than the tolerance. But the Greeks would be
/// those of a linear payoff on every grid, and would report no error.
void include_in_domain(double x, double today, double std_dev, Layout& layout) {
  if (!(std::abs(x - today) < max_included_std_devs * std_dev)) return;
  const double outward = x > today ? 1 : -1;
  Layout::End& end = x > today ? layout.upper : layout.lower;
  const double extension = outward * (x - end.x) + margin_std_devs * std_dev;
  if (end.exact || extension <= 0) return;
  end.x += outward * extension;
  if (end.extended_x) *end.extended_x += outward * extension;
}

}  // namespace

void resolve_payoff_kink(const Problem& problem, const ProblemProperties& properties,
                         double std_dev, Plan& plan) {
  AxisPlan& axis = plan.axes[0];
  Layout& layout = axis.layout;
  const auto& focuses = problem.terms.focuses;
  if (properties.rank != 1 || properties.has_jumps || !plan.quantiles.logarithmic[0] ||
      layout.coordinate != Coordinate::logarithmic || axis.motion == MeshMotion::walls ||
      focuses.size() != 1 || focuses[0].dates != 1)
    return;

  const EvaluationContext at_expiry = plan.context.on_date(plan.context.expiry);
  const double level = evaluate(focuses[0].level, at_expiry);
  const Frame frame = compute_frame(axis.motion, 0, problem, plan.timeline, plan.quantiles,
                                    static_cast<int>(plan.timeline.dates.size()), at_expiry);
  const double x = (std::log(level) - frame.offset) / frame.stretch;
  include_in_domain(x, std::log(plan.quantiles.start[0]), std_dev, layout);
  if (properties.has_bounds || !(x > layout.lower.x && x < layout.upper.x) ||
      plan.scale * estimate_kink_value(std::log(level), std_dev, plan.quantiles) < plan.tolerance)
    return;

  if (properties.has_walls) layout.pinned_nodes.push_back({{level}});
  if (layout.concentration_points.size() != 1) return;
  Layout::ConcentrationPoint& centre = layout.concentration_points.front();
  const double shift = (x - centre.x) / 2;
  centre.x += shift;
  centre.width *= 1 + std::abs(shift) / std_dev;
}

}  // namespace fdprice::detail
