// Treats the jump integral explicitly in time, as a source term.
#pragma once

#include <vector>

#include "core/kernels/kernels.hpp"
#include "discretization/jumps/integral.hpp"

namespace fdprice::detail {

/// One layer's jump term at the start of a step, extrapolated linearly in time. With any scheme,
/// that gives a second-order implicit-explicit method at one integral per step. Without the slope
/// it is the lagged method of Tavella and Randall (2000, 4.45).
class JumpSource {
 public:
  void clear() { term_.clear(); }
  [[nodiscard]] bool empty() const { return term_.empty(); }

  /// Evaluates the term at the slice's time. Its slope is from the change since the last
  /// evaluation, `elapsed` earlier. If `elapsed` is zero, the slope is reset to zero unless
  /// `preserves_slope`.
  void update_term(JumpIntegral& integral, const Slice& slice, int layer, double elapsed,
                   bool preserves_slope = false, ThreadPool* thread_pool = nullptr) {
    const std::vector<double>& values = slice.layers[layer];
    const bool has_slope = elapsed > 0 && !term_.empty();
    if (has_slope) slope_.swap(term_);
    term_.resize(values.size());
    integral.apply_to_lines(values.data(), std::ssize(values) / slice.mesh.size(0), term_.data(),
                            thread_pool);
    time_ = slice.context.time;
    if (has_slope) {
      const double scale = 1 / elapsed;
      for (std::size_t i = 0; i < term_.size(); ++i) slope_[i] = (term_[i] - slope_[i]) * scale;
    } else if (!preserves_slope) {
      slope_.assign(values.size(), 0);
    }
  }

  void add_to(std::vector<double>& source, double time) const {
    source.resize(term_.size());
    get_kernels().lines.add({source.data(), term_.data(), 1, slope_.data(), time_ - time}, 0,
                            std::ssize(term_));
  }

 private:
  std::vector<double> term_, slope_;
  double time_ = 0;
};

}  // namespace fdprice::detail
