// Records the transposes of a rollback's operations, so that they can be run in reverse.
#pragma once

#include <algorithm>
#include <deque>
#include <memory>
#include <new>
#include <span>
#include <type_traits>
#include <vector>

#include "core/aligned.hpp"
#include "core/mesh.hpp"

namespace fdprice::detail {

/// An array's *adjoint* holds the derivative of the price by each of its entries. While a tape is
/// recording, an operation gives its result an adjoint, and records its transpose: a function that
/// propagates that adjoint to those of the operands. An array that depends on no input has none.
///
/// `clear` keeps the tape's memory, so that later recordings do not allocate.
class Tape {
 public:
  /// Returns uninitialised memory, aligned to a cache line. All memory from the tape is valid until
  /// `clear`.
  double* allocate(Index size);

  double* allocate_zeros(Index size) {
    double* array = allocate(size);
    std::fill_n(array, size, 0.0);
    return array;
  }

  template <class Item>
  std::span<Item> allocate_items(Index count) {
    static_assert(std::is_trivial_v<Item>);
    auto* items = static_cast<Item*>(allocate_storage<Item>(count));
    std::uninitialized_default_construct_n(items, count);
    return {items, static_cast<std::size_t>(count)};
  }

  template <class Number>
  const Number* store_copy(const Number* values, Index size) {
    Number* array = allocate_items<Number>(size).data();
    std::copy_n(values, size, array);
    return array;
  }
  View store_copy(View view, const Mesh& mesh) {
    return {store_copy(view.data, view.size(mesh)), view.per_node, view.per_column};
  }
  const Mesh* store_copy(const Mesh& mesh);

  /// `transpose` may capture numbers, and pointers to objects that outlive the rollback.
  template <class Transpose>
  void record(const Transpose& transpose) {
    static_assert(std::is_trivially_destructible_v<Transpose>);
    entries_.push_back({new (allocate_storage<Transpose>(1)) Transpose(transpose),
                        [](const void* erased) { (*static_cast<const Transpose*>(erased))(); }});
  }

  /// Runs the transposes in reverse order of recording.
  void run_backward() const;
  void clear();
  /// Returns the bytes in use.
  [[nodiscard]] double count_bytes() const {
    return static_cast<double>(total_size_) * sizeof(double);
  }

 private:
  template <class Item>
  void* allocate_storage(Index count) {
    constexpr auto bytes = Index{sizeof(Item)};  // NOLINT(bugprone-sizeof-expression): any type
    return allocate((count * bytes + Index{sizeof(double)} - 1) / Index{sizeof(double)});
  }

  struct Entry {
    const void* transpose;
    void (*run)(const void*);
  };

  std::vector<Entry> entries_;
  std::vector<AlignedArray> blocks_;
  /// The block that is being filled, and the number of doubles allocated from it.
  std::size_t block_index_ = 0;
  Index block_used_size_ = 0;
  Index total_size_ = 0;
  std::deque<Mesh> meshes_;
  std::size_t mesh_count_ = 0;
};

}  // namespace fdprice::detail
