#include "stepping/sparse/eigen/methods.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <unsupported/Eigen/IterativeSolvers>
#include <utility>

namespace fdprice::detail {
struct EigenSystem;
}  // namespace fdprice::detail

template <>
struct Eigen::internal::traits<fdprice::detail::EigenSystem> : traits<Eigen::SparseMatrix<double>> {
};

namespace fdprice::detail {

/// Adapts a `Preconditioned` system to Eigen's matrix-free operator and preconditioner interfaces.
// NOLINTBEGIN(readability-identifier-naming,performance-enum-size,cppcoreguidelines-use-enum-class)
struct EigenSystem : Eigen::EigenBase<EigenSystem> {
  using Vector = Eigen::VectorXd;
  using Scalar = double;
  using RealScalar = double;
  using StorageIndex = int;
  enum {
    ColsAtCompileTime = Eigen::Dynamic,
    MaxColsAtCompileTime = Eigen::Dynamic,
    IsRowMajor = 0
  };
  // NOLINTEND(readability-identifier-naming,performance-enum-size,cppcoreguidelines-use-enum-class)

  const Preconditioned* system = nullptr;

  // NOLINTBEGIN(bugprone-derived-method-shadowing-base-method): how Eigen asks for a size
  [[nodiscard]] Eigen::Index rows() const { return std::ssize(system->matrix->diagonal); }
  [[nodiscard]] Eigen::Index cols() const { return rows(); }
  // NOLINTEND(bugprone-derived-method-shadowing-base-method)
  Vector operator*(const Vector& x) const {
    Vector result = Vector::Zero(x.size());
    system->multiply(x.data(), result.data());
    return result;
  }

  void compute(const EigenSystem& matrix) { system = matrix.system; }
  [[nodiscard]] static Eigen::ComputationInfo info() { return Eigen::Success; }
  [[nodiscard]] Vector solve(const Vector& x) const {
    Vector result = Vector::Zero(x.size());
    system->precondition(x.data(), result.data());
    return result;
  }
};

namespace {

using Vector = Eigen::VectorXd;

/// Scales the right-hand side to unit norm, so that it does not matter whether a version of Eigen
/// treats the tolerance as relative or absolute.
template <class Solver>
Index run_eigen_solver(const Preconditioned& system, double* x) {
  const Correction& correction = *system.correction;
  const double norm = correction.residual_norm;
  const EigenSystem matrix{{}, &system};
  Solver solver;
  solver.setTolerance(correction.target / norm).setMaxIterations(correction.max_iterations);
  const Vector right = Vector::Map(correction.residual, matrix.rows()) / norm;
  const Vector unit_correction = solver.compute(matrix).solve(right);
  // GMRES's reflections leave rounding error in the active rows, which must equal their obstacles.
  const double* free = correction.rows->mask();
  for (Index i = 0; i < matrix.rows(); ++i) {
    if (free == nullptr || free[i] != 0) x[i] += norm * unit_correction[i];
  }
  return solver.iterations();
}

}  // namespace

Index solve_by_gmres(const Preconditioned& system, double* x) {
  return run_eigen_solver<Eigen::GMRES<EigenSystem, EigenSystem>>(system, x);
}

Index solve_by_cg(const Preconditioned& system, double* x) {
  using Solver = Eigen::ConjugateGradient<EigenSystem, Eigen::Lower | Eigen::Upper, EigenSystem>;
  return 1 +
         run_eigen_solver<Solver>(system, x);  // Eigen does not count the iteration that converges
}

/// The quasi-minimal residual method of Freund and Nachtigal, which Eigen lacks. Runs the two-sided
/// Lanczos process on A / M in coupled two-term recurrences, and smooths the iterates by Givens
/// rotations. Returns early on a breakdown; the caller restarts from the new residual.
Index solve_by_qmr(const Preconditioned& system, const Preconditioned& transposed, double* x) {
  const Correction& correction = *system.correction;
  const EigenSystem a{{}, &system};
  const EigenSystem a_transposed{{}, &transposed};
  const auto b = Vector::Map(correction.residual, a.rows());
  Vector residual = b;
  Vector v = b;  // the right and the left Lanczos vectors
  Vector w = b;
  Vector p = Vector::Zero(b.size());  // and their search directions
  Vector q = Vector::Zero(b.size());
  Vector change = Vector::Zero(b.size());
  Vector residual_change = Vector::Zero(b.size());
  double v_norm = b.norm();
  double w_norm = v_norm;
  double curvature = 1;
  double cosine = 1;
  double tangent = 0;
  double stride = -1;

  Index iterations = 0;
  while (iterations < correction.max_iterations && residual.norm() > correction.target) {
    ++iterations;
    v /= v_norm;
    w /= w_norm;
    const double overlap = w.dot(v);
    p = a.solve(v) - w_norm * overlap / curvature * p;
    q = w - v_norm * overlap / curvature * q;
    const Vector image = a * p;
    curvature = q.dot(image);
    const double pivot = curvature / overlap;
    if (!std::isnormal(pivot)) break;

    const Vector back = a_transposed.solve(a_transposed * q);
    v = image - pivot * v;
    w = back - pivot * w;
    const double old_norm = std::exchange(v_norm, v.norm());
    w_norm = w.norm();

    const double old_tangent = std::exchange(tangent, v_norm / (cosine * std::abs(pivot)));
    const double old_cosine = std::exchange(cosine, 1 / std::hypot(1.0, tangent));
    stride *= -old_norm * cosine * cosine / (pivot * old_cosine * old_cosine);
    const double carried = std::pow(old_tangent * cosine, 2);
    change = stride * p + carried * change;
    residual_change = stride * image + carried * residual_change;
    Vector::Map(x, b.size()) += change;
    residual -= residual_change;
  }
  return iterations;
}

}  // namespace fdprice::detail
