// Vector registers of `float` and of `double`, for the instruction set that is being compiled.
//
// Only kernels include this header. As in extensions.hpp, every function has internal linkage.
// Without compiler extensions, a register is one number.
#pragma once

#include <cstdint>

#include "core/extensions.hpp"

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see above

template <class Real>
struct RegisterTypes;

#ifdef FDPRICE_HAS_EXTENSIONS

inline constexpr int register_bytes = sizeof(Register);

template <>
struct RegisterTypes<float> {
  using Vector = float __attribute__((vector_size(register_bytes)));
  using Bits = std::int32_t __attribute__((vector_size(register_bytes)));
};
template <>
struct RegisterTypes<double> {
  using Vector = Register;
  using Bits = std::int64_t __attribute__((vector_size(register_bytes)));
};

FDPRICE_INLINE int count_trailing_zeros(unsigned bits) { return __builtin_ctz(bits); }

#else

template <>
struct RegisterTypes<float> {
  using Vector = float;
  using Bits = std::int32_t;
};
template <>
struct RegisterTypes<double> {
  using Vector = double;
  using Bits = std::int64_t;
};

inline int count_trailing_zeros(unsigned bits) { return std::countr_zero(bits); }

#endif

using FloatRegister = RegisterTypes<float>::Vector;

#ifdef FDPRICE_AVX_REGISTERS

FDPRICE_INLINE FloatRegister multiply_add(FloatRegister a, FloatRegister b, FloatRegister c) {
  return _mm256_fmadd_ps(a, b, c);
}
FDPRICE_INLINE FloatRegister square_root(FloatRegister r) { return _mm256_sqrt_ps(r); }

/// Bit `i` of the result is set if lane `i` of `mask` is true.
FDPRICE_INLINE unsigned to_bit_mask(RegisterTypes<float>::Bits mask) {
  return _mm256_movemask_ps(cast_bits<FloatRegister>(mask));
}
FDPRICE_INLINE unsigned to_bit_mask(RegisterTypes<double>::Bits mask) {
  return _mm256_movemask_pd(cast_bits<Register>(mask));
}

FDPRICE_INLINE float find_min_lane(FloatRegister r) {
  __m128 minimum = _mm_min_ps(_mm256_castps256_ps128(r), _mm256_extractf128_ps(r, 1));
  minimum = _mm_min_ps(minimum, _mm_movehl_ps(minimum, minimum));
  return minimum[0] < minimum[1] ? minimum[0] : minimum[1];
}
FDPRICE_INLINE double find_min_lane(Register r) {
  const __m128d minimum = _mm_min_pd(_mm256_castpd256_pd128(r), _mm256_extractf128_pd(r, 1));
  return minimum[0] < minimum[1] ? minimum[0] : minimum[1];
}

#elif defined(FDPRICE_HAS_EXTENSIONS)

#ifdef FDPRICE_NEON_REGISTERS
FDPRICE_INLINE FloatRegister multiply_add(FloatRegister a, FloatRegister b, FloatRegister c) {
  return vfmaq_f32(c, a, b);
}
#endif
FDPRICE_INLINE FloatRegister square_root(FloatRegister r) {
  return FloatRegister{__builtin_sqrtf(r[0]), __builtin_sqrtf(r[1]), __builtin_sqrtf(r[2]),
                       __builtin_sqrtf(r[3])};
}

template <class Vector>
FDPRICE_INLINE auto find_min_lane(Vector r) {
  auto minimum = r[0];
  for (unsigned lane = 1; lane < sizeof r / sizeof minimum; ++lane)
    minimum = r[lane] < minimum ? r[lane] : minimum;
  return minimum;
}

template <class Mask>
FDPRICE_INLINE unsigned to_bit_mask(Mask mask) {
  unsigned bits = 0;
  FDPRICE_UNROLL(4)
  for (unsigned lane = 0; lane < sizeof mask / sizeof mask[0]; ++lane)
    bits |= static_cast<unsigned>(mask[lane]) & 1U << lane;
  return bits;
}

#else

inline float square_root(float x) { return std::sqrt(x); }
inline unsigned to_bit_mask(std::int64_t mask) { return mask != 0 ? 1 : 0; }

#endif

}  // namespace
}  // namespace fdprice::detail
