// Books of calls and puts, on the SIMD path.
#include <numbers>
#include <random>

#include "bench.hpp"

namespace fdprice::bench {
namespace {

constexpr double spot = 100;

/// A realistic random book of listed options, identical on every platform.
struct Book {
  std::vector<double> kinds, strikes, expiries, rates, yields, vols;

  explicit Book(int rows) {
    std::mt19937_64 random(2000);  // NOLINT(bugprone-random-generator-seed): to be repeatable
    const auto uniform = [&](double low, double high) {
      return std::lerp(low, high, static_cast<double>(random() >> 11U) * 0x1p-53);
    };
    for (int row = 0; row < rows; ++row) {
      kinds.push_back(row % 2 == 0 ? put : call);
      strikes.push_back(uniform(70, 130));
      expiries.push_back(uniform(0.05, 2));
      rates.push_back(uniform(0.01, 0.08));
      yields.push_back(uniform(0, 0.06));
      vols.push_back(uniform(0.1, 0.6));
    }
  }

  [[nodiscard]] Problem build_batch(Exercise exercise, std::vector<Dividend> dividends = {}) const {
    const auto column = Expression::column;
    return problem(
        Vanilla{column(kinds), column(strikes), column(expiries), exercise},
        BlackScholes{spot, column(rates), column(vols), column(yields), std::move(dividends)});
  }

  [[nodiscard]] Problem build_american_option(std::size_t row) const {
    return problem(Vanilla{kinds[row], strikes[row], expiries[row], Exercise::american},
                   BlackScholes{spot, rates[row], vols[row], yields[row]});
  }

  [[nodiscard]] std::vector<double> compute_black_scholes_values() const {
    std::vector<double> values;
    for (std::size_t row = 0; row < kinds.size(); ++row) {
      const double asset = spot * std::exp(-yields[row] * expiries[row]);
      const double cash = strikes[row] * std::exp(-rates[row] * expiries[row]);
      const double std_dev = vols[row] * std::sqrt(expiries[row]);
      const double d1 = std::log(asset / cash) / std_dev + std_dev / 2;
      const auto cdf = [&](double x) {
        return std::erfc(-kinds[row] * x / std::numbers::sqrt2) / 2;
      };
      values.push_back(kinds[row] * (asset * cdf(d1) - cash * cdf(d1 - std_dev)));
    }
    return values;
  }
};

void run_vanilla_benchmarks(const Bench& bench) {
  const Book book(bench.choose_size(1000, 16));
  bench.measure("European book, tol 1e-4", book.compute_black_scholes_values(),
                book.build_batch(Exercise::european), {.tol = 1e-4});

  const Problem americans = book.build_batch(Exercise::american);
  const auto reference_values = compute_reference_values(americans, book.kinds.size(), 2e-6);
  bench.measure("American book, tol 1e-2", reference_values, americans, {.tol = 1e-2});
  bench.measure("American book, tol 1e-3", reference_values, americans, {.tol = 1e-3});
  bench.measure("American book, tol 1e-4", reference_values, americans, {.tol = 1e-4});
  bench.measure("American book, 128 x 64 (the batch kernel)", reference_values, americans,
                make_fixed_grid_options({128}, 64));
  bench.measure("American book, tol 1e-3, one a call", reference_values,
                [&](std::span<Result> results) {
                  for (std::size_t row = 0; row < results.size(); ++row) {
                    results[row] = price(book.build_american_option(row), {.tol = 1e-3});
                  }
                });

  std::vector<Dividend> quarterly(8, {.amount = 0.9});
  for (int i = 0; i < std::ssize(quarterly); ++i) quarterly[i].time = 0.1 + 0.25 * i;
  const Book chain(bench.choose_size(200, 4));
  const Problem with_dividends = chain.build_batch(Exercise::american, quarterly);
  bench.measure("American book, quarterly dividends, tol 1e-3",
                compute_reference_values(with_dividends, chain.kinds.size(), 1e-5), with_dividends,
                {.tol = 1e-3});
}

void run_thread_benchmarks(const Bench& bench) {
  const Book book(bench.choose_size(50'000, 128));
  const Problem americans = book.build_batch(Exercise::american);
  const auto reference_values = compute_reference_values(americans, book.kinds.size(), 1e-4);
  bench.measure("American book, tol 1e-3, 1 thread", reference_values, americans, {.tol = 1e-3});
  bench.measure("American book, tol 1e-3, 2 threads", reference_values, americans,
                {.tol = 1e-3, .threads = 2});
}

const bool vanilla_added =
    add_topic("vanilla", run_vanilla_benchmarks) && add_topic("threads", run_thread_benchmarks);

}  // namespace
}  // namespace fdprice::bench
