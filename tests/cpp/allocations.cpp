#include "allocations.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

fdprice::testing::Allocations& fdprice::testing::get_thread_allocations() {
  thread_local Allocations allocations;
  return allocations;
}

namespace {

void record_allocation(std::size_t size) {
  auto& [count, largest] = fdprice::testing::get_thread_allocations();
  ++count;
  largest = std::max(largest, size);
}

}  // namespace

void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  record_allocation(size);
  return std::malloc(size == 0 ? 1 : size);
}
void* operator new(std::size_t size) {
  if (void* memory = operator new(size, std::nothrow)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }

// Windows has no aligned_alloc, so aligned allocations are not counted there.
#ifndef _WIN32
void* operator new(std::size_t size, std::align_val_t alignment) {
  record_allocation(size);
  void* memory = nullptr;
  const std::size_t line = std::max(static_cast<std::size_t>(alignment), sizeof(void*));
  if (posix_memalign(&memory, line, size) != 0) throw std::bad_alloc();
  return memory;
}
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  std::free(memory);
}
#endif
