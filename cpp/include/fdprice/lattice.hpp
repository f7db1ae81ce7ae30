// Pricing on trees: the problems of price.hpp, by an explicit method of fixed size.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <variant>
#include <vector>

#include "fdprice/price.hpp"

namespace fdprice {

enum class Discounting : std::uint8_t {
  continuous,  ///< exp(-r dt)
  simple,      ///< 1 / (1 + r dt)
};

/// The branching lattice of Hull and White (1990), for one or two factors. Of first order in `dt`.
struct Lattice {
  /// The maximum step, in years. Steps are shortened as needed so that every date ends a step.
  double dt = 0;
  Discounting discounting = Discounting::continuous;
  /// Whether to average each kink and jump of a payoff over its cell, so that convergence is
  /// smooth.
  bool smooth = false;
};

/// The binomial tree, for a price of constant volatility. Dates move to the nearest step.
struct Binomial {
  /// With m the drift of the logarithm, the moves of the logarithm and their probabilities are
  enum class Rule : std::uint8_t {
    cox_ross_rubinstein,  ///< +-vol sqrt(dt), and 1/2 +- m sqrt(dt) / (2 vol)
    jarrow_rudd,          ///< m dt +- vol sqrt(dt), and 1/2
  };
  std::int64_t steps = 0;
  Rule rule = Rule::cox_ross_rubinstein;
};

using TreeMethod = std::variant<Lattice, Binomial>;

/// The result's `error` is NaN. Of `options`, only `sensitivities`, `transforms`, `threads` and
/// `poll` apply.
Result price_on(const TreeMethod& method, const Problem& problem, const Options& options = {});

/// Prices a batch. Calls `receive` with each result, in any order and from any of the threads.
void price_on(const TreeMethod& method, const Problem& problem, std::size_t rows,
              const std::function<void(std::size_t row, const Result&)>& receive,
              const Options& options = {});

/// The reachable nodes at one time. Each vector is ordered by node.
struct TreeSlice {
  double time = 0;
  /// One entry per node and factor.
  std::vector<double> levels{};
  /// The short rate.
  std::vector<double> rates{};
  /// The contract's value, including any payment at `time`.
  std::vector<double> values{};
  /// For each node's 2, 3 or 9 branches, the target's index in the next slice. Empty in the last
  /// slice.
  std::vector<std::int32_t> branches{};
  std::vector<double> probabilities{};
};

/// Returns every slice of the tree, from today to expiry. `price_on` stores only two slices.
std::vector<TreeSlice> inspect(const TreeMethod& method, const Problem& problem,
                               const Options& options = {});

}  // namespace fdprice
