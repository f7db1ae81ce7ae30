// Arrays that hold one line of a grid in each vector lane, and copies to and from them.
#pragma once

#include <array>

#include "adjoint/tape.hpp"
#include "core/extensions.hpp"
#include "core/kernels/kernels.hpp"

namespace fdprice::detail {

/// One lane of an interleaved array, in the order of the nodes.
struct StridedSpan {
  double* first = nullptr;
  Index stride = 1;
  Index size = 0;

  [[nodiscard]] double& operator[](Index i) const { return first[i * stride]; }

  void assign(const double* from) const {
    const Index step = stride;
    double* to = first;
    FDPRICE_UNROLL(4)
    for (const double* end = from + size; from != end; to += step) *to = *from++;
  }
  void fill(double value) const {
    for (Index i = 0; i < size; ++i) first[i * stride] = value;
  }
  void copy_to(double* to) const {
    const Index step = stride;
    const double* from = first;
    FDPRICE_UNROLL(4)
    for (const double* end = to + size; to != end; from += step) *to++ = *from;
  }
};

/// Pending copies of lines into one array. Copying adjacent lanes together is much faster.
class LineQueue {
 public:
  void add(const LaneLine& line, double* array) {
    const Index width = std::abs(line.stride);
    LaneLine& slot = lines_[line.offset & (width - 1)];
    if (slot.size > 0) flush();
    slot = line;
    array_ = array;
    width_ = width;
  }
  void flush() {
    if (array_ == nullptr) return;
    get_kernels().interleave_lanes(lines_.data(), width_, array_);
    clear();
  }
  void clear() {
    array_ = nullptr;
    for (LaneLine& line : lines_) line.size = 0;
  }

 private:
  std::array<LaneLine, max_interleaved_lanes> lines_{};
  double* array_ = nullptr;
  Index width_ = 0;
};

/// An interleaved array and, while a tape is recording, its adjoint.
struct Interleaved {
  double* values = nullptr;
  double* adjoint = nullptr;
  LineQueue* queue = nullptr;
};

/// Where the nodes from `first_node` of a line lie in an interleaved array.
struct LaneWindow {
  Index first_node = 0;
  Index size = 0;
  /// The offset of `first_node`, and the stride between nodes.
  Index offset = 0;
  Index stride = 1;

  bool operator==(const LaneWindow&) const = default;
  [[nodiscard]] StridedSpan get_span(double* array) const { return {array + offset, stride, size}; }
  [[nodiscard]] LaneWindow shift_by(Index distance) const {
    return {first_node, size, offset + distance, stride};
  }
  /// The nodes from `first` up to `end`.
  [[nodiscard]] LaneWindow get_subrange(Index first, Index end) const {
    return {first, end - first, offset + (first - first_node) * stride, stride};
  }
};

/// Copies lines into and out of lanes. While a tape is recording, it records each copy's transpose,
/// which also restores the overwritten values for the transposes of earlier steps.
class LaneCopier {
 public:
  explicit LaneCopier(Tape* tape = nullptr) : tape_(tape) {}

  /// `line` must not change until `to.queue` is flushed.
  void copy_in(const double* line, double* line_adjoint, const LaneWindow& window,
               Interleaved to) const {
    if (tape_ != nullptr) record_copy_in(line_adjoint, window, to);
    to.queue->add({line + window.first_node, window.size, window.offset, window.stride}, to.values);
  }
  void fill(double value, const LaneWindow& window, Interleaved to) const {
    if (tape_ != nullptr) record_copy_in(nullptr, window, to);
    window.get_span(to.values).fill(value);
  }
  void copy_out(Interleaved from, const LaneWindow& window, double* line,
                double* line_adjoint) const {
    window.get_span(from.values).copy_to(line + window.first_node);
    if (tape_ == nullptr) return;
    tape_->record(
        [lane = window.get_span(from.adjoint), result_adjoint = line_adjoint + window.first_node] {
          for (Index i = 0; i < lane.size; ++i) lane[i] += result_adjoint[i];
        });
  }

 private:
  void record_copy_in(double* line_adjoint, const LaneWindow& window, Interleaved to) const {
    double* before = tape_->allocate(window.size);
    window.get_span(to.values).copy_to(before);
    tape_->record([=] {
      window.get_span(to.values).assign(before);
      const StridedSpan lane = window.get_span(to.adjoint);
      for (Index i = 0; line_adjoint != nullptr && i < lane.size; ++i) {
        line_adjoint[window.first_node + i] += lane[i];
      }
      lane.fill(0);
    });
  }

  Tape* tape_;
};

}  // namespace fdprice::detail
