// Reads a table, which is bilinear inside and flat outside.
#pragma once

#include <span>
#include <vector>

#include "expression/node.hpp"

namespace fdprice::detail {

/// A point is `fraction` of the way from one column of a table to another.
struct TablePosition {
  std::size_t left = 0;
  std::size_t right = 0;
  double fraction = 0;
};

/// A table at one time: piecewise linear in x.
class TableRow {
 public:
  TableRow(const Node& table, const EvaluationContext& context);

  [[nodiscard]] double evaluate_at(double x) const;
  [[nodiscard]] double compute_slope(double x) const;
  /// Fastest for points that come in increasing order.
  void evaluate_at(std::span<const double> x, double* result) const;
  /// The transpose of `evaluate_at`: adds each weight to the entries of `table` that its point
  /// reads.
  void add_transposed(std::span<const double> x, const double* weights, double* table) const;

 private:
  friend class TableCache;
  /// The row between two columns, or beyond the outermost: start + slope (x - origin).
  struct Segment {
    double lowest, highest;
    double origin, start, slope;
  };
  [[nodiscard]] double interpolate_column(std::size_t index) const;
  /// The segment that ends on the column `above`, which may be one past the last.
  [[nodiscard]] Segment get_segment(std::size_t above) const;
  [[nodiscard]] std::size_t find_column_above(double x) const;

  std::span<const double> xs_;
  const double* values_;
  /// The offsets of the rows before and after the time, and the weight of the second.
  std::size_t early_ = 0;
  std::size_t late_ = 0;
  double late_weight_ = 0;
};

/// Caches a table's rows before and after a time, at the nodes of a grid. Time steps between those
/// two rows then only interpolate between them.
class TableCache {
 public:
  /// Must be called when the table's values or the nodes may have changed.
  void invalidate() { table_ = nullptr; }
  /// As `TableRow::evaluate_at`.
  void evaluate_at(const Node& table, const EvaluationContext& context, std::span<const double> x,
                   double* result);

 private:
  struct Row {
    std::size_t offset = 0;
    std::vector<double> values;
  };

  const Node* table_ = nullptr;
  std::vector<TablePosition> positions_;
  Row early_, late_;
};

}  // namespace fdprice::detail
