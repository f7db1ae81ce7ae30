#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace fdprice::detail {

/// Starts an array on a cache line, so that no vector load straddles two.
template <class T>
struct AlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t alignment{64};

  AlignedAllocator() = default;
  template <class Other>
  explicit AlignedAllocator(const AlignedAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), alignment));
  }
  void deallocate(T* array, std::size_t /*count*/) { ::operator delete(array, alignment); }
  bool operator==(const AlignedAllocator&) const = default;
};

template <class T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;
using AlignedArray = AlignedVector<double>;

}  // namespace fdprice::detail
