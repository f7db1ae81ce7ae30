// The batch kernels that have no recurrence from row to row: see batch_kernels.hpp.
//
// Each takes its arguments by value, so that no store can alias them.
#pragma once

#include "core/simd/batch_kernels.hpp"
#include "core/simd/pack.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see pack.hpp

template <class P, class Real = P::Scalar>
FDPRICE_INLINE P load_row(RowView<Real> view, Index row) {
  return P::load(view.data + row * view.stride);
}

template <class P, class Real = P::Scalar>
void apply_to_rows(RowOperation operation, RowView<Real> a, RowView<Real> b, Index row_count,
                   Real* result) {
  const auto run = [&](auto function) {
    for (Index row = 0; row < row_count; ++row)
      function(load_row<P>(a, row), load_row<P>(b, row)).store(result + row * P::width);
  };
  switch (operation) {
    case RowOperation::add: return run([](const P& x, const P& y) { return x + y; });
    case RowOperation::subtract: return run([](const P& x, const P& y) { return x - y; });
    case RowOperation::multiply: return run([](const P& x, const P& y) { return x * y; });
    case RowOperation::divide: return run([](const P& x, const P& y) { return x / y; });
    case RowOperation::maximum:
      return run([](const P& x, const P& y) { return select(is_nan(y), y, max(y, x)); });
    case RowOperation::minimum:
      return run([](const P& x, const P& y) { return select(is_nan(y), y, min(y, x)); });
    case RowOperation::greater:
      return run([](const P& x, const P& y) {
        return select(x > y, P::broadcast(1), select(x <= y, P::broadcast(0), x + y));
      });
  }
}

template <class P, class Real = P::Scalar>
void blend_rows(RowView<Real> weights, RowView<Real> a, RowView<Real> b, Index row_count,
                Real* result) {
  for (Index row = 0; row < row_count; ++row) {
    const P weight = load_row<P>(weights, row);
    const P x = load_row<P>(a, row);
    const P y = load_row<P>(b, row);
    select(weight == P::broadcast(1), x, select(weight == P::broadcast(0), y, y + weight * (x - y)))
        .store(result + row * P::width);
  }
}

template <class P, class Real = P::Scalar>
void copy_row_ranges(RowView<Real> source, RowRanges<Real> ranges, Real* result) {
  const P first = P::load(ranges.first);
  const P end = P::load(ranges.end);
  P index = P::broadcast(static_cast<Real>(ranges.min_row));
  for (Index row = ranges.min_row; row < ranges.max_row; ++row) {
    Real* target = result + row * P::width;
    select((index >= first) & (index < end), load_row<P>(source, row), P::load(target))
        .store(target);
    index = index + P::broadcast(1);
  }
}

template <class P, class Real = P::Scalar>
Index find_row_sign_changes(RowView<Real> a, RowView<Real> b, Index row_count,
                            SignChange* changes) {
  Index count = 0;
  LaneMask previous = (load_row<P>(a, 0) > load_row<P>(b, 0)).to_bits();
  for (Index row = 1; row < row_count; ++row) {
    const LaneMask is_positive = (load_row<P>(a, row) > load_row<P>(b, row)).to_bits();
    changes[count] = {static_cast<int>(row - 1), is_positive ^ previous};
    count += is_positive != previous ? 1 : 0;
    previous = is_positive;
  }
  return count;
}

template <class P, class Real = P::Scalar>
void place_row_nodes(const NodePlacement<Real> placement) {
  const P first_row = P::load(placement.first_row);
  const P half_width = P::broadcast(Real(0.5)) * P::load(placement.width);
  const Index end = (placement.shape.row_count + 1) * P::width;
  // Two passes, so that the latency of one exponential does not add to that of the other.
  P index = P::broadcast(-1);
  for (Index offset = -P::width; offset < end; offset += P::width) {
    const P count = min(max(index, first_row), P::load(placement.last_row)) - first_row;
    const P grown = exp(fma(count, P::load(placement.step), P::load(placement.start)));
    (half_width * (grown - P::broadcast(1) / grown)).store(placement.nodes + offset);
    index = index + P::broadcast(1);
  }
  for (Index offset = -P::width; offset < end; offset += P::width) {
    (P::load(placement.scale) * exp(P::load(placement.nodes + offset)))
        .store(placement.nodes + offset);
  }
}

/// The terms of the central differences at one row. An end node has no diffusion, and takes the
/// drift by a one-sided difference.
template <class P>
struct RowDifferences {
  FDPRICE_INLINE RowDifferences(const BandAssembly<typename P::Scalar>& assembly, Index row)
      : drift(load_row<P>(assembly.drift, row)), volatility(load_row<P>(assembly.volatility, row)) {
    const P one = P::broadcast(1);
    const auto* nodes = assembly.nodes + row * P::width;
    const P x = P::load(nodes);
    // Relative spacings keep the product of three of them within the range of a float.
    const P inverse_unit = assembly.is_relative ? one / x : one;
    below = (x - P::load(nodes - P::width)) * inverse_unit;
    above = (P::load(nodes + P::width) - x) * inverse_unit;
    upwind_variance = P::load(assembly.upwind) * max(-drift * below, drift * above);
    is_interior = below * above > P::broadcast(0);
    scale = one / (select(is_interior, below * above, one) * (below + above));
  }

  P drift, volatility;
  /// The distances to the neighbouring nodes.
  P below, above;
  P upwind_variance, scale;
  P::Mask is_interior;
};

template <class P, class Real = P::Scalar>
void assemble_row_bands(const BandAssembly<Real> assembly) {
  const P zero = P::broadcast(0);
  for (Index row = 0; row < assembly.shape.row_count; ++row) {
    const RowDifferences<P> d(assembly, row);
    const P variance = max(d.upwind_variance, d.volatility * d.volatility);
    const auto store_weight = [&](const P& distance, const P& weight, Real* target) {
      select(P::load(assembly.is_selected) > zero, select(distance > zero, weight * d.scale, zero),
             P::load(target))
          .store(target);
    };
    store_weight(d.below, select(d.is_interior, (variance - d.drift * d.above) * d.above, -d.drift),
                 assembly.lower + row * P::width);
    store_weight(d.above, select(d.is_interior, (variance + d.drift * d.below) * d.below, d.drift),
                 assembly.upper + row * P::width);
  }
}

template <class P, class Real = P::Scalar>
void compute_row_curvature(const BatchOperator<Real> matrix, const Real* floor, const Real* weight,
                           Index row_count, Real* curvature) {
  const P zero = P::broadcast(0);
  for (Index row = 0; row < row_count; ++row) {
    const Index offset = row * P::width;
    const P lower = P::load(matrix.lower + offset);
    const P upper = P::load(matrix.upper + offset);
    const P obstacle = P::load(floor + offset);
    const P loss = fma(lower, obstacle - P::load(floor + offset - P::width),
                       fma(upper, obstacle - P::load(floor + offset + P::width),
                           load_row<P>(matrix.rate, row) * obstacle));
    const P value = P::load(weight) * loss / (lower + upper);
    select((min(lower, upper) > zero) & (value > zero), value, zero).store(curvature + offset);
  }
}

}  // namespace
}  // namespace fdprice::detail
