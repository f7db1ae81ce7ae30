#include "discretization/operators/operator.hpp"

#include <algorithm>
#include <cmath>

#include "core/kernels/kernels.hpp"
#include "core/kernels/stencil_coefficients.hpp"
#include "core/require.hpp"
#include "core/stencil.hpp"

namespace fdprice::detail {
namespace {

/// As `compute_central_coefficients`, with differences in log(x). `x` points to the node's level.
void compute_log_coefficients(const double* x, double upwind, double& drift_to_lower,
                              double& variance_to_upper) {
  variance_to_upper /= *x * *x;
  drift_to_lower = drift_to_lower / *x - variance_to_upper / 2;
  compute_central_coefficients(std::log(*x / x[-1]), std::log(x[1] / *x), upwind, drift_to_lower,
                               variance_to_upper);
}

/// Returns the weight of the adjacent node in the row of the boundary node at `end`.
double compute_boundary_coefficient(const std::vector<double>& x, int end, Boundary::Kind kind,
                                    double drift, double variance, double upwind, Bands& bands) {
  const Index node = end == 0 ? 0 : std::ssize(x) - 1;
  const double step = x[end == 0 ? 1 : node - 1] - x[node];
  if (kind == Boundary::Kind::neumann) {                   // ghost node mirrored in the boundary
    variance = std::max(variance, upwind * drift * step);  // upwinding
    bands.per_slope[end].push_back(drift - variance / step);
    return variance / (step * step);
  }
  if (kind == Boundary::Kind::equation) {
    const auto weights = compute_stencil(x, end == 0 ? 0 : node - 2, 3, x[node]).weights;
    const auto weight = [&](int j) { return drift * weights[1][j] + variance / 2 * weights[2][j]; };
    bands.third[end].push_back(weight(end == 0 ? 2 : 0));
    return weight(1);
  }
  return drift / step;
}

}  // namespace

void discretise_axis(const Mesh& mesh, int axis, const Coefficients& coefficients, Bands& bands) {
  const std::vector<double>& x = mesh.axes[axis];
  const Index nodes = mesh.count_nodes();
  const Index size = mesh.size(axis);
  const Index stride = mesh.stride(axis);
  for (auto* band : {&bands.lower, &bands.centre, &bands.upper}) band->resize(nodes);
  bands.shared = nodes == size;
  for (const int end : {0, 1}) {
    bands.third[end].clear();
    bands.per_slope[end].clear();
  }

  require(!coefficients.logarithmic || x[0] > 0,
          "an axis's lower must be above zero for differences in the logarithm, but is ", x[0]);
  const double upwind = coefficients.upwind ? 1 : 0;

  for_each_line(nodes, size, stride, [&](Index line) {
    const auto drift_and_variance = [&](Index i) {
      const double unit = coefficients.relative ? x[i] : 1;
      const double volatility = coefficients.volatility[line + i * stride];
      return std::pair((coefficients.drift[line + i * stride] - coefficients.velocity[i]) * unit,
                       (volatility * volatility + coefficients.variance) * unit * unit);
    };
    const auto set_row = [&](Index i, double lower, double upper, double third = 0) {
      const Index at = line + i * stride;
      bands.lower[at] = lower;
      bands.upper[at] = upper;
      bands.centre[at] = -(lower + upper + (coefficients.discount_rate[at] + third));
    };

    if (stride == 1 && !coefficients.logarithmic) {
      const auto to_coefficient = [](View view, Index first) {
        return LineBands::Coefficient{view.data + (view.per_node ? first : 0), view.per_node};
      };
      get_kernels().compute_interior_bands(
          {x.data(), size, to_coefficient(coefficients.drift, line),
           to_coefficient(coefficients.velocity, 0), to_coefficient(coefficients.volatility, line),
           to_coefficient(coefficients.discount_rate, line), coefficients.relative,
           coefficients.variance, upwind, &bands.lower[line], &bands.centre[line],
           &bands.upper[line]});
    } else {
      for (Index i = 1; i + 1 < size; ++i) {
        auto [lower, upper] = drift_and_variance(i);
        coefficients.logarithmic
            ? compute_log_coefficients(&x[i], upwind, lower, upper)
            : compute_central_coefficients(x[i] - x[i - 1], x[i + 1] - x[i], upwind, lower, upper);
        set_row(i, lower, upper);
      }
    }
    for (const int end : {0, 1}) {
      const Index i = end == 0 ? 0 : size - 1;
      const auto [drift, variance] = drift_and_variance(i);
      const double inward = compute_boundary_coefficient(x, end, coefficients.boundaries[end],
                                                         drift, variance, upwind, bands);
      std::array<double, 2> neighbours{};
      neighbours[1 - end] = inward;
      set_row(i, neighbours[0], neighbours[1],
              bands.third[end].empty() ? 0 : bands.third[end].back());
    }
  });
}

void discretise_slope(std::span<const double> x, std::array<Boundary::Kind, 2> boundaries,
                      bool logarithmic, Bands& slopes) {
  const std::size_t last = x.size() - 1;
  slopes.lower.assign(x.size(), 0);
  slopes.upper.assign(x.size(), 0);
  slopes.centre.resize(x.size());
  for (std::size_t i = 1; i < last; ++i) {
    slopes.lower[i] = 1;  // a unit of drift, and no variance
    if (logarithmic) {
      compute_log_coefficients(&x[i], 0, slopes.lower[i], slopes.upper[i]);
    } else {
      compute_central_coefficients(x[i] - x[i - 1], x[i + 1] - x[i], 0, slopes.lower[i],
                                   slopes.upper[i]);
    }
  }
  if (boundaries[0] == Boundary::Kind::equation) slopes.upper[0] = 1 / (x[1] - x[0]);
  if (boundaries[1] == Boundary::Kind::equation) slopes.lower[last] = 1 / (x[last - 1] - x[last]);
  for (std::size_t i = 0; i <= last; ++i) slopes.centre[i] = -(slopes.lower[i] + slopes.upper[i]);
}

}  // namespace fdprice::detail
