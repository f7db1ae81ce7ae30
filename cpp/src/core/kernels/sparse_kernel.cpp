#include "core/kernels/lanes.hpp"
#include "core/kernels/sparse_kernels.hpp"

namespace fdprice::detail {
namespace {

// In bytes. The hardware prefetcher stops at the end of each page.
constexpr Index prefetch_distance = 2048;

using SliceLanes = VectorLanes<slice_rows>;

/// The product of some rows with a vector. In a sweep each row depends on the previous one, so the
/// entry that couples them is returned in `coupling`, and omitted from `sum`.
template <class Real>
struct RowSums {
  Real sum = Real::broadcast(0);
  Real coupling = Real::broadcast(0);
};

/// Sums `Real::width` rows from `row`. `Direction` is 1 or -1 for a sweep, and 0 for a product.
/// Returns false if the rows cannot be vectorised: they read past an end of `x`, or depend on each
/// other other than through `coupling`.
template <int Direction, class Real, class Entry>
FDPRICE_INLINE bool sum_rows(const Slices<Entry>& matrix, Index row, const double* x,
                             RowSums<Real>& sums) {
  const Index slice = row / slice_rows;
  const Index first = matrix.starts[slice];
  const Index end = matrix.starts[slice + 1];
  constexpr bool is_scalar = Real::width == 1;
  if (!is_scalar && first < end &&
      (row + matrix.offsets[first] < 0 || row + matrix.offsets[end - 1] + slice_rows > matrix.rows))
    return false;
  const Entry* entries = matrix.entries + first * slice_rows + (is_scalar ? row % slice_rows : 0);
  for (Index diagonal = first; diagonal < end; ++diagonal, entries += slice_rows) {
    const Index offset = matrix.offsets[diagonal];
    if constexpr (!is_scalar) prefetch(entries, (Direction < 0 ? -1 : 1) * prefetch_distance);
    const auto rows_between = static_cast<std::size_t>(-Direction * offset - 1);
    constexpr auto min_row_distance = static_cast<std::size_t>(is_scalar ? 1 : slice_rows - 1);
    if (Direction != 0 && rows_between < min_row_distance) {
      if (rows_between > 0) return false;
      sums.coupling = Real::load(entries);
    } else if (!is_scalar || *entries != 0) {
      sums.sum = fma(Real::load(entries), Real::load(x + row + offset), sums.sum);
    }
  }
  return true;
}

/// Calls `visit(row, sums)` over `run` in order: by slices where possible, and otherwise by rows.
template <int Direction, class Entry, class Visitor>
FDPRICE_INLINE void for_each_row_group(const Slices<Entry> matrix, RowRun run, const double* x,
                                       Visitor visit) {
  const Index slices = (run.end - run.first + slice_rows - 1) / slice_rows;
  for (Index iteration = 0; iteration < slices; ++iteration) {
    const Index first =
        run.first + slice_rows * (Direction < 0 ? slices - 1 - iteration : iteration);
    const Index count = run.end - first < slice_rows ? run.end - first : slice_rows;
    if (RowSums<SliceLanes> sums;
        count == slice_rows && sum_rows<Direction>(matrix, first, x, sums)) {
      visit(first, sums);
      continue;
    }
    for (Index i = 0; i < count; ++i) {
      const Index row = first + (Direction < 0 ? count - 1 - i : i);
      RowSums<OneLane> sums;
      sum_rows<Direction>(matrix, row, x, sums);
      visit(row, sums);
    }
  }
}

/// Runs the recurrence x = constant + multiple * (previous x) over `Real::width` rows.
/// `store_value(row, x)` stores a row's value, and returns the value for the next row.
template <int Direction, class Real, class Store>
FDPRICE_INLINE void run_recurrence(Index row, const Real& constant, const Real& multiple,
                                   double& carried, Store store_value) {
  double constants[Real::width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
  double multiples[Real::width];  // NOLINT(modernize-avoid-c-arrays)
  constant.store(constants);
  multiple.store(multiples);
  FDPRICE_UNROLL(8)
  for (Index iteration = 0; iteration < Real::width; ++iteration) {
    const Index i = Direction < 0 ? Real::width - 1 - iteration : iteration;
    carried = store_value(row + i, multiply_add(multiples[i], carried, constants[i]));
  }
}

/// The result of the row that comes before the run.
template <int Direction>
double get_value_before_run(const SlicePass& pass) {
  const Index row = Direction > 0 ? pass.run.first - 1 : pass.run.end;
  return row >= 0 && row < pass.matrix.rows ? pass.result[row] : 0;
}

void compute_residual(const Slices<double>& a, RowRun run, const double* right, const double* x,
                      double* result) {
  for_each_row_group<0>(
      a, run, x, [=]<class Real>(Index row, const RowSums<Real>& sums) FDPRICE_INLINE_LAMBDA {
        (Real::load(right + row) - sums.sum).store(result + row);
      });
}

void multiply_rows(const SlicePass& pass) {
  for_each_row_group<0>(
      pass.matrix, pass.run, pass.input,
      [p = pass]<class Real>(Index row, const RowSums<Real>& sums) FDPRICE_INLINE_LAMBDA {
        Real product = fma(Real::load(p.diagonal + row), Real::load(p.input + row), sums.sum);
        if (p.free != nullptr) product = product * Real::load(p.free + row);
        product.store(p.result + row);
      });
}

// The sweeps take the pass by value, so that no store can alias its fields.

template <int Direction>
void substitute_rows(const SlicePass p) {
  double carried = get_value_before_run<Direction>(p);
  const auto visit = [&]<class Real>(Index row, const RowSums<Real>& sums) FDPRICE_INLINE_LAMBDA {
    Real constant = Real::load(p.input + row);
    if (p.diagonal != nullptr) constant = constant * Real::load(p.diagonal + row);
    const Real free = p.free != nullptr ? Real::load(p.free + row) : Real::broadcast(1);
    run_recurrence<Direction>(row, free * (constant - sums.sum), -free * sums.coupling, carried,
                              [&](Index i, double x) { return p.result[i] = x; });
  };
  for_each_row_group<Direction>(p.matrix, p.run, p.result, visit);
}

template <int Direction, int Bounds>
double relax_rows(const SlicePass p, const OverRelaxation relaxation) {
  double carried = get_value_before_run<Direction>(p);
  double squares = 0;
  const auto store_value = [&](Index i, double x) FDPRICE_INLINE_LAMBDA {
    if constexpr (Bounds > 1) x = relaxation.ceiling[i] < x ? relaxation.ceiling[i] : x;
    if constexpr (Bounds > 0) x = relaxation.floor[i] > x ? relaxation.floor[i] : x;
    const double change = (x - p.result[i]) * p.diagonal[i];
    squares = multiply_add(change, change, squares);
    return p.result[i] = x;
  };
  const auto visit = [&]<class Real>(Index row, const RowSums<Real>& sums) FDPRICE_INLINE_LAMBDA {
    const Real one = Real::broadcast(1);
    const Real diagonal = Real::load(p.diagonal + row);
    // An end row may have no diffusion, and over-relaxing it would only make it oscillate.
    const Real weight = select_if_positive(diagonal - one, Real::broadcast(relaxation.weight),
                                           min(Real::broadcast(relaxation.weight), one));
    const Real gain = weight / diagonal;
    const Real retained = (one - weight) * Real::load(p.result + row);
    run_recurrence<Direction>(row, fma(gain, Real::load(p.input + row) - sums.sum, retained),
                              -gain * sums.coupling, carried, store_value);
  };
  for_each_row_group<Direction>(p.matrix, p.run, p.result, visit);
  return squares;
}

template <int Direction>
double relax_within_bounds(const SlicePass& pass, const OverRelaxation& relaxation) {
  if (relaxation.ceiling != nullptr) return relax_rows<Direction, 2>(pass, relaxation);
  return relaxation.floor != nullptr ? relax_rows<Direction, 1>(pass, relaxation)
                                     : relax_rows<Direction, 0>(pass, relaxation);
}

void dispatch_substitution(const SlicePass& pass) {
  pass.backward ? substitute_rows<-1>(pass) : substitute_rows<1>(pass);
}

double dispatch_relaxation(const SlicePass& pass, const OverRelaxation& relaxation) {
  return pass.backward ? relax_within_bounds<-1>(pass, relaxation)
                       : relax_within_bounds<1>(pass, relaxation);
}

void multiply_by_panels(const Panel* panels, Index count, const double* entries, const double* x,
                        double* result) {
  using Real = VectorLanes<panel_rows>;
  for (Index i = 0; i < count; ++i) {
    const Panel panel = panels[i];
    Real sum = Real::broadcast(0);
    for (Index k = 0; k < panel.count; ++k)
      sum = fma(Real::load(entries + panel.start + k * panel_rows),
                Real::broadcast(x[panel.first + k]), sum);
    sum.store(result + i * panel_rows);
  }
}

}  // namespace

const SparseKernels FDPRICE_INSTRUCTIONS::sparse_table{compute_residual, multiply_rows,
                                                       dispatch_substitution, dispatch_relaxation,
                                                       multiply_by_panels};

}  // namespace fdprice::detail
