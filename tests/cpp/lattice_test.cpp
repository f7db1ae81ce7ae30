#include "fdprice/lattice.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "check.hpp"
#include "fdprice/rates.hpp"

namespace fdprice::testing {
namespace {

// The model of Tables 1 and 2 of Hull and White (1990).
CIR make_published_model() { return {0.1, 0.4, 0.1, 0.06}; }

TEST_CASE("test_lattice_matches_published_bond_and_option") {
  const Lattice lattice{.dt = 0.05, .discounting = Discounting::simple};
  CHECK_NEAR(price_on(lattice, problem(Bond{5}, make_published_model())).value, 60.86, 0.013);
  const BondOption option{call, 100, 5, Bond{10, 100, 0.1, continuously}, Exercise::american};
  CHECK_NEAR(price_on(lattice, problem(option, make_published_model())).value, 2.54, 0.006);
}

TEST_CASE("test_hull_white_reprices_coupon_bond_on_grid_and_lattice") {
  const Problem bond = problem(Bond{2.25, 100, 0.06}, HullWhite{0.04, 0.05, 0.01});
  double exact = 100 * std::exp(-0.04 * 2.25);
  for (int coupon = 0; coupon < 5; ++coupon) exact += 3 * std::exp(-0.04 * (0.25 + 0.5 * coupon));
  CHECK_NEAR(price(bond, {.tol = 1e-5}).value, exact, 1e-5);
  CHECK_NEAR(price_on(Lattice{0.01}, bond).value, exact, 1e-3);
}

TEST_CASE("test_bond_option_strike_is_clean_price") {
  // With no interest, the dirty price at 1.25 is 106 and the accrued interest 1.5.
  const Vasicek flat{0, 0, 0, 0};
  const BondOption option{call, 100, 1.25, Bond{2, 100, 0.06}};
  CHECK_NEAR(price_on(Lattice{0.25}, problem(option, flat)).value, 4.5, 1e-9);
}

TEST_CASE("test_inspect_probabilities_sum_to_one") {
  const std::vector<TreeSlice> slices =
      inspect(Lattice{0.5}, problem(Bond{5}, make_published_model()));
  CHECK(slices.size() == 11);
  CHECK(slices.front().levels == std::vector{0.1});
  for (const TreeSlice& slice : std::span(slices).first(10)) {
    CHECK_NEAR(std::accumulate(slice.probabilities.begin(), slice.probabilities.end(), 0.0),
               static_cast<double>(slice.values.size()), 1e-12);
  }
}

TEST_CASE("test_price_on_stops_all_threads_when_poll_throws") {
  const std::vector<double> strikes(1000, 100);
  const Problem puts =
      problem(Vanilla{put, Expression::column(strikes), 1}, BlackScholes{100, 0.05, 0.2});
  const Options options{.threads = 2, .poll = [] { throw std::invalid_argument("enough"); }};
  const auto ignore = [](std::size_t, const Result&) {};
  CHECK_INVALID_ARGUMENT("enough",
                         price_on(Binomial{100'000}, puts, strikes.size(), ignore, options));
}

TEST_CASE("test_trees_and_bonds_reject_invalid_input") {
  const Problem bond = problem(Bond{5}, make_published_model());
  CHECK_INVALID_ARGUMENT("dt must be positive", price_on(Lattice{0}, bond));
  CHECK_INVALID_ARGUMENT("steps must be", price_on(Binomial{0}, bond));
  CHECK_INVALID_ARGUMENT("constant volatility", price_on(Binomial{10}, bond));
  CHECK_INVALID_ARGUMENT("rate must be zero or more", problem(Bond{5}, CIR{-0.01, 0.4, 0.1, 0.06}));
  CHECK_INVALID_ARGUMENT("expiry must be",
                         problem(BondOption{call, 100, 6, Bond{5}}, make_published_model()));
}

}  // namespace
}  // namespace fdprice::testing
