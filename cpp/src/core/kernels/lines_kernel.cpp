#include "core/kernels/entries.hpp"
#include "core/kernels/rows.hpp"

// The loops take and capture copies, so that no store can alias what they read.

namespace fdprice::detail {
namespace {

/// A tile is a row-major copy of an array over the lines.
Index get_tile_width(const Lines& lines) {
  return lines.stride == 1 ? (lines.count + line_group - 1) / line_group * line_group : lines.count;
}

/// The offsets of `register_width` lines along the first axis. The last line is repeated to fill
/// the register.
struct LineOffsets {
  LineOffsets(const Lines& lines, Index first) {
    for (int k = 0; k < register_width; ++k)
      offsets[k] = (first + k < lines.count ? first + k : lines.count - 1) * lines.size;
  }
  Index offsets[register_width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
};

/// Fills a tile with `read(lanes, offset)`, which gives the values at an offset in the grid.
template <class Reader>
void read_tile(const Lines lines, double* tile, const Reader read) {
  const Index width = get_tile_width(lines);
  if (lines.stride != 1) {
    for (Index row = 0, at = 0; row < lines.size; ++row, at += lines.stride, tile += width)
      for_each_vector(0, width,
                      [=](const auto& lanes, Index j) { read(lanes, at + j).store(tile + j); });
    return;
  }
  for (Index j = 0; j < width; j += register_width) {
    const LineOffsets starts(lines, j);
    double* out = tile + j;
    Index row = 0;
    for (; row + register_width <= lines.size; row += register_width) {
      Square square;
      for_each_lane([&](int k) { square.rows[k] = read(OneRegister{}, starts.offsets[k] + row); });
      square.transpose();
      for_each_lane([&](int k) { square.rows[k].store(out + k * width); });
      out += register_width * width;
    }
    FDPRICE_UNROLL(1)
    for (; row < lines.size; ++row, out += width)
      for_each_lane([&](int k) { read(OneLane{}, starts.offsets[k] + row).store(out + k); });
  }
}

/// Copies a tile back to the grid.
void write_tile(const Lines lines, const double* tile, double* grid) {
  const Index width = get_tile_width(lines);
  if (lines.stride != 1) {
    for (Index row = 0; row < lines.size; ++row, grid += lines.stride, tile += width) {
      for_each_vector(0, width, [=]<class Real>(const Real&, Index j) {
        Real::load(tile + j).store(grid + j);
      });
    }
    return;
  }
  for (Index j = 0; j < lines.count; j += register_width) {
    const LineOffsets starts(lines, j);
    const double* in = tile + j;
    Index row = 0;
    for (; row + register_width <= lines.size; row += register_width) {
      Square square;
      for_each_lane([&](int k) { square.rows[k] = OneRegister::load(in + k * width); });
      square.transpose();
      for_each_lane([&](int k) { square.rows[k].store(grid + starts.offsets[k] + row); });
      in += register_width * width;
    }
    FDPRICE_UNROLL(1)
    for (; row < lines.size; ++row, in += width)
      for_each_lane([&](int k) { grid[starts.offsets[k] + row] = in[k]; });
  }
}

void interleave_lines(const Lines& lines, const double* from, double* to) {
  read_tile(lines, to, [from]<class Real>(const Real&, Index at) { return Real::load(from + at); });
}

/// Calls `visit(lanes, first)` for strips of lines that cover `width`, the widest first.
template <class Visitor>
void for_each_strip(Index width, Visitor visit) {
  using FourRegisters = Lanes<Register, 4>;  // enough to hide the latency of a division
  using ThreeRegisters = Lanes<Register, 3>;
  using TwoRegisters = Lanes<Register, 2>;
  Index first = 0;
  for (; first + FourRegisters::width <= width; first += FourRegisters::width)
    visit(FourRegisters{}, first);
  for (; first + ThreeRegisters::width <= width; first += ThreeRegisters::width)
    visit(ThreeRegisters{}, first);
  for (; first + TwoRegisters::width <= width; first += TwoRegisters::width)
    visit(TwoRegisters{}, first);
  for_each_vector(first, width, visit);
}

/// The systems of `Real::width` lines, whose unknowns `x` lie row by row. Rows are counted here so
/// that elimination always ends at the first.
template <class Real, bool Shared>
class Strip {
 public:
  Strip(const Lines& lines, Index first, double* x, Index stride)
      : size_(lines.size), shift_(lines.shift), x_(x) {
    const Index band_stride =
        Shared ? 1 : (lines.stride == 1 ? get_tile_width(lines) : lines.stride);
    const Index first_row = lines.reversed ? size_ - 1 : 0;
    const Index load_band = first_row * band_stride + (Shared ? 0 : first);
    lower_ = (lines.reversed ? lines.upper : lines.lower) + load_band;
    centre_ = lines.centre + load_band;
    upper_ = (lines.reversed ? lines.lower : lines.upper) + load_band;
    pivots_ = lines.pivots + load_band;
    band_step_ = lines.reversed ? -band_stride : band_stride;
    start_ = first_row * stride + first;
    step_ = lines.reversed ? -stride : stride;
  }

  /// Reduces row i to x[i] = y[i] + lower[i] pivot[i] x[i - 1], and leaves y in x. `right(offset)`
  /// gives b.
  template <bool Factorise, class Reader>
  FDPRICE_INLINE void eliminate(Reader right) const {
    const Real shift = Real::broadcast(shift_);
    Real y = Real::broadcast(0);
    Real coupling = Real::broadcast(0);
    Index at = start_ + (size_ - 1) * step_;
    for (Index row = (size_ - 1) * band_step_; row != -band_step_; row -= band_step_, at -= step_) {
      const Real upper = load_band(upper_ + row);
      if constexpr (Factorise) {
        const Real pivot =
            Real::broadcast(1) / fma(-upper, coupling, shift - load_band(centre_ + row));
        pivot.store(pivots_ + row);
        coupling = load_band(lower_ + row) * pivot;
        y = fma(upper, y, shift * right(at)) * pivot;
      } else if constexpr (Shared) {
        y = fma(upper * load_band(pivots_ + row), y, shift * load_band(pivots_ + row) * right(at));
      } else {
        y = fma(upper, y, shift * right(at)) * load_band(pivots_ + row);
      }
      y.store(x_ + at);
    }
  }

  /// `limit(x, offset)` may change each value before the next row sees it.
  template <class Limit>
  FDPRICE_INLINE void substitute(Limit limit) const {
    Real x = Real::broadcast(0);
    for (Index row = 0, at = start_; row != size_ * band_step_; row += band_step_, at += step_) {
      x = limit(fma(load_band(lower_ + row) * load_band(pivots_ + row), x, Real::load(x_ + at)),
                at);
      x.store(x_ + at);
    }
  }

  /// Calls `visit(x, L x, offset)` for every row.
  template <class Visitor>
  FDPRICE_INLINE void multiply(Visitor visit) const {
    for (Index i = 0, row = 0, at = start_; i < size_; ++i, row += band_step_, at += step_) {
      // A weight that points off the line is zero, so any offset will do for it.
      const Real own = Real::load(x_ + at);
      const Real below = Real::load(x_ + at - (i > 0 ? step_ : 0));
      const Real above = Real::load(x_ + at + (i + 1 < size_ ? step_ : 0));
      visit(own,
            fma(load_band(lower_ + row), below,
                fma(load_band(upper_ + row), above, load_band(centre_ + row) * own)),
            at);
    }
  }

 private:
  FDPRICE_INLINE static Real load_band(const double* row) {
    return Shared ? Real::broadcast(*row) : Real::load(row);
  }

  Index size_;
  double shift_;
  double* x_;
  Index start_, step_, band_step_;
  const double *lower_, *centre_, *upper_;
  double* pivots_;
};

template <bool Shared, bool Factorise>
void solve_rows(const Lines& lines, double* x, Index stride) {
  for_each_strip(get_tile_width(lines), [&]<class Real>(const Real&, Index first) {
    const Strip<Real, Shared> strip(lines, first, x, stride);
    strip.template eliminate<Factorise>([in = x](Index at) { return Real::load(in + at); });
    strip.substitute([](const Real& value, Index) { return value; });
  });
}

void solve_lines(const Lines& lines, double* b) {
  const auto solve = lines.shared      ? solve_rows<true, false>
                     : lines.factorise ? solve_rows<false, true>
                                       : solve_rows<false, false>;
  if (lines.stride != 1) return solve(lines, b, lines.stride);
  interleave_lines(lines, b, lines.scratch);
  solve(lines, lines.scratch, get_tile_width(lines));
  write_tile(lines, lines.scratch, b);
}

/// The tiles of a solve above a floor.
struct FloorTiles {
  explicit FloorTiles(const Lines& lines)
      : b(lines.scratch),
        min_change(b + lines.size * get_tile_width(lines)),
        x(min_change + lines.size * get_tile_width(lines)),
        opposite(x + lines.size * get_tile_width(lines)) {}

  double* b;
  double* min_change;  ///< the lower bound on x
  double* x;
  double* opposite;  ///< x by the sweep that runs the other way
};

/// One sweep of Brennan and Schwartz into the tile `x`. Returns the largest violation of the floor
/// after a row that is above it. Zero proves the solution exact.
template <class Real, bool Shared>
double sweep_with_floor(const Lines& lines, Index first, double* x) {
  const FloorTiles tiles(lines);
  const Strip<Real, Shared> strip(lines, first, x, get_tile_width(lines));
  const auto right = [b = tiles.b](Index at) { return Real::load(b + at); };
  if (!Shared && lines.factorise) {
    strip.template eliminate<!Shared>(right);
  } else {
    strip.template eliminate<false>(right);
  }
  Real max_excess = Real::broadcast(0);  // the largest excess of x over its floor so far
  Real max_violation = Real::broadcast(0);
  strip.substitute([&](const Real& free, Index at) FDPRICE_INLINE_LAMBDA {
    const Real min_change = Real::load(tiles.min_change + at);
    max_excess = max(max_excess, free - min_change);
    max_violation = max(max_violation, min(max_excess, min_change - free));
    return max(min_change, free);
  });
  double depths[Real::width];  // NOLINT(modernize-avoid-c-arrays): see lanes.hpp
  max_violation.store(depths);
  double max_value = 0;
  for (const double depth : depths) max_value = depth > max_value ? depth : max_value;
  return max_value;
}

/// Stores x in `tiles.x` and, with `floor.subtracts_multiplier`, x - m in `tiles.b`.
template <class Real, bool Shared>
void solve_strip_with_floor(const Lines& lines, const LineFloor& floor, Index first) {
  const FloorTiles tiles(lines);
  const Index width = get_tile_width(lines);
  if (sweep_with_floor<Real, Shared>(lines, first, tiles.x) > floor.accuracy) {
    Lines opposite = lines;
    opposite.reversed = !lines.reversed;
    opposite.pivots = floor.opposite_pivots;
    opposite.factorise = true;
    sweep_with_floor<Real, Shared>(opposite, first, tiles.opposite);
    for (Index at = first; at < lines.size * width; at += width)
      max(Real::load(tiles.opposite + at), Real::load(tiles.x + at)).store(tiles.x + at);
  }
  if (!floor.subtracts_multiplier) return;
  // On the floor, m = x - L x / shift - b.
  Strip<Real, Shared>(lines, first, tiles.x, width)
      .multiply([tiles, k = 1 / lines.shift](const Real& x, const Real& product,
                                             Index at) FDPRICE_INLINE_LAMBDA {
        const Real released = fma(Real::broadcast(k), product, Real::load(tiles.b + at));
        select_if_positive(x - Real::load(tiles.min_change + at), x, min(x, released))
            .store(tiles.b + at);
      });
}

void solve_lines_with_floor(const Lines& lines, const LineFloor& floor, double* b) {
  const FloorTiles tiles(lines);
  interleave_lines(lines, b, tiles.b);
  read_tile(lines, tiles.min_change, [floor]<class Real>(const Real&, Index at) {
    return Real::load(floor.floor + at) - Real::load(floor.values + at);
  });
  for_each_strip(get_tile_width(lines), [&]<class Real>(const Real&, Index first) {
    (lines.shared ? solve_strip_with_floor<Real, true>
                  : solve_strip_with_floor<Real, false>)(lines, floor, first);
  });
  write_tile(lines, floor.subtracts_multiplier ? tiles.b : tiles.x, b);
}

void add_arrays_with_floor(double* values, const double* change, const double* floor, Index first,
                           Index end) {
  for_each_vector(first, end, [=]<class Real>(const Real&, Index i) {
    const Real value = Real::load(values + i);
    const Real step = Real::load(change + i);
    const Real floor_value = Real::load(floor + i);
    // A NaN must survive, to be reported.
    const Real on_floor = fma(Real::broadcast(0), step, floor_value);
    select_if_positive(step - (floor_value - value), max(floor_value, value + step), on_floor)
        .store(values + i);
  });
}

void add_arrays(const Sum& sum, Index first, Index end) {
  for_each_vector(first, end, [s = sum]<class Real>(const Real&, Index i) {
    const Real term = fma(Real::broadcast(s.first_weight), Real::load(s.first + i),
                          Real::broadcast(s.second_weight) * Real::load(s.second + i));
    (Real::load(s.sum + i) + term).store(s.sum + i);
  });
}

}  // namespace

const LineKernels FDPRICE_INSTRUCTIONS::lines{interleave_lines, solve_lines, solve_lines_with_floor,
                                              add_arrays, add_arrays_with_floor};

}  // namespace fdprice::detail
