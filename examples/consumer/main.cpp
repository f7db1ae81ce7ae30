// Prices five trades through the public headers, and compares each with its known value.
#include <array>
#include <cmath>
#include <cstdio>
#include <fdprice/fdprice.hpp>
#include <vector>

namespace fd = fdprice;

namespace {

/// Python saved the file, as docs/embedding.md shows.
fd::Result price_saved_put() {
  fd::Pricer pricer = fd::Pricer::load(SAVED_PUT);
  pricer.set("spot", 100).set("vol", 0.15).set("rate", std::array{0.03, 0.03});
  return pricer.price();
}

fd::Result price_american_batch() {
  const std::vector<double> strikes{90, 95, 100, 105, 110};
  const fd::Vanilla puts{fd::put, fd::Expression::column(strikes), 1, fd::Exercise::american};
  const fd::BlackScholes stock{.spot = 100, .rate = 0.03, .vol = 0.15};

  std::vector<fd::Result> results(strikes.size());
  fd::Workspace workspace;  // if reused, later batches allocate nothing
  fd::price(fd::problem(puts, stock), results, {.tol = 1e-4, .workspace = &workspace});
  return results[2];
}

fd::Result price_barrier_option() {
  const fd::KnockOut up_and_out{.option = {fd::call, 100, 1}, .upper = 125};
  return fd::price(fd::problem(up_and_out, fd::BlackScholes{100, 0.03, 0.15}), {.tol = 1e-4});
}

fd::Result price_heston_call() {
  const fd::Heston stock{.spot = 100,
                         .rate = 0.025,
                         .v0 = 0.04,
                         .kappa = 1.5,
                         .theta = 0.04,
                         .sigma = 0.3,
                         .rho = -0.9};
  return fd::price(fd::problem(fd::Vanilla{fd::call, 100, 1}, stock), {.tol = 1e-3, .threads = 2});
}

fd::Result price_bond_on_lattice() {
  const fd::CIR cir{.rate = 0.1, .kappa = 0.4, .theta = 0.1, .sigma = 0.06};
  const fd::Lattice lattice{.dt = 0.05, .discounting = fd::Discounting::simple};
  return fd::price_on(lattice, fd::problem(fd::Bond{.maturity = 5}, cir));
}

bool check_value(const char* name, const fd::Result& result, double expected, double tolerance) {
  std::printf("%-14s %10.6f, and is known to be %10.6f\n", name, result.value, expected);
  return std::abs(result.value - expected) <= tolerance;
}

}  // namespace

int main() {
  const bool all_passed =
      check_value("saved put", price_saved_put(), 4.820644, 1e-4) &&
      check_value("American put", price_american_batch(), 4.820644, 1e-4) &&
      check_value("up-and-out", price_barrier_option(), 3.294087, 1e-4) &&
      check_value("Heston call", price_heston_call(), 8.894869, 1e-3) &&
      check_value("bond", price_bond_on_lattice(), 60.86, 0.013);  // Hull and White, table 1
  return all_passed ? 0 : 1;
}
