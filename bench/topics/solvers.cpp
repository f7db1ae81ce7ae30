// The linear solvers on the baskets of Tavella and Randall (2000), Table 4.7.
#include <array>
#include <string>

#include "bench.hpp"

namespace fdprice::bench {
namespace {

constexpr double rate = 0.045;
constexpr std::array vols{0.25, 0.35, 0.2};
constexpr std::array yields{0.05, 0.07, 0.04};
constexpr std::array uppers{300.0, 400.0, 300.0};

Problem build_basket_call(const std::vector<double>& weights, bool american) {
  Problem problem{.terms = {.expiry = 1, .scale = 100, .layers = {{}}},
                  .dynamics = {.discount_rate = rate}};
  Expression excess = -100;
  for (std::size_t i = 0; i < weights.size(); ++i) {
    problem.dynamics.factors.push_back({Domain::price, 100, rate - yields[i], vols[i]});
    excess = excess + weights[i] * Expression::axis(static_cast<int>(i));
  }
  problem.dynamics.correlations[0] = -0.65;
  if (weights.size() == 3) problem.dynamics.correlations = {-0.65, 0.25, 0.5};
  problem.terms.events = {{1, Update{0, maximum(excess, 0)}}};
  if (american) problem.terms.layers[0].bounds.push_back({Side::lower, excess});
  return problem;
}

Options make_published_grid_options(std::size_t assets, int cells) {
  Options options = make_fixed_grid_options({cells + 1}, 20);
  FiniteDifference& method = options.method;
  method.scheme = Scheme::crank_nicolson;
  method.rannacher_steps = 0;
  method.payoff = Payoff::averaged;
  method.solver.tol = 1e-9;
  for (std::size_t i = 0; i < assets; ++i) {
    method.axes.push_back(
        {Coordinate::linear, 0, uppers[i], std::vector<Concentration>{}, std::vector<Pin>{}});
  }
  return options;
}

/// Errors are relative to the same grid solved to rounding, so they measure only the linear solver.
void compare_solvers(const Bench& bench, const std::vector<double>& weights, int cells) {
  for (const bool american : {false, true}) {
    const Problem problem = build_basket_call(weights, american);
    Options options = make_published_grid_options(weights.size(), cells);
    Options exact = options;
    exact.method.solver.tol = 1e-12;
    const std::vector reference_values{price(problem, exact).value};
    const std::string name =
        std::to_string(weights.size()) + (american ? "-D American, " : "-D European, ");
    options.method.solver.kind = LinearSolver::Kind::sor;
    bench.measure(name + "SOR", reference_values, problem, options);
    options.method.solver.kind = LinearSolver::Kind::bicgstab;
    bench.measure(name + "BiCGSTAB-ILU", reference_values, problem, options);
    if (!american) continue;
    options.method.exercise = ExerciseSolver::psor;
    bench.measure(name + "BiCGSTAB-ILU, then PSOR", reference_values, problem, options);
  }
}

void run_solver_benchmarks(const Bench& bench) {
  compare_solvers(bench, {0.58, 0.42}, bench.choose_size(100, 20));
  compare_solvers(bench, {0.38, 0.22, 0.4}, bench.choose_size(40, 8));
}

const bool solvers_added = add_topic("solvers", run_solver_benchmarks);

}  // namespace
}  // namespace fdprice::bench
