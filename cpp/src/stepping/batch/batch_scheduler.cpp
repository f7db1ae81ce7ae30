#include "stepping/batch/batch_scheduler.hpp"

#include <algorithm>
#include <utility>

namespace fdprice::detail {
namespace {

constexpr unsigned cell_count_bits = 18;
constexpr unsigned step_count_bits = 20;
constexpr unsigned layer_count_bits = 22;

/// From the most significant bits: the form, which a batch must agree in, the number of steps, and
/// the number of nodes.
std::uint64_t compute_sort_key(const SolveRequest& request) {
  std::uint64_t key = 0;
  const auto append = [&key](Index number, unsigned bit_count) {
    key = key << bit_count | std::min<std::uint64_t>(number, (std::uint64_t{1} << bit_count) - 1);
  };
  for (const bool flag :
       {request.executor == Executor::batch_float, request.gradient_size > 0,
        request.plan->quantiles.logarithmic[0], request.program->exercise_side == Side::upper})
    append(flag ? 1 : 0, 1);
  append(std::ssize(request.problem->terms.layers), layer_count_bits);
  // The lowest two bits keep apart the grids of a sequence, whose cells differ twofold.
  append(request.program->step_count * request.refinement, step_count_bits - 2);
  append(std::countr_zero(static_cast<unsigned>(request.refinement)) % 4, 2);
  append(request.plan->axes[0].count_nodes(request.refinement), cell_count_bits);
  return key;
}

std::size_t get_lane_count(const SolveRequest& request) {
  return request.executor == Executor::batch_float ? max_lane_count<float> : max_lane_count<double>;
}

}  // namespace

void BatchScheduler::submit(const SolveRequest& request, Evaluator& evaluator, Monitor& monitor) {
  const std::uint64_t key = compute_sort_key(request) >> cell_count_bits;
  const auto index = static_cast<std::size_t>(std::ranges::find(keys_, key) - keys_.begin());
  if (index == keys_.size()) keys_.push_back(key);
  if (index == queues_.size()) queues_.emplace_back().reserve(max_lane_count<float>);
  std::vector<SolveRequest>& queue = queues_[index];
  queue.push_back(request);
  if (queue.size() < get_lane_count(request)) return;
  PerLane<const SolveRequest*> requests{};
  std::ranges::transform(queue, requests.begin(),
                         [](const SolveRequest& queued) { return &queued; });
  solve_batch({requests.data(), queue.size()}, evaluator, monitor);
  queue.clear();
}

void BatchScheduler::flush(Evaluator& evaluator, Monitor& monitor) {
  sorted_.clear();
  for (const std::vector<SolveRequest>& queue : std::span(queues_).first(keys_.size())) {
    for (const SolveRequest& request : queue)
      sorted_.emplace_back(compute_sort_key(request), &request);
  }
  std::ranges::sort(sorted_, std::greater{}, [](const auto& entry) { return entry.first; });
  PerLane<const SolveRequest*> requests{};
  std::size_t count = 0;
  for (std::size_t i = 0; i < sorted_.size(); ++i) {
    const auto [key, request] = sorted_[i];
    requests[count++] = request;
    const bool is_last_of_form =
        i + 1 == sorted_.size() ||
        (sorted_[i + 1].first ^ key) >> (cell_count_bits + step_count_bits) != 0;
    if (is_last_of_form || count == get_lane_count(*request))
      solve_batch({requests.data(), std::exchange(count, 0)}, evaluator, monitor);
  }
  clear();
}

void BatchScheduler::clear() {
  for (std::vector<SolveRequest>& queue : std::span(queues_).first(keys_.size())) queue.clear();
  keys_.clear();
}

void BatchScheduler::solve_batch(std::span<const SolveRequest* const> requests,
                                 Evaluator& evaluator, Monitor& monitor) {
  if (requests[0]->executor == Executor::batch_float) {
    float_solver_.solve(requests, evaluator, tape_, monitor);
  } else {
    double_solver_.solve(requests, evaluator, tape_, monitor);
  }
  for (const SolveRequest* request : requests) --*request->pending_request_count;
}

}  // namespace fdprice::detail
