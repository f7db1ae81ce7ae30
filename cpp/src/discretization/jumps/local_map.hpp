// A matrix from one grid to another, in which each row reads a few consecutive values.
#pragma once

#include <algorithm>
#include <vector>

#include "core/kernels/sparse_kernels.hpp"

namespace fdprice::detail {

/// Neighbouring rows read nearly the same values, so they are stored in `Panel`s that share them.
class LocalMap {
 public:
  /// Sets every entry to zero. `get_columns(row)` returns the range [first, end) of the columns
  /// that a row may use. Both must be nondecreasing in `row`, and the calls are made in order of
  /// `row`.
  template <class Columns>
  void set_sparsity(Index rows, Columns get_columns) {
    rows_ = rows;
    panels_.clear();
    Index total = 0;
    for (Index row = 0; row < rows; row += panel_rows) {
      const Index first = get_columns(row).first;
      const Index count = get_columns(std::min(row + panel_rows, rows) - 1).second - first;
      panels_.push_back({first, count, total});
      total += count * panel_rows;
    }
    entries_.assign(total, 0);
  }

  /// Adds `weight` times `values` to a row, from the column `first`.
  template <class Values>
  void add_to_row(Index row, Index first, double weight, const Values& values) {
    const auto at = static_cast<std::size_t>(row);
    const Panel& panel = panels_[at / panel_rows];
    double* entry = &entries_[panel.start + (first - panel.first) * panel_rows + at % panel_rows];
    for (std::size_t k = 0; k < values.size(); ++k) entry[k * panel_rows] += weight * values[k];
  }

  /// Returns the size that `apply` needs for `result`: the row count, rounded up to whole panels.
  [[nodiscard]] Index count_padded_rows() const { return std::ssize(panels_) * panel_rows; }

  void apply(const double* values, double* result) const {
    get_sparse_kernels().multiply_panels(panels_.data(), std::ssize(panels_), entries_.data(),
                                         values, result);
  }

  /// Adds the transpose times `weights` to `result`.
  void add_transposed(const double* weights, double* result) const {
    for (Index row = 0; row < rows_; ++row) {
      const auto [first, count, start] = panels_[row / panel_rows];
      const double* entry = &entries_[start + row % panel_rows];
      const double weight = weights[row];
      for (Index k = 0; k < count; ++k) result[first + k] += entry[k * panel_rows] * weight;
    }
  }

 private:
  Index rows_ = 0;
  std::vector<Panel> panels_;
  std::vector<double> entries_;
};

}  // namespace fdprice::detail
