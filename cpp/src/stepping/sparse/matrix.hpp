// Square sparse matrices, stored in the slices that the kernels take.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "core/extensions.hpp"
#include "core/kernels/sparse_kernels.hpp"

namespace fdprice::detail {

/// Owns the arrays of a `Slices`.
template <class Entry>
struct SlicedMatrix {
  Index rows = 0;
  std::vector<int> starts{0};
  std::vector<int> offsets;
  std::vector<Entry> entries;

  [[nodiscard]] Slices<Entry> view() const {
    return {rows, starts.data(), offsets.data(), entries.data()};
  }

  void clear(Index size) {
    rows = size;
    starts.assign(1, 0);
    offsets.clear();
    entries.clear();
  }

  /// Calls `visit(column, index)` in order of column, where `index` is into `entries`. An entry may
  /// be zero, and its column may then be up to `slice_rows` outside the matrix.
  template <class Visitor>
  void for_each_entry_index(Index row, Visitor&& visit) const {
    const auto at = static_cast<std::size_t>(row);
    const Index end = starts[at / slice_rows + 1];
    for (Index diagonal = starts[at / slice_rows]; diagonal < end; ++diagonal)
      visit(row + offsets[diagonal], diagonal * slice_rows + static_cast<Index>(at % slice_rows));
  }

  /// Calls `visit(column, value)` for each entry that is not zero.
  template <class Visitor>
  void for_each_in_row(Index row, Visitor&& visit) const {
    for_each_entry_index(row, [&](Index column, Index index) {
      if (entries[index] != 0) visit(column, entries[index]);
    });
  }

  /// Calls `visit(run)` for each of `runs`. The hardware prefetcher cannot predict a short run, so
  /// its entries are prefetched `runs_ahead` runs earlier. The kernels prefetch within long runs.
  template <class Runs, class Visitor>
  void for_each_run(const Runs& runs, Visitor&& visit) const {
    constexpr Index runs_ahead = 2;
    for (Index i = 0; i < std::ssize(runs); ++i) {
      if (i + runs_ahead < std::ssize(runs)) prefetch_short_run(runs[i + runs_ahead]);
      visit(runs[i]);
    }
  }

  /// Inlined, since GCC drops the call of a function that does nothing but prefetch.
  FDPRICE_INLINE void prefetch_short_run(RowRun run) const {
    constexpr Index page = 4096;
    constexpr Index cache_line = 64;
    const Index first = Index{starts[run.first / slice_rows]} * slice_rows;
    const Index end = Index{starts[run.end / slice_rows]} * slice_rows;
    const Index bytes = (end - first) * Index{sizeof(Entry)};
    if (bytes > page) return;
    for (Index at = 0; at < bytes; at += cache_line) prefetch(entries.data() + first, at);
  }

  [[nodiscard]] double at(Index row, Index column) const {
    double found = 0;
    for_each_in_row(row,
                    [&](Index other, double value) { found = other == column ? value : found; });
    return found;
  }

  [[nodiscard]] double multiply_row(Index row, const double* x) const {
    double sum = 0;
    for_each_in_row(row, [&](Index column, double value) { sum += value * x[column]; });
    return sum;
  }
};

/// Every slice has the main diagonal.
using SparseMatrix = SlicedMatrix<double>;

/// Large solves are limited by memory bandwidth, so the iterations use single-precision matrices.
/// They compute only corrections: the residual always uses the double-precision `SparseMatrix`.
using RoundedMatrix = SlicedMatrix<float>;

/// Copies to `part` the diagonals whose offsets satisfy `is_selected`.
template <class Predicate>
void copy_diagonals(const SparseMatrix& matrix, Predicate is_selected, RoundedMatrix& part) {
  part.clear(matrix.rows);
  const auto selected_count = std::ranges::count_if(matrix.offsets, is_selected);
  part.offsets.reserve(selected_count);
  part.entries.resize(slice_rows * selected_count);
  float* next = part.entries.data();
  for (std::size_t slice = 1; slice < matrix.starts.size(); ++slice) {
    for (Index diagonal = matrix.starts[slice - 1]; diagonal < matrix.starts[slice]; ++diagonal) {
      if (!is_selected(matrix.offsets[diagonal])) continue;
      part.offsets.push_back(matrix.offsets[diagonal]);
      const double* entries = &matrix.entries[diagonal * slice_rows];
      for (int i = 0; i < slice_rows; ++i) *next++ = static_cast<float>(entries[i]);
    }
    part.starts.push_back(static_cast<int>(part.offsets.size()));
  }
}

/// Collects the terms of one slice in any order, and sums those with the same row and column.
class SliceBuilder {
 public:
  /// `rows` is the size of the whole matrix.
  void start(Index rows) {
    rows_ = rows;
    slots_.assign(2 * rows, no_slot);
    diagonals_.clear();
  }

  void add(Index row, Index column, double value) {
    int& slot = slots_[rows_ + column - row];
    if (slot == no_slot) {
      slot = static_cast<int>(diagonals_.size());
      diagonals_.push_back({static_cast<int>(column - row)});
    }
    diagonals_[slot].entries[static_cast<std::size_t>(row) % slice_rows] += value;
  }

  /// Leaves the builder empty.
  void append_to(SparseMatrix& matrix);

 private:
  struct Diagonal {
    int offset = 0;
    std::array<double, slice_rows> entries{};
  };
  static constexpr int no_slot = -1;

  Index rows_ = 0;
  /// The index in `diagonals_` of each offset, or `no_slot`.
  std::vector<int> slots_;
  std::vector<Diagonal> diagonals_;
  std::vector<int> offsets_;
};

/// Builds `matrix` from `for_each_term(row, visit)`, which calls `visit(column, value)` for each
/// term. Reusing `slice` avoids allocations for later matrices.
template <class Terms>
void assemble_rows(Index rows, const Terms& for_each_term, SparseMatrix& matrix,
                   SliceBuilder& slice) {
  matrix.clear(rows);
  slice.start(rows);
  for (Index first = 0; first < rows; first += slice_rows) {
    slice.add(first, first, 0);
    for (Index row = first; row < std::min(first + slice_rows, rows); ++row) {
      for_each_term(row, [&](Index column, double value) {
        if (value != 0) slice.add(row, column, value);
      });
    }
    slice.append_to(matrix);
  }
}

template <class Terms>
void assemble_rows(Index rows, const Terms& for_each_term, SparseMatrix& matrix) {
  SliceBuilder slice;
  assemble_rows(rows, for_each_term, matrix, slice);
}

void transpose(const SparseMatrix& matrix, SparseMatrix& transposed);

}  // namespace fdprice::detail
