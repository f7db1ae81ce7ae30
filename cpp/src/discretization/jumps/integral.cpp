#include "discretization/jumps/integral.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/kernels/kernels.hpp"
#include "core/require.hpp"
#include "planning/validation/validation.hpp"

namespace fdprice::detail {
namespace {

// Points of the uniform grid beyond the outermost nodes, so that each node has a centred cubic.
constexpr Index margin = 2;
// The integral over a line costs about as much as this many plain passes over it.
constexpr Index passes_per_line = 4;

/// The cubic's weights on the points -1, 0, 1 and 2, at t from 0 to 1.
std::array<double, 4> compute_cubic_weights(double t) {
  const double outer = t * (t - 1) * (1.0 / 6);
  const double inner = (t + 1) * (t - 2) / 2;
  return {outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)};
}

/// The weights at `x`, which lies between the node `next` and the one before it, or beyond an end.
Interpolator::Weights compute_weights_before(Index next, const std::vector<double>& nodes, double x,
                                             const Interpolator& interpolator) {
  const Index count = std::ssize(nodes);
  if (next > 0 && next < count) return interpolator.compute_cell_weights(next - 1, x);
  const Index left = next == 0 ? 0 : count - 2;
  const double fraction = (x - nodes[left]) / (nodes[left + 1] - nodes[left]);
  if (next == 0) return {0, {1 - fraction, fraction, 0, 0}};
  return {count - 4, {0, 0, 1 - fraction, fraction}};
}

/// Rounds down, for a number that fits an index. Without SSE4, std::floor is a call.
Index floor_to_index(double x) {
  const auto truncated = static_cast<Index>(x);
  return truncated - (static_cast<double>(truncated) > x ? 1 : 0);
}

}  // namespace

/// Converts `positions` on the uniform grid to the factor's levels, in place.
void JumpIntegral::to_levels(std::vector<double>& positions) const {
  for (double& x : positions) x = origin_ + spacing_ * x;
  get_kernels().exponentiate(positions.data(), std::ssize(positions));
}

void JumpIntegral::prepare_weights(std::span<const Jump> jumps, const EvaluationContext& context,
                                   std::span<const double> nodes, double spot, double spacing,
                                   std::array<bool, 2> flat, double accuracy) {
  nodes_.assign(nodes.begin(), nodes.end());
  spacing_ = spacing;
  flat_ = flat;
  // Points are counted from the spot, so that neither the grid's width nor its unit moves them.
  origin_ =
      std::log(spot) + spacing * (std::floor(std::log(nodes.front() / spot) / spacing) - margin);
  positions_.resize(nodes.size());
  std::ranges::transform(nodes, positions_.begin(),
                         [&](double x) { return (std::log(x) - origin_) / spacing; });
  require(positions_.back() >= 0 && positions_.back() < max_points,
          "a volatility or an intensity of jumps is too large for any grid to cover");
  size_ = static_cast<Index>(positions_.back()) + margin + 1;
  levels_.resize(size_);
  std::iota(levels_.begin(), levels_.end(), 0.0);
  to_levels(levels_);

  measure_.sample_density(jumps, context,
                          {spacing, spacing * static_cast<double>(size_), accuracy});
  set_jump_weights();
  set_tail_weights();
  convolution_.set_weights(weights_, size_);
  set_average_weights();
  set_interpolation_weights();

  drifts_.resize(nodes.size());
  flat_ = {};
  apply_to_line(nodes_.data(), drifts_.data());
  flat_ = flat;
  for (std::size_t i = 0; i < nodes.size(); ++i) drifts_[i] /= nodes[i];
  // Only now: on a wide grid, the FFT's rounding error from the highest levels would dominate the
  // lowest drifts.
  convolution_.use_fft_if_cheaper(scratch_[0].convolution);
}

void JumpIntegral::set_jump_weights() {
  const Index max_offset = size_ + 2;
  weights_.assign(2 * max_offset + 1, 0);
  double* weight = &weights_[max_offset];
  far_ = {};
  std::array<double, 3> moments{};  // the second to the fourth of the small jumps, in spacings
  for (const auto& [size, rate] : measure_.atoms()) {
    const double m = size / spacing_;
    if (std::abs(m) < 1) {
      moments = {moments[0] + rate * m * m, moments[1] + rate * m * m * m,
                 moments[2] + rate * m * m * m * m};
    } else if (std::abs(m) < static_cast<double>(size_)) {
      const Index below = floor_to_index(m);
      for (Index i = below - 1;
           const double fraction : compute_cubic_weights(m - static_cast<double>(below)))
        weight[i++] += rate * fraction;
    } else {
      far_[m > 0 ? 1 : 0][0] += rate;
      far_[m > 0 ? 1 : 0][1] += rate * std::exp(size);
    }
  }
  // Diffusion leaves out the skew and the kurtosis of the small jumps. Differences restore them.
  variance_ = moments[0] * spacing_ * spacing_;
  for (const Index side : {-1, 1}) {
    const double skew = static_cast<double>(side) * moments[1] / 12;
    weight[side] += -2 * skew - moments[2] / 6;
    weight[2 * side] += skew + moments[2] / 24;
  }
  weight[0] = 0;
  intensity_ = std::accumulate(weights_.begin(), weights_.end(), far_[0][0] + far_[1][0]);
}

void JumpIntegral::set_tail_weights() {
  const Index max_offset = std::ssize(weights_) / 2;
  for (const int end : {0, 1}) {
    const Index outward = end == 0 ? -1 : 1;
    auto [rate, growth] = far_[end];
    Tail& tail = tails_[end];
    tail.rate.resize(size_);
    tail.level.resize(size_);
    growths_.resize(max_offset + 1);
    for (Index length = 0; length <= max_offset; ++length)
      growths_[length] = static_cast<double>(outward * length) * spacing_;
    get_kernels().exponentiate(growths_.data(), max_offset + 1);
    Index unreachable_count = 0;  // points from which no jump leaves by this end
    // `length` is that of the shortest jump that leaves the grid from `point`.
    for (Index length = max_offset; length > 0; --length) {
      const double weight = weights_[max_offset + outward * length];
      rate += weight;
      growth += weight * growths_[length];
      if (length > size_) continue;
      const Index point = end == 0 ? length - 1 : size_ - length;
      tail.rate[point] = rate;
      tail.level[point] = growth * levels_[point];
      if (rate == 0 && growth == 0) unreachable_count = size_ + 1 - length;
    }
    tail.first = end == 0 ? 0 : unreachable_count;
    tail.end = end == 0 ? size_ - unreachable_count : size_;
  }
}

/// Each point of the uniform grid gets the integral of the value against that point's cubic basis
/// function.
void JumpIntegral::set_average_weights() {
  const Index count = std::ssize(nodes_);
  // Cell c, from point c to c + 1, touches the points c - 1 to c + 2. Points come in order.
  Index below = 0;
  Index above = 0;
  const auto find_node_after = [&](Index point, Index& node) {
    while (node < count && positions_[node] <= static_cast<double>(point)) ++node;
    return node;
  };
  averaging_.set_sparsity(size_, [&](Index point) {
    const Index first = std::clamp<Index>(find_node_after(point - 2, below) - 2, 0, count - 4);
    return std::pair{first, std::clamp(find_node_after(point + 2, above) + 2, first + 4, count)};
  });

  // Both cubics are smooth between the points and the nodes, so two Gauss points serve each piece.
  constexpr std::array gauss{0.21132486540518713, 0.7886751345948129};
  pieces_.clear();
  Index node = 0;
  for (Index cell = -2; cell <= size_; ++cell) {
    const auto start = static_cast<double>(cell);
    double from = 0;
    for (; node < count && positions_[node] < start + 1; ++node) {
      const double to = positions_[node] - start;
      if (to > from) pieces_.push_back({cell, node, std::exchange(from, to), to});
    }
    pieces_.push_back({cell, node, from, 1});
  }
  const auto abscissa = [&](const Piece& piece, int i) {
    return piece.from + (piece.to - piece.from) * gauss[i];
  };
  sample_levels_.clear();
  for (const Piece& piece : pieces_) {
    for (const int i : {0, 1})
      sample_levels_.push_back(static_cast<double>(piece.cell) + abscissa(piece, i));
  }
  to_levels(sample_levels_);

  interpolator_.prepare_nodes(nodes_.data(), {0, count - 1});
  for (const double* level = sample_levels_.data(); const Piece& piece : pieces_) {
    const auto early = compute_weights_before(piece.next_node, nodes_, *level++, interpolator_);
    const auto late = compute_weights_before(piece.next_node, nodes_, *level++, interpolator_);
    const auto early_weights = compute_cubic_weights(abscissa(piece, 0));
    const auto late_weights = compute_cubic_weights(abscissa(piece, 1));
    const double weight = (piece.to - piece.from) / 2;
    for (Index k = 0; k < 4; ++k) {
      const Index point = piece.cell - 1 + k;
      if (point < 0 || point >= size_) continue;
      std::array<double, 4> sums;
      for (int j = 0; j < 4; ++j)
        sums[j] = early_weights[k] * early.coefficients[j] + late_weights[k] * late.coefficients[j];
      averaging_.add_to_row(point, early.first, weight, sums);
    }
  }
}

/// Each node interpolates the sums by a cubic in the level, which is exact for the forward price.
void JumpIntegral::set_interpolation_weights() {
  const auto next_point = [&](Index node) { return floor_to_index(positions_[node]) + 1; };
  interpolation_.set_sparsity(std::ssize(nodes_), [&](Index node) {
    const Index first = std::clamp<Index>(next_point(node) - 2, 0, size_ - 4);
    return std::pair{first, first + 4};
  });
  interpolator_.prepare_nodes(levels_.data(), {0, size_ - 1});
  for (Index node = 0; node < std::ssize(nodes_); ++node) {
    const auto weights =
        compute_weights_before(next_point(node), levels_, nodes_[node], interpolator_);
    interpolation_.add_to_row(node, weights.first, 1, weights.coefficients);
  }
}

void JumpIntegral::apply_to_line(const double* values, double* result) {
  apply_to_line(values, result, scratch_[0]);
}

void JumpIntegral::apply_to_lines(const double* values, Index lines, double* result,
                                  ThreadPool* thread_pool) {
  const Index count = std::ssize(nodes_);
  const auto work = [&](Index first, Index end, const auto&... /*unused*/) {
    for (Index line = first; line < end; ++line)
      apply_to_line(values + line * count, result + line * count, scratch_[first]);
  };
  if (thread_pool == nullptr || lines == 1) return work(0, lines);
  if (std::ssize(scratch_) < lines) scratch_.resize(lines);
  thread_pool->parallel_for(lines, passes_per_line * count, work);
}

void JumpIntegral::apply_to_line(const double* values, double* result, Scratch& scratch) const {
  double* uniform_values = reserve_scratch(scratch.uniform_values, averaging_.count_padded_rows());
  double* sums = reserve_scratch(scratch.sums, size_);
  double* at_nodes = reserve_scratch(scratch.at_nodes, interpolation_.count_padded_rows());
  averaging_.apply(values, uniform_values);
  convolution_.convolve_values(uniform_values, sums, scratch.convolution);
  for (const int end : {0, 1}) {
    const Index node = end == 0 ? 0 : std::ssize(nodes_) - 1;
    const Index next = end == 0 ? 1 : node - 1;
    const double slope =
        flat_[end] ? 0 : (values[node] - values[next]) / (nodes_[node] - nodes_[next]);
    const double intercept = values[node] - slope * nodes_[node];
    const Tail& tail = tails_[end];
    for (Index i = tail.first; i < tail.end; ++i)
      sums[i] += intercept * tail.rate[i] + slope * tail.level[i];
  }
  interpolation_.apply(sums, at_nodes);
  const double intensity = intensity_;
  for (std::size_t i = 0; i < nodes_.size(); ++i) result[i] = at_nodes[i] - intensity * values[i];
}

void JumpIntegral::apply_transposed(const double* weights, double* result) {
  Scratch& scratch = scratch_[0];
  std::vector<double>& sums = scratch.sums;
  sums.assign(size_, 0);
  for (std::size_t i = 0; i < nodes_.size(); ++i) result[i] = -intensity_ * weights[i];
  interpolation_.add_transposed(weights, sums.data());
  for (const int end : {0, 1}) {
    const Index node = end == 0 ? 0 : std::ssize(nodes_) - 1;
    const Index next = end == 0 ? 1 : node - 1;
    const Tail& tail = tails_[end];
    const double intercept_adjoint =
        std::inner_product(sums.begin(), sums.end(), tail.rate.begin(), 0.0);
    const double level_adjoint =
        std::inner_product(sums.begin(), sums.end(), tail.level.begin(), 0.0);
    const double rise_adjoint = flat_[end] ? 0
                                           : (level_adjoint - intercept_adjoint * nodes_[node]) /
                                                 (nodes_[node] - nodes_[next]);
    result[node] += intercept_adjoint + rise_adjoint;
    result[next] -= rise_adjoint;
  }
  // The transpose of a convolution is the same convolution on the reversed array.
  std::ranges::reverse(sums);
  double* uniform_values = reserve_scratch(scratch.uniform_values, size_);
  convolution_.convolve_values(sums.data(), uniform_values, scratch.convolution);
  std::reverse(uniform_values, uniform_values + size_);
  averaging_.add_transposed(uniform_values, result);
}

}  // namespace fdprice::detail
