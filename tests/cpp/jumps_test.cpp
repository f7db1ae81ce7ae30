// The integral over jumps, against the closed forms of normal jumps.
#include <numbers>
#include <vector>

#include "check.hpp"
#include "discretization/jumps/integral.hpp"

namespace fdprice::testing {
namespace {

constexpr double jump_rate = 0.8;
constexpr double jump_mean = -0.1;
constexpr double jump_vol = 0.15;

std::vector<Jump> make_normal_jumps() {
  const Expression z = Expression::axis(0);
  const Expression density = jump_rate / std::sqrt(2 * std::numbers::pi) * exp(-z * z / 2);
  return {{jump_mean, -jump_vol, density}, {jump_mean, jump_vol, density}};
}

/// Returns the jump intensity times E[exp(u size)].
double compute_tilted_rate(double u) {
  return jump_rate * std::exp(u * jump_mean + u * u * jump_vol * jump_vol / 2);
}

/// Returns prices from 100 / e^3 to 100 e^3, concentrated at 100.
std::vector<double> make_concentrated_nodes(int cells) {
  std::vector<double> nodes(cells + 1);
  for (int i = 0; i <= cells; ++i)
    nodes[i] = 100 * std::exp(3 * std::sinh(4.0 * i / cells - 2) / std::sinh(2));
  return nodes;
}

TEST_CASE("test_jump_measure_matches_cumulants_at_any_resolution") {
  for (const double range : {0.0, 6.0}) {
    detail::JumpMeasure measure;
    measure.sample_density(make_normal_jumps(), {}, {0.01, range, range > 0 ? 1e-13 : 0});
    CHECK_NEAR(measure.compute_intensity(0), jump_rate, 1e-7);
    for (const double u : {-8.0, 1e-4, 1.0, 8.0}) {
      const double exact = compute_tilted_rate(u) - jump_rate * (1 + u * jump_mean);
      CHECK_NEAR(measure.compute_cumulant(u) / exact, 1, 1e-5);
    }
  }
}

TEST_CASE("test_jump_integral_converges_at_fourth_order") {
  const auto error = [](int cells) {
    const std::vector<double> nodes = make_concentrated_nodes(cells);
    detail::JumpIntegral integral;
    integral.prepare_weights(make_normal_jumps(), {}, nodes, 100, 4.0 / cells, {}, 1e-13);
    std::vector<double> values(nodes.size());
    std::vector<double> term(nodes.size());
    for (std::size_t i = 0; i < nodes.size(); ++i) values[i] = std::pow(nodes[i] / 100, -2);
    integral.apply_to_line(values.data(), term.data());
    // The equation treats small jumps as diffusion, and subtracts the jump term's drift.
    const int spot = cells / 2;
    const double whole = term[spot] + 3 * integral.variance() + 2 * integral.drifts()[spot];
    return std::abs(whole - (compute_tilted_rate(-2) + 2 * compute_tilted_rate(1) - 3 * jump_rate));
  };
  CHECK(error(200) < 1e-5);
  CHECK(error(100) > 10 * error(200));
}

TEST_CASE("test_jump_integral_is_independent_of_thread_count") {
  for (const double spacing : {0.02, 0.001}) {  // a banded product, and the FFT
    const std::vector<double> nodes = make_concentrated_nodes(300);
    constexpr detail::Index lines = 25;
    detail::JumpIntegral integral;
    integral.prepare_weights(make_normal_jumps(), {}, nodes, 100, spacing, {}, 1e-13);
    std::vector<double> values(lines * nodes.size());
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = std::sin(static_cast<double>(i));
    std::vector<double> alone(values.size());
    for (std::size_t at = 0; at < values.size(); at += nodes.size())
      integral.apply_to_line(&values[at], &alone[at]);

    std::vector<double> shared(values.size());
    detail::ThreadPool thread_pool;
    thread_pool.set_thread_count(3);
    integral.apply_to_lines(values.data(), lines, shared.data(), &thread_pool);
    CHECK(shared == alone);
  }
}

}  // namespace
}  // namespace fdprice::testing
