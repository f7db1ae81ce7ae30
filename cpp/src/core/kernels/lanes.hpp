// A SIMD vector with one lane for each of several independent systems.
//
// Only the kernels include this, once for each instruction set. Everything has internal linkage
// and nothing comes from the standard library, so that the linker can never pick an AVX2 copy of
// a function for the baseline path. Each lane is rounded alike whatever the width.
#pragma once

#include "core/extensions.hpp"
#include "core/index.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see above

/// `Count` registers of type `Part`, whose independent chains hide each other's latency.
template <class Part, int Count>
struct Lanes {
  // NOLINTNEXTLINE(bugprone-sizeof-expression): Part may be double
  static constexpr Index part_width = sizeof(Part) / sizeof(double);
  static constexpr Index width = part_width * Count;
  Part parts[Count];  // NOLINT(modernize-avoid-c-arrays): see above

  // Copied part by part: the compiler's own copy goes through memory in narrower pieces, and
  // stalls.
  Lanes() = default;
  FDPRICE_INLINE Lanes(const Lanes& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): plain numbers
  FDPRICE_INLINE Lanes& operator=(const Lanes& other) {
    FDPRICE_UNROLL(8)
    for (int k = 0; k < Count; ++k) parts[k] = other.parts[k];
    return *this;
  }

  template <class Function>
  FDPRICE_INLINE static Lanes generate(Function part) {
    Lanes result;
    FDPRICE_UNROLL(8)
    for (int k = 0; k < Count; ++k) result.parts[k] = part(k);
    return result;
  }

  FDPRICE_INLINE static Lanes broadcast(double x) {
    return generate([x](int) { return x - Part{}; });
  }
  FDPRICE_INLINE static Lanes load(const double* p) {
    return generate([p](int k) {
      Part part;
      copy_bytes(&part, p + k * part_width, sizeof part);
      return part;
    });
  }
  /// For a number that is used more than once.
  FDPRICE_INLINE static Lanes load_once(const double* p) {
    const Lanes loaded = load(p);
    return generate([&](int k) { return pin_to_register(loaded.parts[k]); });
  }
  FDPRICE_INLINE static Lanes load(const float* p) {
    return generate([p](int k) {
      Part part;
      widen(part, p + k * part_width);
      return part;
    });
  }
  FDPRICE_INLINE static Lanes load(const double* p, Index step) {
    return generate([p, step](int k) {
      Part part;
      gather(part, p + k * part_width * step, step);
      return part;
    });
  }
  FDPRICE_INLINE void store(double* p) const {
    FDPRICE_UNROLL(8)
    for (int k = 0; k < Count; ++k) {
      const Part part = parts[k];
      copy_bytes(p + k * part_width, &part, sizeof part);
    }
  }
  FDPRICE_INLINE void store(double* p, Index step) const {
    FDPRICE_UNROLL(8)
    for (int k = 0; k < Count; ++k) scatter(parts[k], p + k * part_width * step, step);
  }

  FDPRICE_INLINE friend Lanes operator-(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] - b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes operator-(const Lanes& a) {
    return generate([&](int k) { return -a.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes operator*(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] * b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes operator+(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] + b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes operator/(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] / b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes sqrt(const Lanes& a) {
    return generate([&](int k) { return square_root(a.parts[k]); });
  }
  /// Gives `b` where `test` is NaN.
  FDPRICE_INLINE friend Lanes select_if_positive(const Lanes& test, const Lanes& a,
                                                 const Lanes& b) {
    return generate([&](int k) { return test.parts[k] > 0 ? a.parts[k] : b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes fma(const Lanes& a, const Lanes& b, const Lanes& c) {
    return generate([&](int k) { return multiply_add(a.parts[k], b.parts[k], c.parts[k]); });
  }
  /// Gives `b` if either is NaN.
  FDPRICE_INLINE friend Lanes max(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] > b.parts[k] ? a.parts[k] : b.parts[k]; });
  }
  FDPRICE_INLINE friend Lanes min(const Lanes& a, const Lanes& b) {
    return generate([&](int k) { return a.parts[k] < b.parts[k] ? a.parts[k] : b.parts[k]; });
  }
};

using OneLane = Lanes<double, 1>;
template <int Width>
using VectorLanes = Lanes<Register, Width / register_width>;

}  // namespace
}  // namespace fdprice::detail
