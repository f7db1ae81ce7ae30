#include "stepping/interleaved/interleaved_system.hpp"

#include "core/kernels/kernels.hpp"

namespace fdprice::detail {
namespace {

template <class Number>
Number* offset_by(Number* array, Index offset) {
  return array != nullptr ? array + offset : nullptr;
}

}  // namespace

void InterleavedSystem::reset_arrays(const InterleavedShape& shape, RequiredArrays required_arrays,
                                     Tape* tape) {
  shape_ = shape;
  tape_ = tape;
  in_use = has_source = bounds_have_adjoints = false;
  exercised_.assign(shape.blocks * shape.width, {});
  inexactness_.resize(exercised_.size());

  // The kernel reads the row before the floor. The gap also keeps the arrays' rows from falling on
  // the same sets of the cache.
  constexpr Index gap = max_interleaved_lanes;
  const Index capacity = 4 * (shape.get_block_size() + gap) + 6 * (shape.get_total_size() + gap) +
                         2 * std::ssize(exercised_);
  if (std::ssize(memory_) < capacity) memory_.resize(capacity);
  double* end = memory_.data();
  const auto allocate = [&](Index size) { return std::exchange(end, end + gap + size) + gap; };
  for (LineQueue& queue : queues_) queue.clear();
  LineQueue* queue = queues_.data();
  const auto allocate_with_adjoint = [&](Index size, bool needed = true) -> Interleaved {
    if (!needed) return {};
    return {allocate(size), tape != nullptr ? tape->allocate_zeros(size) : nullptr, queue++};
  };
  for (Interleaved* band : {&lower, &centre, &upper})
    *band = allocate_with_adjoint(shape.get_block_size());
  floor = allocate_with_adjoint(shape.get_total_size(),
                                required_arrays.floor || required_arrays.ceiling);
  ceiling = allocate_with_adjoint(shape.get_total_size(), required_arrays.ceiling);
  source = allocate_with_adjoint(shape.get_total_size(), required_arrays.source);
  current = allocate_with_adjoint(shape.get_total_size());
  std::fill(memory_.data(), end, 0.0);
  previous = allocate_with_adjoint(shape.get_total_size());
  next = allocate(shape.get_total_size());
  pivots_ = allocate(shape.get_block_size());
  boundaries_ = end;
}

void InterleavedSystem::flush_queues() {
  for (LineQueue& queue : queues_) queue.flush();
}

bool InterleavedSystem::solve_stage(const StageWeights& weights, bool first_stage,
                                    double* shift_adjoint) {
  const Index width = shape_.width;
  const StageWeights* stored_weights = &weights;
  if (first_stage) factorised_from_ = shape_.rows;
  if (tape_ != nullptr) {  // the transpose needs every stage's result
    next = tape_->allocate(shape_.get_total_size());
    boundaries_ = tape_->allocate(2 * std::ssize(exercised_));
    stored_weights = new (tape_->allocate(sizeof weights / sizeof(double))) StageWeights(weights);
  }
  for (Index block = 0; block < shape_.blocks; ++block) {
    const Index at = block * shape_.get_block_size();
    const LaneSolve solve{{.width = width,
                           .rows = shape_.rows,
                           .lower = lower.values,
                           .centre = centre.values,
                           .upper = upper.values,
                           .floor = offset_by(floor.values, at),
                           .ceiling = offset_by(ceiling.values, at),
                           .shift = stored_weights->shift.data(),
                           .current_weight = stored_weights->current_weight.data(),
                           .previous_weight = stored_weights->previous_weight.data()},
                          current.values + at,
                          first_stage ? nullptr : previous.values + at,
                          has_source ? source.values + at : nullptr,
                          next + at,
                          pivots_,
                          &factorised_from_,
                          &exercised_[block * width],
                          &inexactness_[block * width],
                          boundaries_ + 2 * block * width};
    get_kernels().solve_lanes(solve);
    if (tape_ != nullptr) record_stage(solve, block, shift_adjoint);
  }
  return floor.values != nullptr &&
         std::ranges::any_of(inexactness_, [](double violation) { return violation > 0; });
}

void InterleavedSystem::record_stage(const LaneSolve& solve, Index block, double* shift_adjoint) {
  const Index at = block * shape_.get_block_size();
  const LaneEquations& equations = solve;
  const TransposedLaneSolve transposed{equations,
                                       solve.result,
                                       solve.boundary,
                                       current.adjoint + at,
                                       previous.adjoint + at,
                                       has_source ? source.adjoint + at : nullptr,
                                       lower.adjoint,
                                       upper.adjoint,
                                       centre.adjoint,
                                       bounds_have_adjoints ? floor.adjoint + at : nullptr,
                                       offset_by(ceiling.adjoint, at),
                                       shift_adjoint,
                                       pivots_};
  tape_->record([transposed] { get_kernels().solve_lanes_transposed(transposed); });
}

void InterleavedSystem::advance_stage() {
  next = std::exchange(previous.values, std::exchange(current.values, next));
}

void InterleavedSystem::invalidate_boundary(Index line) {
  const Index width = shape_.width;
  exercised_[line].first_free = exercised_[line].first;
  boundaries_[2 * (line / width) * width + width + line % width] = 1;
}

}  // namespace fdprice::detail
