#include "core/kernels/entries.hpp"
#include "core/kernels/lanes.hpp"

namespace fdprice::detail {

/// Loads are the bottleneck, so each loaded vector is used with two weights, `group` apart.
void FDPRICE_INSTRUCTIONS::convolve_block(const double* weights, Index count, const double* values,
                                          double* sums) {
  constexpr Index group = 4;
  constexpr Index groups = convolution_block_size / group;
  using Real = VectorLanes<group>;
  Real totals[groups];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
  const auto for_each_group = [&totals](auto visit) FDPRICE_INLINE_LAMBDA {
    FDPRICE_UNROLL(8)
    for (Index k = 0; k < groups; ++k) visit(totals[k], k * group);
  };
  for_each_group([](Real& total, Index) { total = Real::broadcast(0); });

  Index first = 0;
  for (; first + 2 * group <= count; first += 2 * group) {
    FDPRICE_UNROLL(1)
    for (Index m = first; m < first + group; ++m) {
      Real centre_value = Real::load(values + m);
      for_each_group([&](Real& total, Index i) {
        const Real next = Real::load_once(values + m + i + group);
        total = fma(Real::broadcast(weights[m + group]), next,
                    fma(Real::broadcast(weights[m]), centre_value, total));
        centre_value = next;
      });
    }
  }
  for (Index m = first; m < count; ++m) {
    for_each_group([&](Real& total, Index i) {
      total = fma(Real::broadcast(weights[m]), Real::load(values + m + i), total);
    });
  }
  for_each_group([sums](const Real& total, Index i) { total.store(sums + i); });
}

}  // namespace fdprice::detail
