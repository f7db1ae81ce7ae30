#include "lattice/derivatives.hpp"

#include <Eigen/LU>

namespace fdprice::detail {

// The axes need not be parallel to the factors, nor uniform in them. So this solves for the
// coefficients of x, y, x^2 / 2, y^2 / 2 and x y in the quadratic of the factors whose five central
// differences along the axes equal those of `values`.
void compute_spatial_derivatives(Nodes& nodes, int layer, Index root, Index centre, Index spacing,
                                 Result& result) {
  using Vector5 = Eigen::Matrix<double, 5, 1>;
  const int second_axis_radius = nodes.factors() - 1;
  const Point today = nodes.point(root);
  const std::vector<double>& values = nodes.values(layer);

  Eigen::Matrix<double, 5, 5> differences = Eigen::Matrix<double, 5, 5>::Zero();
  if (second_axis_radius == 0)
    differences.diagonal() << 0, 1, 0, 1, 1;  // one factor: identity rows for y
  Vector5 value_differences = Vector5::Zero();
  for (int j = -second_axis_radius; j <= second_axis_radius; ++j) {
    for (int i = -1; i <= 1; ++i) {
      const Index node = centre + spacing * (i + j * nodes.stride());
      if (node == centre) continue;
      const auto monomials = [&](Index at) {
        const double x = nodes.point(at)[0] - today[0];
        const double y = nodes.point(at)[1] - today[1];
        return Vector5(x, y, x * x / 2, y * y / 2, x * y);
      };
      const double first = j == 0 ? 1 : 0;
      const double second = i == 0 ? 1 : 0;
      const Vector5 weights(first * i, second * j, first, second, i * j);
      differences += weights * (monomials(node) - monomials(centre)).transpose();
      value_differences += weights * (values[node] - values[centre]);
    }
  }

  const Vector5 derivatives = differences.partialPivLu().solve(value_differences);
  result.delta = result.gradient[0] = derivatives[0];
  result.gradient[1] = derivatives[1];
  result.gamma = result.hessian[0][0] = derivatives[2];
  result.hessian[1][1] = derivatives[3];
  result.hessian[0][1] = result.hessian[1][0] = derivatives[4];
}

}  // namespace fdprice::detail
