#include "discretization/jumps/convolution.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <unsupported/Eigen/FFT>

#include "core/kernels/kernels.hpp"

namespace fdprice::detail {
namespace {

// The two transforms of length n cost as much as this many times n log2(n) banded products.
constexpr double fourier_cost = 22;

/// Returns a length of at least `min_length` that has only small prime factors, and is divisible by
/// 4, for which the real FFT is fastest.
Index find_fft_length(Index min_length) {
  const auto power =
      static_cast<Index>(std::bit_ceil(static_cast<std::size_t>(std::max<Index>(min_length, 32))));
  for (const Index eighths : {5, 6}) {
    if (power / 8 * eighths >= min_length) return power / 8 * eighths;
  }
  return power;
}

}  // namespace

struct Convolution::Scratch::Fourier {
  using Transform = Eigen::FFT<double>;
  Transform transform{Transform::impl_type(), Transform::HalfSpectrum};
  std::vector<std::complex<double>> spectrum;

  static Fourier& get_or_create(Scratch& scratch) {
    if (!scratch.fourier_) scratch.fourier_ = std::make_unique<Fourier>();
    return *scratch.fourier_;
  }
};

Convolution::Scratch::Scratch() = default;
Convolution::Scratch::Scratch(Scratch&& other) noexcept = default;
Convolution::Scratch::~Scratch() = default;

void Convolution::set_weights(std::span<const double> weights, Index size) {
  const Index max_offset = std::ssize(weights) / 2;
  const auto is_nonzero = [&](Index m) { return weights[max_offset + m] != 0; };
  Index first = -std::min(max_offset, size - 1);
  Index last = -first;
  while (first < 0 && !is_nonzero(first)) ++first;
  while (last > 0 && !is_nonzero(last)) --last;
  size_ = size;
  first_ = first;
  band_.assign(&weights[max_offset + first], &weights[max_offset + last] + 1);
  spectrum_.clear();
}

void Convolution::use_fft_if_cheaper(Scratch& scratch) {
  const Index first = first_;
  const Index last = first + std::ssize(band_) - 1;
  length_ = find_fft_length(size_ + std::max(-first, last));
  const auto n = static_cast<double>(length_);
  const Index products = std::ssize(band_) * size_ - (first * first + last * last) / 2;
  if (static_cast<double>(products) < fourier_cost * n * std::log2(n)) return;

  std::vector<double>& padded = scratch.padded_;
  padded.assign(length_, 0);
  for (Index m = first; m <= last; ++m) padded[(length_ - m) % length_] = band_[m - first];
  spectrum_.resize(length_ / 2 + 1);
  Scratch::Fourier::get_or_create(scratch).transform.fwd(spectrum_.data(), padded.data(), length_);
}

void Convolution::convolve_values(const double* values, double* result, Scratch& scratch) const {
  std::vector<double>& padded = scratch.padded_;
  if (spectrum_.empty()) {
    padded.assign(size_ + 2 * convolution_block_size, 0);
    double* inside = &padded[convolution_block_size];
    std::copy_n(values, size_, inside);
    const auto convolve_block = get_kernels().convolve_block;
    std::array<double, convolution_block_size> last_block;
    for (Index i = 0; i < size_; i += convolution_block_size) {
      const Index from = std::max(first_, 1 - i - convolution_block_size);
      const Index to = std::min(first_ + std::ssize(band_), size_ - i);
      const bool fits = i + convolution_block_size <= size_;
      convolve_block(&band_[from - first_], to - from, inside + i + from,
                     fits ? result + i : last_block.data());
      if (!fits) std::copy_n(last_block.begin(), size_ - i, result + i);
    }
    return;
  }
  auto& [transform, spectrum] = Scratch::Fourier::get_or_create(scratch);
  padded.assign(length_, 0);
  std::copy_n(values, size_, padded.begin());
  spectrum.resize(spectrum_.size());
  transform.fwd(spectrum.data(), padded.data(), length_);
  for (std::size_t i = 0; i < spectrum.size(); ++i) spectrum[i] *= spectrum_[i];
  transform.inv(padded.data(), spectrum.data(), length_);
  std::copy_n(padded.begin(), size_, result);
}

}  // namespace fdprice::detail
