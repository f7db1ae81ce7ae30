#include "planning/quantile_bounds.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <ranges>

#include "core/require.hpp"
#include "planning/layer_reads.hpp"

namespace fdprice::detail {
namespace {

// The number of time pieces for variable coefficients. The bands need an accuracy of only 10%.
constexpr int piece_count = 16;
constexpr int min_piece_count = 4;
// A price's bands stop at e^60 times its mean, so that products of node spacings stay finite.
constexpr double max_log_distance = 60;
// A local volatility may grow without bound toward zero, where the value is linear anyway.
constexpr double max_local_log_distance = 15;
// A factor whose variance grows by more than this ratio when its level quadruples has a power-law
// tail. Its bands stop at a multiple of its mean, and the extended-domain solve measures the error.
constexpr double power_tail_variance_ratio = 5;
// The truncation error also decays only as a power, so the multiple is large: `max_mean_multiple`
// per standard deviation. With several factors, such levels would break the other drifts and the
// splitting. The multiple is then `multifactor_mean_multiple` to the power of the half-width, which
// starts at about 25 and grows as the domain is widened.
constexpr double max_mean_multiple = 1e5;
constexpr double multifactor_mean_multiple = 1.9;
// If an event may take a price to zero, the domain extends down to this fraction of today's price.
// Below that, the value is taken as linear.
constexpr double min_price_fraction = 1e-4;
// If a move widens a band by less than this fraction of the effect of one other axis alone, the
// estimate from the joint quantiles is too low, and is replaced.
constexpr double min_widening_fraction = 0.5;
// A state's near band is at least this fraction of the distance to its farthest read.
constexpr double min_near_read_fraction = 0.025;
// A read may lie outside a state's `nodes` by this fraction of their range, for rounding.
constexpr double read_rounding = 1e-9;

/// (e^x - 1) / x
double compute_relative_growth(double x) { return std::abs(x) < 1e-8 ? 1 : std::expm1(x) / x; }

/// Returns `size`, or the default for an axis whose volatility did not determine one.
double resolve_default_size(double size, bool logarithmic) {
  if (size != 0) return size;
  return logarithmic ? 1 : HUGE_VAL;
}

void require_finite(double value) {
  require(std::isfinite(value),
          "the model's drift, volatility and events must be finite, but give ", value);
}

}  // namespace

double QuantileBounds::to_axis_level(int axis, double x) const {
  return logarithmic[axis] ? std::exp(x) : x;
}

/// The point on a quantile of every axis, or with a negative `quantile` the mean.
Point QuantileBounds::compute_quantile_point(const Sample& at, int quantile) const {
  Point point{};
  for (int axis = 0; axis < rank_; ++axis) {
    point[axis] = to_axis_level(
        axis, at.mean[axis] +
                  (quantile < 0 ? 0 : get_quantile_sign(quantile) * at.distance[quantile][axis]));
  }
  return point;
}

void QuantileBounds::compute_bands(const Problem& problem, const ProblemProperties& properties,
                                   const Timeline& timeline, const EvaluationContext& context,
                                   double half_width) {
  rank_ = properties.rank;
  half_width_ = half_width;
  start = evaluate_start_point(problem, context);
  for (int axis = 0; axis < rank_; ++axis) {
    logarithmic[axis] =
        axis < properties.factor_count && problem.dynamics.factors[axis].domain == Domain::price;
  }
  integrate_bands(problem, properties, timeline, context, nullptr);

  jumps.sample_density(problem.dynamics.jumps, context, {});
  jumps_dominate = false;
  if (!properties.has_jumps || timeline.dates.size() == 1) return;
  const auto spread = compute_jump_bands(timeline.dates.back().time);
  if (!spread) return;
  jumps_dominate = spread->dominant;
  if (properties.rank > properties.factor_count)
    integrate_bands(problem, properties, timeline, context, &*spread);
  apply_jump_spread(*spread, timeline);
}

/// With `jump_spread`, the first factor's bands are at least that wide, which also widens the
/// states'.
void QuantileBounds::integrate_bands(const Problem& problem, const ProblemProperties& properties,
                                     const Timeline& timeline, const EvaluationContext& context,
                                     const JumpSpread* jump_spread) {
  Sample now;
  now.stretch.fill(1);
  for (int axis = 0; axis < rank_; ++axis) {
    now.mean[axis] = logarithmic[axis] ? std::log(start[axis]) : start[axis];
  }
  const bool varies =
      (properties.model_dependencies & (dependency::axes | dependency::time)) != 0 ||
      properties.has_moving_walls || properties.rank > properties.factor_count;
  // If the coefficients change on dates, one short interval may hold all the variance.
  const int min_count =
      (properties.model_dependencies & dependency::dates) != 0 ? min_piece_count : 1;
  samples.assign(1, now);
  size = log_variance_ = {};
  date_crossings.resize(timeline.dates.size());
  shifts.assign(timeline.events.size(), 0);
  for (int date = 0; date < std::ssize(timeline.dates); ++date) {
    const double from = now.time;
    const double to = timeline.dates[date].time;
    int count = date == 0 ? 0 : 1;
    if (varies && date > Timeline::theta_step) {
      count = std::max(static_cast<int>(std::ceil(piece_count * (to - from) / context.expiry)),
                       min_count);
    }
    now.date = date;
    if (date > Timeline::theta_step) samples.push_back(now);
    for (int piece = 1; piece <= count; ++piece) {
      const double next = piece == count ? to : from + (to - from) * piece / count;
      advance_axes(problem, context.in_interval(now.time, next), next - now.time, now);
      for (int axis = 0; axis < properties.factor_count; ++axis) {
        limit_growth(problem.dynamics.factors[axis], axis, context.in_interval(now.time, next),
                     next - now.time, now);
      }
      now.time = next;
      for (int quantile = 0; jump_spread != nullptr && quantile < quantile_count; ++quantile) {
        const double fraction = std::sqrt(next / context.expiry);
        now.distance[quantile][0] =
            std::max(now.distance[quantile][0], fraction * jump_spread->distance[quantile]);
      }
      samples.push_back(now);
    }

    apply_events(problem, properties, timeline, date, context.on_date(to), now);
  }
  for (int axis = 0; axis < rank_; ++axis)
    size[axis] = resolve_default_size(size[axis], logarithmic[axis]);
  now.date = static_cast<int>(timeline.dates.size());  // past the events of expiry
  samples.push_back(now);
}

void QuantileBounds::apply_events(const Problem& problem, const ProblemProperties& properties,
                                  const Timeline& timeline, int date,
                                  const EvaluationContext& context, Sample& now) {
  date_crossings[date].before = now.mean;
  date_crossings[date].stretch = now.stretch;
  if (properties.read_axes != 0) {
    const Sample before = now;
    for (const Layer& layer : problem.terms.layers) {
      for_each_constraint(layer, [&](const Expression& formula) {
        cover_reads(problem, properties, formula, -1, context, before, now);
      });
    }
  }
  // The reads of one layer's rules compound. Those of different layers start from one `origin`.
  std::optional<Sample> origin;
  int previous_layer = -1;
  for (const int& event : timeline.get_events(date) | std::views::reverse) {
    const auto& action = get_event(problem, event).action;
    const auto* move = std::get_if<Move>(&action);
    if (move == nullptr) {
      if (properties.read_axes == 0) continue;
      const auto* limit = std::get_if<Limit>(&action);
      const int layer = limit != nullptr ? limit->layer : std::get<Update>(action).layer;
      if (!origin || layer == previous_layer) origin = now;
      previous_layer = layer;
      cover_reads(problem, properties, get_formula(get_event(problem, event)), layer, context,
                  *origin, now);
      continue;
    }
    origin.reset();
    const double before = now.mean[move->axis];
    const int state = move->axis - properties.factor_count;
    apply_move(*move, state >= 0 && problem.terms.states[state].additive, context, now);
    shifts[&event - timeline.events.data()] = now.mean[move->axis] - before;
  }
  date_crossings[date].after = now.mean;
}

void QuantileBounds::advance_axes(const Problem& problem, const EvaluationContext& context,
                                  double length, Sample& now) const {
  const Sample from = now;
  for (int axis = 0; axis < rank_; ++axis) advance_axis(problem, axis, context, length, from, now);
}

/// A real factor whose volatility is proportional to it, such as an average divided by the spot, is
/// distributed like a price. Summing variances would make its far bands grow as exp(variance)
/// instead of exp(std_dev).
void QuantileBounds::limit_growth(const Factor& factor, int axis, const EvaluationContext& context,
                                  double length, Sample& now) {
  if (factor.domain != Domain::real || !depends_on(factor.volatility, dependency::axis(axis)))
    return;
  Point point = compute_quantile_point(now, -1);
  const double reference = evaluate(factor.volatility, context, point);
  const double span = std::max(now.distance[near_above][axis], now.distance[near_below][axis]);
  point[axis] += span;
  const double slope = (evaluate(factor.volatility, context, point) - reference) / span;
  if (!(std::abs(slope) > 0 && std::isfinite(slope))) return;
  const double stretch = now.stretch[axis];
  size[axis] = std::max(size[axis], std::abs(reference / slope) / stretch);
  log_variance_[axis] += slope * slope * length;
  // A martingale exceeds this distance at any time with no more than the tail probability of
  // `half_width_`.
  const double std_dev = std::min(std::sqrt(log_variance_[axis]), half_width_);
  const double farthest =
      (stretch * size[axis] + span) * std::exp(std_dev * (half_width_ - std_dev / 2));
  for (const int quantile : {far_below, far_above})
    now.distance[quantile][axis] = std::min(now.distance[quantile][axis], farthest);
}

struct QuantileBounds::Piece {
  int axis;
  const EvaluationContext& context;
  double length;
  const Expression& drift;
  const Expression* volatility;  ///< null for a state
  bool uses_self, uses_others, is_nonnegative;
  Point centre;
  double mean_drift;
};

/// Advances one axis as a process whose drift is linear between the mean and each quantile. That is
/// exact for lognormal and for Gaussian factors, and close for square-root ones.
void QuantileBounds::advance_axis(const Problem& problem, int axis,
                                  const EvaluationContext& context, double length,
                                  const Sample& from, Sample& to) const {
  const auto factors = static_cast<int>(problem.dynamics.factors.size());
  const Factor* factor = axis < factors ? &problem.dynamics.factors[axis] : nullptr;
  const auto* accrual = factor != nullptr ? nullptr : &problem.terms.states[axis - factors].accrual;
  if (accrual != nullptr && !*accrual) return;
  const Expression& drift = factor != nullptr ? factor->drift : **accrual;
  const unsigned dependencies =
      drift.node().dependencies | (factor != nullptr ? factor->volatility.node().dependencies : 0);
  const Point centre =
      (dependencies & dependency::axes) != 0 ? compute_quantile_point(from, -1) : Point{};
  const Piece piece{axis,
                    context,
                    length,
                    drift,
                    factor != nullptr ? &factor->volatility : nullptr,
                    (dependencies & dependency::axis(axis)) != 0,
                    (dependencies & dependency::axes_other_than(axis)) != 0,
                    factor != nullptr && factor->domain == Domain::nonnegative,
                    centre,
                    evaluate(drift, context, centre)};
  require_finite(piece.mean_drift);

  double reversion = 0;
  if ((dependencies & dependency::axes) == 0) {
    advance_constant_coefficients(piece, to);
  } else {
    for (int quantile = 0; quantile < quantile_count; ++quantile)
      advance_quantile(piece, quantile, from, to, reversion);
  }
  to.mean[axis] += piece.mean_drift * length * compute_relative_growth(reversion);
  if (axis == 0 && factor != nullptr && factor->travels) to.stretch[0] *= std::exp(reversion);
  if (piece.is_nonnegative) to.mean[axis] = std::max(to.mean[axis], 0.0);
}

/// With coefficients that are constant over the grid, variances add.
void QuantileBounds::advance_constant_coefficients(const Piece& piece, Sample& now) const {
  const double volatility =
      piece.volatility != nullptr ? evaluate(*piece.volatility, piece.context) : 0;
  require_finite(volatility * volatility);
  for (int quantile = 0; quantile < quantile_count; ++quantile) {
    const double step = (is_far(quantile) ? half_width_ : 1) * volatility;
    double& distance = now.distance[quantile][piece.axis];
    distance = std::sqrt(distance * distance + step * step * piece.length);
    if (logarithmic[piece.axis]) distance = std::min(distance, max_log_distance);
  }
}

/// Returns the spread that other factors in the drift, such as a short rate, add to this axis.
double QuantileBounds::compute_cross_drift_spread(const Piece& piece,
                                                  const Point& quantile_point) const {
  double spread = 0;
  for (int other = 0; other < rank_; ++other) {
    if (other == piece.axis || !depends_on(piece.drift, dependency::axis(other))) continue;
    Point shifted_point = piece.centre;
    shifted_point[other] = quantile_point[other];
    spread += std::abs(evaluate(piece.drift, piece.context, shifted_point) - piece.mean_drift);
  }
  return spread * piece.length;
}

/// Also sets `reversion`, the rate of mean reversion times the piece's length.
void QuantileBounds::advance_quantile(const Piece& piece, int quantile, const Sample& from,
                                      Sample& to, double& reversion) const {
  const int axis = piece.axis;
  const double limit = !logarithmic[axis] ? HUGE_VAL
                                          : (piece.uses_self && get_quantile_sign(quantile) < 0
                                                 ? max_local_log_distance
                                                 : max_log_distance);
  const auto shift_point = [&](Point point, double distance) {
    const double x = from.mean[axis] + get_quantile_sign(quantile) * std::min(distance, limit);
    if (piece.uses_self)
      point[axis] = to_axis_level(axis, piece.is_nonnegative ? std::max(x, 0.0) : x);
    return point;
  };
  const auto compute_excess_drift = [&](const Point& point) {
    return evaluate(piece.drift, piece.context, point) - piece.mean_drift;
  };
  // The far quantiles see the other factors, such as a stochastic variance, on the high side.
  const Point others = piece.uses_others && is_far(quantile)
                           ? compute_quantile_point(from, near_above)
                           : piece.centre;
  const auto compute_variance = [&](double distance) {
    if (piece.volatility == nullptr) return 0.0;
    const double volatility =
        (is_far(quantile) ? half_width_ : 1) *
        evaluate(*piece.volatility, piece.context, shift_point(others, distance));
    return volatility * volatility * piece.length;
  };

  const double distance = from.distance[quantile][axis];
  double variance = compute_variance(distance / 2);
  double rate = 0;
  if (piece.uses_self) {
    const double guess = std::max(std::sqrt(distance * distance + variance), 1e-8);
    variance = std::max(variance, compute_variance(guess / 2));
    const double span = piece.is_nonnegative && get_quantile_sign(quantile) < 0
                            ? std::min(guess, from.mean[axis])
                            : guess;
    if (span > 0 && depends_on(piece.drift, dependency::axis(axis)))
      rate = compute_excess_drift(shift_point(piece.centre, span)) / span;
    rate = std::min(get_quantile_sign(quantile) * rate * piece.length, 1.0);
    if (quantile == near_above) reversion = rate;
  }
  const double growth = piece.uses_self ? compute_relative_growth(2 * rate) : 1;
  double new_distance =
      std::sqrt(distance * distance * (1 + 2 * rate * growth) + variance * growth);
  if (piece.uses_others)
    new_distance +=
        growth * compute_cross_drift_spread(piece, compute_quantile_point(from, quantile));
  if (piece.is_nonnegative && piece.uses_self && get_quantile_sign(quantile) > 0) {
    // A volatility that grows much faster than a square root would take the quantile to infinity.
    const double reference =
        std::max({start[axis], from.mean[axis], piece.mean_drift * piece.length});
    const double multiple = rank_ == 1 ? max_mean_multiple * half_width_
                                       : std::pow(multifactor_mean_multiple, half_width_);
    const double max_distance = reference * (is_far(quantile) ? multiple : 2);
    if (new_distance > max_distance &&
        compute_variance(4 * max_distance) >
            power_tail_variance_ratio * compute_variance(max_distance)) {
      new_distance = max_distance;
    }
  }
  new_distance = std::min(new_distance, limit);
  require_finite(new_distance);
  to.distance[quantile][axis] = new_distance;
}

std::optional<JumpSpread> QuantileBounds::compute_jump_bands(double expiry) const {
  Distances max_distances{};
  for (const Sample& sample : samples) {
    for (int quantile = 0; quantile < quantile_count; ++quantile)
      max_distances[quantile] = std::max(max_distances[quantile], sample.distance[quantile][0]);
  }
  return compute_jump_spread(jumps, max_distances, expiry, half_width_);
}

/// Only the first factor's widest band matters, so every sample gets that of `spread`.
void QuantileBounds::apply_jump_spread(const JumpSpread& spread, const Timeline& timeline) {
  for (Sample& sample : samples) {
    sample.mean[0] += spread.drift * sample.time;
    for (int quantile = 0; quantile < quantile_count; ++quantile)
      sample.distance[quantile][0] = spread.distance[quantile];
  }
  for (std::size_t date = 0; date < date_crossings.size(); ++date) {
    date_crossings[date].before[0] += spread.drift * timeline.dates[date].time;
    date_crossings[date].after[0] += spread.drift * timeline.dates[date].time;
  }
}

/// Returns the largest change in the target of `move` when one other axis varies within its band.
/// Varied together, the axes may cancel, as in a spread, or all skip a range in which the target
/// changes.
double QuantileBounds::compute_cross_move_spread(const Move& move, const EvaluationContext& context,
                                                 const Sample& now, bool far) const {
  const Point centre = compute_quantile_point(now, -1);
  const double reference = evaluate(move.to, context, centre);
  double max_change = 0;
  for (int other = 0; other < rank_; ++other) {
    if (other == move.axis || !depends_on(move.to, dependency::axis(other))) continue;
    for (const double fraction : {0.25, 0.5, 0.75, 1.0}) {
      for (const int quantile : {far ? far_below : near_below, far ? far_above : near_above}) {
        Point point = centre;
        point[other] =
            to_axis_level(other, now.mean[other] + get_quantile_sign(quantile) * fraction *
                                                       now.distance[quantile][other]);
        max_change = std::max(max_change, std::abs(evaluate(move.to, context, point) - reference));
      }
    }
  }
  return max_change;
}

/// Each base-3 digit of `corner` puts one of `axes` on its mean, or `fraction` of the way to the
/// lower or the upper end of its band.
Point QuantileBounds::find_band_point(const Sample& at, unsigned axes, int corner, bool far,
                                      double fraction) const {
  Point point = compute_quantile_point(at, -1);
  for (int axis = 0; axis < rank_; ++axis) {
    if ((axes & dependency::axis(axis)) == 0) continue;
    const int digit = corner % 3;
    corner /= 3;
    const int quantile =
        digit == 1 ? (far ? far_below : near_below) : (far ? far_above : near_above);
    const double offset = get_quantile_sign(quantile) * fraction * at.distance[quantile][axis];
    if (digit != 0) point[axis] = to_axis_level(axis, at.mean[axis] + offset);
  }
  return point;
}

void QuantileBounds::extend_band(int axis, double position, bool far, Sample& sample) const {
  double offset = position - sample.mean[axis];
  if (logarithmic[axis]) {
    const double x = std::log(std::max(position, min_price_fraction * start[axis]));
    offset = std::min(x - sample.mean[axis], max_log_distance);
  }
  double& near_distance = sample.distance[offset < 0 ? near_below : near_above][axis];
  double& far_distance = sample.distance[offset < 0 ? far_below : far_above][axis];
  near_distance = std::max(near_distance, (far ? min_near_read_fraction : 1) * std::abs(offset));
  far_distance = std::max(far_distance, std::abs(offset));
}

/// Extends the bands of `to` to the positions that `formula`, a rule of `layer`, reads from the
/// bands of `from`. Throws if it reads outside the `nodes` of a discrete state.
void QuantileBounds::cover_reads(const Problem& problem, const ProblemProperties& properties,
                                 const Expression& formula, int layer,
                                 const EvaluationContext& context, const Sample& from,
                                 Sample& to) const {
  if ((find_read_axes(formula) & properties.read_axes) == 0) return;
  bool far = true;
  bool reads_continuum = false;
  const auto cover = [&](const Node& read, double position, bool selected) {
    const int state = read.axis - properties.factor_count;
    if ((properties.read_axes & dependency::axis(read.axis)) == 0 || !std::isfinite(position))
      return;
    if (state < 0 || problem.terms.states[state].nodes.empty()) {
      reads_continuum = true;
      // The points may all miss the region that selects a read, so the far band covers every read.
      if (far || (selected && state >= 0)) extend_band(read.axis, position, far, to);
      return;
    }
    const std::vector<double>& nodes = problem.terms.states[state].nodes;
    const double margin = read_rounding * (nodes.back() - nodes.front());
    if (!selected || !far) return;
    require(position >= nodes.front() - margin && position <= nodes.back() + margin,
            "the position of Layer.at must be within the state's levels, from ", nodes.front(),
            " to ", nodes.back(), ", but reaches ", position, " at time ", context.time);
    if (read.layer == layer) extend_band(read.axis, position, far, to);
  };
  const unsigned axes = formula.node().dependencies & dependency::axes;
  int corner_count = 1;
  for (int i = 0; i < std::popcount(axes); ++i) corner_count *= 3;
  const auto cover_corners = [&](double fraction) {
    for (int corner = 0; corner < corner_count; ++corner)
      for_each_read(formula, context, find_band_point(from, axes, corner, far, fraction), true,
                    cover);
  };
  cover_corners(1);
  if (!reads_continuum) return;
  for (const double fraction : {0.75, 0.5, 0.25}) cover_corners(fraction);
  far = false;
  for (const double fraction : {1.0, 0.5}) cover_corners(fraction);
}

void QuantileBounds::apply_move(const Move& move, bool additive, const EvaluationContext& context,
                                Sample& now) const {
  const int axis = move.axis;
  std::array<double, quantile_count + 1> targets{};
  for (int quantile = -1; quantile < quantile_count; ++quantile) {
    targets[quantile + 1] = evaluate(move.to, context, compute_quantile_point(now, quantile));
    require_finite(targets[quantile + 1]);
  }
  if (logarithmic[axis]) {
    const double lowest = std::min(std::log(min_price_fraction * start[axis]),
                                   now.mean[axis] - now.distance[far_below][axis]);
    for (double& x : targets) x = x > 0 ? std::max(std::log(x), lowest) : lowest;
    // If an event usually takes the price to zero, follow the surviving paths instead of the mean.
    targets[0] = std::max(targets[0], std::min(now.mean[axis] - 1, targets[1 + far_above]));
  }
  const Sample before = now;
  const double mean = now.mean[axis] = targets[0];
  for (int quantile = 0; quantile < quantile_count; ++quantile) {
    const double same_side = get_quantile_sign(quantile) * (targets[1 + quantile] - mean);
    const double opposite = get_quantile_sign(quantile) *
                            (targets[quantile_count - quantile] - mean);  // if the move decreases
    now.distance[quantile][axis] = std::max({same_side, opposite, 0.0});
  }
  if (logarithmic[axis] || !depends_on(move.to, dependency::axes_other_than(axis))) return;
  for (const auto& [below, above] : {std::pair{near_below, near_above}, {far_below, far_above}}) {
    const auto get_inherited_distance = [&](int quantile) {
      return additive ? before.distance[quantile][axis] : 0;
    };
    const double cross_spread = compute_cross_move_spread(move, context, before, is_far(below));
    const double widening = now.distance[below][axis] + now.distance[above][axis] -
                            get_inherited_distance(below) - get_inherited_distance(above);
    if (widening >= min_widening_fraction * cross_spread) continue;
    for (const int quantile : {below, above})
      now.distance[quantile][axis] = get_inherited_distance(quantile) + cross_spread;
  }
}

}  // namespace fdprice::detail
