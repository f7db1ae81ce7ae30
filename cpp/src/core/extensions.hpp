// All the compiler extensions that the library uses, and their standard C++ fallbacks.
//
// GCC and Clang get their extensions. Other compilers get standard C++, which gives the same
// results more slowly, as does any compiler when FDPRICE_STANDARD_CPP is defined.
//
// The kernels include this once for each instruction set. So its functions have internal linkage
// and, with the extensions, call nothing in the standard library: the linker could otherwise pick
// an AVX2 copy of a function for the baseline path.
#pragma once

#include <cstddef>

#if defined(__GNUC__) && !defined(FDPRICE_STANDARD_CPP)
#define FDPRICE_HAS_EXTENSIONS
#endif

#ifdef FDPRICE_HAS_EXTENSIONS

#define FDPRICE_PRAGMA(text) _Pragma(#text)
/// In place of `inline`, for a function that must be inlined.
#define FDPRICE_INLINE [[gnu::always_inline]] inline
/// The same for a lambda. It follows the parameters.
#define FDPRICE_INLINE_LAMBDA __attribute__((always_inline))
#define FDPRICE_NEVER_INLINE [[gnu::noinline]]
/// Follows the `*` of a pointer that has no aliases.
#define FDPRICE_RESTRICT __restrict
/// Before a loop.
#define FDPRICE_UNROLL(count) FDPRICE_PRAGMA(GCC unroll count)
/// Before a loop of a kernel whose iterations are independent.
#define FDPRICE_SIMD FDPRICE_PRAGMA(omp simd)

#if defined(FDPRICE_INSTRUCTIONS) && defined(__AVX__) && defined(__FMA__)
#include <immintrin.h>
#define FDPRICE_AVX_REGISTERS
#elif defined(FDPRICE_INSTRUCTIONS) && defined(__aarch64__)
#include <arm_neon.h>
#define FDPRICE_NEON_REGISTERS
#endif

#else

#include <bit>
#include <cmath>
#include <cstring>

#define FDPRICE_INLINE inline
#define FDPRICE_INLINE_LAMBDA
#define FDPRICE_NEVER_INLINE
#define FDPRICE_RESTRICT
#define FDPRICE_UNROLL(count)
#define FDPRICE_SIMD

#endif

namespace fdprice::detail {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): see above

#ifdef FDPRICE_HAS_EXTENSIONS

FDPRICE_INLINE void copy_bytes(void* to, const void* from, std::size_t count) {
  __builtin_memcpy(to, from, count);
}
template <class To, class From>
FDPRICE_INLINE To cast_bits(From from) {
  return __builtin_bit_cast(To, from);
}
FDPRICE_INLINE double square_root(double x) { return __builtin_sqrt(x); }

/// Prefetches the address `bytes` beyond `p`, which need not be valid.
FDPRICE_INLINE void prefetch(const void* p, std::ptrdiff_t bytes) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): the sum of a pointer may not leave its array
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::ptrdiff_t>(p) + bytes));
}

#ifdef FDPRICE_HAS_AVX2
inline bool is_avx2_supported() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#endif

#else

inline void copy_bytes(void* to, const void* from, std::size_t count) {
  std::memcpy(to, from, count);
}
template <class To, class From>
To cast_bits(From from) {
  return std::bit_cast<To>(from);
}
inline double square_root(double x) { return std::sqrt(x); }
inline void prefetch(const void* /*p*/, std::ptrdiff_t /*bytes*/) {}

#endif

// For the kernels. A `Register` is as many doubles as one instruction takes, with their arithmetic,
// comparisons and `?:`. `multiply_add` rounds a double just as it does each lane of a register.
// `transpose` takes a square: as many registers as each has lanes. `shift` takes two registers of
// consecutive numbers, and advances `first` by one element and moves `second` back by one.
#ifdef FDPRICE_INSTRUCTIONS

FDPRICE_INLINE void gather(double& r, const double* p, std::ptrdiff_t /*step*/) { r = *p; }
FDPRICE_INLINE void widen(double& r, const float* p) { r = *p; }
FDPRICE_INLINE void scatter(double r, double* p, std::ptrdiff_t /*step*/) { *p = r; }

#if defined(FDPRICE_AVX_REGISTERS) || defined(FDPRICE_NEON_REGISTERS)
FDPRICE_INLINE double multiply_add(double a, double b, double c) { return __builtin_fma(a, b, c); }
#else
template <class T>
FDPRICE_INLINE T multiply_add(T a, T b, T c) {
  return a * b + c;
}
#endif

/// Keeps GCC from loading a number again for each use, which is slow where it is not aligned.
template <class T>
FDPRICE_INLINE T pin_to_register(T number) {
#ifdef FDPRICE_AVX_REGISTERS
  asm("" : "+x"(number));
#endif
  return number;
}

#ifdef FDPRICE_AVX_REGISTERS

using Register = double __attribute__((vector_size(32)));
FDPRICE_INLINE Register multiply_add(Register a, Register b, Register c) {
  return _mm256_fmadd_pd(a, b, c);
}
FDPRICE_INLINE Register square_root(Register r) { return _mm256_sqrt_pd(r); }
FDPRICE_INLINE void gather(Register& r, const double* p, std::ptrdiff_t step) {
  r = Register{p[0], p[step], p[2 * step], p[3 * step]};
}
FDPRICE_INLINE void widen(Register& r, const float* p) { r = _mm256_cvtps_pd(_mm_loadu_ps(p)); }
FDPRICE_INLINE void transpose(Register* rows) {
  const Register even_above = _mm256_unpacklo_pd(rows[0], rows[1]);
  const Register odd_above = _mm256_unpackhi_pd(rows[0], rows[1]);
  const Register even_below = _mm256_unpacklo_pd(rows[2], rows[3]);
  const Register odd_below = _mm256_unpackhi_pd(rows[2], rows[3]);
  rows[0] = _mm256_permute2f128_pd(even_above, even_below, 0x20);
  rows[1] = _mm256_permute2f128_pd(odd_above, odd_below, 0x20);
  rows[2] = _mm256_permute2f128_pd(even_above, even_below, 0x31);
  rows[3] = _mm256_permute2f128_pd(odd_above, odd_below, 0x31);
}
FDPRICE_INLINE void shift(Register& first, Register& second) {
  const Register middle = _mm256_permute2f128_pd(first, second, 0x21);
  first = _mm256_shuffle_pd(first, middle, 0x5);
  second = _mm256_shuffle_pd(middle, second, 0x5);
}

#elif defined(FDPRICE_HAS_EXTENSIONS)

using Register = double __attribute__((vector_size(16)));
#ifdef FDPRICE_NEON_REGISTERS
FDPRICE_INLINE Register multiply_add(Register a, Register b, Register c) {
  return vfmaq_f64(c, a, b);
}
FDPRICE_INLINE Register square_root(Register r) { return vsqrtq_f64(r); }
#else
FDPRICE_INLINE Register square_root(Register r) {
  return Register{square_root(r[0]), square_root(r[1])};
}
#endif
FDPRICE_INLINE void gather(Register& r, const double* p, std::ptrdiff_t step) {
  r = Register{p[0], p[step]};
}
FDPRICE_INLINE void widen(Register& r, const float* p) { r = Register{p[0], p[1]}; }
FDPRICE_INLINE void transpose(Register* rows) {
  const Register first{rows[0][0], rows[1][0]};
  rows[1] = Register{rows[0][1], rows[1][1]};
  rows[0] = first;
}
FDPRICE_INLINE void shift(Register& first, Register& second) {
  first = second = Register{first[1], second[0]};
}

#else

using Register = double;
inline void transpose(Register* /*rows*/) {}
inline void shift(Register& first, Register& second) {
  const Register earlier = first;
  first = second;
  second = earlier;
}

#endif

// NOLINTNEXTLINE(bugprone-sizeof-expression): a register may be a double
inline constexpr int register_width = sizeof(Register) / sizeof(double);

#ifdef FDPRICE_HAS_EXTENSIONS
FDPRICE_INLINE void scatter(Register r, double* p, std::ptrdiff_t step) {
  FDPRICE_UNROLL(4)
  for (int k = 0; k < register_width; ++k) p[k * step] = r[k];
}
#endif

#endif  // FDPRICE_INSTRUCTIONS

}  // namespace
}  // namespace fdprice::detail
