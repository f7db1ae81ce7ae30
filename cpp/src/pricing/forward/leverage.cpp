// Fits the leverage of stochastic-local volatility, interval by interval.
//
// The spot's volatility is L(S, t) vol, where vol is the stochastic model's. Option prices match
// those of a local volatility sigma if L^2 E[vol^2 | S] = sigma^2. The expectation uses the density
// that L generates, so each interval is solved by fixed-point iteration.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/require.hpp"
#include "core/subnormals.hpp"
#include "fdprice/forward.hpp"
#include "planning/validation/validation.hpp"
#include "pricing/forward/forward_plan.hpp"
#include "pricing/forward/rollforward.hpp"

namespace fdprice {
namespace {

using namespace detail;

// The iteration stops when the density-weighted mean relative change in the variance is below this.
// The next pass would change it by about a tenth as much.
constexpr double variance_tolerance = 2e-3;
constexpr int max_pass_count = 8;
// In tails of lower probability than this, discretisation error dominates the weights.
constexpr double min_tail_probability = 1e-6;
// The lower limit of the conditional variance, relative to the mean. Keeps the leverage finite.
constexpr double min_variance_fraction = 1e-3;
// Oscillations in the leverage are unstable: high-variance paths leave its peaks, which raises the
// peaks further. Smoothing the expectation over this fraction of the spot's standard deviation
// damps them.
constexpr double smoothing_fraction = 0.04;
// The kernel is cut off at this many widths, where it is below 1e-4 of its peak.
constexpr double kernel_half_width = 5;
// The refinement level of the grid, at which even the shortest interval has a few steps.
constexpr int leverage_refinement = 4;
// The spot axis causes most of the error, so it is this much finer than for a single option.
constexpr double leverage_fineness = 3.3;
// The fineness of the other axes, as a fraction of `leverage_fineness`.
constexpr double variance_axis_fraction = 0.4;
// An interval's initial guess extrapolates the last change in the variance, by at most this factor.
constexpr double max_extrapolated_change = 1.1;

double compute_std_dev(std::span<const double> x, std::span<const double> mass) {
  const double total = std::reduce(mass.begin(), mass.end());
  const double mean = std::inner_product(x.begin(), x.end(), mass.begin(), 0.0) / total;
  double square = 0;
  for (std::size_t i = 0; i < x.size(); ++i) square += mass[i] * (x[i] - mean) * (x[i] - mean);
  return std::sqrt(std::max(square / total, 0.0));
}

/// Sums against the kernel (3 - u^2) exp(-u^2 / 2), where u is the distance over `width`. Its
/// second moment is zero, so the ratio of two such sums is biased at the fourth order only.
std::vector<double> smooth_with_kernel(std::span<const double> x, std::span<const double> values,
                                       double width) {
  std::vector<double> sums(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    sums[i] += 3 * values[i];
    for (std::size_t j = i + 1; j < x.size() && x[j] - x[i] < kernel_half_width * width; ++j) {
      const double square = (x[j] - x[i]) * (x[j] - x[i]) / (width * width);
      const double weight = (3 - square) * std::exp(-square / 2);
      sums[i] += weight * values[j];
      sums[j] += weight * values[i];
    }
  }
  return sums;
}

class LeverageFit {
 public:
  /// `request.problem` must point to `problem`, whose first factor's volatility is overwritten on
  /// each pass.
  LeverageFit(const SolveRequest& request, Problem& problem, const Expression& local_vol,
              ThreadPool& thread_pool, Monitor& monitor)
      : volatility_(problem.dynamics.factors[0].volatility),
        model_vol_(volatility_),
        local_vol_(local_vol),
        rollforward_(request, 1, thread_pool, monitor),
        spots_(rollforward_.mesh().axes[0]) {
    for (const double spot : spots_) log_spots_.push_back(std::log(spot));
    rollforward_.add_readout_weights(0, {}, 1);
    const double vol = evaluate(model_vol_, rollforward_.context(), request.plan->quantiles.start);
    const double local = evaluate(local_vol, rollforward_.context(), request.plan->quantiles.start);
    variances_.assign(spots_.size(), vol > 0 ? vol * vol : local * local);
  }

  [[nodiscard]] const std::vector<double>& spots() const { return spots_; }

  /// Advances to `date`, and returns the interval's conditional variance at each spot. `context` is
  /// at the midpoint of the interval.
  const std::vector<double>& advance_to_date(int date, const EvaluationContext& context,
                                             std::span<const Step> steps) {
    const std::span<const double> now = rollforward_.column(0);
    const std::vector<double> start(now.begin(), now.end());
    extrapolate_variances(context.time);
    for (int pass = 0; pass < max_pass_count; ++pass) {
      set_leverage(context);
      rollforward_.restore_weights(start);
      rollforward_.enter_interval(date);
      occupation_.assign(start.size(), 0);
      for (const Step& step : steps) {  // by the trapezoidal rule
        accumulate_occupation(step.length() / 2);
        rollforward_.take_step(step);
        accumulate_occupation(step.length() / 2);
      }
      if (date == Timeline::theta_step || update_variances() < variance_tolerance) break;
    }
    rollforward_.apply_moves();
    return variances_;
  }

 private:
  /// Extrapolates log(`variances_`) linearly in log(`time`).
  void extrapolate_variances(double time) {
    const auto [earlier, last] = std::exchange(times_, {times_[1], time});
    const std::vector<double> before = std::exchange(earlier_variances_, variances_);
    if (earlier == 0) return;
    const double exponent = std::log(time / last) / std::log(last / earlier);
    for (std::size_t i = 0; i < before.size(); ++i) {
      variances_[i] *= std::clamp(std::pow(variances_[i] / before[i], exponent),
                                  1 / max_extrapolated_change, max_extrapolated_change);
    }
  }

  void set_leverage(const EvaluationContext& context) {
    const Slice line{.mesh = {.axes = {spots_}}, .context = context};
    const Field local = evaluator_.evaluate(local_vol_, line, Sampling::pointwise);
    std::vector<double> leverage(spots_.size());
    for (Index i = 0; i < std::ssize(leverage); ++i)
      leverage[i] = local.view()[i] / std::sqrt(variances_[i]);
    volatility_ =
        model_vol_ * Expression::table(Expression::axis(0), spots_, {0}, std::move(leverage));
  }

  void accumulate_occupation(double length) {
    const std::span<const double> weights = rollforward_.column(0);
    for (std::size_t i = 0; i < weights.size(); ++i) occupation_[i] += length * weights[i];
  }

  /// Recomputes `variances_` from `occupation_`, and returns their mean relative change.
  double update_variances() {
    Slice slice{.mesh = rollforward_.mesh(), .context = rollforward_.context()};
    slice.mesh.rank = slice.mesh.factors;
    const Field vols = evaluator_.evaluate(model_vol_, slice, Sampling::pointwise);
    const Index size = std::ssize(spots_);
    std::vector<double> mass(size);
    std::vector<double> moment(size);
    for (Index line = 0; line < slice.mesh.count_nodes(); line += size) {
      for (Index i = 0; i < size; ++i) {
        const double vol = vols.view()[line + i];
        mass[i] += occupation_[line + i];
        moment[i] += occupation_[line + i] * vol * vol;
      }
    }
    const double total = std::reduce(mass.begin(), mass.end());
    const double mean = std::reduce(moment.begin(), moment.end()) / total;
    require(mean > 0 && std::isfinite(mean),
            "the model's variance must be positive and finite for a leverage to act on it, but is ",
            mean, " at time ", slice.context.time);

    Index first = 0;
    Index last = size - 1;
    for (double tail = 0; first < last && (tail += mass[first]) < min_tail_probability * total;)
      ++first;
    for (double tail = 0; first < last && (tail += mass[last]) < min_tail_probability * total;)
      --last;
    const double width = smoothing_fraction * compute_std_dev(log_spots_, mass);
    const std::vector<double> smooth_mass = smooth_with_kernel(log_spots_, mass, width);
    moment = smooth_with_kernel(log_spots_, moment, width);
    double change = 0;
    for (Index i = first; i <= last; ++i) {
      if (!(mass[i] > 0 && smooth_mass[i] > 0)) continue;
      const double variance = std::max(moment[i] / smooth_mass[i], min_variance_fraction * mean);
      change += mass[i] / total * std::abs(std::exchange(variances_[i], variance) / variance - 1);
    }
    std::fill(variances_.begin(), variances_.begin() + first, variances_[first]);
    std::fill(variances_.begin() + last, variances_.end(), variances_[last]);
    return change;
  }

  Expression& volatility_;
  Expression model_vol_, local_vol_;
  Rollforward rollforward_;
  Evaluator evaluator_;
  std::vector<double> spots_, log_spots_, variances_;
  /// The variances of the second-last interval, and the midpoint times of the last two intervals.
  std::vector<double> earlier_variances_;
  std::array<double, 2> times_{};
  /// The weights, integrated over the interval.
  std::vector<double> occupation_;
};

}  // namespace

ConditionalVariances fit_leverage(const Dynamics& dynamics, const Expression& local_vol,
                                  std::span<const double> times, const Options& options) {
  // Plan the grid for `local_vol`, whose distribution of the spot the fit reproduces.
  Problem local = build_planning_problem(times, dynamics);
  local.dynamics.factors[0].volatility = local_vol;
  Problem leveraged = local;
  leveraged.dynamics = dynamics;
  Options settings = options;
  settings.method.axes.resize(std::max<std::size_t>(settings.method.axes.size(), 1));
  settings.method.axes[0].coordinate = Coordinate::logarithmic;  // also disables mesh motion
  for (const Problem* problem : {&leveraged, &local}) validate(*problem, settings, 1);
  require(dynamics.factors.size() > 1 && dynamics.factors[0].domain == Domain::price &&
              dynamics.jumps.empty(),
          "dynamics must have a price with no jumps as the first of several factors");

  ForwardPlan plan(local, settings, 0, times);
  require_transpose(settings.method, plan.properties());
  plan.build_plan({.resolution_factor = leverage_fineness}, variance_axis_fraction);
  ProblemProperties properties = plan.properties();
  properties.model_dependencies &=
      ~dependency::time;  // the intervals are short, so each uses one matrix
  SolveRequest request = plan.make_request(leverage_refinement);
  request.properties = &properties;
  request.problem = &leveraged;
  leveraged.terms = plan.terms();
  ThreadPool thread_pool;
  thread_pool.set_thread_count(options.threads);
  Monitor monitor(options.poll);
  [[maybe_unused]] const FlushSubnormals flush;
  LeverageFit fit(request, leveraged, local_vol, thread_pool, monitor);

  ConditionalVariances result{fit.spots()};
  const auto& dates = plan.plan().timeline.dates;
  for (int date = Timeline::theta_step; date < std::ssize(dates); ++date) {
    const EvaluationContext middle =
        request.get_context().in_interval(dates[date - 1].time, dates[date].time);
    const std::vector<double>& row =
        fit.advance_to_date(date, middle, plan.build_steps(date, request.refinement));
    if (date == Timeline::theta_step) continue;
    result.times.push_back(dates[date].time);
    result.variances.insert(result.variances.end(), row.begin(), row.end());
  }
  return result;
}

}  // namespace fdprice
