#include "planning/axis_planner.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "planning/local_volatility.hpp"
#include "planning/moved_kinks.hpp"

namespace fdprice::detail {
namespace {

// The minimum standard deviation, relative to the axis's size, which gives a grid with no
// volatility some width. On a narrower grid, rounding error would show in delta.
constexpr double min_relative_std_dev = 1e-6;
// The width of the dense region, in standard deviations. The error is flat from about 0.5 to 1.
constexpr double dense_width = 0.6;
// The width of the dense region along an axis with no kink.
constexpr double smooth_width = 1.5;
// However large the variance, the value's curvature lies within this distance in the logarithm of
// the price.
constexpr double max_dense_width = 1.5;
// The mesh follows the mean once that moves by this many standard deviations. Mesh motion is free
// for a lognormal price with no pinned level. Otherwise it needs a new matrix or new obstacles at
// each step, and moves nodes away from a stationary boundary.
constexpr double free_motion_threshold = 1;
constexpr double costly_motion_threshold = 4;
constexpr double bounded_motion_threshold = 25;
// If a sum's near quantiles are more asymmetric than this ratio, most paths stay far below its
// mean, so the mesh does not follow the mean.
constexpr double max_moving_skew = 3;
// A second concentration is added only if its width is below this fraction of the first's.
constexpr double max_secondary_width_ratio = 0.5;

// Within this many standard deviations of a discontinuity, a kink may share its cell on the first
// three grids.
constexpr double discontinuity_distance = 0.1;

// A state whose far quantile is this many times more distant on one side is treated as bounded on
// the other.
constexpr double one_sided_ratio = 4;
// The minimum width of a concentration at such a bound, relative to the one at today's level.
constexpr double min_width_ratio_at_bound = 0.02;

// The minimum width of a concentration, relative to the domain's width or, if that is smaller, to
// `max_range_std_devs` of diffusion and drift.
constexpr double min_relative_width = 1e-4;
constexpr double max_range_std_devs = 100;
// The extended domain, which measures the truncation error, adds this fraction of the width at each
// end.
constexpr double extension_fraction = 0.125;
// Above a price that is not in logarithms, the truncation error may decay only as a power of the
// level. So the extended domain adds this larger fraction there.
constexpr double price_extension_fraction = 1.5;

bool is_customised(const Axis& settings) {
  const auto is_default = [](const Boundary& boundary) {
    return boundary.kind == Boundary::Kind::linear;
  };
  return settings.coordinate || settings.lower || settings.upper || settings.concentrations ||
         settings.pins || !is_default(settings.lower_boundary) ||
         !is_default(settings.upper_boundary);
}

}  // namespace

AxisPlanner::AxisPlanner(const Problem& problem, const ProblemProperties& properties,
                         const Axis& settings, Plan& plan, int axis)
    : problem_(problem),
      properties_(properties),
      settings_(settings),
      plan_(plan),
      quantiles_(plan.quantiles),
      axis_plan_(plan.axes[axis]),
      layout_(axis_plan_.layout),
      axis_(axis),
      factor_(axis < properties.factor_count ? &problem.dynamics.factors[axis] : nullptr),
      is_logarithmic_(quantiles_.logarithmic[axis]) {
  double farthest_below = 0;
  double farthest_above = 0;

  const double today = lowest_ = quantiles_.samples.front().mean[axis];
  for (const QuantileBounds::Sample& sample : quantiles_.samples) {
    const double stretch = sample.stretch[axis];
    const double below = sample.distance[near_below][axis] / stretch;
    const double above = sample.distance[near_above][axis] / stretch;
    // A sum of prices is as skewed as they are, so its shorter side sets the scale of its
    // curvature.
    const bool is_skewed = is_logarithmic_ || (factor_ == nullptr && below > 0 && above > 0);
    std_dev_ = std::max(std_dev_, is_skewed ? std::min(below, above) : (below + above) / 2);
    mean_shift_ = std::max(mean_shift_, std::abs(sample.mean[axis] - today));
    lowest_ = std::min(lowest_, sample.mean[axis]);
    farthest_below = std::max(farthest_below, sample.distance[far_below][axis]);
    farthest_above = std::max(farthest_above, sample.distance[far_above][axis]);
  }
  for (const Layer& layer : problem.terms.layers) {
    if (axis != 0 || !layer.drift) continue;
    const double drift = evaluate(*layer.drift, plan.context.on_date(0), quantiles_.start);
    layer_shift_ = std::max(layer_shift_, std::abs(drift) * plan.context.expiry);
  }
  const double size = is_logarithmic_ ? 1 : std::max({std::abs(today), mean_shift_, 1e-2});
  std_dev_ = std::max(std_dev_, min_relative_std_dev * size);
  farthest_below = std::max(farthest_below, plan.half_width * std_dev_ / 4);
  lowest_ -= farthest_below + 2 * extension_fraction * std::max(farthest_below, farthest_above);
}

/// The drift may dominate for only a day, as over the turn of a year, and so not show in
/// `compute_peclet`.
bool AxisPlanner::needs_transient_upwinding(double cells) const {
  if ((properties_.model_dependencies & dependency::dates) == 0 || !is_logarithmic_ ||
      properties_.has_jumps || axis_plan_.motion == MeshMotion::mean)
    return false;
  // The cell length at one standard deviation from today's level.
  const double cell = default_stretched_length / cells * std::hypot(1.0, dense_width) * std_dev_;
  const auto is_drift_dominant = [&](const QuantileBounds::Sample& from,
                                     const QuantileBounds::Sample& to) {
    const double before = from.distance[near_above][axis_];
    const double after = to.distance[near_above][axis_];
    return to.time > from.time &&
           std::abs(to.mean[axis_] - from.mean[axis_]) * cell > after * after - before * before;
  };
  return std::ranges::adjacent_find(quantiles_.samples, is_drift_dominant) !=
         quantiles_.samples.end();
}

bool AxisPlanner::should_follow_mean() const {
  if (factor_ == nullptr) {
    const auto& distance = quantiles_.samples.back().distance;
    return problem_.terms.states[axis_ - properties_.factor_count].additive &&
           distance[near_above][axis_] <= max_moving_skew * distance[near_below][axis_];
  }
  if (factor_->travels) return true;
  if (axis_ == 0 && std::ranges::any_of(problem_.terms.states, uses_spot_nodes)) return false;
  if (axis_ == 0 && quantiles_.jumps_dominate) return true;
  if (factor_->reflection || (factor_->domain == Domain::nonnegative && lowest_ <= 0)) return false;
  const bool has_pinned_focus =
      std::ranges::any_of(problem_.terms.focuses,
                          [&](const Focus& focus) { return focus.axis == axis_ && focus.pinned; });
  const bool is_motion_free = is_logarithmic_ && !has_pinned_focus &&
                              (properties_.model_dependencies & dependency::axis(axis_)) == 0;
  // A term structure may have an interval with no volatility, where any drift would need upwinding.
  if (is_motion_free && !properties_.has_bounds &&
      depends_on(factor_->volatility, dependency::dates))
    return true;
  const double threshold = properties_.has_bounds && is_logarithmic_ ? bounded_motion_threshold
                           : is_motion_free                          ? free_motion_threshold
                                                                     : costly_motion_threshold;
  return mean_shift_ > threshold * std_dev_;
}

void AxisPlanner::choose_motion() {
  if (axis_ == 0 && properties_.has_walls) {
    axis_plan_.motion = properties_.has_moving_walls ? MeshMotion::walls : MeshMotion::none;
  } else {
    axis_plan_.motion =
        !is_customised(settings_) && should_follow_mean() ? MeshMotion::mean : MeshMotion::none;
  }
}

Frame AxisPlanner::compute_axis_frame(int date, const EvaluationContext& context) const {
  return compute_frame(axis_plan_.motion, axis_, problem_, plan_.timeline, quantiles_, date,
                       context);
}

/// Converts a position of the quantile bounds to the layout's coordinate.
double AxisPlanner::to_layout_coordinate(double x) const {
  if (is_logarithmic_ && layout_.coordinate == Coordinate::logarithmic) return x;
  const double level = is_logarithmic_ ? std::exp(x) : x;
  if (layout_.coordinate == Coordinate::linear) return level;
  const double min_level = layout_.coordinate == Coordinate::logarithmic ? std_dev_ * 1e-4 : 0;
  return to_coordinate(layout_.coordinate, std::max(level, min_level));
}

/// Returns today's level of the node that `frame` maps to `level`.
double AxisPlanner::to_initial_level(double level, const Frame& frame) const {
  if (frame == Frame{}) return level;
  const double x = ((is_logarithmic_ ? std::log(level) : level) - frame.offset) / frame.stretch;
  return is_logarithmic_ ? std::exp(x) : x;
}

void AxisPlanner::build_layout(double cells) {
  layout_.concentration_points.clear();
  layout_.pinned_nodes.clear();
  axis_plan_.boundaries = {settings_.lower_boundary.kind, settings_.upper_boundary.kind};
  set_ends();

  // A kink shortly after today is still sharp at the read-out, so the spot needs closer nodes.
  const auto& dates = plan_.timeline.dates;
  const double finest = axis_ == 0 ? plan_.timeline.finest_scale : HUGE_VAL;
  const double first_kink_fraction =
      dates.size() > 1 ? std::min(dates[Timeline::theta_step].origin, finest) / dates.back().time
                       : 1;
  const double spread = std::min(std_dev_ * std::sqrt(1 + compute_peclet() * compute_peclet() / 4),
                                 max_dense_width * quantiles_.size[axis_]);
  const bool is_smooth = factor_ != nullptr && factor_->resolution < 1;
  const double width = (is_smooth ? smooth_width : dense_width) * spread;
  add_concentration(quantiles_.start[axis_],
                    width * (factor_ != nullptr ? std::sqrt(std::sqrt(first_kink_fraction)) : 1));
  if (axis_ == 0 && properties_.has_walls) add_walls();
  const std::size_t today_index = layout_.pinned_nodes.size();
  if (!settings_.pins) layout_.pinned_nodes.push_back({{quantiles_.start[axis_]}});
  add_focuses(width);
  if (factor_ != nullptr && !settings_.pins) pin_kinks(cells, today_index);
  apply_settings();
}

void AxisPlanner::set_ends() {
  const double today = quantiles_.samples.front().mean[axis_];
  double lowest = today;
  double highest = today;
  double below = plan_.half_width * std_dev_ / 4;  // nonzero even with no volatility
  double above = below;
  for (const QuantileBounds::Sample& sample : quantiles_.samples) {
    const auto [offset, stretch] =
        compute_axis_frame(sample.date, plan_.context.on_date(sample.time));
    const double mean = (sample.mean[axis_] - offset) / stretch;
    lowest = std::min(lowest, mean);
    highest = std::max(highest, mean);
    for (const Focus& focus : problem_.terms.focuses) {
      if (!focus.gathers || focus.axis != axis_) continue;
      const double level = evaluate(focus.level, plan_.context);
      const double x = ((is_logarithmic_ ? std::log(level) : level) - offset) / stretch;
      lowest = std::min(lowest, x);
      highest = std::max(highest, x);
    }
    below = std::max(below, sample.distance[far_below][axis_] / stretch);
    above = std::max(above, sample.distance[far_above][axis_] / stretch);
  }
  // The mean is the forward. The median lies below it, and paths weighted by the price above.
  const double convexity = is_logarithmic_ ? std::min(std_dev_ * std_dev_ / 4, 10.0) : 0;
  lowest -= below + convexity;
  // A claim on a path state is not linear at high prices: its curvature extends in proportion to
  // the price.
  highest += above + (properties_.rank > properties_.factor_count ? 2 : 1) * convexity;

  for (int state = properties_.factor_count; axis_ == 0 && state < properties_.rank; ++state) {
    if (!uses_spot_nodes(problem_.terms.states[state - properties_.factor_count])) continue;
    // A state that starts far outside the spot's range is read by linear extrapolation.
    const double margin = std::max(2 * std_dev_, is_logarithmic_ ? 1.0 : 0.0);
    const double level = quantiles_.start[state];
    const double x =
        std::clamp(is_logarithmic_ ? std::log(level) : level, lowest - margin, highest + margin);
    lowest = std::min(lowest, x - std_dev_);
    highest = std::max(highest, x + std_dev_);
  }

  const bool is_near_zero = factor_ != nullptr && factor_->domain == Domain::nonnegative &&
                            axis_plan_.motion == MeshMotion::none &&
                            lowest <= extension_fraction * (highest - lowest);
  // Quadratic node spacing at zero makes the one-sided difference there second order.
  layout_.coordinate = settings_.coordinate.value_or(
      is_logarithmic_ ? Coordinate::logarithmic
                      : (is_near_zero ? Coordinate::square_root : Coordinate::linear));
  layout_.lower = {to_layout_coordinate(lowest)};
  layout_.upper = {to_layout_coordinate(highest)};
  if (!plan_.has_tail_bound) {
    layout_.lower.extended_x =
        to_layout_coordinate(lowest - extension_fraction * (highest - lowest));
    const bool is_linear_price = axis_ == 0 && factor_->domain == Domain::nonnegative;
    const double upper_extension = is_linear_price ? price_extension_fraction : extension_fraction;
    layout_.upper.extended_x = to_layout_coordinate(highest + upper_extension * (highest - lowest));
  }
  if (is_near_zero && layout_.coordinate != Coordinate::logarithmic) layout_.lower = {0, true, 0};

  if (factor_ != nullptr && factor_->reflection) set_reflecting_end(lowest, highest);
}

/// Ends the domain at the reflecting boundary, if [`lowest`, `highest`] includes it.
void AxisPlanner::set_reflecting_end(double lowest, double highest) {
  const bool lower = *factor_->reflection == Side::lower;
  if (lower ? lowest > 0 : highest < 0) return;
  (lower ? layout_.lower : layout_.upper) = {to_layout_coordinate(0), true,
                                             is_logarithmic_ ? 1.0 : 0.0};
  axis_plan_.boundaries[lower ? 0 : 1] = Boundary::Kind::neumann;
}

/// `width` is in the quantile bounds' units.
void AxisPlanner::add_concentration(double level, double width) {
  const double x = is_logarithmic_ ? std::log(level) : level;
  const double centre = to_layout_coordinate(x);
  if (!(centre >= layout_.lower.x && centre <= layout_.upper.x)) return;
  const double max_range =
      max_range_std_devs * std_dev_ * std::sqrt(1 + compute_peclet() * compute_peclet());
  const double reference_range =
      std::min(layout_.upper.x - layout_.lower.x, to_layout_coordinate(x + max_range) - centre);
  const double stretched_width =
      std::max(to_layout_coordinate(x + width) - centre, min_relative_width * reference_range);
  for (const Layout::ConcentrationPoint& other : layout_.concentration_points) {
    if (std::hypot(other.width, centre - other.x) < stretched_width / max_secondary_width_ratio)
      return;
  }
  layout_.concentration_points.push_back({centre, stretched_width});
}

/// Pins each level that a wall takes, and ends the grid at the outermost if nothing lies beyond.
void AxisPlanner::add_walls() {
  const auto& dates = plan_.timeline.dates;
  const int last = axis_plan_.motion == MeshMotion::walls ? 0 : static_cast<int>(dates.size()) - 1;
  for (const Side side : {Side::lower, Side::upper}) {
    const double outward = side == Side::lower ? -1 : 1;
    double outermost = -HUGE_VAL;
    bool is_closed = !properties_.has_jumps;  // jumps need values beyond the wall
    for (const Layer& layer : problem_.terms.layers) {
      const auto& wall = side == Side::lower ? layer.lower_wall : layer.upper_wall;
      is_closed &= wall && !wall->active && !depends_on(wall->value, dependency::grid);
      for (int date = 0; wall && date <= last; ++date) {
        const double level = evaluate(wall->level, plan_.context.on_date(dates[date].time));
        if (date == 0) is_closed &= outward * (level - quantiles_.start[0]) > 0;
        outermost = std::max(outermost, outward * level);
        if (!layout_.pinned_nodes.empty() && layout_.pinned_nodes.back().pin.level == level)
          continue;
        layout_.pinned_nodes.push_back({{level}, Layout::PinnedNode::required_gap});
        // Strong drift forms a thin boundary layer at the wall.
        if (compute_peclet() > 1)
          add_concentration(level, dense_width * std_dev_ / compute_peclet());
      }
    }
    Layout::End& end = side == Side::lower ? layout_.lower : layout_.upper;
    const double x = to_coordinate(layout_.coordinate, outward * outermost);
    if (is_closed && outward * (end.x - x) > 0) end = {x, true, outward * outermost};
  }
}

/// Returns the distance from the initial `level` to a bound that the axis cannot cross: the minimum
/// of a sum of prices, or a level where the volatility vanishes. A kink at `level` is smoothed over
/// at most that distance.
double AxisPlanner::compute_distance_to_bound(double level) const {
  if (factor_ == nullptr) {
    const QuantileBounds::Sample& last = quantiles_.samples.back();
    const double below = last.distance[far_below][axis_];
    const double lowest = last.mean[axis_] - below;
    const double bound_distance =
        level -
        to_initial_level(lowest, compute_axis_frame(last.date, plan_.context.on_date(last.time)));
    return last.distance[far_above][axis_] > one_sided_ratio * below && bound_distance > 0
               ? bound_distance
               : HUGE_VAL;
  }
  if (is_logarithmic_ || !std::isfinite(quantiles_.size[axis_])) return HUGE_VAL;
  const auto volatility = [&](double at) {
    Point point = quantiles_.start;
    point[axis_] = at;
    return evaluate(factor_->volatility, plan_.context.on_date(0), point);
  };
  const double slope = (volatility(level + std_dev_) - volatility(level)) / std_dev_;
  return slope != 0 ? std::abs(volatility(level) / slope) : HUGE_VAL;
}

void AxisPlanner::add_focuses(double width) {
  const int past_expiry = static_cast<int>(plan_.timeline.dates.size());
  for (const Focus& focus : problem_.terms.focuses) {
    if (focus.axis != axis_) continue;
    const EvaluationContext context = plan_.context.on_date(plan_.context.expiry);
    const double level =
        to_initial_level(evaluate(focus.level, context), compute_axis_frame(past_expiry, context));
    if (focus.pinned && !settings_.pins) layout_.pinned_nodes.push_back({{level}});

    double focus_width = std::min(1.5 / std::sqrt(focus.dates), 1.0) * std_dev_;
    if (properties_.has_bounds)
      focus_width = std::min(focus_width, std_dev_ / std::max(compute_peclet(), 1e-3));
    focus_width = dense_width *
                  std::min(focus_width, std::max(max_dense_width * compute_distance_to_bound(level),
                                                 min_width_ratio_at_bound * width));
    const bool is_reached_by_jumps =
        axis_ == 0 && properties_.has_jumps;  // so its distance is irrelevant
    if (focus_width < max_secondary_width_ratio * width || focus.dates > 1 || is_reached_by_jumps)
      add_concentration(level, focus_width);
  }
}

/// Pins the value's kinks that events move or that lie near a discontinuity, and the volatility's
/// kinks. `today_index` is the index of today's level in `pinned_nodes`.
void AxisPlanner::pin_kinks(double cells, std::size_t today_index) {
  std::vector<Layout::PinnedNode>& pinned_nodes = layout_.pinned_nodes;
  const std::size_t earlier_pin_count = pinned_nodes.size();
  pin_moved_kinks();
  pin_kinks_near_discontinuities();
  if (cells > 0 && axis_plan_.motion == MeshMotion::none && !is_customised(settings_))
    pin_table_kinks(factor_->volatility, plan_, axis_, default_stretched_length / (4 * cells),
                    layout_);
  if (pinned_nodes.size() == earlier_pin_count) return;
  // Raise the priority of the earlier pins so that they keep their nodes: an extreme starts on
  // today's.
  for (std::size_t i = today_index; i < earlier_pin_count; ++i)
    pinned_nodes[i].min_gap = Layout::PinnedNode::high_priority_gap;
}

/// A kink and a discontinuity in one cell, such as a strike and a barrier, would leave a
/// first-order error.
void AxisPlanner::pin_kinks_near_discontinuities() {
  const EvaluationContext context = plan_.context.on_date(plan_.context.expiry);
  const Frame last = compute_axis_frame(static_cast<int>(plan_.timeline.dates.size()), context);
  const auto level = [&](const Focus& focus) {
    return to_initial_level(evaluate(focus.level, context), last);
  };
  const std::vector<Focus>& focuses = problem_.terms.focuses;
  for (const Focus& kink : focuses) {
    const auto is_adjacent = [&](const Focus& jump) {
      if (jump.axis != axis_ || !jump.pinned) return false;
      const double gap =
          is_logarithmic_ ? std::log(level(kink) / level(jump)) : level(kink) - level(jump);
      return gap != 0 && std::abs(gap) < discontinuity_distance * std_dev_;
    };
    if (kink.axis == axis_ && !kink.pinned && std::ranges::any_of(focuses, is_adjacent))
      layout_.pinned_nodes.push_back({{level(kink)}, Layout::PinnedNode::high_priority_gap});
  }
}

void AxisPlanner::pin_moved_kinks() {
  for_each_moved_kink(problem_, plan_, axis_, [this](const MovedKink& kink) {
    const auto [level, date, before] = kink;
    const auto& dates = plan_.timeline.dates;
    // A mesh that follows walls has no frame past expiry, but it does not move across that date.
    const bool later =
        !before && (axis_plan_.motion != MeshMotion::walls || date + 1 < std::ssize(dates));
    const double x = to_initial_level(
        level, compute_axis_frame(date + (later ? 1 : 0), plan_.context.on_date(dates[date].time)));
    layout_.pinned_nodes.push_back({{x}, Layout::PinnedNode::high_priority_gap});
  });
}

void AxisPlanner::apply_settings() {
  const Coordinate coordinate = layout_.coordinate;
  // A grid that ends on a wall keeps that end.
  const auto set_end = [&](Layout::End& end, std::optional<double> level, double outward) {
    if (!level) return;
    const double x = to_coordinate(coordinate, *level);
    const bool is_on_wall =
        axis_ == 0 && properties_.has_walls && end.exact && outward * (x - end.x) > 0;
    if (is_on_wall) return;
    // A prescribed value or slope is part of the problem. Any other end has a truncation error,
    // which is measured.
    const Boundary& boundary = outward < 0 ? settings_.lower_boundary : settings_.upper_boundary;
    const bool is_prescribed = boundary.kind >= Boundary::Kind::dirichlet;
    end = {x, true, *level,
           is_prescribed ? std::nullopt : std::optional(end.extended_x.value_or(end.x))};
  };
  set_end(layout_.lower, settings_.lower, -1);
  set_end(layout_.upper, settings_.upper, 1);
  if (settings_.lower || settings_.upper) {
    const double start = to_coordinate(coordinate, quantiles_.start[axis_]);
    if (!(std::isfinite(layout_.lower.x) && layout_.lower.x <= start && start <= layout_.upper.x &&
          layout_.lower.x < layout_.upper.x)) {
      throw_invalid_argument(
          "axes[", axis_, "]: lower and upper must enclose today's level of ",
          quantiles_.start[axis_], ", and lie where the coordinate is defined, but are ",
          settings_.lower.value_or(to_level(coordinate, layout_.lower.x)), " and ",
          settings_.upper.value_or(to_level(coordinate, layout_.upper.x)));
    }
  }

  if (settings_.concentrations) {
    layout_.concentration_points.clear();
    for (const auto& [level, width] : *settings_.concentrations) {
      const double x = to_coordinate(coordinate, level);
      require(std::isfinite(x), "axes[", axis_,
              "]: concentrations must lie where the coordinate is defined, but one is at ", level);
      layout_.concentration_points.push_back({x, to_coordinate(coordinate, level + width) - x});
    }
  }
  if (settings_.pins) {
    for (const Pin& pin : *settings_.pins)
      layout_.pinned_nodes.push_back({pin, Layout::PinnedNode::required_gap});
  }
}

}  // namespace fdprice::detail
