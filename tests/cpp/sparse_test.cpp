// Checks the sparse solvers by their residuals, on an independent copy of each matrix.
#include <algorithm>
#include <map>
#include <random>
#include <vector>

#include "check.hpp"
#include "stepping/sparse/sparse_solver.hpp"

namespace fdprice::testing {
namespace {

using detail::Index;
using Kind = LinearSolver::Kind;

/// A random diffusion with mixed terms, on a grid of `width` by `height` nodes.
struct Diffusion {
  detail::Mesh mesh;
  std::vector<std::map<Index, double>> rows;

  Diffusion(Index width, Index height) : rows(width * height) {
    mesh.factors = mesh.rank = 2;
    mesh.axes[0].resize(width);
    mesh.axes[1].resize(height);
    std::mt19937 random(width);
    std::uniform_real_distribution<double> weight(4, 5);
    for (Index node = 0; node < width * height; ++node) {
      const auto couple = [&](Index across, Index up, double value) {
        const Index x = node % width + across;
        const Index y = node / width + up;
        if (x < 0 || x >= width || y < 0 || y >= height) return;
        rows[node][y * width + x] = value;
        rows[node][node] -= value;
      };
      for (const Index side : {-1, 1}) {
        couple(side, 0, weight(random));
        couple(0, side, weight(random));
        couple(side, side, 1);
        couple(side, -side, -1);
      }
    }
  }

  [[nodiscard]] std::vector<double> solve(Kind kind, ExerciseSolver exercise,
                                          const std::vector<double>& right,
                                          detail::Obstacles obstacles) const {
    const std::function<void()> no_poll;
    detail::Monitor monitor(no_poll);
    detail::SparseSolver solver;
    solver.start({kind}, exercise, monitor);
    const auto for_each_term = [&](Index row, auto visit) {
      for (const auto& [column, value] : rows[row]) visit(column, value);
    };
    detail::assemble_rows(std::ssize(rows), for_each_term, solver.terms);
    std::vector<double> x = right;
    solver.solve(mesh, 1, right.data(), x.data(), obstacles, {1e-13, std::nullopt});
    return x;
  }

  /// Returns the residual of `row` in (1 - L) x = right.
  [[nodiscard]] double compute_residual(const std::vector<double>& x, double right,
                                        Index row) const {
    double sum = x[row] - right;
    for (const auto& [column, value] : rows[row]) sum -= value * x[column];
    return sum;
  }
};

constexpr std::array solver_kinds{Kind::lu,  Kind::bicgstab, Kind::gmres,        Kind::qmr,
                                  Kind::sor, Kind::ssor,     Kind::gauss_seidel, Kind::jacobi};

/// Lines shorter than, equal to and longer than a slice. Some leave a partial last slice.
constexpr std::array<Index, 4> line_lengths{5, 8, 9, 23};

TEST_CASE("test_sparse_solver_reaches_double_precision") {
  for (const Index width : line_lengths) {
    const Diffusion diffusion(width, 7);
    std::vector<double> right(diffusion.rows.size());
    for (std::size_t i = 0; i < right.size(); ++i) right[i] = std::sin(static_cast<double>(i));
    for (const Kind kind : solver_kinds) {
      CAPTURE(width);
      CAPTURE(kind);
      const auto x = diffusion.solve(kind, ExerciseSolver::automatic, right, {});
      double residual_sum = 0;
      for (Index i = 0; i < std::ssize(x); ++i)
        residual_sum += std::abs(diffusion.compute_residual(x, right[i], i));
      CHECK(residual_sum < 1e-10);
    }
  }
}

TEST_CASE("test_sparse_solver_solves_two_obstacle_lcp") {
  for (const Index width : line_lengths) {
    const Diffusion diffusion(width, 31);
    const Index size = std::ssize(diffusion.rows);
    std::vector<double> right(size);
    for (Index i = 0; i < size; ++i) right[i] = 6.0 * static_cast<double>(i) / size - 3;
    const std::vector<double> floor(size, -1);
    const std::vector<double> ceiling(size, 1.5);
    for (const Kind kind : solver_kinds) {
      for (const auto exercise : {ExerciseSolver::automatic, ExerciseSolver::psor}) {
        CAPTURE(width);
        CAPTURE(kind);
        const auto x = diffusion.solve(kind, exercise, right, {floor.data(), ceiling.data()});
        CHECK(x.front() == -1);
        CHECK(x.back() == 1.5);
        double residual_sum = 0;
        for (Index i = 0; i < size; ++i) {
          const double residual = diffusion.compute_residual(x, right[i], i);
          residual_sum +=
              std::abs(std::max(std::min(residual, x[i] - floor[i]), x[i] - ceiling[i]));
        }
        CHECK(residual_sum < 1e-9);
      }
    }
  }
}

}  // namespace
}  // namespace fdprice::testing
