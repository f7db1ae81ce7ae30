// The transposes of the batch kernels, for the adjoint: see batch_kernels.hpp.
#pragma once

#include "core/simd/stage_sweep.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see pack.hpp

/// A branch of a formula that was not taken may have no finite `slope`.
template <class P, class Real = P::Scalar>
void add_row_products(RowView<Real> slope, const Real* adjoint, Index row_count, Real* sum,
                      Index sum_stride) {
  const P zero = P::broadcast(0);
  const auto compute_term = [&](Index row) {
    const P weight = P::load(adjoint + row * P::width);
    return select(weight != zero, load_row<P>(slope, row) * weight, zero);
  };
  if (sum_stride != 0) {
    for (Index row = 0; row < row_count; ++row)
      (P::load(sum + row * P::width) + compute_term(row)).store(sum + row * P::width);
    return;
  }
  P total = zero;
  for (Index row = 0; row < row_count; ++row) total = total + compute_term(row);
  (P::load(sum) + total).store(sum);
}

template <class P, class Real = P::Scalar>
void assemble_row_bands_transposed(const BandAssembly<Real> assembly, Real* drift_adjoint,
                                   Real* volatility_adjoint) {
  const P zero = P::broadcast(0);
  const auto is_selected = P::load(assembly.is_selected) > zero;
  for (Index row = 0; row < assembly.shape.row_count; ++row) {
    const Index offset = row * P::width;
    const RowDifferences<P> d(assembly, row);
    const auto take_adjoint = [&](const P& distance, Real* source) {
      const P adjoint = P::load(source);
      select(is_selected, zero, adjoint).store(source);
      return select(distance > zero, adjoint * d.scale, zero);
    };
    const P lower = take_adjoint(d.below, assembly.lower + offset);
    const P upper = take_adjoint(d.above, assembly.upper + offset);
    const P variance = select(d.is_interior, lower * d.above + upper * d.below, zero);
    const P drift =
        select(d.is_interior, upper * d.below * d.below - lower * d.above * d.above, upper - lower);
    // An upwinded variance follows the drift, and not the volatility.
    const auto is_upwinded = d.upwind_variance > d.volatility * d.volatility;
    const P spacing = select(d.drift > zero, d.above, -d.below);
    select(is_selected, select(is_upwinded, fma(variance, spacing, drift), drift), zero)
        .store(drift_adjoint + offset);
    select(is_selected & d.is_interior,
           select(is_upwinded, zero, (variance + variance) * d.volatility), zero)
        .store(volatility_adjoint + offset);
  }
}

/// Solves the transposed equations on the free rows. A row on an obstacle has a pivot of zero.
template <class P>
class TransposedSweep {
  using Real = P::Scalar;

 public:
  FDPRICE_NEVER_INLINE static void solve(const TransposedBatchStage<Real>& transposed) {
    const TransposedSweep sweep(transposed);
    sweep.eliminate();
    sweep.substitute();
  }

 private:
  FDPRICE_INLINE explicit TransposedSweep(const TransposedBatchStage<Real>& transposed)
      : arrays_(transposed),
        shift_(P::load(transposed.stage.shift)),
        is_active_(P::load(transposed.stage.first_row) <
                   P::broadcast(static_cast<Real>(transposed.stage.shape.row_count))) {}

  FDPRICE_INLINE P load(const Real* array, Index row) const {
    return P::load(array + row * arrays_.stage.stride);
  }
  FDPRICE_INLINE void store(const P& x, Real* array, Index row) const {
    x.store(array + row * arrays_.stage.stride);
  }
  FDPRICE_INLINE void add(const P& a, const P& b, Real* array, Index row) const {
    store(fma(a, b, load(array, row)), array, row);
  }
  FDPRICE_INLINE void store_if_active(const P& x, Real* array, Index row) const {
    store(select(is_active_, x, load(array, row)), array, row);
  }

  /// 0 on a row that is on an obstacle, `boundary_weight` on the first free row, and otherwise 1.
  [[nodiscard]] FDPRICE_INLINE P compute_free_fraction(Index row) const {
    const BatchStage<Real>& stage = arrays_.stage;
    if (stage.floor == nullptr) return P::broadcast(1);
    const P x = load(stage.result, row);
    auto is_free = x > load(stage.floor, row);
    if (stage.ceiling != nullptr) is_free = is_free & (x < load(stage.ceiling, row));
    const auto is_boundary = P::broadcast(static_cast<Real>(row)) == P::load(stage.first_free_row);
    return select(is_free, select(is_boundary, P::load(stage.boundary_weight), P::broadcast(1)),
                  P::broadcast(0));
  }

  FDPRICE_INLINE void eliminate() const {
    const BatchStage<Real>& stage = arrays_.stage;
    const P one = P::broadcast(1);
    PivotRecurrence<P> recurrence{one, P::broadcast(0)};
    P coupling = P::broadcast(0);  // of the row after
    P reduced = P::broadcast(0);
    const P diagonal = shift_ + P::load(stage.rate_offset);
    for (Index row = stage.shape.row_count - 1; row >= arrays_.min_free_row; --row) {
      if (row >= stage.min_last_row) {
        recurrence.determinant =
            select(P::broadcast(static_cast<Real>(row)) >= P::load(stage.last_row), one,
                   recurrence.determinant);
      }
      const P fraction = compute_free_fraction(row);
      const P lower = load(stage.matrix.lower, row);
      const P held_coupling = (one - fraction) * lower * recurrence.determinant;
      const P pivot = fraction * recurrence.advance(diagonal + load_row<P>(stage.matrix.rate, row),
                                                    lower, load(stage.matrix.upper, row));
      recurrence.excess = recurrence.excess + held_coupling;
      if (row % 2 == 0) recurrence.normalize();
      reduced = fma(coupling, reduced, load(arrays_.values_adjoint, row));
      coupling = lower * pivot;
      store(select(is_active_, pivot, P::broadcast(0)), stage.pivots, row);
      store_if_active(reduced, arrays_.values_adjoint, row);
    }
  }

  /// `weight` is the adjoint of the stage's y: see `BatchStage`.
  FDPRICE_INLINE void store_input_adjoints(const P& weight, Index row) const {
    if (arrays_.stage.previous == nullptr) {
      store_if_active(weight + load(arrays_.previous_adjoint, row), arrays_.values_adjoint, row);
      return;
    }
    store_if_active(P::broadcast(second_stage_weight<Real>) * weight, arrays_.values_adjoint, row);
    store_if_active(P::broadcast(1 - second_stage_weight<Real>) * weight, arrays_.previous_adjoint,
                    row);
  }

  FDPRICE_INLINE void substitute() const {
    const BatchStage<Real>& stage = arrays_.stage;
    const P zero = P::broadcast(0);
    const Index last_row = stage.shape.row_count - 1;
    Index row = 0;
    for (; row < arrays_.min_free_row; ++row) store_input_adjoints(zero, row);
    // An inactive lane's result may not be finite.
    const auto load_result = [&](Index at) {
      return select(is_active_, load(stage.result, at), zero);
    };
    P x_before = load_result(row > 0 ? row - 1 : row);
    P x = load_result(row <= last_row ? row : last_row);
    P offset_adjoint = zero;
    for (P inherited = zero; row <= last_row; ++row) {
      const P total = load(arrays_.values_adjoint, row) + inherited;
      const P multiplier = total * load(stage.pivots, row);
      inherited = multiplier * load(stage.matrix.upper, row);

      const P x_after = load_result(row < last_row ? row + 1 : row);
      if (arrays_.lower_adjoint != nullptr) {
        add(multiplier, x_before - x, arrays_.lower_adjoint, row);
        add(multiplier, x_after - x, arrays_.upper_adjoint, row);
      }
      offset_adjoint = fma(multiplier, -x, offset_adjoint);
      add(multiplier, -x, arrays_.rate_adjoint, row);
      store_input_adjoints(shift_ * multiplier, row);
      if (arrays_.source_adjoint != nullptr)
        add(multiplier, P::broadcast(1), arrays_.source_adjoint, row);
      x_before = x;
      x = x_after;
      if (arrays_.floor_adjoint == nullptr) continue;

      P held = select(is_active_, P::broadcast(1) - compute_free_fraction(row), zero);
      if (stage.ceiling != nullptr) {
        const auto is_above_floor = x_before > load(stage.floor, row);
        add(total, select(is_above_floor, held, zero), arrays_.ceiling_adjoint, row);
        held = select(is_above_floor, zero, held);
      }
      add(total, held, arrays_.floor_adjoint, row);
    }
    if (arrays_.rate_offset_adjoint != nullptr)
      (P::load(arrays_.rate_offset_adjoint) + offset_adjoint).store(arrays_.rate_offset_adjoint);
  }

  /// A copy, so that no store can alias it.
  TransposedBatchStage<Real> arrays_;
  P shift_;
  P::Mask is_active_;
};

}  // namespace
}  // namespace fdprice::detail
