#include <cstdint>
#include <numbers>

#include "core/extensions.hpp"
#include "core/kernels/entries.hpp"

namespace fdprice::detail {
namespace {

/// e^x to within a few units in the last place, for |x| < 700. Unlike std::exp it vectorises, and
/// placing the nodes would otherwise cost as much as rolling a small grid back.
inline double compute_exp(double x) {
  // Adding this rounds to a whole number, which lands in the low bits.
  constexpr double rounder = 0x1.8p52;

  constexpr double ln2_high = 0x1.62e42feep-1;
  constexpr double ln2_low = 0x1.a39ef35793c76p-33;
  const double shifted = x * std::numbers::log2e + rounder;
  const double doublings = shifted - rounder;
  const double r = (x - doublings * ln2_high) - doublings * ln2_low;

  // The [6/6] Pade approximant of e^r, for |r| <= ln(2) / 2.
  const double r2 = r * r;
  const double even = 665280 + r2 * (75600 + r2 * (840 + r2));
  const double odd = r * (332640 + r2 * (10080 + r2 * 42));
  const auto power = (cast_bits<std::uint64_t>(shifted) + 1023U) << 52U;
  return (even + odd) / (even - odd) * cast_bits<double>(power);
}

}  // namespace

void FDPRICE_INSTRUCTIONS::exponentiate(double* x, Index size) {
  for (Index i = 0; i < size; ++i) x[i] = compute_exp(x[i]);
}

void FDPRICE_INSTRUCTIONS::invert_stretching(double* x, Index size, double centre, double width) {
  for (Index i = 0; i < size; ++i) {
    const double growth = compute_exp(x[i]);
    x[i] = centre + width / 2 * (growth - 1 / growth);
  }
}

}  // namespace fdprice::detail
