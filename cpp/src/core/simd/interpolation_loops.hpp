// Cubic interpolation in every lane, and its transpose: see `BatchInterpolation`.
//
// A lane's target lies a few rows from its own row, and a different number in each lane. Gathers
// are slow, so each row visits every stencil that any of its lanes uses, with the other lanes
// masked.
#pragma once

#include "core/simd/row_loops.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see pack.hpp

template <class P>
class InterpolationSweep {
  using Real = P::Scalar;

 public:
  FDPRICE_INLINE explicit InterpolationSweep(const BatchInterpolation<Real>& interpolation)
      : in_(interpolation),
        first_row_(P::load(interpolation.first_row)),
        last_row_(P::load(interpolation.last_row)) {}

  /// Newton's form of the cubic through the four nodes from each row.
  FDPRICE_INLINE void interpolate(const Real* values, Real* result) const {
    const Index row_count = in_.shape.row_count;
    const Index size = row_count * P::width;
    const Real* lower_order = values;
    for (Index order = 1; order <= 3; ++order) {
      Real* differences = in_.scratch[order - 1];
      for (Index at = 0; at < size - order * P::width; at += P::width) {
        ((P::load(lower_order + at + P::width) - P::load(lower_order + at)) /
         (P::load(in_.nodes + at + order * P::width) - P::load(in_.nodes + at)))
            .store(differences + at);
      }
      lower_order = differences;
    }
    Index start = 0;
    for (Index row = 0; row < row_count; ++row) {
      const P target = load(in_.targets, row);
      P value = target;  // stays if it is NaN
      for_each_stencil(
          row, target, start, [&](Index first, const auto& uses) FDPRICE_INLINE_LAMBDA {
            // From the second node, which is the nearer to the target, and so rounds less.
            const P quadratic = fma(target - load(in_.nodes, first), load(in_.scratch[2], first),
                                    load(in_.scratch[1], first));
            const P slope = fma(target - load(in_.nodes, first + 2), quadratic,
                                load(in_.scratch[0], first + 1));
            value = select(uses,
                           fma(target - load(in_.nodes, first + 1), slope, load(values, first + 1)),
                           value);
          });
      value.store(result + row * P::width);
    }
  }

  /// Adds to `values_adjoint`. Each step is the transpose of one in `interpolate`.
  FDPRICE_INLINE void spread(const Real* result_adjoint, Real* values_adjoint) const {
    const Index row_count = in_.shape.row_count;
    const P zero = P::broadcast(0);
    const auto add = [](const P& x, Real* array, Index row) FDPRICE_INLINE_LAMBDA {
      (load(array, row) + x).store(array + row * P::width);
    };
    for (Real* differences : in_.scratch) {
      for (Index row = 0; row < row_count; ++row) zero.store(differences + row * P::width);
    }
    Index start = 0;
    for (Index row = 0; row < row_count; ++row) {
      const P target = load(in_.targets, row);
      for_each_stencil(row, target, start,
                       [&](Index first, const auto& uses) FDPRICE_INLINE_LAMBDA {
                         const P weight = load(result_adjoint, row);
                         const P slope = weight * (target - load(in_.nodes, first + 1));
                         const P quadratic = slope * (target - load(in_.nodes, first + 2));
                         add(select(uses, weight, zero), values_adjoint, first + 1);
                         add(select(uses, slope, zero), in_.scratch[0], first + 1);
                         add(select(uses, quadratic, zero), in_.scratch[1], first);
                         add(select(uses, quadratic * (target - load(in_.nodes, first)), zero),
                             in_.scratch[2], first);
                       });
    }
    for (Index order = 3; order >= 1; --order) {
      Real* lower_order = order == 1 ? values_adjoint : in_.scratch[order - 2];
      P before = zero;
      for (Index row = 0; row < row_count - order; ++row) {
        const P weight = load(in_.scratch[order - 1], row);
        const P own = select(weight != zero,
                             weight / (load(in_.nodes, row + order) - load(in_.nodes, row)), zero);
        add(before - own, lower_order, row);
        before = own;
      }
      add(before, lower_order, row_count - order);
    }
  }

 private:
  FDPRICE_INLINE static P load(const Real* array, Index row) {
    return P::load(array + row * P::width);
  }

  /// Calls `visit(first, mask)` for each stencil of the rows from `first`, with the lanes that use
  /// it for `target`. The search begins at `start`, and leaves there the lowest stencil used.
  template <class Visitor>
  FDPRICE_INLINE void for_each_stencil(Index row, const P& target, Index& start,
                                       Visitor visit) const {
    const P index = P::broadcast(static_cast<Real>(row));
    const P last_start = last_row_ - P::broadcast(3);
    auto is_pending = (index >= first_row_) & (index <= last_row_) & is_number(target);
    if (!is_pending.is_any_set()) return;
    // Whether a lane's stencil starts at `first` or before it.
    const auto is_reached = [&](Index first) FDPRICE_INLINE_LAMBDA {
      const P candidate = P::broadcast(static_cast<Real>(first));
      return is_pending & (candidate >= first_row_) &
             ((target <= load(in_.nodes, first + 2)) | (candidate >= last_start));
    };
    while (start > 0 && is_reached(start - 1).is_any_set()) --start;
    while (!is_reached(start).is_any_set()) ++start;
    for (Index first = start; is_pending.is_any_set(); ++first) {
      const auto uses = is_reached(first);
      visit(first, uses);
      is_pending = is_pending ^ uses;
    }
  }

  BatchInterpolation<Real> in_;
  P first_row_, last_row_;
};

}  // namespace
}  // namespace fdprice::detail
