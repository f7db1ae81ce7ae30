// Path-dependent contracts from Tavella and Randall's (2000) examples. The reference values are
// converged quadratures.
#include <numeric>

#include "bench.hpp"

namespace fdprice::bench {
namespace {

/// Adds `event` to `terms` on `count` evenly spaced dates over one year.
void add_periodic_events(Event event, int count, Terms& terms) {
  for (int i = 1; i <= count; ++i) {
    event.time = static_cast<double>(i) / count;
    terms.events.push_back(event);
  }
}

/// Knocked out by `window` consecutive daily samples at or above 125. The state counts them.
Problem build_parisian_call(int window) {
  const BlackScholes stock{.spot = 100, .rate = 0.07, .vol = 0.2, .dividend_yield = 0.02};
  Problem parisian = problem(Vanilla{call, 100, 1}, stock);
  Terms& terms = parisian.terms;
  const Expression inside = greater(125, Expression::axis(0));
  Expression sampled = where(inside, Expression::layer(0), 0);
  if (window > 1) {
    terms.states = {{.start = 0, .nodes = std::vector<double>(window)}};
    std::iota(terms.states[0].nodes.begin(), terms.states[0].nodes.end(), 0);
    const Expression count = Expression::axis(1);
    const Expression counted = greater(window - 1.5, count) * Expression::layer_at(0, 1, count + 1);
    sampled = where(inside, Expression::layer_at(0, 1, 0), counted);
  }
  constexpr int days = 250;
  add_periodic_events({.action = Update{0, sampled}}, days, terms);
  terms.focuses.push_back({.level = 125, .dates = days, .pinned = true});
  return parisian;
}

/// The state is the weighted sum of the past fixings, minus the strike. Python would eliminate that
/// axis by a change of numeraire; it is kept here to time the remapping of many columns.
Problem build_asian_call(int fixings) {
  const Market market = BlackScholes{.spot = 100, .rate = 0.1, .vol = 0.4}.market();
  const Expression excess = Expression::axis(1);
  Terms terms{.expiry = 1,
              .scale = 100,
              .layers = {{}},
              .states = {{.start = -100}},
              .events = {{1, Update{0, maximum(excess, 0)}}},
              .focuses = {{.axis = 1, .level = 0}}};
  add_periodic_events({.action = Move{1, excess + *market.spot / fixings}}, fixings, terms);
  return {terms, market.dynamics};
}

void run_path_benchmarks(const Bench& bench) {
  const Problem up_and_out =
      problem(KnockOut{.option = {call, 100, 1}, .upper = 125}, BlackScholes{100, 0.03, 0.15});
  bench.measure("Up-and-out call, tol 1e-4", {3.29408652}, up_and_out, {.tol = 1e-4});
  bench.measure("Up-and-out call, daily, tol 1e-3", {2.317443}, build_parisian_call(1),
                {.tol = 1e-3});
  bench.measure("Parisian, 10 days, tol 1e-3", {3.4845633}, build_parisian_call(10), {.tol = 1e-3});
  bench.measure(
      "Parisian, 16 steps a day, 400 x 10 x 4000", {3.4845633}, build_parisian_call(10),
      make_fixed_grid_options({bench.choose_size(400, 40)}, bench.choose_size(4000, 250)));
  bench.measure("Asian, 10 fixings, 128 x 128 x 200", {12.042407}, build_asian_call(10),
                make_fixed_grid_options({bench.choose_size(128, 24)}, bench.choose_size(200, 20)));
  bench.measure("Asian, 250 fixings, 128 x 128 x 250", {11.16007}, build_asian_call(250),
                make_fixed_grid_options({bench.choose_size(128, 24)}, 250));
}

const bool paths_added = add_topic("paths", run_path_benchmarks);

}  // namespace
}  // namespace fdprice::bench
