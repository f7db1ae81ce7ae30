// The cost of a jump integral, compared with the same grid without one. The reference values are
// from Merton's series and the Black-Scholes formula.
#include "bench.hpp"

namespace fdprice::bench {
namespace {

void run_jump_benchmarks(const Bench& bench) {
  const Vanilla option{call, 100, 0.25};
  const Merton stock{{100, 0.05, 0.15}, 0.1, -0.9, 0.45};
  const Problem with_jumps = problem(option, stock);
  bench.measure("Merton call, tol 1e-4", {4.39124569}, with_jumps, {.tol = 1e-4});
  for (const int nodes : {256, 1024, 4096, 16384}) {
    if (nodes > bench.choose_size(16384, 256)) break;
    const std::string grid = std::to_string(nodes) + " x 100";
    bench.measure("Merton call, " + grid, {4.39124569}, with_jumps,
                  make_fixed_grid_options({nodes}, 100));
    bench.measure("The same without jumps, " + grid, {3.6350697}, problem(option, stock.diffusion),
                  make_fixed_grid_options({nodes}, 100));
  }
}

const bool jumps_added = add_topic("jumps", run_jump_benchmarks);

}  // namespace
}  // namespace fdprice::bench
