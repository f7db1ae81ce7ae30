#include "stepping/sparse/matrix.hpp"

#include <set>
#include <utility>

namespace fdprice::detail {

void SliceBuilder::append_to(SparseMatrix& matrix) {
  offsets_.clear();
  for (const Diagonal& diagonal : diagonals_) offsets_.push_back(diagonal.offset);
  std::ranges::sort(offsets_);
  for (const int offset : offsets_) {
    const auto& entries = diagonals_[std::exchange(slots_[rows_ + offset], no_slot)].entries;
    matrix.offsets.push_back(offset);
    matrix.entries.insert(matrix.entries.end(), entries.begin(), entries.end());
  }
  matrix.starts.push_back(static_cast<int>(matrix.offsets.size()));
  diagonals_.clear();
}

void transpose(const SparseMatrix& matrix, SparseMatrix& transposed) {
  const std::set<int> offsets(matrix.offsets.begin(), matrix.offsets.end());
  const auto for_each_in_column = [&](Index column, auto visit) {
    for (const int offset : offsets) {
      const Index row = column - offset;
      if (row >= 0 && row < matrix.rows) visit(row, matrix.at(row, column));
    }
  };
  assemble_rows(matrix.rows, for_each_in_column, transposed);
}

}  // namespace fdprice::detail
