// Counts this thread's allocations. allocations.cpp replaces the global operator new to do so.
#pragma once

#include <cstddef>

namespace fdprice::testing {

struct Allocations {
  std::size_t count = 0;
  /// The size of the largest allocation, in bytes.
  std::size_t largest = 0;
};

Allocations& get_thread_allocations();

template <class Action>
Allocations measure_allocations(const Action& action) {
  get_thread_allocations() = {};
  action();
  return get_thread_allocations();
}

}  // namespace fdprice::testing
