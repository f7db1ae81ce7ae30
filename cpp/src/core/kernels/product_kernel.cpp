#include "core/kernels/entries.hpp"
#include "core/kernels/rows.hpp"

namespace fdprice::detail {
namespace {

using Diagonals = Product::Diagonals;

/// Weights on a line and on its two neighbours along another axis.
struct CrossLineWeights {
  double lower, centre, upper;
  /// A weight that points off the grid is zero, so any offset will do for it.
  Index below, above;

  template <class Real>
  [[nodiscard]] FDPRICE_INLINE Real combine(const Real& before, const Real& own,
                                            const Real& after) const {
    return fma(Real::broadcast(lower), before,
               fma(Real::broadcast(upper), after, Real::broadcast(centre) * own));
  }
  template <class Real>
  FDPRICE_INLINE Real apply(const double* v) const {
    return combine(Real::load(v - below), Real::load(v), Real::load(v + above));
  }
};

/// Weights that differ from node to node, on values that are `below` and `above` away.
template <class Real>
FDPRICE_INLINE Real apply_bands(const Diagonals& bands, Index row, const double* v, Index below,
                                Index above) {
  return fma(Real::load(bands.lower + row), Real::load(v - below),
             fma(Real::load(bands.upper + row), Real::load(v + above),
                 Real::load(bands.centre + row) * Real::load(v)));
}

/// On one line: the base, the first axis's terms, the second's if its lines share them, and their
/// mixed term.
template <bool Mixed>
struct LeadingTerms {
  /// The line, and its neighbours along the second axis.
  const double *values, *below, *above;
  const double* base;
  Diagonals first, first_slope;
  const double* covariance;
  CrossLineWeights second, second_slope;
  double weight, base_weight;

  /// At node i, whose neighbours on the line are `left` and `right` away.
  template <class Real>
  [[nodiscard]] FDPRICE_INLINE Real compute_terms(Index i, Index left = 1, Index right = 1) const {
    const Real sum = compute_unmixed_terms<Real>(i, apply_across<Real>(second, i), left, right);
    if constexpr (!Mixed) return sum;
    return add_mixed_term(sum, i, apply_across<Real>(second_slope, i - left),
                          apply_across<Real>(second_slope, i),
                          apply_across<Real>(second_slope, i + right));
  }

  template <class Real>
  [[nodiscard]] FDPRICE_INLINE Real compute_unmixed_terms(Index i, const Real& across,
                                                          Index left = 1, Index right = 1) const {
    const Real sum = fma(Real::broadcast(base_weight), Real::load(base + i), across);
    return fma(Real::broadcast(weight), apply_bands<Real>(first, i, values + i, left, right), sum);
  }

  /// Takes the slopes along the second axis at node i and on either side of it.
  template <class Real>
  [[nodiscard]] FDPRICE_INLINE Real add_mixed_term(const Real& sum, Index i, const Real& left,
                                                   const Real& centre_value,
                                                   const Real& right) const {
    const Real slopes = fma(Real::load(first_slope.lower + i), left,
                            fma(Real::load(first_slope.upper + i), right,
                                Real::load(first_slope.centre + i) * centre_value));
    return fma(Real::load(covariance + i), slopes, sum);
  }

  template <class Real>
  [[nodiscard]] FDPRICE_INLINE Real apply_across(const CrossLineWeights& weights, Index i) const {
    return weights.combine(Real::load(below + i), Real::load(values + i), Real::load(above + i));
  }
};

/// The last register overlaps the one before, and so reads the base before that is overwritten.
/// The lines may be read up to `readable`.
template <bool Mixed>
FDPRICE_INLINE void store_registers(const LeadingTerms<Mixed>& terms, Index first, Index end,
                                    Index readable, double* result) {
  using Real = OneRegister;
  const Index last = end - register_width;
  const auto tail = terms.template compute_terms<Real>(last);
  Index i = first;
  if constexpr (Mixed) {
    // Loads are the bottleneck, so each slope is computed once and shifted to its neighbours.
    Real left = terms.template apply_across<Real>(terms.second_slope, i - 1);
    Real centre_value = terms.template apply_across<Real>(terms.second_slope, i);
    Real across = terms.template apply_across<Real>(terms.second, i);
    const Index stop = readable - 2 * register_width < last ? readable - 2 * register_width : last;
    for (; i < stop; i += register_width) {
      const Real sum = terms.compute_unmixed_terms(i, across);
      const Real b = Real::load_once(terms.below + i + register_width);
      const Real a = Real::load_once(terms.above + i + register_width);
      const Real v = Real::load_once(terms.values + i + register_width);
      const Real next = terms.second_slope.combine(b, v, a);
      across = terms.second.combine(b, v, a);
      Real right = centre_value;
      Real next_left = next;
      shift(right.parts[0], next_left.parts[0]);
      terms.add_mixed_term(sum, i, left, centre_value, right).store(result + i);
      left = next_left;
      centre_value = next;
    }
  }
  FDPRICE_UNROLL(1)
  for (; i < last; i += register_width) terms.template compute_terms<Real>(i).store(result + i);
  tail.store(result + last);
}

/// One line along the first axis. One pass over it takes the terms of the first two factors, and
/// further passes any others, while it is in the cache.
class Line {
 public:
  Line(const Product& product, Index offset, Index j, Index k, double* scratch)
      : p_(product),
        size_(product.axes[0].size),
        node_((j + k * product.axes[1].size) * size_),
        j_(j),
        k_(k),
        values_(product.values + offset),
        base_(product.base + offset),
        result_(product.result + offset),
        slope_(scratch + 1),
        is_inside_(offset > size_ && offset + 2 * size_ < product.points) {}

  FDPRICE_INLINE void compute_product() const {
    const auto is_mixed = [this](int pair) {
      return p_.mixed != 0 && p_.covariances[pair] != nullptr;
    };
    const bool second_shared = p_.factors > 1 && p_.axes[1].bands.shared;
    const CrossLineWeights second =
        second_shared ? get_cross_weights(1, p_.axes[1].bands, p_.directional) : CrossLineWeights{};
    if (is_mixed(0)) {
      store_leading_terms<true>(second, get_cross_weights(1, p_.axes[1].slopes, p_.mixed));
    } else {
      store_leading_terms<false>(second, {});
    }
    for (int axis = second_shared ? 2 : 1; axis < p_.factors && p_.directional != 0; ++axis)
      add_directional_terms(axis);
    if (is_mixed(1)) add_mixed_with_third();
    if (is_mixed(2)) add_mixed_across();
  }

 private:
  [[nodiscard]] CrossLineWeights get_cross_weights(int axis, const Diagonals& bands,
                                                   double weight) const {
    const Index at = axis == 1 ? j_ : k_;
    const Index stride = axis == 1 ? size_ : size_ * p_.axes[1].size;
    return {weight * bands.lower[at], weight * bands.centre[at], weight * bands.upper[at],
            at > 0 ? stride : 0, at + 1 < p_.axes[axis].size ? stride : 0};
  }

  // The passes capture copies, so that no store can alias what they read.

  template <bool Mixed>
  FDPRICE_INLINE void store_leading_terms(const CrossLineWeights& second,
                                          const CrossLineWeights& slope) const {
    const Diagonals& bands = p_.axes[0].bands;
    const Index row = bands.shared ? 0 : node_;
    const CrossLineWeights& neighbours = Mixed ? slope : second;
    const LeadingTerms<Mixed> terms{
        .values = values_,
        .below = values_ - neighbours.below,
        .above = values_ + neighbours.above,
        .base = base_,
        .first = {bands.lower + row, bands.centre + row, bands.upper + row},
        .first_slope = p_.axes[0].slopes,
        .covariance = Mixed ? p_.covariances[0] + node_ : nullptr,
        .second = second,
        .second_slope = slope,
        .weight = p_.directional,
        .base_weight = p_.base_weight};
    // Past an end of the line lies another, whose weight is zero, unless the array ends there.
    const Index first = is_inside_ ? 0 : 1;
    const bool fits = size_ - 2 * first >= register_width;
    if (fits) store_registers(terms, first, size_ - first, is_inside_ ? 2 * size_ : size_, result_);
    if (fits && is_inside_) return;
    for (Index i = 0; i < size_; i += fits ? size_ - 1 : 1)
      terms.template compute_terms<OneLane>(i, i > 0 ? 1 : 0, i + 1 < size_ ? 1 : 0)
          .store(result_ + i);
  }

  void add_directional_terms(int axis) const {
    const Diagonals bands = p_.axes[axis].bands;
    const CrossLineWeights line = get_cross_weights(axis, bands, p_.directional);
    if (bands.shared) {
      return for_each_vector(0, size_,
                             [line, v = values_, out = result_]<class Real>(const Real&, Index i) {
                               (Real::load(out + i) + line.apply<Real>(v + i)).store(out + i);
                             });
    }
    for_each_vector(0, size_,
                    [bands, line, row = node_, weight = p_.directional, v = values_,
                     out = result_]<class Real>(const Real&, Index i) {
                      fma(Real::broadcast(weight),
                          apply_bands<Real>(bands, row + i, v + i, line.below, line.above),
                          Real::load(out + i))
                          .store(out + i);
                    });
  }

  void add_mixed_with_third() const {
    slope_[-1] = slope_[size_] = 0;
    for_each_vector(0, size_,
                    [line = get_cross_weights(2, p_.axes[2].slopes, p_.mixed), v = values_,
                     out = slope_]<class Real>(const Real&, Index i) {
                      line.apply<Real>(v + i).store(out + i);
                    });
    for_each_vector(0, size_,
                    [slopes = p_.axes[0].slopes, covariance = p_.covariances[1] + node_,
                     slope = slope_, out = result_]<class Real>(const Real&, Index i) {
                      fma(Real::load(covariance + i), apply_bands<Real>(slopes, i, slope + i, 1, 1),
                          Real::load(out + i))
                          .store(out + i);
                    });
  }

  void add_mixed_across() const {
    for_each_vector(0, size_,
                    [inner = get_cross_weights(1, p_.axes[1].slopes, 1),
                     outer = get_cross_weights(2, p_.axes[2].slopes, p_.mixed),
                     covariance = p_.covariances[2] + node_, v = values_,
                     out = result_]<class Real>(const Real&, Index i) {
                      const Real slopes = fma(
                          Real::broadcast(outer.lower), inner.apply<Real>(v + i - outer.below),
                          fma(Real::broadcast(outer.upper), inner.apply<Real>(v + i + outer.above),
                              Real::broadcast(outer.centre) * inner.apply<Real>(v + i)));
                      fma(Real::load(covariance + i), slopes, Real::load(out + i)).store(out + i);
                    });
  }

  const Product& p_;
  Index size_;
  Index node_;   ///< of its first point, within a column
  Index j_, k_;  ///< where it lies along the other axes
  const double* values_;
  const double* base_;
  double* result_;
  double* slope_;
  /// Whether the array goes on for more than a line on either side.
  bool is_inside_;
};

}  // namespace

void FDPRICE_INSTRUCTIONS::multiply_operator(const Product& product, Index first, Index end,
                                             double* scratch) {
  const auto& axes = product.axes;
  Index j = first % axes[1].size;
  Index k = first / axes[1].size % axes[2].size;
  for (Index number = first; number < end; ++number) {
    Line(product, number * axes[0].size, j, k, scratch).compute_product();
    if (++j < axes[1].size) continue;
    j = 0;
    if (++k == axes[2].size) k = 0;
  }
}

}  // namespace fdprice::detail
