// Arrays over the mesh that borrow their memory from a pool.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "core/mesh.hpp"

namespace fdprice::detail {

using BufferPool = std::vector<std::vector<double>>;

/// A scalar, a non-owning view, or an array whose buffer returns to the pool on destruction.
class Field {
 public:
  explicit Field(double number) : number_(number) {}
  explicit Field(View borrowed, double* view_adjoint = nullptr)
      : adjoint(view_adjoint), view_(borrowed) {}
  /// Uninitialised.
  Field(BufferPool& pool, const Mesh& mesh, bool per_node, bool per_column)
      : view_{nullptr, per_node, per_column}, pool_(&pool) {
    if (!pool.empty()) {
      buffer_ = std::move(pool.back());
      pool.pop_back();
    }
    if (std::ssize(buffer_) < view_.size(mesh)) buffer_.resize(view_.size(mesh));
    view_.data = buffer_.data();
  }
  Field(Field&& other) noexcept
      : adjoint(other.adjoint),
        view_(other.view_),
        number_(other.number_),
        buffer_(std::move(other.buffer_)),
        pool_(std::exchange(other.pool_, nullptr)) {}
  Field& operator=(Field&&) = delete;
  ~Field() {
    if (pool_ != nullptr) pool_->push_back(std::move(buffer_));
  }

  [[nodiscard]] View view() const { return view_.data != nullptr ? view_ : View{&number_}; }
  [[nodiscard]] bool varies() const { return view_.per_node || view_.per_column; }
  /// Requires `has_own_array()`.
  [[nodiscard]] double* data() { return buffer_.data(); }
  [[nodiscard]] bool has_own_array() const { return pool_ != nullptr; }

  /// In the field's own shape: see `Tape`.
  double* adjoint = nullptr;

 private:
  View view_{};
  double number_ = 0;
  std::vector<double> buffer_;
  BufferPool* pool_ = nullptr;
};

/// The extent of an array of the given shape.
struct Extent {
  Extent(const Mesh& mesh, View shape)
      : nodes(mesh.count_nodes()),
        length(shape.per_node ? nodes : 1),
        columns(shape.per_column ? mesh.count_columns() : 1) {}
  Index nodes, length, columns;
};

/// Writes `from` into `to`, which has `columns` columns of `length` values.
inline void broadcast(View from, Index nodes, Index columns, Index length, double* to) {
  for (Index column = 0; column < columns; ++column, to += length) {
    const double* values = from.column(column, nodes);
    if (!from.per_node) {
      std::fill_n(to, length, *values);
    } else if (values != to) {
      std::copy_n(values, length, to);
    }
  }
}

/// Writes `from` at every point of the mesh.
inline void broadcast(View from, const Mesh& mesh, std::vector<double>& to) {
  to.resize(mesh.count_all_points());
  broadcast(from, mesh.count_nodes(), mesh.count_columns(), mesh.count_nodes(), to.data());
}

}  // namespace fdprice::detail
