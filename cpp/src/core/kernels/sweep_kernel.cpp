#include "core/kernels/entries.hpp"
#include "core/kernels/exercise_boundary.hpp"
#include "core/kernels/lanes.hpp"

namespace fdprice::detail {
namespace {

/// How the systems' elements lie next to each other in memory.
enum class Access : unsigned char { adjacent, strided, shared };

template <class Real, Access How>
FDPRICE_INLINE Real load(const double* p, Index across) {
  if constexpr (How == Access::adjacent) return Real::load(p);
  if constexpr (How == Access::strided) return Real::load(p, across);
  return Real::broadcast(*p);
}

/// The sweep of `Real::width` systems, from number `first`.
template <class Real, Access Matrix, Access Vectors>
class Block {
 public:
  Block(const Sweep& sweep, Index first) : s_(sweep) {
    s_.lower += first * s_.matrix.across;
    s_.centre += first * s_.matrix.across;
    s_.upper += first * s_.matrix.across;
    s_.values += first * s_.vectors.across;
    if (s_.floor != nullptr) s_.floor += first * s_.vectors.across;
    if (s_.inexactness != nullptr) s_.inexactness += first;
    if (s_.first_free != nullptr) s_.first_free += first;
    if (Matrix != Access::shared) s_.pivots += first * s_.size;
    if (Matrix == Access::shared && first > 0) s_.factorise = false;
  }

  void run_block() const {
    s_.factorise ? eliminate<true>(s_) : eliminate<false>(s_);
    if (s_.floor == nullptr) return substitute<false, false>(s_);

    if (s_.first_free != nullptr) locate_boundaries(s_);
    s_.inexactness == nullptr ? substitute<true, false>(s_) : substitute<true, true>(s_);
  }

 private:
  static constexpr Access pivot_access = Matrix == Access::shared ? Matrix : Access::adjacent;
  static constexpr Index pivot_stride = Matrix == Access::shared ? 1 : Real::width;

  static Index get_row_stride(const Sweep& s) { return s.vectors.along; }
  static Index get_matrix_stride(const Sweep& s) {
    return Matrix == Access::shared ? s.matrix.along : get_row_stride(s);
  }

  /// Returns the storage of row i's eliminated right-hand side.
  static double* get_partial_row(const Sweep& s, Index i) {
    return Vectors == Access::adjacent ? s.values + i * get_row_stride(s)
                                       : s.scratch + i * Real::width;
  }

  /// Searches from the boundary's row in the last sweep.
  FDPRICE_INLINE static void find_boundary_rows(const Sweep& s, Index lane,
                                                BoundaryRows<Real>& boundary_rows) {
    const Index step = get_row_stride(s);
    const Index across = Vectors == Access::adjacent ? 1 : s.vectors.across;
    const Index system = Matrix == Access::shared ? 0 : lane * across;
    const double* floors = s.floor + lane * across;
    const double* pivots = s.pivots + (Matrix == Access::shared ? 0 : lane);
    const auto coupling = [&](Index i) {
      return s.lower[system + i * get_matrix_stride(s)] * pivots[i * pivot_stride];
    };
    // How far a row is above the floor, if the row before is on it.
    const auto slack = [&](Index i) {
      return get_partial_row(s, i)[lane] + coupling(i) * floors[(i - 1) * step] - floors[i * step];
    };

    Index free = s.first_free[lane] < s.size ? s.first_free[lane] : s.size;
    // It mostly recedes by up to two rows, and a branch on that could not be predicted.
    if (free > 3) {
      const bool one = slack(free - 1) > 0;
      free -= Index{one} + (Index{one} & Index{slack(free - 2) > 0});
    }
    while (free > 1 && slack(free - 1) > 0) --free;
    while (free < s.size && slack(free) <= 0) ++free;
    s.first_free[lane] = free;

    const Index row = system + (free - 1) * get_matrix_stride(s);
    if (free < 2 || free == s.size || !(s.upper[row] > 0)) return;
    const double* floor = floors + (free - 1) * step;
    boundary_rows.floor_residual[lane] =
        -(s.lower[row] * floor[-step] + s.centre[row] * *floor + s.upper[row] * floor[step]);
    boundary_rows.diffusion[lane] = s.lower[row] + s.upper[row];
    for (int side = 0; side < 2; ++side) {
      boundary_rows.slack[side][lane] = slack(free - 1 + side);
      boundary_rows.coupling[side][lane] = coupling(free - 1 + side);
    }
  }

  static void locate_boundaries(const Sweep s) {
    BoundaryRows<Real> boundary_rows{};
    for (Index lane = 0; lane < Real::width; ++lane) find_boundary_rows(s, lane, boundary_rows);
    const BoundaryCorrection<Real> correction = locate_boundary(boundary_rows);
    correction.rhs_correction.store(boundary_rows.floor_residual);
    correction.release_margin.store(boundary_rows.diffusion);
    for (Index lane = 0; lane < Real::width; ++lane) {
      const Index row = s.first_free[lane] - (boundary_rows.diffusion[lane] > 0 ? 1 : 0);
      get_partial_row(s, row < s.size ? row : 0)[lane] += boundary_rows.floor_residual[lane];
    }
  }

  // The loops take the sweep by value, so that no store can alias its fields.

  /// Reduces row i to x[i] = partial[i] + lower[i] pivot[i] x[i - 1].
  template <bool Factorise>
  static void eliminate(const Sweep s) {
    const Real shift = Real::broadcast(*s.shift);
    const Real weight = Real::broadcast(*s.weight);
    Real carried = Real::broadcast(0);
    // A pivot is a ratio of two determinants, whose recurrence has no division to wait for.
    Real determinant = Real::broadcast(1);
    Real coupling = Real::broadcast(0);
    for (Index i = s.size - 1; i >= 0; --i) {
      const bool restarts_recurrence = i % rescaled_rows == 1;
      const Index at = i * get_row_stride(s);
      const Index row = i * get_matrix_stride(s);
      const Real upper = load<Real, Matrix>(s.upper + row, s.matrix.across);
      Real pivot;
      if constexpr (Factorise) {
        const Real diagonal = shift - load<Real, Matrix>(s.centre + row, s.matrix.across);
        const Real next = fma(diagonal, determinant, -(upper * coupling));
        pivot = determinant / next;
        coupling = load<Real, Matrix>(s.lower + row, s.matrix.across) *
                   (restarts_recurrence ? pivot : determinant);
        determinant = restarts_recurrence ? Real::broadcast(1) : next;
        if constexpr (Matrix == Access::shared) {
          copy_bytes(s.pivots + i, &pivot, sizeof(double));
        } else {
          pivot.store(s.pivots + i * pivot_stride);
        }
      } else {
        pivot = load<Real, pivot_access>(s.pivots + i * pivot_stride, 0);
      }
      const Real right = weight * load<Real, Vectors>(s.values + at, s.vectors.across);
      carried = fma(upper * pivot, carried, right * pivot);
      carried.store(get_partial_row(s, i));
    }
  }

  template <bool Floored, bool Checked>
  static void substitute(const Sweep s) {
    Real x = Real::broadcast(0);
    Real max_excess = Real::broadcast(0);  // the largest excess of x over the floor so far
    Real max_violation = Real::broadcast(0);
    FDPRICE_UNROLL(2)
    for (Index i = 0; i < s.size; ++i) {
      const Index at = i * get_row_stride(s);
      const Index row = i * get_matrix_stride(s);
      const Real coupling = load<Real, Matrix>(s.lower + row, s.matrix.across) *
                            load<Real, pivot_access>(s.pivots + i * pivot_stride, 0);
      x = fma(coupling, x, Real::load(get_partial_row(s, i)));
      if constexpr (Floored) {
        const Real floor = load<Real, Vectors>(s.floor + at, s.vectors.across);
        if constexpr (Checked) {
          max_excess = max(max_excess, x - floor);
          max_violation = max(max_violation, min(max_excess, floor - x));
        }
        x = max(floor, x);
      }
      Vectors == Access::adjacent ? x.store(s.values + at)
                                  : x.store(s.values + at, s.vectors.across);
    }
    if constexpr (Checked) max_violation.store(s.inexactness);
  }

  Sweep s_;
};

template <Access Matrix, Access Vectors>
void sweep_all(const Sweep& s) {
  Index first = 0;
  if constexpr (Vectors == Access::adjacent || Matrix == Access::shared) {
    for (; first + max_lanes <= s.count; first += max_lanes) {
      Block<VectorLanes<max_lanes>, Matrix, Vectors>(s, first).run_block();
    }
  }
  for (; first + 8 <= s.count; first += 8)
    Block<VectorLanes<8>, Matrix, Vectors>(s, first).run_block();
  for (; first + 4 <= s.count; first += 4)
    Block<VectorLanes<4>, Matrix, Vectors>(s, first).run_block();
  // Two chains side by side take no longer than one.
  for (; first + 2 <= s.count; first += 2)
    Block<Lanes<double, 2>, Matrix, Vectors>(s, first).run_block();
  for (; first < s.count; ++first) Block<OneLane, Matrix, Access::adjacent>(s, first).run_block();
}

}  // namespace

void FDPRICE_INSTRUCTIONS::run_sweep(const Sweep& sweep) {
  const bool adjacent = sweep.vectors.across == 1;
  if (sweep.matrix.across == 0) {
    adjacent ? sweep_all<Access::shared, Access::adjacent>(sweep)
             : sweep_all<Access::shared, Access::strided>(sweep);
  } else if (sweep.matrix.across == 1 && adjacent) {
    sweep_all<Access::adjacent, Access::adjacent>(sweep);
  } else {
    sweep_all<Access::strided, Access::strided>(sweep);
  }
}

}  // namespace fdprice::detail
