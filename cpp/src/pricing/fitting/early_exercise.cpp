#include "pricing/fitting/early_exercise.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "core/extensions.hpp"
#include "core/index.hpp"
#include "core/require.hpp"
#include "core/subnormals.hpp"

namespace fdprice::detail {
namespace {

// Strikes are solved in blocks of this size, which hides the latency of the recurrences.
constexpr Index strike_block_size = 16;
using StrikeBlock = std::array<double, strike_block_size>;

/// One node's row in a Crank-Nicolson step from v to y. With M = 1 - dt L / 2, w = y + v solves
/// M w = 2 v, by g[i] = scale v[i] + from_next g[i + 1] and w[i] = g[i] + from_previous w[i - 1].
/// Nodes are ordered from in the money to out of it, so the second sweep can apply the obstacle.
struct ExerciseRow {
  double scale = 2, from_next = 0, from_previous = 0;
  double asset = 0;  ///< the discounted spot at the start of the step, times the payoff's sign
};

double compute_level_spot(const ExerciseLevel& level, double x) {
  return level.growth * std::max(x - level.paid, 0.0) + level.escrow;
}

/// Returns max(gain, 0), averaged over gain +- `half_width`.
double smooth_hinge(double gain, double half_width) {
  if (std::abs(gain) >= half_width) return std::max(gain, 0.0);
  return (gain + half_width) * (gain + half_width) / (4 * half_width);
}

/// Takes the transposed step, which advances `weights` from the step's start to its end.
void advance_node_weights(std::span<const ExerciseRow> rows, std::span<double> weights,
                          std::span<double> buffer) {
  double carried = 0;
  for (Index i = std::ssize(rows) - 1; i >= 0; --i) {
    buffer[i] = weights[i] + carried;
    carried = rows[i].from_previous * buffer[i];
  }
  carried = 0;
  for (Index i = 0; i < std::ssize(rows); ++i) {
    const double sum = buffer[i] + carried;
    carried = rows[i].from_next * sum;
    weights[i] = rows[i].scale * sum - weights[i];
  }
}

/// Steps `values` back. Exercise pays `asset - cash`.
void step_strike_block(std::span<const ExerciseRow> rows, const StrikeBlock cash,
                       StrikeBlock* FDPRICE_RESTRICT values, StrikeBlock* FDPRICE_RESTRICT buffer) {
  StrikeBlock carried{};
  for (Index i = std::ssize(rows) - 1; i >= 0; --i) {
    const ExerciseRow row = rows[i];
    for (Index k = 0; k < strike_block_size; ++k) {
      carried[k] = row.scale * values[i][k] + row.from_next * carried[k];
      buffer[i][k] = carried[k] - values[i][k];
    }
  }
  for (Index i = 0; i < std::ssize(rows); ++i) {
    const ExerciseRow row = rows[i];
    FDPRICE_UNROLL(1)  // GCC does not vectorize the maximum in an unrolled loop
    for (Index k = 0; k < strike_block_size; ++k) {
      const double continued = buffer[i][k] + row.from_previous * carried[k];
      const double exercised = row.asset - cash[k];
      const double value = continued > exercised ? continued : exercised;
      carried[k] = value + values[i][k];
      values[i][k] = value;
    }
  }
}

}  // namespace

AmericanChainSolver::AmericanChainSolver(std::span<const double> spots,
                                         std::span<const double> times,
                                         std::span<const double> vols)
    : spots_(spots.begin(), spots.end()),
      times_(times.begin(), times.end()),
      precisions_(vols.size()),
      integrals_(vols.size()) {
  require(!vols.empty() && vols.size() == spots.size() * times.size(),
          "vols must have an entry for each time and spot");
  for (std::size_t i = 0; i < vols.size(); ++i) {
    precisions_[i] = 1 / (vols[i] * vols[i]);
    if (const std::size_t j = i % spots.size(); j > 0) {
      integrals_[i] =
          integrals_[i - 1] + (spots[j] - spots[j - 1]) * (precisions_[i] + precisions_[i - 1]) / 2;
    }
  }
}

std::vector<double> AmericanChainSolver::average_variances(std::span<const double> nodes,
                                                           const ExerciseLevel& level) const {
  const Index count = std::ssize(spots_);
  const Index row = std::lower_bound(times_.begin(), times_.end() - 1, level.time) - times_.begin();
  const double* precisions = precisions_.data() + row * count;
  const double* integrals = integrals_.data() + row * count;
  std::vector<double> variances(nodes.size());
  double previous_spot = 0;
  double previous_integral = 0;
  for (Index i = 0, j = 0; i + 1 < std::ssize(nodes); ++i) {
    const double spot = compute_level_spot(level, (nodes[i] + nodes[i + 1]) / 2);
    while (j + 1 < count && spots_[j + 1] < spot) ++j;
    const double offset = spot - spots_[j];
    const double slope = offset > 0 && j + 1 < count
                             ? (precisions[j + 1] - precisions[j]) / (spots_[j + 1] - spots_[j])
                             : 0;
    const double integral = integrals[j] + offset * (precisions[j] + slope * offset / 2);
    if (i > 0 && integral > previous_integral)
      variances[i] = (spot - previous_spot) / (integral - previous_integral);
    previous_spot = spot;
    previous_integral = integral;
  }
  return variances;
}

AmericanChainSolver::Values AmericanChainSolver::price(std::span<const double> nodes,
                                                       std::span<const ExerciseLevel> levels,
                                                       double sign,
                                                       std::span<const double> strikes) const {
  const Index size = std::ssize(nodes);
  const Index step_count = std::ssize(levels) - 1;
  const Index spot_node = std::ranges::find(nodes, 1.0) - nodes.begin();
  require(
      spot_node < size && std::ranges::adjacent_find(nodes, std::greater_equal{}) == nodes.end(),
      "nodes must be increasing, and contain 1");
  require(step_count > 0 && std::ranges::is_sorted(levels, {}, &ExerciseLevel::time),
          "levels must be two or more, in order of time");
  const FlushSubnormals flush;

  // Maps a row to its node, and a node to its row.
  const auto reorder = [&](Index i) { return sign > 0 ? size - 1 - i : i; };
  std::vector<double> to_previous(size);
  std::vector<double> to_next(size);
  std::vector<double> half_widths(size);
  for (Index i = 1; i + 1 < size; ++i) {
    const double before = std::abs(nodes[reorder(i)] - nodes[reorder(i - 1)]);
    const double after = std::abs(nodes[reorder(i + 1)] - nodes[reorder(i)]);
    to_previous[i] = 1 / (before * (before + after));
    to_next[i] = 1 / (after * (before + after));
    half_widths[i] = (before + after) / 4;
  }

  std::vector<ExerciseRow> all_rows(step_count * size);
  const auto get_rows = [&](Index step) { return std::span(all_rows).subspan(step * size, size); };
  std::vector<double> weights(size);
  std::vector<double> weight_buffer(size);
  weights[reorder(spot_node)] = 1;
  for (Index step = 0; step < step_count; ++step) {
    const ExerciseLevel& start = levels[step];
    const ExerciseLevel& end = levels[step + 1];
    const ExerciseLevel middle{.time = (start.time + end.time) / 2,
                               .growth = (start.growth + end.growth) / 2,
                               .paid = start.paid,
                               .escrow = (start.escrow + end.escrow) / 2};
    const std::vector<double> variances = average_variances(nodes, middle);
    const std::span rows = get_rows(step);
    double next_from_previous = 0;
    for (Index i = size - 1; i >= 0; --i) {
      const double x = nodes[reorder(i)];
      const double shifted = std::max(x - middle.paid, 0.0);
      const double diffusion =
          (end.time - start.time) / 2 * variances[reorder(i)] * shifted * shifted;
      const double previous = diffusion * to_previous[i];
      const double next = diffusion * to_next[i];
      const double inverse_pivot = 1 / (1 + previous + next * (1 - next_from_previous));
      next_from_previous = previous * inverse_pivot;
      rows[i] = {2 * inverse_pivot, next * inverse_pivot, next_from_previous,
                 sign * start.discount * compute_level_spot(start, x)};
    }
    advance_node_weights(rows, weights, weight_buffer);
  }

  Values result;
  const ExerciseLevel& expiry = levels.back();
  std::vector<StrikeBlock> values(size);
  std::vector<StrikeBlock> buffer(size);
  for (Index first = 0; first < std::ssize(strikes); first += strike_block_size) {
    const Index count = std::min(strike_block_size, std::ssize(strikes) - first);
    StrikeBlock block{};
    StrikeBlock european{};
    StrikeBlock cash{};
    std::ranges::copy(strikes.subspan(first, count), block.begin());
    for (Index i = 0; i < size; ++i) {
      const double spot = compute_level_spot(expiry, nodes[reorder(i)]);
      for (Index k = 0; k < strike_block_size; ++k) {
        values[i][k] = expiry.discount *
                       smooth_hinge(sign * (spot - block[k]), expiry.growth * half_widths[i]);
        european[k] += weights[i] * values[i][k];
      }
    }
    for (Index step = step_count - 1; step >= 0; --step) {
      for (Index k = 0; k < strike_block_size; ++k)
        cash[k] = sign * levels[step].discount * block[k];
      step_strike_block(get_rows(step), cash, values.data(), buffer.data());
    }
    const StrikeBlock& american = values[reorder(spot_node)];
    result.american.insert(result.american.end(), american.begin(), american.begin() + count);
    result.european.insert(result.european.end(), european.begin(), european.begin() + count);
  }
  return result;
}

}  // namespace fdprice::detail
