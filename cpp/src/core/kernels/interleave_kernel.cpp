#include "core/kernels/entries.hpp"
#include "core/kernels/rows.hpp"

namespace fdprice::detail {
namespace {

/// The values from `first` up to `end`.
FDPRICE_INLINE void copy_range(const LaneLine line, Index first, Index end, double* array) {
  double* to = array + line.offset;
  FDPRICE_UNROLL(4)
  for (Index i = first; i < end; ++i) to[i * line.stride] = line.values[i];
}

/// Copies the lines for the lanes of one register. If all have the same direction, their common
/// rows are copied as transposed squares.
void copy_adjacent_lines(const LaneLine* lines, double* array) {
  const Index stride = lines[0].stride;
  // NOLINTNEXTLINE(modernize-avoid-c-arrays): see lanes.hpp
  Index lead[register_width];  // by how many rows each line starts before the first
  Index first = 0;
  Index end = lines[0].size;
  for (int k = 0; k < register_width; ++k) {
    if (lines[k].size == 0 || lines[k].stride != stride) end = 0;
    if (end == 0) break;
    lead[k] = static_cast<int>(lines[0].offset + k - lines[k].offset) / static_cast<int>(stride);
    first = -lead[k] > first ? -lead[k] : first;
    end = lines[k].size - lead[k] < end ? lines[k].size - lead[k] : end;
  }
  if (end - first < register_width) {
    for (int k = 0; k < register_width; ++k) copy_range(lines[k], 0, lines[k].size, array);
    return;
  }

  const double* from[register_width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
  for (int k = 0; k < register_width; ++k) {
    from[k] = lines[k].values + (first + lead[k]);
    copy_range(lines[k], 0, first + lead[k], array);
    copy_range(lines[k], end + lead[k], lines[k].size, array);
  }
  double* to = array + lines[0].offset + first * stride;
  const auto copy_square = [&](Index i) FDPRICE_INLINE_LAMBDA {
    Square square;
    for_each_lane([&](int k) { square.rows[k] = OneRegister::load(from[k] + i); });
    square.transpose();
    for_each_lane([&](int k) { square.rows[k].store(to + (i + k) * stride); });
  };
  const Index last = end - first - register_width;
  for (Index i = 0; i < last; i += register_width) copy_square(i);
  copy_square(last);
}

}  // namespace

void FDPRICE_INSTRUCTIONS::interleave_lanes(const LaneLine* lane_lines, Index width,
                                            double* array) {
  for (Index lane = 0; lane < width; lane += register_width)
    copy_adjacent_lines(lane_lines + lane, array);
}

}  // namespace fdprice::detail
