// Trees: their cost per node-step, and Hull and White's (1990) comparison with the implicit scheme.
#include "fdprice/lattice.hpp"

#include <string>

#include "bench.hpp"
#include "fdprice/rates.hpp"

namespace fdprice::bench {
namespace {

using Pricer = std::function<void(std::span<Result>)>;

Pricer make_tree_pricer(const TreeMethod& method, const Problem& batch) {
  return [method, &batch](std::span<Result> results) {
    price_on(method, batch, results.size(),
             [&](std::size_t row, const Result& result) { results[row] = result; });
  };
}

/// Returns the pricer for the smallest step count tried whose RMS error is within `target`.
Pricer find_coarsest_pricer(const std::vector<double>& reference_values, double target,
                            const std::function<Pricer(int steps)>& with_steps) {
  std::vector<Result> results(reference_values.size());
  for (int steps = 20;; steps += steps / 20 * 2) {
    Pricer pricer = with_steps(steps);
    pricer(results);
    double squares = 0;
    for (std::size_t row = 0; row < reference_values.size(); ++row) {
      squares += std::pow(results[row].value - reference_values[row], 2);
    }
    if (squares <= target * target * static_cast<double>(reference_values.size())) return pricer;
  }
}

void compare_methods(const Bench& bench, const std::string& name, const Problem& batch,
                     std::size_t rows, double years) {
  const std::vector<double> reference_values = compute_reference_values(batch, rows, 1e-5);
  const double target = bench.choose_size(1, 20) * 1e-3;
  const auto lattice = [&](int steps) {
    return make_tree_pricer(Lattice{.dt = years / steps}, batch);
  };
  const auto implicit = [&](int steps) -> Pricer {
    // With nodes proportional to sqrt(steps), the space and time errors decrease at the same rate.
    Options options =
        make_fixed_grid_options({static_cast<std::int64_t>(4 * std::sqrt(steps))}, steps);
    options.method.scheme = Scheme::implicit_euler;
    return [options, &batch](std::span<Result> results) { price(batch, results, options); };
  };
  bench.measure(name + ", lattice", reference_values,
                find_coarsest_pricer(reference_values, target, lattice));
  bench.measure(name + ", implicit scheme", reference_values,
                find_coarsest_pricer(reference_values, target, implicit));
  bench.measure(name + ", tol 1e-3", reference_values, batch, {.tol = target});
}

void run_tree_benchmarks(const Bench& bench) {
  const std::vector<double> rates{0.06, 0.08, 0.10, 0.12, 0.14};
  const std::vector<double> strikes{90, 95, 100, 105, 110};
  compare_methods(bench, "CIR bonds",
                  problem(Bond{10}, CIR{Expression::column(rates), 0.4, 0.1, 0.06}), rates.size(),
                  10);
  const BondOption calls{call, Expression::column(strikes), 5, Bond{10, 100, 0.1, continuously},
                         Exercise::american};
  compare_methods(bench, "CIR American bond calls", problem(calls, CIR{0.1, 0.4, 0.1, 0.06}),
                  strikes.size(), 10);

  const Problem puts = problem(Vanilla{put, Expression::column(strikes), 1, Exercise::american},
                               BlackScholes{100, 0.05, 0.25});
  const std::vector<double> reference_values = compute_reference_values(puts, strikes.size(), 1e-5);
  for (const int steps : {200, bench.choose_size(2000, 50)}) {
    const std::string size = std::to_string(steps) + " steps";
    bench.measure("American puts, lattice, " + size, reference_values,
                  make_tree_pricer(Lattice{1.0 / steps}, puts));
    bench.measure("American puts, binomial, " + size, reference_values,
                  make_tree_pricer(Binomial{steps}, puts));
  }
}

const bool trees_added = add_topic("lattice", run_tree_benchmarks);

}  // namespace
}  // namespace fdprice::bench
