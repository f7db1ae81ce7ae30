#include "discretization/operators/operator_transpose.hpp"

namespace fdprice::detail {
namespace {

/// One node's coefficients in the factor's own units, or their adjoints.
struct Moments {
  double drift = 0;
  double variance = 0;
};

/// Where upwinding raises the variance to `spacing` times the drift, the variance's adjoint goes to
/// the drift.
Moments transpose_upwinding(Moments adjoints, Moments primal, double spacing, bool upwind) {
  if (!upwind || primal.variance >= primal.drift * spacing) return adjoints;
  return {adjoints.drift + adjoints.variance * spacing, 0};
}

Moments transpose_interior_row(const double* x, Moments primal, double lower_adjoint,
                               double upper_adjoint, bool upwind) {
  const double below = x[0] - x[-1];
  const double above = x[1] - x[0];
  const double scale = 1 / (below * above * (below + above));
  const double lower = lower_adjoint * above * scale;
  const double upper = upper_adjoint * below * scale;
  return transpose_upwinding({upper * below - lower * above, lower + upper}, primal,
                             primal.drift > 0 ? above : -below, upwind);
}

/// `step` is the signed distance to the neighbouring node.
Moments transpose_boundary_row(double step, Boundary::Kind kind, Moments primal,
                               double neighbour_adjoint, bool upwind) {
  if (kind != Boundary::Kind::neumann) return {neighbour_adjoint / step, 0};
  return transpose_upwinding({0, neighbour_adjoint / (step * step)}, primal, step, upwind);
}

}  // namespace

double* record_discretisation(const Mesh& mesh, const Coefficients& coefficients,
                              CoefficientAdjoints adjoints, Index first, Index end, Tape& tape) {
  if (adjoints.drift == nullptr && adjoints.volatility == nullptr &&
      adjoints.discount_rate == nullptr)
    return nullptr;
  const Index size = mesh.size(0);
  Coefficients c = coefficients;
  for (View* view : {&c.drift, &c.volatility, &c.velocity}) *view = tape.store_copy(*view, mesh);
  double* bands_adjoint = tape.allocate_zeros(3 * size);
  tape.record([=, x = tape.store_copy(mesh.axes[0].data(), size)] {
    const double* lower_adjoint = bands_adjoint;
    const double* upper_adjoint = bands_adjoint + size;
    const double* rate_adjoint = bands_adjoint + 2 * size;
    const auto add = [](double* adjoint, View shape, Index i, double amount) {
      if (adjoint != nullptr) adjoint[shape.per_node ? i : 0] += amount;
    };
    for (Index i = first; i < end; ++i) {
      const double unit = c.relative ? x[i] : 1;
      const double volatility = c.volatility[i] * unit;
      const Moments primal{(c.drift[i] - c.velocity[i]) * unit, volatility * volatility};
      const Moments moments =
          i == 0 ? transpose_boundary_row(x[1] - x[0], c.boundaries[0], primal, upper_adjoint[0],
                                          c.upwind)
          : i + 1 == size
              ? transpose_boundary_row(x[i - 1] - x[i], c.boundaries[1], primal, lower_adjoint[i],
                                       c.upwind)
              : transpose_interior_row(x + i, primal, lower_adjoint[i], upper_adjoint[i], c.upwind);
      add(adjoints.drift, c.drift, i, moments.drift * unit);
      add(adjoints.volatility, c.volatility, i, moments.variance * 2 * volatility * unit);
      add(adjoints.discount_rate, c.discount_rate, i, rate_adjoint[i]);
    }
  });
  return bands_adjoint;
}

}  // namespace fdprice::detail
