// Two and three factors, by ADI. The problems are from Tavella and Randall (2000). The reference
// values are from Fourier inversion and quadrature.
#include "bench.hpp"

namespace fdprice::bench {
namespace {

Problem build_heston_call() {
  return problem(Vanilla{call, 100, 1}, Heston{100, 0, 0.04, 6, 0.04, 1, -0.7});
}

Problem build_three_asset_call() {
  constexpr double rate = 0.045;
  const auto spot = Expression::axis;
  const Market market{{.factors = {{Domain::price, 100, rate - 0.05, 0.25},
                                   {Domain::price, 100, rate - 0.07, 0.35},
                                   {Domain::price, 100, rate - 0.04, 0.2}},
                       .correlations = {-0.65, 0.25, 0.5},
                       .discount_rate = rate},
                      0.38 * spot(0) + 0.22 * spot(1) + 0.4 * spot(2)};
  return {Vanilla{call, 100, 1}.terms(market), market.dynamics};
}

void run_factor_benchmarks(const Bench& bench) {
  const std::vector<double> heston{7.246691};
  bench.measure("Heston call, tol 1e-3", heston, build_heston_call(), {.tol = 1e-3});
  for (const int nodes : {50, 100, 200, 500}) {
    if (nodes > bench.choose_size(500, 50)) break;
    const std::string grid = std::to_string(nodes) + " x " + std::to_string(nodes / 2) + " x 100";
    bench.measure("Heston call, " + grid, heston, build_heston_call(),
                  make_fixed_grid_options({nodes, nodes / 2}, 100));
  }

  Options options = make_fixed_grid_options({bench.choose_size(64, 16)}, 32);
  bench.measure("Basket of three, 64^3 x 32, 1 thread", {5.4762528}, build_three_asset_call(),
                options);
  options.threads = 2;
  bench.measure("Basket of three, 64^3 x 32, 2 threads", {5.4762528}, build_three_asset_call(),
                options);
}

const bool factors_added = add_topic("factors", run_factor_benchmarks);

}  // namespace
}  // namespace fdprice::bench
