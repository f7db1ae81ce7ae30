#include "planning/frame.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

/// Returns the level of the walls on `side`, and throws if they differ.
std::optional<double> find_common_wall_level(const Terms& terms, Side side, bool logarithmic,
                                             const EvaluationContext& context) {
  std::optional<double> common_level;
  for (const Layer& layer : terms.layers) {
    const auto& wall = side == Side::lower ? layer.lower_wall : layer.upper_wall;
    if (!wall) continue;
    const double level = evaluate(wall->level, context);
    const char* name = side == Side::lower ? "lower" : "upper";
    require(std::isfinite(level) && (level > 0 || !logarithmic), name,
            " must stay positive and finite, but is ", level, " at time ", context.time);
    require(common_level.value_or(level) == level, name,
            " must be the same for all barriers when one moves");
    common_level = level;
  }
  return common_level && logarithmic ? std::log(*common_level) : common_level;
}

}  // namespace

Frame compute_wall_frame(const Terms& planned_terms, const EvaluationContext& today,
                         const Terms& terms, const EvaluationContext& context, bool logarithmic) {
  const auto lower = find_common_wall_level(terms, Side::lower, logarithmic, context);
  const auto upper = find_common_wall_level(terms, Side::upper, logarithmic, context);
  const auto get_initial_level = [&](Side side) {
    return find_common_wall_level(planned_terms, side, logarithmic, today).value_or(0);
  };
  if (!lower) return {upper.value_or(0) - get_initial_level(Side::upper)};
  if (!upper) return {*lower - get_initial_level(Side::lower)};
  const double lower_today = get_initial_level(Side::lower);
  const double width_today = get_initial_level(Side::upper) - lower_today;
  require(*lower < *upper && width_today > 0, "lower must stay below upper, but does not at time ",
          width_today > 0 ? context.time : 0);
  const double stretch = (*upper - *lower) / width_today;
  return {*lower - stretch * lower_today, stretch};
}

Frame compute_frame(MeshMotion motion, int axis, const Problem& problem, const Timeline& timeline,
                    const QuantileBounds& quantiles, int date, const EvaluationContext& context) {
  if (motion == MeshMotion::none) return {};
  if (motion == MeshMotion::walls) {
    return compute_wall_frame(problem.terms, context.on_date(0), problem.terms, context,
                              quantiles.logarithmic[axis]);
  }
  const auto& date_crossings = quantiles.date_crossings;
  const auto make_frame = [&](double mean, double stretch) -> Frame {
    return {mean - stretch * date_crossings[0].before[axis], stretch};
  };
  if (date == 0) return {};
  if (date == std::ssize(date_crossings))
    return make_frame(date_crossings.back().after[axis], date_crossings.back().stretch[axis]);
  const QuantileBounds::DateCrossing& early = date_crossings[date - 1];
  const QuantileBounds::DateCrossing& late = date_crossings[date];
  const double start = timeline.dates[date - 1].time;
  const double fraction = (context.time - start) / (timeline.dates[date].time - start);
  return make_frame(std::lerp(early.after[axis], late.before[axis], fraction),
                    std::lerp(early.stretch[axis], late.stretch[axis], fraction));
}

}  // namespace fdprice::detail
