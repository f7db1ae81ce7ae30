#include "core/kernels/entries.hpp"
#include "core/kernels/lanes.hpp"

namespace fdprice::detail::FDPRICE_INSTRUCTIONS {
namespace {

template <class T>
FDPRICE_INLINE T compute_expectation(const T& down, const T& middle, const T& up,
                                     BranchProbabilities probabilities, Index node) {
  return fma(T::load(probabilities.up + node), up - middle,
             fma(T::load(probabilities.down + node), down - middle, middle));
}

template <class T, bool TwoFactors>
FDPRICE_INLINE void step_nodes(const TreeStep& step, Index node, Index offset) {
  const double* later = step.later + node + offset;
  const auto along_first = [&](const double* middle) {
    return compute_expectation(T::load(middle - 1), T::load(middle), T::load(middle + 1),
                               step.first, node);
  };
  T value = along_first(later);
  if constexpr (TwoFactors) {
    value = compute_expectation(along_first(later - step.stride), value,
                                along_first(later + step.stride), step.second, node);
  }
  if (step.income != nullptr)
    value = fma(T::broadcast(step.length), T::load(step.income + node), value);
  value = value * T::broadcast(step.common_discount);
  if (step.discount != nullptr) value = value * T::load(step.discount + node);
  if (step.ceiling != nullptr) value = min(T::load(step.ceiling + node), value);
  if (step.floor != nullptr) value = max(T::load(step.floor + node), value);
  value.store(step.now + node);
}

/// Takes the step by value, so that no store can alias its fields.
template <bool TwoFactors>
void step_runs(const TreeStep step) {
  using Wide = VectorLanes<2 * register_width>;
  for (const NodeRun* run = step.runs; run != step.runs + step.run_count; ++run) {
    const auto [first, end, offset] = *run;
    if (end - first < Wide::width) {
      for (Index node = first; node < end; ++node)
        step_nodes<OneLane, TwoFactors>(step, node, offset);
      continue;
    }
    // The last vector overlaps the one before it.
    const Index last = end - Wide::width;
    for (Index node = first; node < last; node += Wide::width)
      step_nodes<Wide, TwoFactors>(step, node, offset);
    step_nodes<Wide, TwoFactors>(step, last, offset);
  }
}

}  // namespace

void step_tree_back(const TreeStep& step) {
  step.stride != 0 ? step_runs<true>(step) : step_runs<false>(step);
}

}  // namespace fdprice::detail::FDPRICE_INSTRUCTIONS
