#include "stepping/sparse/preconditioner.hpp"

#include <ranges>

namespace fdprice::detail {

/// ILU(0) is Gaussian elimination that drops fill-in outside the pattern. SSOR drops every update
/// of the elimination, and sets D to the diagonal divided by `relaxation`.
void Preconditioner::compute_factors(const SparseMatrix& matrix, LinearSolver::Preconditioner kind,
                                     double relaxation) {
  using enum LinearSolver::Preconditioner;
  const bool triangular = kind == ilu || kind == ssor;
  copy_diagonals(matrix, [=](int offset) { return triangular && offset < 0; }, lower_);
  copy_diagonals(matrix, [=](int offset) { return triangular && offset > 0; }, upper_);
  scales_.assign(matrix.rows, 1);
  if (kind == none) return;

  row_.assign(matrix.rows + 2 * slice_rows, 0);
  double* entries = &row_[slice_rows];
  for (Index row = 0; row < matrix.rows; ++row) {
    matrix.for_each_entry_index(
        row, [&](Index column, Index at) { entries[column] = matrix.entries[at]; });
    lower_.for_each_entry_index(row, [&](Index pivot, Index at) {
      const double entry = entries[pivot];
      if (entry == 0) return;
      lower_.entries[at] = static_cast<float>(entry * scales_[pivot]);
      if (kind != ilu) return;
      // Fill-in outside the pattern is written to `row_` but never read.
      upper_.for_each_entry_index(pivot, [&](Index column, Index above) {
        entries[column] -= entry * upper_.entries[above];
      });
    });
    const double scale = scales_[row] = (kind == ssor ? relaxation : 1) / entries[row];
    upper_.for_each_entry_index(row, [&](Index column, Index at) {
      upper_.entries[at] = static_cast<float>(entries[column] * scale);
    });
  }
}

void Preconditioner::solve(const FreeRows& rows, const double* right, double* x) const {
  const auto substitute = get_sparse_kernels().substitute;
  lower_.for_each_run(rows.runs(), [&](RowRun run) {
    substitute({lower_.view(), run, nullptr, rows.mask(), right, x});
  });
  upper_.for_each_run(std::views::reverse(rows.runs()), [&](RowRun run) {
    substitute({upper_.view(), run, scales_.data(), rows.mask(), x, x, true});
  });
}

}  // namespace fdprice::detail
