// The kernels of an alternating-direction step, against loops over single nodes.

#include <algorithm>
#include <array>
#include <cmath>
#include <random>

#include "check.hpp"
#include "discretization/operators/product.hpp"
#include "stepping/solvers/line_solver.hpp"

namespace fdprice::testing {
namespace {

using detail::Bands;
using detail::Index;
using Array = std::vector<double>;

/// Three factors and a state. The sizes leave a remainder in every SIMD loop.
struct RandomGrid {
  detail::Mesh mesh{.factors = 3, .rank = 4};
  detail::ThreadPool thread_pool;
  std::mt19937 random{1};  // NOLINT(bugprone-random-generator-seed): for reproducibility

  explicit RandomGrid(std::array<int, 4> sizes) {
    for (int axis = 0; axis < mesh.rank; ++axis) {
      for (int i = 0; i < sizes[axis]; ++i) mesh.axes[axis].push_back(i);
    }
  }

  [[nodiscard]] Index get_axis_index(int axis, Index at) const {
    return at / mesh.stride(axis) % mesh.size(axis);
  }

  Array draw_uniform(Index count, double low, double high) {
    Array values(count);
    for (double& x : values) x = std::uniform_real_distribution(low, high)(random);
    return values;
  }

  /// Returns the bands of a random diffusion with discounting.
  Bands make_bands(int axis, bool shared) {
    const Index rows = shared ? mesh.size(axis) : mesh.count_nodes();
    Bands drawn{draw_uniform(rows, 4, 5), Array(rows), draw_uniform(rows, 4, 5), shared};
    for (Index row = 0; row < rows; ++row) {
      const Index i = shared ? row : get_axis_index(axis, row);
      if (i == 0) drawn.lower[row] = 0;
      if (i + 1 == mesh.size(axis)) drawn.upper[row] = 0;
      drawn.centre[row] = -drawn.lower[row] - drawn.upper[row] - 0.5;
    }
    return drawn;
  }

  [[nodiscard]] Array multiply_bands(const Bands& matrix, int axis, const Array& x) const {
    Array product(x.size());
    const Index stride = mesh.stride(axis);
    for (Index at = 0; at < mesh.count_all_points(); ++at) {
      const Index i = get_axis_index(axis, at);
      const Index row = matrix.shared ? i : at % mesh.count_nodes();
      product[at] = matrix.centre[row] * x[at] + (i > 0 ? matrix.lower[row] * x[at - stride] : 0) +
                    (i + 1 < mesh.size(axis) ? matrix.upper[row] * x[at + stride] : 0);
    }
    return product;
  }
};

constexpr std::array<std::array<int, 4>, 2> grid_sizes{{{23, 7, 5, 2}, {3, 6, 3, 1}}};

/// Calls `check(grid, axis, bands, solver)` for every axis, direction and value of `Bands::shared`.
template <class Check>
void for_each_line_kind(Check check) {
  for (const auto& sizes : grid_sizes) {
    RandomGrid grid(sizes);
    for (int kind = 0; kind < 12; ++kind) {
      const int axis = kind / 4;
      detail::LineSolver solver;
      solver.set_direction(kind % 2 == 1);
      check(grid, axis, grid.make_bands(axis, kind % 4 < 2), solver);
    }
  }
}

TEST_CASE("test_line_solver_solves_every_axis_with_new_and_cached_factorisation") {
  for_each_line_kind([](RandomGrid& grid, int axis, const Bands& bands, auto& solver) {
    for (const double k : {0.7, 0.7, 2.0}) {
      const Array right = grid.draw_uniform(grid.mesh.count_all_points(), -1, 1);
      Array x = right;
      solver.solve(grid.mesh, axis, bands, k, x.data(), grid.thread_pool);
      const Array product = grid.multiply_bands(bands, axis, x);
      double max_residual = 0;
      for (std::size_t at = 0; at < x.size(); ++at)
        max_residual = std::max(max_residual, std::abs(x[at] - k * product[at] - right[at]));
      CHECK(max_residual < 1e-13);
    }
  });
}

TEST_CASE("test_line_solver_solves_lcp_for_any_single_exercise_region") {
  for_each_line_kind([](RandomGrid& grid, int axis, const Bands& bands, auto& solver) {
    const Index total = grid.mesh.count_all_points();
    const Array right(total, -0.1);
    const Array values = grid.draw_uniform(total, 1, 2);
    for (const double peak : {0.0, 0.5, 1.0}) {
      Array floor = values;
      for (Index at = 0; at < total; ++at) {
        const double fraction = static_cast<double>(grid.get_axis_index(axis, at)) /
                                static_cast<double>(grid.mesh.size(axis) - 1);
        floor[at] += 1 - 6 * std::abs(fraction - peak);
      }
      detail::LineFloor above{.floor = floor.data(), .values = values.data()};
      Array x = right;
      solver.solve(grid.mesh, axis, bands, 1, x.data(), grid.thread_pool, &above);
      Array released = right;
      above.subtracts_multiplier = true;
      solver.solve(grid.mesh, axis, bands, 1, released.data(), grid.thread_pool, &above);

      const Array product = grid.multiply_bands(bands, axis, x);
      double max_residual = 0;
      double largest_multiplier = 0;
      for (Index at = 0; at < total; ++at) {
        const double multiplier = x[at] - product[at] - right[at];
        const double slack = values[at] + x[at] - floor[at];
        max_residual = std::max({max_residual, std::abs(std::min(multiplier, slack)),
                                 std::abs(x[at] - multiplier - released[at])});
        largest_multiplier = std::max(largest_multiplier, multiplier);
      }
      CHECK(max_residual < 1e-12);
      CHECK(largest_multiplier > 0.1);
    }
  });
}

TEST_CASE("test_apply_sums_directional_and_mixed_terms_in_place") {
  for (int kind = 0; kind < 4; ++kind) {
    RandomGrid grid(grid_sizes[kind / 2]);
    const Index total = grid.mesh.count_all_points();
    const Array x = grid.draw_uniform(total, -1, 1);
    Array result = grid.draw_uniform(total, -1, 1);
    Array expected = result;
    const detail::Weights weights{.directional = 0.3, .mixed = 0.7, .base = 2};
    for (double& base : expected) base *= weights.base;

    detail::Operator terms;
    for (int axis = 0; axis < 3; ++axis) {
      terms.bands[axis] = grid.make_bands(axis, (axis + kind) % 2 == 0);
      terms.slopes[axis] = grid.make_bands(axis, true);
      const Array directional = grid.multiply_bands(terms.bands[axis], axis, x);
      for (Index at = 0; at < total; ++at) expected[at] += weights.directional * directional[at];
    }
    for (std::size_t pair = 0; pair < detail::factor_pairs.size(); ++pair) {
      const auto [a, b] = detail::factor_pairs[pair];
      const Array& covariance = terms.covariances[pair] =
          grid.draw_uniform(grid.mesh.count_nodes(), -1, 1);
      const Array mixed =
          grid.multiply_bands(terms.slopes[a], a, grid.multiply_bands(terms.slopes[b], b, x));
      for (Index at = 0; at < total; ++at)
        expected[at] += weights.mixed * covariance[at % grid.mesh.count_nodes()] * mixed[at];
    }

    apply_operator(grid.mesh, terms, weights, x.data(), result.data(), result.data(),
                   grid.thread_pool);
    double max_error = 0;
    for (Index at = 0; at < total; ++at)
      max_error = std::max(max_error, std::abs(result[at] - expected[at]));
    CHECK(max_error < 1e-12);
  }
}

}  // namespace
}  // namespace fdprice::testing
