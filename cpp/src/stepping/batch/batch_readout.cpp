#include "stepping/batch/batch_readout.hpp"

#include <cmath>
#include <utility>

#include "core/stencil.hpp"
#include "stepping/batch/float_rounding.hpp"

namespace fdprice::detail {

template <class Real>
void BatchReadout<Real>::read_result(int lane, const BatchEquation<Real>& equation,
                                     const BatchStepper<Real>& stepper) {
  is_today_regular(lane, equation) ? read_from_rows(lane, equation, stepper)
                                   : read_from_slice(lane, equation);
}

template <class Real>
bool BatchReadout<Real>::is_today_regular(int lane, const BatchEquation<Real>& equation) const {
  const SolveContext& solve_context = workspace_.get_solve_context(lane);
  const SolveRequest& request = solve_context.get_request();
  const Index node = workspace_.get_today_node(lane);
  const NodeRange free = equation.get_free_nodes(lane);
  if (request.frozen || request.program->has_theta_step || solve_context.get_step_count() == 0 ||
      node <= free.first || node + 1 >= free.end)
    return false;
  const Index row = workspace_.get_first_row(lane) + node;
  const BatchArray<Real>& values = evaluator_.layers.back();
  const auto touches = [&](const BatchArray<Real>& obstacle, LaneMask lanes) {
    return has_lane(lanes, lane) && (values.at(row - 1, lane) == obstacle.at(row - 1, lane) ||
                                     values.at(row, lane) == obstacle.at(row, lane) ||
                                     values.at(row + 1, lane) == obstacle.at(row + 1, lane));
  };
  return !touches(equation.floor, equation.floor_lanes) &&
         !touches(equation.ceiling, equation.ceiling_lanes);
}

template <class Real>
void BatchReadout<Real>::read_from_rows(int lane, const BatchEquation<Real>& equation,
                                        const BatchStepper<Real>& stepper) {
  SolveContext& solve_context = workspace_.get_solve_context(lane);
  const SolveRequest& request = solve_context.get_request();
  const BatchArray<Real>& values = evaluator_.layers.back();
  const BatchArray<Real> nodes = workspace_.get_nodes(0);
  const Index first_row = workspace_.get_first_row(lane);
  const Index end_row = first_row + workspace_.get_node_count(lane);
  const Index row = first_row + workspace_.get_today_node(lane);
  const auto read = [lane](const BatchArray<Real>& array, Index at) -> double {
    return array.at(at, lane);
  };

  const double level = read(nodes, row);
  const double below = level - read(nodes, row - 1);
  const double above = read(nodes, row + 1) - level;
  const double value = read(values, row);
  const double slope_below = (value - read(values, row - 1)) / below;
  const double slope_above = (read(values, row + 1) - value) / above;
  const double inverse_span = 1 / (below + above);
  const double delta = (slope_below * above + slope_above * below) * inverse_span;
  const double inverse_area = 4 * inverse_span * inverse_span;
  GridResult& grid = *request.result;
  grid.gradient[0] = discard_rounding(delta, 2 * std::abs(value) * inverse_span);
  grid.hessian[0][0] =
      discard_rounding(2 * (slope_above - slope_below) * inverse_span,
                       4 * (std::abs(value) + std::abs(delta * level)) * inverse_area);
  const double spacing = std::min(below, above);
  // NOLINTNEXTLINE(misc-const-correctness): it changes where `Real` is `float`
  double gamma_noise_factor = 1 / (spacing * spacing);
  if constexpr (std::is_same_v<Real, float>) {
    // The last stage's equation gives the same second difference, mostly with far less rounding.
    const double lower = read(equation.lower, row);
    const double upper = read(equation.upper, row);
    const double inverse_diffusion = 2 / (lower * below * below + upper * above * above);
    const double factor = 2 * stepper.get_last_shift(lane) * inverse_diffusion;
    if (factor < gamma_noise_factor) {
      gamma_noise_factor = factor;
      const double rate = read(equation.rate, row) + read(equation.rate_offset, row);
      grid.hessian[0][0] = (stepper.compute_time_derivative(row, lane) + rate * value -
                            delta * (upper * above - lower * below)) *
                           inverse_diffusion;
    }
  }
  // In `float`, the node is today's level rounded.
  grid.value = value + delta * (solve_context.get_moving_mesh().get_today_point()[0] - level);
  grid.neighbours = {read(values, std::max(row - request.refinement, first_row)),
                     read(values, std::min(row + request.refinement, end_row - 1))};
  for (const Bound* bound :
       solve_context.get_constraints(solve_context.get_layer_count() - 1).bounds) {
    const double obstacle = evaluate(bound->value, solve_context.slice().context,
                                     solve_context.get_moving_mesh().get_today_point());
    if (bound->side == Side::lower) grid.floor = std::max(grid.floor, obstacle);
    if (bound->side == Side::upper) grid.ceiling = std::min(grid.ceiling, obstacle);
  }
  if (may_change_sign(grid.value, request.plan->scale)) {
    double minimum = value;
    for (Index i = first_row; i < end_row; ++i) minimum = std::min(minimum, read(values, i));
    preserve_sign({&minimum, 1}, request.plan->scale, grid);
  }
  const LocalEquation local_equation = solve_context.complete_greeks(false);
  if constexpr (std::is_same_v<Real, float>)
    estimate_float_rounding(request, local_equation, level, spacing, gamma_noise_factor);

  if (Tape* tape = workspace_.tape()) {
    tape->record([adjoint = values.adjoint + row * values.stride + lane] { *adjoint += 1; });
    solve_context.record_start_gradients();
  }
}

template <class Real>
void BatchReadout<Real>::unround_today_node(int lane) {
  SolveContext& solve_context = workspace_.get_solve_context(lane);
  const Index node = workspace_.get_today_node(lane);
  std::vector<double>& nodes = solve_context.slice().mesh.axes[0];
  std::vector<double>& values = solve_context.slice().layers.back();
  if (node + 1 == std::ssize(nodes)) return;
  const double slope = (values[node + 1] - values[node - 1]) / (nodes[node + 1] - nodes[node - 1]);
  const double level = solve_context.get_moving_mesh().get_today_point()[0];
  values[node] += slope * (level - std::exchange(nodes[node], level));
}

template <class Real>
void BatchReadout<Real>::read_from_slice(int lane, const BatchEquation<Real>& equation) {
  constexpr bool is_float = std::is_same_v<Real, float>;
  SolveContext& solve_context = workspace_.get_solve_context(lane);
  const int layer = solve_context.get_layer_count() - 1;
  const ActiveConstraints& constraints = solve_context.get_constraints(layer);
  evaluator_.load_slice(lane);
  if (is_float && workspace_.get_today_node(lane) > 0) unround_today_node(lane);

  // The arrays' obstacles hold the walls' values, and in `float` they are rounded. They are then
  // evaluated again, and the values that rest on them follow.
  const auto load_obstacle = [&](Side side, const BatchArray<Real>& array,
                                 LaneMask lanes) -> const double* {
    if (!has_lane(lanes, lane)) return nullptr;
    std::vector<double>& line = obstacle_lines_[static_cast<std::size_t>(side)];
    if (!is_float && !constraints.has_walls()) {
      workspace_.gather({array.data, array.stride}, lane, line);
      return line.data();
    }
    constraints.evaluate_obstacle(side, solve_context.slice(), workspace_.evaluator(), line);
    double* values = solve_context.slice().layers[layer].data();
    const auto [first, end] = equation.get_free_nodes(lane);
    const Index first_row = workspace_.get_first_row(lane);
    for (Index node = first; is_float && node < end; ++node)
      if (evaluator_.layers[layer].at(first_row + node, lane) == array.at(first_row + node, lane))
        values[node] = line[node];
    return line.data();
  };
  solve_context.read_result({load_obstacle(Side::lower, equation.floor, equation.floor_lanes),
                             load_obstacle(Side::upper, equation.ceiling, equation.ceiling_lanes)},
                            solve_context.is_floor_static(layer) && !constraints.layer->income);
  if constexpr (is_float) {
    const GridResult& grid = *solve_context.get_request().result;
    const bool is_exercised =
        grid.touches_obstacle && grid.hessian[0][0] == 0 && grid.theta == 0 &&
        std::abs(grid.value - grid.floor) <= relative_rounding * std::abs(grid.value);
    if (is_exercised || solve_context.get_step_count() == 0)
      return;  // it was evaluated in `double`
    const std::vector<double>& nodes = solve_context.slice().mesh.axes[0];
    const double level = solve_context.get_moving_mesh().get_today_point()[0];
    const Index node = std::clamp<Index>(find_nearest_node(nodes, level), 1, std::ssize(nodes) - 2);
    const double spacing = std::min(nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]);
    estimate_float_rounding(solve_context.get_request(),
                            solve_context.compute_local_equation(level), level, spacing,
                            1 / (spacing * spacing));
  }
}

template class BatchReadout<float>;
template class BatchReadout<double>;

}  // namespace fdprice::detail
