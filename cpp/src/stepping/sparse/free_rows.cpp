#include "stepping/sparse/free_rows.hpp"

#include <algorithm>
#include <array>

namespace fdprice::detail {
namespace {

// Four vectors of this length fill half of an L1 cache.
constexpr Index max_run_length = 512;

}  // namespace

void FreeRows::reset_rows(Index rows, bool bounded) {
  rows_ = rows;
  mask_.resize(bounded ? rows : 0);
  has_free_row_.assign((rows + slice_rows - 1) / slice_rows + 2, 1);
  list_runs();
}

void FreeRows::append_slice(Index slice, std::vector<RowRun>& runs) const {
  const Index first = slice * slice_rows;
  const Index end = std::min(first + slice_rows, rows_);
  if (runs.empty() || runs.back().end != first || end - runs.back().first > max_run_length)
    runs.push_back({first, end});
  runs.back().end = end;
}

void FreeRows::list_runs() {
  runs_.clear();
  for (Index slice = 0; slice * slice_rows < rows_; ++slice) {
    if (has_free_row_[slice + 1] != 0) append_slice(slice, runs_);
  }
}

std::span<const RowRun> FreeRows::find_affected_rows(const SparseMatrix& matrix) {
  affected_runs_.clear();
  for (Index slice = 0; slice * slice_rows < rows_; ++slice) {
    bool reached = has_free_row_[slice + 1] != 0;
    for (Index i = matrix.starts[slice]; !reached && i < matrix.starts[slice + 1]; ++i) {
      const auto column = static_cast<std::size_t>((slice + 1) * slice_rows + matrix.offsets[i]);
      reached = has_free_row_[column / slice_rows] != 0 ||
                has_free_row_[(column + slice_rows - 1) / slice_rows] != 0;
    }
    if (reached) append_slice(slice, affected_runs_);
  }
  return affected_runs_;
}

void FreeRows::classify_rows(RowRun run, Obstacles obstacles, const double* x, double* residual) {
  if (!obstacles.has_any()) return;
  double* mask = mask_.data();
  std::fill(mask + run.first, mask + run.end, 1);
  const auto mask_active_rows = [&](const double* bound, double outward) {
    for (Index i = run.first; i < run.end; ++i) {
      const double min_slack = std::min(outward * (x[i] - bound[i]), outward * residual[i]);
      mask[i] *= min_slack >= 0 ? 0.0 : 1.0;
    }
  };
  if (obstacles.floor != nullptr) mask_active_rows(obstacles.floor, -1);
  if (obstacles.ceiling != nullptr) mask_active_rows(obstacles.ceiling, 1);
  for (Index i = run.first; i < run.end; ++i) residual[i] *= mask[i];
  for (Index first = run.first; first < run.end; first += slice_rows) {
    const RowRun slice{first, std::min(first + slice_rows, run.end)};
    has_free_row_[first / slice_rows + 1] = compute_dot_product(slice, mask, mask) > 0 ? 1 : 0;
  }
}

double FreeRows::dot(const double* a, const double* b) const {
  double sum = 0;
  for (const RowRun run : runs_) sum += compute_dot_product(run, a, b);
  return sum;
}

double compute_dot_product(RowRun run, const double* a, const double* b) {
  std::array<double, slice_rows> sums{};  // independent accumulators, for vectorisation
  Index i = run.first;
  for (; i + slice_rows <= run.end; i += slice_rows) {
    for (int k = 0; k < slice_rows; ++k) sums[k] += a[i + k] * b[i + k];
  }
  double sum = 0;
  for (; i < run.end; ++i) sum += a[i] * b[i];
  for (const double part : sums) sum += part;
  return sum;
}

}  // namespace fdprice::detail
