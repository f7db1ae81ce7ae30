// Convolution on a uniform grid, as a banded product or by FFT, whichever is cheaper.
#pragma once

#include <complex>
#include <memory>
#include <span>
#include <vector>

#include "core/index.hpp"

namespace fdprice::detail {

class Convolution {
 public:
  /// The working memory of one thread.
  class Scratch {
   public:
    Scratch();
    Scratch(Scratch&& other) noexcept;
    ~Scratch();

   private:
    friend class Convolution;
    struct Fourier;
    /// The values, padded with zeros.
    std::vector<double> padded_;
    std::unique_ptr<Fourier> fourier_;
  };

  /// `weights[max_offset + m]` multiplies the value at offset m, for m from -max_offset to
  /// max_offset. The product is banded until `use_fft_if_cheaper` is called.
  void set_weights(std::span<const double> weights, Index size);
  /// With an FFT, every sum has the rounding error of the largest.
  void use_fft_if_cheaper(Scratch& scratch);

  /// Values beyond the ends count as zero: nothing wraps around.
  void convolve_values(const double* values, double* result, Scratch& scratch) const;

 private:
  Index size_ = 0;
  /// The weights that are not zero, from the offset `first_`.
  std::vector<double> band_;
  Index first_ = 0;
  /// The transform of the weights, and its length. Empty if the product is banded.
  std::vector<std::complex<double>> spectrum_;
  Index length_ = 0;
};

}  // namespace fdprice::detail
