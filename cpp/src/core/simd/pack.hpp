// One row of a [row][lane] array, held in vector registers.
//
// Only kernels include this header, once for each instruction set: see core/extensions.hpp. A
// lane is rounded alike whatever the width.
#pragma once

#include <numbers>

#include "core/index.hpp"
#include "core/vector_registers.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see above

/// `Count` registers. Their dependency chains are independent, and so hide each other's latency.
template <class Part, int Count>
struct RegisterArray {
  Part parts[Count];  // NOLINT(modernize-avoid-c-arrays): std::array has external linkage

  // The implicit copy goes through memory in narrower pieces, and stalls.
  RegisterArray() = default;
  FDPRICE_INLINE RegisterArray(const RegisterArray& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): plain numbers
  FDPRICE_INLINE RegisterArray& operator=(const RegisterArray& other) {
    FDPRICE_UNROLL(8)
    for (int k = 0; k < Count; ++k) parts[k] = other.parts[k];
    return *this;
  }
};

/// Sets `result.parts[k] = compute_part(k)` for each `k`.
template <class Result, class Function>
FDPRICE_INLINE Result build_from_parts(Function compute_part) {
  Result result;
  FDPRICE_UNROLL(8)
  for (int k = 0; k < Result::part_count; ++k) result.parts[k] = compute_part(k);
  return result;
}

template <class Real, int Width>
inline constexpr int register_count =
    Width * sizeof(Real) / sizeof(typename RegisterTypes<Real>::Vector);

/// A truth value for each of `Width` lanes.
template <class Real, int Width>
struct PackMask : RegisterArray<typename RegisterTypes<Real>::Bits, register_count<Real, Width>> {
  static constexpr int part_count = register_count<Real, Width>;

  FDPRICE_INLINE friend PackMask operator&(const PackMask& a, const PackMask& b) {
    return build_from_parts<PackMask>([&](int k) { return a.parts[k] & b.parts[k]; });
  }
  FDPRICE_INLINE friend PackMask operator|(const PackMask& a, const PackMask& b) {
    return build_from_parts<PackMask>([&](int k) { return a.parts[k] | b.parts[k]; });
  }
  FDPRICE_INLINE friend PackMask operator^(const PackMask& a, const PackMask& b) {
    return build_from_parts<PackMask>([&](int k) { return a.parts[k] ^ b.parts[k]; });
  }
  [[nodiscard]] FDPRICE_INLINE bool is_any_set() const {
    auto merged = this->parts[0];
    FDPRICE_UNROLL(8)
    for (int k = 1; k < part_count; ++k) merged |= this->parts[k];
    return to_bit_mask(merged) != 0;
  }
  /// Bit `i` is lane `i`.
  [[nodiscard]] FDPRICE_INLINE unsigned to_bits() const {
    unsigned bits = 0;
    FDPRICE_UNROLL(8)
    for (int k = 0; k < part_count; ++k)
      bits |= to_bit_mask(this->parts[k]) << (k * (Width / part_count));
    return bits;
  }
};

/// A number for each of `Width` lanes.
template <class Real, int Width>
struct Pack : RegisterArray<typename RegisterTypes<Real>::Vector, register_count<Real, Width>> {
  using Scalar = Real;
  using Vector = RegisterTypes<Real>::Vector;
  using Bits = RegisterTypes<Real>::Bits;
  using Mask = PackMask<Real, Width>;
  static constexpr int width = Width;
  static constexpr int part_count = register_count<Real, Width>;
  static constexpr Index part_width = Width / part_count;

  FDPRICE_INLINE static Pack broadcast(Real x) {
    return build_from_parts<Pack>([x](int) { return x - Vector{}; });
  }
  FDPRICE_INLINE static Pack load(const Real* row) {
    return build_from_parts<Pack>([row](int k) {
      Vector part;
      copy_bytes(&part, row + k * part_width, sizeof part);
      return part;
    });
  }
  FDPRICE_INLINE void store(Real* row) const {
    FDPRICE_UNROLL(8)
    for (int k = 0; k < part_count; ++k) {
      const Vector part = this->parts[k];
      copy_bytes(row + k * part_width, &part, sizeof part);
    }
  }

// NOLINTBEGIN(bugprone-macro-parentheses): a type or an operator cannot be in parentheses
#define FDPRICE_DEFINE_OPERATOR(Result, symbol)                                           \
  FDPRICE_INLINE friend Result operator symbol(const Pack& a, const Pack& b) {            \
    return build_from_parts<Result>([&](int k) { return a.parts[k] symbol b.parts[k]; }); \
  }
  // NOLINTEND(bugprone-macro-parentheses)
  FDPRICE_DEFINE_OPERATOR(Pack, +)
  FDPRICE_DEFINE_OPERATOR(Pack, -)
  FDPRICE_DEFINE_OPERATOR(Pack, *)
  FDPRICE_DEFINE_OPERATOR(Pack, /)
  FDPRICE_DEFINE_OPERATOR(Mask, <)
  FDPRICE_DEFINE_OPERATOR(Mask, <=)
  FDPRICE_DEFINE_OPERATOR(Mask, >)
  FDPRICE_DEFINE_OPERATOR(Mask, >=)
  FDPRICE_DEFINE_OPERATOR(Mask, ==)
  FDPRICE_DEFINE_OPERATOR(Mask, !=)
#undef FDPRICE_DEFINE_OPERATOR

  FDPRICE_INLINE friend Pack operator-(const Pack& a) {
    return build_from_parts<Pack>([&](int k) { return -a.parts[k]; });
  }
  // NOLINTBEGIN(misc-redundant-expression): only NaN differs from itself
  FDPRICE_INLINE friend Mask is_nan(const Pack& a) { return a != a; }
  FDPRICE_INLINE friend Mask is_number(const Pack& a) { return a == a; }
  // NOLINTEND(misc-redundant-expression)
  FDPRICE_INLINE friend Pack sqrt(const Pack& a) {
    return build_from_parts<Pack>([&](int k) { return square_root(a.parts[k]); });
  }
  /// a b + c, fused where the instruction set can.
  FDPRICE_INLINE friend Pack fma(const Pack& a, const Pack& b, const Pack& c) {
    return build_from_parts<Pack>(
        [&](int k) { return multiply_add(a.parts[k], b.parts[k], c.parts[k]); });
  }
  /// Returns `b` if either operand is NaN, as does `min`.
  FDPRICE_INLINE friend Pack max(const Pack& a, const Pack& b) {
    return build_from_parts<Pack>(
        [&](int k) { return a.parts[k] > b.parts[k] ? a.parts[k] : b.parts[k]; });
  }
  FDPRICE_INLINE friend Pack min(const Pack& a, const Pack& b) {
    return build_from_parts<Pack>(
        [&](int k) { return a.parts[k] < b.parts[k] ? a.parts[k] : b.parts[k]; });
  }
  FDPRICE_INLINE friend Pack select(const Mask& mask, const Pack& if_set, const Pack& otherwise) {
    // The sign bit alone is tested, which lets the compiler use one blend.
    return build_from_parts<Pack>([&](int k) {
      if constexpr (part_width == 1) {
        return mask.parts[k] != 0 ? if_set.parts[k] : otherwise.parts[k];
      } else {
        return mask.parts[k] < 0 ? if_set.parts[k] : otherwise.parts[k];
      }
    });
  }

  /// The minimum over the lanes.
  [[nodiscard]] FDPRICE_INLINE Real reduce_min() const {
    Vector minimum = this->parts[0];
    FDPRICE_UNROLL(8)
    for (int k = 1; k < part_count; ++k)
      minimum = this->parts[k] < minimum ? this->parts[k] : minimum;
    if constexpr (part_width == 1) {
      return minimum;
    } else {
      return find_min_lane(minimum);
    }
  }

  /// To within a few units in the last place, unless the result overflows or underflows.
  FDPRICE_INLINE friend Pack exp(const Pack& x) {
    constexpr bool is_float = sizeof(Real) == sizeof(float);
    constexpr int mantissa_bits = is_float ? 23 : 52;
    // Adding `rounder` rounds to a whole number, which lands in the low bits.
    const Pack rounder = broadcast(is_float ? Real(0x1.8p23) : Real(0x1.8p52));
    const Pack shifted = fma(x, broadcast(std::numbers::log2e_v<Real>), rounder);
    const Pack doublings = shifted - rounder;
    const Pack remainder = fma(doublings, broadcast(Real(-1.4286068203094172e-6)),
                               fma(doublings, broadcast(Real(-0.693145751953125)), x));
    // The Taylor series, for a remainder of at most ln(2) / 2.
    constexpr int degree = is_float ? 6 : 13;
    double coefficient = 1;
    for (int n = 2; n <= degree; ++n) coefficient /= n;
    Pack sum = broadcast(Real(coefficient));
    FDPRICE_UNROLL(13)
    for (int n = degree; n > 0; --n) sum = fma(sum, remainder, broadcast(Real(coefficient *= n)));
    return build_from_parts<Pack>([&](int k) {
      return cast_bits<Vector>(cast_bits<Bits>(sum.parts[k]) +
                               (cast_bits<Bits>(shifted.parts[k]) << mantissa_bits));
    });
  }

  /// The power of two that scales each lane's magnitude into [1, 2).
  [[nodiscard]] FDPRICE_INLINE Pack compute_normalizer() const {
    return build_from_parts<Pack>([this](int k) {
      const auto bits = cast_bits<Bits>(this->parts[k]);
      if constexpr (sizeof(Real) == sizeof(float)) {
        return cast_bits<Vector>(0x7F00'0000 - (bits & 0x7F80'0000));
      } else {
        return cast_bits<Vector>(0x7FE0'0000'0000'0000 - (bits & 0x7FF0'0000'0000'0000));
      }
    });
  }
};

/// Calls `run.template operator()<Pack>()` with the `Pack` that has `width` lanes of `Real`.
template <class Real, class Function>
FDPRICE_INLINE auto dispatch_width(Index width, Function run) {
  constexpr int full_width = 64 / sizeof(Real);
  if (width == full_width) return run.template operator()<Pack<Real, full_width>>();
  return run.template operator()<Pack<Real, full_width / 2>>();
}

}  // namespace
}  // namespace fdprice::detail
