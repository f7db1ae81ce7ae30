#include "stepping/sparse/iteration.hpp"

namespace fdprice::detail {
namespace {

/// Adds `sign` times each row sum to `sums`, whose size must be padded to whole slices.
template <class Entry>
void add_row_sums(const SlicedMatrix<Entry>& matrix, double sign, std::vector<double>& sums) {
  for (Index slice = 0; slice + 1 < std::ssize(matrix.starts); ++slice) {
    std::array<double, slice_rows> sum{};
    for (Index diagonal = matrix.starts[slice]; diagonal < matrix.starts[slice + 1]; ++diagonal) {
      for (int i = 0; i < slice_rows; ++i) sum[i] += matrix.entries[diagonal * slice_rows + i];
    }
    for (int i = 0; i < slice_rows; ++i) sums[slice * slice_rows + i] += sign * sum[i];
  }
}

}  // namespace

void IterationMatrix::assign(const SparseMatrix& matrix) {
  copy_diagonals(matrix, [](int offset) { return offset != 0; }, off_diagonal);
  row_sums.assign(matrix.rows + slice_rows, 0);
  add_row_sums(matrix, 1, row_sums);
  diagonal = row_sums;
  add_row_sums(off_diagonal, -1, diagonal);
  diagonal.resize(matrix.rows);
}

void IterationMatrix::multiply(const FreeRows& rows, const double* x, double* result) const {
  const auto multiply_run = get_sparse_kernels().multiply;
  off_diagonal.for_each_run(rows.runs(), [&](RowRun run) {
    multiply_run({off_diagonal.view(), run, diagonal.data(), rows.mask(), x, result});
  });
}

}  // namespace fdprice::detail
