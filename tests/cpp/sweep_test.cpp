// Checks the tridiagonal kernel by its residuals.

#include <algorithm>
#include <array>
#include <cmath>
#include <random>

#include "check.hpp"
#include "core/kernels/kernels.hpp"

namespace fdprice::testing {
namespace {

using detail::Index;

/// `count` interleaved systems (1 - L) x = right, where each L is a random diffusion.
struct Systems {
  static constexpr Index size = 37;
  Index count;
  std::vector<double> lower, centre, upper, right, floor;

  explicit Systems(Index systems) : count(systems) {
    std::mt19937 random(systems);
    std::uniform_real_distribution<double> weight(4, 5);
    for (Index at = 0; at < size * count; ++at) {
      const Index row = at / count;
      lower.push_back(row == 0 ? 0 : weight(random));
      upper.push_back(row == size - 1 ? 0 : weight(random));
      centre.push_back(-lower.back() - upper.back() - 0.5);
      floor.push_back(static_cast<double>(20 - row));
      right.push_back(std::max(floor.back(), 0.0));
    }
  }

  [[nodiscard]] std::vector<double> solve(bool floored) const {
    std::vector<double> x = right;
    std::vector<double> pivots(right.size());
    const std::vector<double> ones(count, 1);
    detail::get_kernels().run_sweep({.size = size,
                                     .count = count,
                                     .lower = lower.data(),
                                     .centre = centre.data(),
                                     .upper = upper.data(),
                                     .matrix = {count, 1},
                                     .shift = ones.data(),
                                     .weight = ones.data(),
                                     .values = x.data(),

                                     .floor = floored ? floor.data() : nullptr,
                                     .vectors = {count, 1},
                                     .pivots = pivots.data()});
    return x;
  }

  [[nodiscard]] double compute_residual(const std::vector<double>& x, Index at) const {
    const double below = at >= count ? lower[at] * x[at - count] : 0;
    const double above = at + count < std::ssize(x) ? upper[at] * x[at + count] : 0;
    return x[at] - (below + centre[at] * x[at] + above) - right[at];
  }
};

constexpr std::array<Index, 6> counts{1, 3, 4, 8, 16, 21};

TEST_CASE("test_sweep_solves_any_system_count") {
  for (const Index count : counts) {
    const Systems systems(count);
    const auto x = systems.solve(false);
    for (Index at = 0; at < std::ssize(x); ++at)
      CHECK_NEAR(systems.compute_residual(x, at), 0, 1e-12);
  }
}

TEST_CASE("test_sweep_solves_lcp_with_lower_obstacle") {
  for (const Index count : counts) {
    const Systems systems(count);
    const auto x = systems.solve(true);
    CHECK(x[0] == systems.floor[0]);
    for (Index at = 0; at < std::ssize(x); ++at) {
      CHECK_NEAR(std::min(systems.compute_residual(x, at), x[at] - systems.floor[at]), 0, 1e-12);
    }
  }
}

}  // namespace
}  // namespace fdprice::testing
