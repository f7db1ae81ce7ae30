#include "pricing/forward/chain_solver.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/subnormals.hpp"
#include "discretization/readout.hpp"

namespace fdprice::detail {
namespace {

// The error estimate also uses strikes this many standard deviations to either side, in case the
// error crosses zero at the option's own. This is about one cell of a single option's coarsest
// grid.
constexpr double neighbour_std_devs = 0.2;

/// Uses four independent accumulators, to hide the latency of the additions.
double compute_inner_product(std::span<const double> a, const double* b) {
  std::array<double, 4> sums{};
  std::size_t i = 0;
  for (; i + sums.size() <= a.size(); i += sums.size()) {
    for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += a[i + k] * b[i + k];
  }
  for (; i < a.size(); ++i) sums[0] += a[i] * b[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/// Calls `visit(i, j)` for each first derivative, where j is negative, and each second.
template <class Visitor>
void for_each_derivative(int factors, Visitor&& visit) {
  for (int i = 0; i < factors; ++i) {
    for (int j = -1; j <= i; ++j) visit(i, j);
  }
}

}  // namespace

void ChainSolver::solve(const SolveRequest& request, const Terms& terms, bool greeks,
                        std::span<ChainEntry> entries) {
  [[maybe_unused]] const FlushSubnormals flush;
  evaluator_.apply_options(*request.method);
  derivative_orders_.assign(1, {});
  for_each_derivative(greeks ? request.properties->factor_count : 0, [&](int i, int j) {
    ++derivative_orders_.emplace_back()[i];
    if (j >= 0) ++derivative_orders_.back()[j];
  });
  Rollforward rollforward(request, std::ssize(derivative_orders_) + (greeks ? 1 : 0), thread_pool_,
                          monitor_);
  initialize_weights(request, rollforward);

  auto entry = entries.begin();
  for (int date = Timeline::theta_step + 1; entry != entries.end(); ++date) {
    rollforward.advance_to_date(date, plan_.build_steps(date, request.refinement));
    if (plan_.find_date_index(entry->expiry) != date) continue;
    gather_weights(request, date, rollforward);
    for (; entry != entries.end() && plan_.find_date_index(entry->expiry) == date; ++entry) {
      read_entry(terms, *entry);
      entry->grid.node_steps = rollforward.node_steps();
    }
  }
}

/// Sets today's weights, and takes the short theta step if theta is a finite difference in time.
void ChainSolver::initialize_weights(const SolveRequest& request, Rollforward& rollforward) {
  const Index theta = std::ssize(derivative_orders_);
  const bool has_theta = rollforward.mesh().count_columns() > theta;
  const std::vector<Step> steps = plan_.build_steps(Timeline::theta_step, request.refinement);
  for (Index column = 0; column < theta; ++column)
    rollforward.add_readout_weights(column, derivative_orders_[column], 1);
  if (steps.empty()) {
    if (has_theta) rollforward.add_theta_from_equation(theta);
    return;
  }
  if (has_theta) rollforward.add_readout_weights(theta, {}, -1 / steps.front().length());
  rollforward.advance_to_date(Timeline::theta_step, steps);
  if (has_theta) rollforward.add_readout_weights(theta, {}, 1 / steps.front().length());
}

/// Copies the weights to `weights_`, summed over the axes on which the payoffs do not depend.
void ChainSolver::gather_weights(const SolveRequest& request, int date, Rollforward& rollforward) {
  const Mesh& mesh = rollforward.mesh();
  const bool marginal =
      (request.properties->contract_dependencies & dependency::grid & ~dependency::axis(0)) == 0;
  payoff_.context = rollforward.context();
  payoff_.mesh = mesh;
  payoff_.mesh.rank = payoff_.mesh.factors = marginal ? 1 : mesh.factors;
  const Index size = payoff_.mesh.count_nodes();
  weights_.assign((mesh.count_columns() + 2) * size, 0);
  for (Index column = 0; column < mesh.count_columns(); ++column) {
    double* sums = &weights_[column * size];
    for (Index line = 0; line < mesh.count_nodes(); line += size)
      std::transform(sums, sums + size, &rollforward.column(column)[line], sums, std::plus{});
  }
  add_neighbour_weights(request, date);
}

/// Shifts the value's weights down and up the first axis, to price the neighbouring strikes.
void ChainSolver::add_neighbour_weights(const SolveRequest& request, int date) {
  const QuantileBounds& quantiles = request.plan->quantiles;
  const auto& sample =
      std::ranges::upper_bound(quantiles.samples, date, {}, &QuantileBounds::Sample::date)[-1];
  const double std_dev = std::min(sample.distance[near_below][0], sample.distance[near_above][0]);
  // With jumps, every sample holds the quantiles of the last expiry, so scale by sqrt(time).
  const double time_scale =
      request.properties->has_jumps ? std::sqrt(sample.time / request.plan->context.expiry) : 1;
  const Mesh& mesh = payoff_.mesh;
  const Index size = mesh.count_nodes();
  for (const int side : {0, 1}) {
    const double shift = (side == 0 ? -1 : 1) * neighbour_std_devs * time_scale * std_dev;
    const Field target = evaluator_.apply_elementwise(
        quantiles.logarithmic[0] ? Operation::multiply : Operation::add,
        evaluator_.get_positions(mesh, 0),
        Field(quantiles.logarithmic[0] ? std::exp(shift) : shift), mesh, Sampling::pointwise);
    interpolator_.resample_transposed(mesh, 0, {0, mesh.size(0) - 1}, weights_.data(),
                                      target.view(),
                                      &weights_[weights_.size() - (2 - side) * size]);
  }
}

void ChainSolver::read_entry(const Terms& terms, ChainEntry& entry) {
  const Index size = payoff_.mesh.count_nodes();
  payoff_.context.row = entry.row;
  payoff_.context.expiry = entry.expiry;
  payoff_.layers.resize(1);
  payoff_.layers[0].assign(size, 0);
  for (const Event& event : terms.events)
    update_layer(0, get_formula(event), payoff_, evaluator_, Sampling::averaged);
  const std::vector<double>& payoff = payoff_.layers[0];
  sums_.resize(weights_.size() / size);
  for (Index column = 0; column < std::ssize(sums_); ++column)
    sums_[column] = compute_inner_product(payoff, &weights_[column * size]);
  monitor_.add_work(size);

  GridResult& grid = entry.grid = {.value = sums_.front()};
  grid.neighbours = {sums_.end()[-2], sums_.back()};
  preserve_sign(payoff, entry.scale, grid);
  if (derivative_orders_.size() == 1) return;
  auto sum = sums_.begin();
  for_each_derivative(plan_.properties().factor_count, [&](int i, int j) {
    ++sum;
    if (j < 0) grid.gradient[i] = *sum;
    if (j >= 0) grid.hessian[i][j] = grid.hessian[j][i] = *sum;
  });
  grid.theta = *++sum;
}

}  // namespace fdprice::detail
