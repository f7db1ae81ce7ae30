#include "discretization/recorder.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "discretization/readout.hpp"

namespace fdprice::detail {
namespace {

constexpr double max_slice_count = 256;
constexpr double max_stored_values = 2e7;

/// Returns the range of the nodes where `gap` is not positive, with each end from
/// `locate_boundary(node, outward)`.
template <class Gap, class Edge>
std::optional<ExerciseRegion> find_exercise_region(const Slice& slice, Gap gap,
                                                   Edge locate_boundary) {
  const Index size = slice.mesh.size(0);
  Index first = 0;
  Index last = size - 1;
  while (first < size && !(gap(first) <= 0)) ++first;
  if (first == size) return std::nullopt;
  while (!(gap(last) <= 0)) --last;
  return ExerciseRegion{slice.context.time, first < 2 ? -HUGE_VAL : locate_boundary(first, -1),
                        last + 2 >= size ? HUGE_VAL : locate_boundary(last, 1)};
}

}  // namespace

Recorder::Recorder(const SolveRequest& request, Solution& solution)
    : request_(request), solution_(solution) {
  const double steps =
      static_cast<double>(request.plan->timeline.count_total_steps()) * request.refinement;
  const double slices = std::clamp(
      max_stored_values / request.plan->count_points(request.refinement), 1.0, max_slice_count);
  slice_stride_ = std::max<Index>(1, static_cast<Index>(std::ceil(steps / slices)));
}

void Recorder::record_limit(const Limit& limit, const Slice& slice, Evaluator& evaluator) {
  if (slice.mesh.rank > 1 || limit.layer + 1 != std::ssize(slice.layers)) return;
  const Field bound = evaluator.evaluate(limit.value, slice, Sampling::pointwise);
  const std::vector<double>& x = slice.mesh.axes[0];
  const auto gap = [&](Index i) {
    return (limit.side == Side::lower ? 1 : -1) * (slice.layers.back()[i] - bound.view()[i]);
  };
  const auto find_root = [&](Index i, Index outward) {
    return std::lerp(x[i], x[i + outward], gap(i) / (gap(i) - gap(i + outward)));
  };
  const auto region = find_exercise_region(slice, gap, find_root);
  if (!region) return;
  auto& regions = solution_.exercise;
  if (!regions.empty() && regions.back().time == region->time) regions.pop_back();
  regions.push_back(*region);
}

void Recorder::record_step(const Slice& slice, Obstacles obstacles) {
  const double theta_step = request_.plan->timeline.dates[Timeline::theta_step].time;
  if (slice.context.time == theta_step) return;
  if (step_count_++ % slice_stride_ == 0 && slice.context.time > 0) store_slice(slice);
  if (slice.mesh.rank > 1 || obstacles.floor == nullptr) return;

  const std::vector<double>& x = slice.mesh.axes[0];
  const auto gap = [&](Index i) { return slice.layers.back()[i] - obstacles.floor[i]; };
  // The gap is a parabola near the boundary, so its square root is nearly linear.
  const auto find_root = [&](Index i, Index outward) {
    const double near = std::sqrt(gap(i + outward));
    const double far = std::sqrt(gap(i + 2 * outward));
    const double boundary = std::lerp(x[i + outward], x[i + 2 * outward], near / (near - far));
    const double cell = std::abs(x[i + outward] - x[i]);
    return std::abs(boundary - x[i]) <= cell ? boundary : x[i];
  };
  if (const auto region = find_exercise_region(slice, gap, find_root))
    solution_.exercise.push_back(*region);
}

void Recorder::store_slice(const Slice& slice) {
  const auto& axes = slice.mesh.axes;
  solution_.slices.push_back({slice.context.time,
                              {axes.begin(), axes.begin() + slice.mesh.factors},
                              interpolate_column(slice, request_.plan->quantiles.start)});
}

void Recorder::finish(const Slice& slice) {
  store_slice(slice);
  std::ranges::reverse(solution_.slices);
  std::ranges::reverse(solution_.exercise);
}

}  // namespace fdprice::detail
