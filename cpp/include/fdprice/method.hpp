// Options that override the solver's automatic choices.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "fdprice/expression.hpp"
#include "fdprice/scheme.hpp"

namespace fdprice {

/// How a bound on the value is imposed.
enum class ExerciseSolver : std::uint8_t {
  automatic,
  brennan_schwartz,  ///< the exact solution of the complementarity problem
  psor,              ///< the same, by projected over-relaxation from the linear solver's answer
  projection,        ///< the bound applied after each solve, which is of first order in time
};

/// How the equations of an unsplit implicit step are solved.
struct LinearSolver {
  enum class Kind : std::uint8_t {
    automatic,  ///< tridiagonal elimination for one factor, and BiCGSTAB for several
    lu,
    bicgstab,
    gmres,
    qmr,
    cg,
    sor,
    ssor,
    gauss_seidel,
    jacobi,
  };
  enum class Preconditioner : std::uint8_t { ilu, ssor, diagonal, none };

  Kind kind = Kind::automatic;
  /// Used by the Krylov solvers.
  Preconditioner preconditioner = Preconditioner::ilu;
  /// The weight of SOR, SSOR and PSOR, between 0 and 2. If unset, SOR and PSOR adapt it.
  std::optional<double> relaxation{};
  /// Stops once |A x - b| <= tol (|A| |x| + |b|). If unset, it is derived from the price's
  /// tolerance.
  std::optional<double> tol{};
  /// Per solve. Exceeding it throws std::runtime_error.
  int max_iterations = 10'000;
};

/// How a payoff with a kink or a jump is projected onto the nodes.
enum class Payoff : std::uint8_t {
  smoothed,  ///< the average against the node's hat function
  averaged,  ///< the average over the node's cell
  sampled,   ///< the value at the node
};

/// How values are interpolated between nodes, at a dividend or a fixing.
enum class Interpolation : std::uint8_t { cubic, linear };

/// The variable in which a price factor is differenced.
enum class Differences : std::uint8_t { level, logarithm };

/// How a discount rate that depends on no factor is applied.
enum class DiscountTerm : std::uint8_t {
  equation,    ///< as the term -r V
  continuous,  ///< as a factor exp(-r dt) at each step, which is Courtadon's change of variable
  simple,      ///< as a factor 1 / (1 + r dt)
};

/// How the integral over jumps enters a step.
enum class JumpStepping : std::uint8_t {
  extrapolated,  ///< from the last two steps, which keeps the second order
  lagged,        ///< from the last step alone
};

/// The coordinate in which nodes are spaced.
enum class Coordinate : std::uint8_t { linear, logarithmic, square_root };

struct Boundary {
  enum class Kind : std::uint8_t {
    linear,     ///< no curvature (BC1 of Tavella and Randall, 2000)
    equation,   ///< the equation itself, by one-sided differences (their BC2)
    dirichlet,  ///< the value is `value`
    neumann,    ///< the slope is `value`
  };
  Kind kind = Kind::linear;
  Expression value{};
};

/// Nodes are densest within `width` of `level`. Both are in the factor's own units.
struct Concentration {
  double level = 0;
  double width = 1;
};

/// Puts `level` on a node, or midway between two.
struct Pin {
  double level = 0;
  bool midway = false;
};

/// The grid along one axis. Unset fields are chosen automatically.
struct Axis {
  std::optional<Coordinate> coordinate{};
  std::optional<double> lower{};
  std::optional<double> upper{};
  /// An empty list makes the nodes uniform in the coordinate.
  std::optional<std::vector<Concentration>> concentrations{};
  /// Continuous barriers are always pinned, in addition to these.
  std::optional<std::vector<Pin>> pins{};
  Boundary lower_boundary{};
  Boundary upper_boundary{};
};

struct FiniteDifference {
  /// The node count of each axis, and the step count. Setting either selects one fixed grid,
  /// without extrapolation.
  std::vector<std::int64_t> nodes{};
  std::optional<std::int64_t> steps{};
  /// An alternative to `steps`: the step length. The last step before each date is shortened.
  std::optional<double> dt{};

  Scheme scheme = Scheme::automatic;
  /// The implicit weight of `Scheme::theta` or of an alternating-direction scheme.
  std::optional<double> theta{};
  /// After a discontinuity, this many steps are taken as two implicit half steps each, unless the
  /// scheme and its graded steps damp by themselves.
  int rannacher_steps = 2;
  /// Whether steps grow as the square root of time after a discontinuity, or are uniform.
  /// Unset, they are graded for the schemes that damp by themselves.
  std::optional<bool> graded{};
  ExerciseSolver exercise = ExerciseSolver::automatic;
  LinearSolver solver{};
  JumpStepping jumps = JumpStepping::extrapolated;
  Payoff payoff = Payoff::smoothed;
  Interpolation interpolation = Interpolation::cubic;
  Differences differences = Differences::level;
  DiscountTerm discounting = DiscountTerm::equation;
  /// Whether to add the diffusion that keeps a kink from oscillating where drift dominates.
  bool upwind = true;
  /// Whether to use the requested steps even if they exceed an explicit scheme's stability limit.
  bool allow_unstable = false;
  std::vector<Axis> axes{};
  /// Refinement stops before any grid of more node-steps than this.
  double max_work = 1e9;
};

}  // namespace fdprice
