// Each transpose, of the adjoint or of the forward equation, satisfies <A x, y> = <x, A' y>.
#include <numeric>
#include <random>
#include <vector>

#include "check.hpp"
#include "discretization/jumps/integral.hpp"
#include "discretization/operators/operator_transpose.hpp"
#include "expression/derivative.hpp"
#include "expression/table.hpp"
#include "pricing/forward/transposed_operator.hpp"
#include "stepping/interleaved/interleaved_system.hpp"

namespace fdprice::testing {
namespace {

std::vector<double> make_random_values(std::size_t size, unsigned seed) {
  std::mt19937 random(seed);
  std::uniform_real_distribution<double> uniform(-1, 1);
  std::vector<double> values(size);
  for (double& value : values) value = uniform(random);
  return values;
}

/// `forward(x, result)` and `transposed(y, result)` act on arrays of `size` numbers.
template <class Forward, class Transposed>
void check_transpose(std::size_t size, Forward forward, Transposed transposed) {
  const std::vector<double> x = make_random_values(size, 1);
  const std::vector<double> y = make_random_values(size, 2);
  std::vector<double> image_of_x(size);
  std::vector<double> image_of_y(size);
  forward(x.data(), image_of_x.data());
  transposed(y.data(), image_of_y.data());
  const double left = std::inner_product(image_of_x.begin(), image_of_x.end(), y.begin(), 0.0);
  CHECK(std::abs(left) > 1e-3);
  CHECK_NEAR(std::inner_product(x.begin(), x.end(), image_of_y.begin(), 0.0), left,
             1e-11 * std::abs(left));
}

/// Returns prices that are concentrated around 100.
std::vector<double> make_nonuniform_nodes(std::size_t size) {
  std::vector<double> nodes(size);
  for (std::size_t i = 0; i < size; ++i)
    nodes[i] =
        100 *
        std::exp(0.2 * std::sinh(4.0 * static_cast<double>(i) / static_cast<double>(size) - 2));
  return nodes;
}

TEST_CASE("test_jump_integral_transpose_holds_for_banded_and_fft_products") {
  const Expression z = Expression::axis(0);
  const std::vector<Jump> jumps{{0.05, 0.1, exp(-z)}, {0, -0.3, 2 * exp(-z)}};
  for (const double spacing : {0.03, 0.0005}) {
    for (const bool flat : {false, true}) {
      const std::vector<double> nodes = make_nonuniform_nodes(61);
      detail::JumpIntegral integral;
      integral.prepare_weights(jumps, {}, nodes, 100, spacing, {flat, false}, 1e-13);
      check_transpose(
          nodes.size(), [&](const double* x, double* result) { integral.apply_to_line(x, result); },
          [&](const double* y, double* result) { integral.apply_transposed(y, result); });
    }
  }
}

/// Three correlated factors whose coefficients differ from node to node, and two columns.
struct Equations {
  detail::Mesh mesh{
      .factors = 3,
      .rank = 4,
      .axes = {
          make_nonuniform_nodes(13), make_nonuniform_nodes(7), make_nonuniform_nodes(5), {0, 1}}};
  detail::Operator terms;
  detail::TransposedOperator transposed;
  detail::ThreadPool thread_pool;

  Equations() {
    for (int axis = 0; axis < mesh.factors; ++axis) {
      const std::vector<double> drifts = make_random_values(mesh.count_nodes(), 10 + axis);
      const std::vector<double> vols = make_random_values(mesh.count_nodes(), 20 + axis);
      detail::discretise_axis(
          mesh, axis,
          {{drifts.data(), true}, {vols.data(), true}, {drifts.data(), true}, true, {vols.data()}},
          terms.bands[axis]);
      detail::discretise_slope(mesh.axes[axis], {}, false, terms.slopes[axis]);
      terms.covariances[axis] = make_random_values(mesh.count_nodes(), 30 + axis);
    }
    transposed.set_terms(mesh, terms);
  }
};

TEST_CASE("test_operator_transpose_holds") {
  Equations fixture;
  check_transpose(
      fixture.mesh.count_all_points(),
      [&](const double* x, double* result) {
        apply_operator(fixture.mesh, fixture.terms, {0.01, 300}, x, x, result, fixture.thread_pool);
      },
      [&](const double* y, double* result) {
        fixture.transposed.apply(fixture.mesh, {0.01, 300}, y, y, result, fixture.thread_pool);
      });
}

TEST_CASE("test_adi_solve_transpose_holds") {
  Equations fixture;
  const auto size = static_cast<std::size_t>(fixture.mesh.count_all_points());
  check_transpose(
      size,
      [&](const double* x, double* result) {
        std::copy_n(x, size, result);
        for (int axis = 0; axis < fixture.mesh.factors; ++axis)
          detail::LineSolver().solve(fixture.mesh, axis, fixture.terms.bands[axis], 0.02, result,
                                     fixture.thread_pool);
      },
      [&](const double* y, double* result) {
        std::copy_n(y, size, result);
        fixture.transposed.solve(fixture.mesh, 0.02, result, fixture.thread_pool);
      });
}

TEST_CASE("test_interpolation_transpose_holds_inside_and_outside_grid") {
  const detail::Mesh mesh = Equations().mesh;
  std::vector<double> targets = make_random_values(mesh.count_nodes(), 3);
  for (double& target : targets) target = 120 + 100 * target;
  detail::Interpolator interpolator;
  for (int axis = 0; axis < mesh.factors; ++axis) {
    const detail::Interpolator::Range range{0, mesh.size(axis) - 1};
    const detail::View to{targets.data(), true};
    check_transpose(
        mesh.count_all_points(),
        [&](const double* x, double* result) {
          interpolator.resample(mesh, axis, range, x, to, result);
        },
        [&](const double* y, double* result) {
          interpolator.resample_transposed(mesh, axis, range, y, to, result);
        });
  }
}

/// Checks the gradient of a nonlinear map by central differences. `map(inputs, weights, gradient)`
/// returns the outputs, and sets `gradient` to that of their weighted sum.
template <class Map>
void check_gradient(const std::vector<double>& inputs, std::size_t outputs, Map map) {
  const std::vector<double> direction = make_random_values(inputs.size(), 4);
  const std::vector<double> weights = make_random_values(outputs, 5);
  std::vector<double> gradient(inputs.size());
  const auto sum_at = [&](double step) {
    std::vector<double> moved = inputs;
    for (std::size_t i = 0; i < moved.size(); ++i) moved[i] += step * direction[i];
    std::ranges::fill(gradient, 0);
    const std::vector<double> result = map(moved, weights, gradient);
    return std::inner_product(result.begin(), result.end(), weights.begin(), 0.0);
  };
  const double slope = (sum_at(1e-6) - sum_at(-1e-6)) / 2e-6;
  sum_at(0);
  CHECK(std::abs(slope) > 1e-3);
  CHECK_NEAR(std::inner_product(gradient.begin(), gradient.end(), direction.begin(), 0.0), slope,
             1e-6 * std::abs(slope));
}

TEST_CASE("test_simd_stage_adjoint_matches_differences") {
  constexpr detail::Index width = 4;
  constexpr detail::Index rows = 16;
  constexpr std::size_t size = width * rows;
  // The lower band, the upper band, the rate, the values, the source and the floor.
  std::vector<double> inputs = make_random_values(6 * size, 6);
  for (std::size_t i = 0; i < size; ++i) {
    for (const std::size_t band : {0U, 1U}) inputs[band * size + i] += 3;
    const std::size_t row = i / width;
    inputs[5 * size + i] = 6.0 - static_cast<double>(row * row) / 4;
  }
  for (const bool bounded : {false, true}) {
    check_gradient(inputs, size, [&](const auto& x, const auto& weights, auto& gradient) {
      detail::Tape tape;
      detail::InterleavedSystem system;
      system.reset_arrays({.width = width, .rows = rows, .blocks = 1}, {bounded, false, true},
                          &tape);
      system.has_source = system.bounds_have_adjoints = true;
      const std::array arrays{system.lower,   system.upper,  system.centre,
                              system.current, system.source, system.floor};
      for (std::size_t k = 0; k < (bounded ? 6U : 5U); ++k)
        std::copy_n(&x[k * size], size, arrays[k].values);
      std::fill_n(system.lower.values, width, 0);
      std::fill_n(system.upper.values + size - width, width, 0);
      for (std::size_t i = 0; i < size; ++i)
        system.centre.values[i] =
            -(system.lower.values[i] + system.upper.values[i] + x[2 * size + i]);
      for (detail::Index lane = 0; lane < width; ++lane) system.get_exercised_rows(lane).end = rows;
      detail::StageWeights numbers{};
      numbers.shift.fill(10);
      numbers.current_weight.fill(1);
      std::array<double, detail::max_interleaved_lanes> shift_adjoint{};
      system.solve_stage(numbers, true, shift_adjoint.data());
      std::vector<double> result(system.next, system.next + size);

      std::ranges::copy(weights, system.current.adjoint);
      tape.run_backward();
      for (std::size_t k = 0; k < (bounded ? 6U : 5U); ++k)
        std::copy_n(arrays[k].adjoint, size, &gradient[k * size]);
      return result;
    });
  }
}

TEST_CASE("test_discretisation_adjoint_matches_differences") {
  constexpr std::size_t size = 21;
  detail::Mesh mesh;
  mesh.factors = mesh.rank = 1;
  mesh.axes[0] = make_nonuniform_nodes(size);
  // The drifts, the volatilities and the rates.
  std::vector<double> inputs = make_random_values(3 * size, 7);
  for (double& input : inputs) input *= 0.2;
  const double zero = 0;
  for (const auto end : {Boundary::Kind::linear, Boundary::Kind::neumann}) {
    check_gradient(inputs, 3 * size, [&](const auto& x, const auto& weights, auto& gradient) {
      const detail::Coefficients coefficients{{&x[0], true}, {&x[size], true}, {&x[2 * size], true},
                                              true,          {&zero},          {end, end}};
      detail::Bands bands;
      discretise_axis(mesh, 0, coefficients, bands);
      std::vector<double> result = bands.lower;
      result.insert(result.end(), bands.upper.begin(), bands.upper.end());
      for (std::size_t i = 0; i < size; ++i)
        result.push_back(-(bands.lower[i] + bands.centre[i] + bands.upper[i]));

      detail::Tape tape;
      double* bands_adjoint = record_discretisation(
          mesh, coefficients, {&gradient[0], &gradient[size], &gradient[2 * size]}, 0, size, tape);
      std::ranges::copy(weights, bands_adjoint);
      tape.run_backward();
      return result;
    });
  }
}

TEST_CASE("test_table_transpose_holds_inside_and_outside_columns") {
  const std::vector<double> spots = make_nonuniform_nodes(12);
  const Expression table =
      Expression::table_of_inputs(Expression::axis(0), {70, 95, 110, 150}, {0, 0.5, 1}, 0);
  check_transpose(
      spots.size(),
      [&](const double* x, double* result) {
        detail::TableRow(table.node(), {.time = 0.7, .inputs = x}).evaluate_at(spots, result);
      },
      [&](const double* y, double* result) {
        detail::TableRow(table.node(), {.time = 0.7, .inputs = y}).add_transposed(spots, y, result);
      });
}

TEST_CASE("test_formula_gradient_matches_differences") {
  const Expression a = Expression::input(0);
  const Expression b = Expression::input(1);
  const Expression formula = maximum(a * exp(-b), sqrt(a) / b) + log(a + b * b);
  check_gradient({1.3, 0.4}, 1, [&](const auto& x, const auto& weights, auto& gradient) {
    const detail::EvaluationContext context{.inputs = x.data()};
    add_gradient(formula, context, detail::origin_point, weights[0], gradient.data());
    return std::vector{evaluate(formula, context)};
  });
}

}  // namespace
}  // namespace fdprice::testing
