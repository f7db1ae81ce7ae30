#include "stepping/interleaved/interleaved_solver.hpp"

#include <algorithm>
#include <iterator>

namespace fdprice::detail {
namespace {

// A longer line would not gain from the lanes, and would waste too much memory in the idle ones.
constexpr std::int64_t max_node_count = 100'000;

// The size of one tape segment. Earlier segments are recomputed from checkpoints.
constexpr double max_tape_bytes = 64e6;
// A step's stages, with the events and the constraints that may come with it, leave about this
// many bytes on the tape for each point. Most leave 16.
constexpr double tape_bytes_per_point = 64;

Index count_request_columns(const SolveRequest& request) {
  Index columns = 1;
  for (int axis = 1; axis < request.plan->rank; ++axis)
    columns *= request.plan->axes[axis].count_nodes(request.refinement);
  return columns;
}

/// For a group in which every lane has a request like this one.
double estimate_tape_bytes(const SolveRequest& request) {
  if (request.gradient_size == 0) return 0;
  const double lane_overhead =
      static_cast<double>(max_interleaved_lanes) /
      static_cast<double>(std::min(count_request_columns(request), max_interleaved_lanes));
  return tape_bytes_per_point * lane_overhead * request.plan->estimate_work(request.refinement) *
         static_cast<double>(request.problem->terms.layers.size());
}

bool needs_checkpoints(const SolveRequest& request) {
  return estimate_tape_bytes(request) > max_tape_bytes;
}

/// Requests with similar keys leave few lanes idle.
std::uint64_t compute_sort_key(const SolveRequest& request) {
  std::uint64_t key = request.gradient_size > 0 ? 1 : 0;
  const auto append = [&key](Index number, unsigned bits) {
    key = key << bits | std::min<std::uint64_t>(number, (std::uint64_t{1} << bits) - 1);
  };
  append(std::ssize(request.problem->terms.layers), 8);
  append(request.refinement, 12);
  append(request.program->step_count, 22);
  append(request.plan->axes[0].placement.get_cell_count(), 20);
  return key;
}

/// A jump integral works outside the lanes, on so much memory that eight would not fit in the
/// cache.
Index get_lane_limit(const SolveRequest& request) {
  return request.properties->has_jumps ? max_interleaved_lanes / 2 : max_interleaved_lanes;
}

/// Returns how many of the first `requests` are solved together.
std::size_t choose_group_size(std::span<const SolveRequest* const> requests) {
  std::size_t count = 0;
  for (Index lanes = 0; count < requests.size(); ++count) {
    const SolveRequest& request = *requests[count];
    if (needs_checkpoints(request)) return std::max<std::size_t>(count, 1);
    lanes += std::min(count_request_columns(request), max_interleaved_lanes);
    const bool full = count > 0 && lanes > get_lane_limit(request);
    if (full || (request.gradient_size > 0) != (requests[0]->gradient_size > 0)) break;
  }
  return count;
}

}  // namespace

bool InterleavedSolver::supports_problem(const ProblemProperties& properties,
                                         const FiniteDifference& method) {
  return properties.factor_count == 1 && !properties.extreme && method.axes.empty() &&
         uses_default_options(method) &&
         (method.nodes.empty() || method.nodes[0] <= max_node_count);
}

void InterleavedSolver::solve_requests(std::span<const SolveRequest*> requests,
                                       Evaluator& evaluator, ThreadPool& thread_pool,
                                       Monitor& monitor) {
  evaluator_ = &evaluator;
  thread_pool_ = &thread_pool;
  monitor_ = &monitor;
  ranked_.clear();
  for (const SolveRequest* request : requests)
    ranked_.emplace_back(compute_sort_key(*request), request);
  std::ranges::sort(ranked_, std::greater{}, &Ranked::first);
  std::ranges::transform(ranked_, requests.begin(), &Ranked::second);
  for (; !requests.empty(); requests = requests.subspan(group_size_)) {
    start_group(requests.first(choose_group_size(requests)));
    if (needs_checkpoints(*requests[0])) {
      run_with_checkpoints();
      continue;
    }
    assign_lanes();
    while (take_step()) {
    }
    tape_.run_backward();
  }
}

void InterleavedSolver::start_group(std::span<const SolveRequest* const> requests) {
  group_size_ = requests.size();
  tape_.clear();
  shared_.tape = requests[0]->gradient_size > 0 ? &tape_ : nullptr;
  evaluator_->set_tape(shared_.tape);
  for (std::size_t i = 0; i < group_size_; ++i) {
    rollbacks_[i].rollback().start(*requests[i], *evaluator_, *thread_pool_, *monitor_);
  }
}

void InterleavedSolver::assign_lanes() {
  running_.clear();
  InterleavedShape& shape = shared_.shape = {};
  layers_ = 0;
  for (InterleavedRollback& lane_rollback : std::span(rollbacks_).first(group_size_)) {
    running_.push_back(&lane_rollback);
    const Mesh& mesh = lane_rollback.rollback().slice().mesh;
    shape.width += std::min(mesh.count_columns(), max_interleaved_lanes);
    shape.rows =
        std::max(shape.rows, (mesh.size(0) + rows_per_group - 1) / rows_per_group * rows_per_group);
    shape.blocks = std::max(
        shape.blocks, (mesh.count_columns() + max_interleaved_lanes - 1) / max_interleaved_lanes);
    layers_ = std::max(layers_, lane_rollback.rollback().get_layer_count());
  }
  shape.width =
      shape.width <= max_interleaved_lanes / 2 ? max_interleaved_lanes / 2 : max_interleaved_lanes;

  if (std::ssize(shared_.systems) < layers_) shared_.systems.resize(layers_);
  for (int layer = 0; layer < layers_; ++layer) {
    InterleavedSystem::RequiredArrays combined;
    for (InterleavedRollback* lane_rollback : running_) {
      if (layer >= lane_rollback->rollback().get_layer_count()) continue;
      const InterleavedSystem::RequiredArrays required = lane_rollback->get_required_arrays(layer);
      combined = {combined.floor || required.floor, combined.ceiling || required.ceiling,
                  combined.source || required.source};
    }
    shared_.systems[layer].reset_arrays(shape, combined, shared_.tape);
  }
  for (StageWeights& weights : shared_.stages) {
    weights = {};
    weights.shift.fill(1);
  }
  Index lane = 0;
  for (InterleavedRollback* lane_rollback : running_) {
    const Index lanes =
        std::min(lane_rollback->rollback().slice().mesh.count_columns(), max_interleaved_lanes);
    lane_rollback->assign_lanes(shared_, std::exchange(lane, lane + lanes), lanes);
  }
}

bool InterleavedSolver::take_step() {
  if (shared_.tape != nullptr) shared_.shift_adjoint = tape_.allocate_zeros(max_interleaved_lanes);
  std::erase_if(running_,
                [](InterleavedRollback* lane_rollback) { return !lane_rollback->begin_step(); });
  if (running_.empty()) return false;
  for (InterleavedSystem& system : std::span(shared_.systems).first(layers_)) system.flush_queues();
  varying_.clear();
  std::ranges::copy_if(running_, std::back_inserter(varying_),
                       &InterleavedRollback::has_varying_constraints);
  for (const int stage : {0, 1}) {
    for (int layer = 0; layer < layers_; ++layer) {
      for (InterleavedRollback* lane_rollback : varying_)
        lane_rollback->update_constraints(stage, layer);
      InterleavedSystem& system = shared_.systems[layer];
      if (!system.in_use) continue;
      if (!varying_.empty()) system.flush_queues();
      if (system.solve_stage(shared_.stages[stage], stage == 0, shared_.shift_adjoint)) {
        for (InterleavedRollback* lane_rollback : running_) lane_rollback->solve_lcp(stage, layer);
      }
      system.advance_stage();
    }
  }
  monitor_->add_work(2 * shared_.shape.get_total_size() * layers_);
  return true;
}

/// For a single request whose tape may be too large. Splits the rollback into segments whose tapes
/// fit, and keeps only the last one's. Then recomputes the other segments in reverse order.
void InterleavedSolver::run_with_checkpoints() {
  InterleavedRollback& lane_rollback = rollbacks_[0];
  Rollback& rollback = lane_rollback.rollback();
  Slice& slice = rollback.slice();
  GridResult& result = *lane_rollback.get_request().result;
  const Index points = slice.mesh.count_all_points();
  std::vector<double*> start_adjoint;
  const auto begin_segment = [&] {
    tape_.clear();
    rollback.invalidate_equations();
    for (double*& adjoint : slice.adjoints) adjoint = tape_.allocate_zeros(points);
    start_adjoint = slice.adjoints;
    assign_lanes();
  };

  std::size_t checkpoint_count = 0;
  for (bool running = true; running; ++checkpoint_count) {
    if (checkpoint_count == checkpoints_.size()) checkpoints_.emplace_back();
    Checkpoint& checkpoint = checkpoints_[checkpoint_count];
    checkpoint.rollback = rollback;
    checkpoint.steps_after = 0;
    begin_segment();
    // With shorter segments, the checkpoints would use more memory than they save.
    const double byte_limit =
        std::max(max_tape_bytes,
                 4.0 * sizeof(double) * static_cast<double>(points * layers_ * checkpoint_count));
    while (running && tape_.count_bytes() < byte_limit) {
      running = take_step();
      if (running) ++checkpoint.steps_after;
    }
    lane_rollback.unload_values();
  }
  tape_.run_backward();

  std::vector<std::vector<double>> carried_adjoints(layers_);
  while (--checkpoint_count > 0) {
    for (int layer = 0; layer < layers_; ++layer)
      carried_adjoints[layer].assign(start_adjoint[layer], start_adjoint[layer] + points);
    rollback = checkpoints_[checkpoint_count - 1].rollback;
    begin_segment();
    const std::int64_t node_steps = result.node_steps;
    for (Index step = 0; step < checkpoints_[checkpoint_count - 1].steps_after; ++step) take_step();
    result.node_steps = node_steps;
    lane_rollback.unload_values();
    for (int layer = 0; layer < layers_; ++layer) {
      if (slice.adjoints[layer] == nullptr) continue;
      std::ranges::transform(carried_adjoints[layer], std::span(slice.adjoints[layer], points),
                             slice.adjoints[layer], std::plus{});
    }
    tape_.run_backward();
  }
}

}  // namespace fdprice::detail
