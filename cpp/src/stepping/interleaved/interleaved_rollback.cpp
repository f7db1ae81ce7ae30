#include "stepping/interleaved/interleaved_rollback.hpp"

#include "schemes/tr_bdf2.hpp"

namespace fdprice::detail {
namespace {

double* offset_adjoint(double* adjoint, Index offset) {
  return adjoint != nullptr ? adjoint + offset : nullptr;
}

/// Returns the distance from `values[at]` to the nearer obstacle.
double compute_obstacle_distance(const double* values, Obstacles bounds, Index at) {
  return std::min(bounds.floor != nullptr ? values[at] - bounds.floor[at] : HUGE_VAL,
                  bounds.ceiling != nullptr ? bounds.ceiling[at] - values[at] : HUGE_VAL);
}

}  // namespace

InterleavedSystem::RequiredArrays InterleavedRollback::get_required_arrays(int layer) const {
  const Layer& terms = get_request().problem->terms.layers[layer];
  const auto has_bound = [&](Side side) {
    return std::ranges::any_of(terms.bounds,
                               [side](const Bound& bound) { return bound.side == side; });
  };
  return {
      has_bound(Side::lower), has_bound(Side::upper),
      terms.income || terms.lower_wall || terms.upper_wall || get_request().properties->has_jumps};
}

void InterleavedRollback::assign_lanes(SharedState& shared, Index first_lane, Index lanes) {
  const Mesh& mesh = rollback_.slice().mesh;
  shared_ = &shared;
  copier_ = LaneCopier(shared.tape);
  first_lane_ = first_lane;
  lanes_ = lanes;
  nodes_ = mesh.size(0);
  columns_ = mesh.count_columns();
  first_row_ = (shared.shape.rows - nodes_) / 2 / rows_per_group * rows_per_group;
  states_.assign(rollback_.get_layer_count(), {});
  is_loaded_ = is_steady_ = false;
  lanes_are_new_ = true;
}

/// Calls `visit(start, window, line)` for each column, with its offset in the rollback's arrays,
/// its window in the system's arrays, and its index among the system's lines.
template <class Visitor>
void InterleavedRollback::for_each_column(const LaneState& state, Visitor&& visit) const {
  const InterleavedShape& shape = shared_->shape;
  for (Index column = 0, block = 0; column < columns_; ++block) {
    for (Index lane = 0; lane < lanes_ && column < columns_; ++lane, ++column) {
      visit(column * nodes_, state.window.shift_by(block * shape.get_block_size() + lane),
            block * shape.width + first_lane_ + lane);
    }
  }
}

bool InterleavedRollback::begin_step() {
  if (!is_steady_ || !rollback_.has_step()) return begin_changed_step();
  set_stage_weights(rollback_.begin_next_step(), 0);
  get_request().result->node_steps += node_steps_per_step_;
  return true;
}

bool InterleavedRollback::begin_changed_step() {
  const bool at_date = !rollback_.has_step();
  if (at_date || rollback_.needs_values_for_step()) unload_values();
  if (at_date && !rollback_.enter_interval()) {
    release_lanes();
    return false;
  }
  const Step step = rollback_.begin_next_step();
  const Field rate = rollback_.assemble_except_rate(step);
  set_stage_weights(step, *rate.view().data);
  if (rate.adjoint != nullptr) {
    shared_->tape->record([to = rate.adjoint, shift_adjoints = std::span(
                                                  shared_->shift_adjoint + first_lane_, lanes_)] {
      for (const double part : shift_adjoints) *to += part;
    });
  }

  const bool new_interval = std::exchange(lanes_are_new_, false) || at_date;
  if (new_interval) constraints_vary_ = false;
  node_steps_per_step_ = 0;
  for (const int layer : rollback_.get_active_layers()) {
    if (!is_loaded_) load_layer(layer, new_interval);
    load_matrix(layer);
    InterleavedSystem& system = shared_->systems[layer];
    if (system.floor.values != nullptr) {
      for_each_column(states_[layer], [&](Index, const LaneWindow&, Index line) {
        system.get_exercised_rows(line).rate = *rate.view().data;
      });
    }
    node_steps_per_step_ += 2 * nodes_ * columns_;
  }
  get_request().result->node_steps += node_steps_per_step_;
  is_loaded_ = true;
  is_steady_ = !rollback_.has_varying_matrices() && !rollback_.needs_values_for_step();
  return true;
}

void InterleavedRollback::set_stage_weights(const Step& step, double rate) {
  const auto stages = tr_bdf2(step);
  const double shift = 1 / stages[0].implicit;  // the same in both
  Index lane = first_lane_;
  do {
    for (const int stage : {0, 1}) {
      StageWeights& weights = shared_->stages[stage];
      weights.shift[lane] = shift + rate;
      weights.current_weight[lane] = shift * stages[stage].current;
      weights.previous_weight[lane] = shift * stages[stage].previous;
    }
  } while (lanes_ > 1 && ++lane < first_lane_ + lanes_);
  stage_times_ = {stages[0].time, stages[1].time};
}

/// Zeroes `current_weight` and `previous_weight`, so that later stages ignore these lanes' values.
void InterleavedRollback::release_lanes() {
  for (StageWeights& weights : shared_->stages) {
    std::fill_n(&weights.current_weight[first_lane_], lanes_, 0);
    std::fill_n(&weights.previous_weight[first_lane_], lanes_, 0);
  }
  for (int layer = 0; layer < rollback_.get_layer_count(); ++layer) {
    for_each_column(states_[layer], [&](Index, const LaneWindow&, Index line) {
      shared_->systems[layer].get_exercised_rows(line) = {};
    });
  }
}

/// Returns the nodes from wall to wall, starting at the end where an obstacle is more likely to
/// bind.
LaneWindow InterleavedRollback::compute_window(int layer) const {
  const Equation& equation = rollback_.equation(layer);
  const Index first = equation.active_range().first;
  const Index last = std::max(equation.active_range().last, first);
  const Index middle = columns_ / 2 * nodes_;
  const double* values = rollback_.slice().layers[layer].data();
  const bool reversed = compute_obstacle_distance(values, equation.obstacles(), middle + last) <
                        compute_obstacle_distance(values, equation.obstacles(), middle + first);
  const Index width = shared_->shape.width;
  return {first, last - first + 1,
          (first_row_ + (reversed ? last - first : 0)) * width + first_lane_,
          reversed ? -width : width};
}

void InterleavedRollback::load_layer(int layer, bool new_interval) {
  LaneState& state = states_[layer];
  InterleavedSystem& system = shared_->systems[layer];
  if (new_interval) {
    rollback_.evaluate_constraints(layer);
    state.varies = rollback_.has_varying_constraints(layer);
    constraints_vary_ |= state.varies;
    clear_source(layer);
    move_window(layer, compute_window(layer));
    if (!state.varies) load_constraints(layer);
  }
  if (!state.varies) rollback_.apply_fixed_values(layer);
  const Field values = Evaluator::get_layer(rollback_.slice(), layer);
  for_each_column(state, [&](Index start, const LaneWindow& window, Index line) {
    copier_.copy_in(values.view().data + start, offset_adjoint(values.adjoint, start), window,
                    system.current);
    ExercisedRows& region = system.get_exercised_rows(line);
    region.first = region.first_free = first_row_;
    region.end = first_row_ + window.size;
  });
  state.loaded = system.in_use = true;
}

/// Zeroes the rows of the old window.
void InterleavedRollback::move_window(int layer, const LaneWindow& window) {
  LaneState& state = states_[layer];
  if (window == state.window) return;
  InterleavedSystem& system = shared_->systems[layer];
  if (state.loaded) {
    for (Index lane = 0; lane < lanes_; ++lane) {
      for (const Interleaved band : {system.lower, system.centre, system.upper}) {
        copier_.fill(0, state.window.shift_by(lane), band);
      }
    }
    for_each_column(state, [&](Index, const LaneWindow& old, Index) {
      for (const Interleaved array : {system.floor, system.ceiling, system.current}) {
        if (array.values != nullptr) copier_.fill(0, old, array);
      }
    });
  }
  // The rows hold neither an obstacle nor `unbounded`, so set the flags to force a reload.
  state = {.window = window, .varies = state.varies, .has_floor = true, .has_ceiling = true};
}

void InterleavedRollback::load_matrix(int layer) {
  const Equation& equation = rollback_.equation(layer);
  LaneState& state = states_[layer];
  if (std::exchange(state.matrix_version, equation.matrix_version) == equation.matrix_version)
    return;
  InterleavedSystem& system = shared_->systems[layer];
  const Bands& bands = equation.terms.bands[0];
  double* bands_adjoint = equation.adjoints.bands;
  const bool reversed = state.window.stride < 0;
  for (Index lane = 0; lane < lanes_; ++lane) {
    const LaneWindow window = state.window.shift_by(lane);
    copier_.copy_in(bands.lower.data(), bands_adjoint, window,
                    reversed ? system.upper : system.lower);
    copier_.copy_in(bands.upper.data(), offset_adjoint(bands_adjoint, nodes_), window,
                    reversed ? system.lower : system.upper);
    copier_.copy_in(bands.centre.data(), offset_adjoint(bands_adjoint, 2 * nodes_), window,
                    system.centre);
  }
  for_each_column(state, [&](Index, const LaneWindow&, Index line) {
    system.get_exercised_rows(line).first_free = first_row_;
  });
}

void InterleavedRollback::load_obstacle(const LaneState& state, const double* obstacle,
                                        double* adjoint, Interleaved to, double absent) {
  for_each_column(state, [&](Index start, const LaneWindow& window, Index) {
    obstacle != nullptr
        ? copier_.copy_in(obstacle + start, offset_adjoint(adjoint, start), window, to)
        : copier_.fill(absent, window, to);
  });
}

void InterleavedRollback::load_constraints(int layer) {
  const Equation& equation = rollback_.equation(layer);
  const Equation::Adjoints& adjoints = equation.adjoints;
  LaneState& state = states_[layer];
  InterleavedSystem& system = shared_->systems[layer];
  if (!equation.source().empty()) {
    const auto [first, end] = equation.get_free_range(0);
    for_each_column(
        state, [&, first = first, end = end](Index start, const LaneWindow& window, Index) {
          copier_.copy_in(&equation.source()[start], offset_adjoint(adjoints.source, start),
                          window.get_subrange(first, end), system.source);
        });
    state.has_source = system.has_source = true;
  }
  if (system.floor.values == nullptr) return;

  const auto [floor, ceiling] = equation.obstacles();
  if (std::exchange(state.obstacles_version, equation.obstacles_version) !=
      equation.obstacles_version) {
    if (std::exchange(state.has_floor, floor != nullptr) || floor != nullptr) {
      load_obstacle(state, floor, adjoints.floor, system.floor, -unbounded);
    }
    if (system.ceiling.values != nullptr &&
        (std::exchange(state.has_ceiling, ceiling != nullptr) || ceiling != nullptr)) {
      load_obstacle(state, ceiling, adjoints.ceiling, system.ceiling, unbounded);
    }
    system.bounds_have_adjoints |= adjoints.floor != nullptr || adjoints.ceiling != nullptr;
  }
  const bool locates_boundary =
      floor != nullptr && rollback_.locates_free_boundary(layer) && !rollback_.is_theta_step();
  for_each_column(state,
                  [&, has_ceiling = ceiling != nullptr](Index, const LaneWindow&, Index line) {
                    ExercisedRows& region = system.get_exercised_rows(line);
                    region.first_free = first_row_;
                    region.has_ceiling = has_ceiling;
                    region.locates_boundary = locates_boundary;
                  });
}

void InterleavedRollback::clear_source(int layer) {
  LaneState& state = states_[layer];
  if (!std::exchange(state.has_source, false)) return;
  for_each_column(state, [&](Index, const LaneWindow& window, Index) {
    copier_.fill(0, window, shared_->systems[layer].source);
  });
}

void InterleavedRollback::update_constraints(int stage, int layer) {
  if (layer == 0) rollback_.advance_to(stage_times_[stage]);
  if (layer >= rollback_.get_layer_count() || !states_[layer].varies) return;
  if (rollback_.equation(layer).reads_layers()) {
    for (int earlier = 0; earlier < layer; ++earlier) unload_values(earlier);
  }
  rollback_.evaluate_constraints(layer);
  load_constraints(layer);
  set_wall_sources(stage, layer);
}

/// A wall's row of the operator is zero, so the row would keep its value. Sets the source that
/// gives it the new fixed value.
void InterleavedRollback::set_wall_sources(int stage, int layer) {
  const Equation& equation = rollback_.equation(layer);
  const ActiveRange& active_range = equation.active_range();
  LaneState& state = states_[layer];
  InterleavedSystem& system = shared_->systems[layer];
  const StageWeights& weights = shared_->stages[stage];
  const double shift = weights.shift[first_lane_];
  const double current_weight = weights.current_weight[first_lane_];
  const double previous_weight = weights.previous_weight[first_lane_];
  for (const Side side : {Side::lower, Side::upper}) {
    const bool lower = side == Side::lower;
    if ((lower ? active_range.lower : active_range.upper) == nullptr ||
        active_range.first >= active_range.last)
      continue;
    state.has_source = system.has_source = true;
    for_each_column(state, [&](Index start, const LaneWindow& window, Index) {
      const Index at = window.offset + (lower ? 0 : (window.size - 1) * window.stride);
      const Index entry = equation.find_wall_index(side, start / nodes_);
      system.source.values[at] = shift * equation.fixed_values()[entry] -
                                 current_weight * system.current.values[at] -
                                 (stage == 0 ? 0 : previous_weight * system.previous.values[at]);
      if (shared_->tape == nullptr) return;
      shared_->tape->record([=, source_adjoint = system.source.adjoint + at,
                             wall_adjoint = equation.adjoints.fixed_values + entry,
                             current_adjoint = system.current.adjoint + at,
                             previous_adjoint = system.previous.adjoint + at] {
        const double adjoint = std::exchange(*source_adjoint, 0);
        *wall_adjoint += shift * adjoint;
        *current_adjoint -= current_weight * adjoint;
        *previous_adjoint -= previous_weight * adjoint;
      });
    });
  }
}

void InterleavedRollback::solve_lcp(int stage, int layer) {
  if (layer >= rollback_.get_layer_count() || !states_[layer].loaded) return;
  const Equation& equation = rollback_.equation(layer);
  InterleavedSystem& system = shared_->systems[layer];
  const StageWeights& weights = shared_->stages[stage];
  const double shift = weights.shift[first_lane_];
  for_each_column(states_[layer], [&](Index start, const LaneWindow& window, Index line) {
    if (system.get_inexactness(line) == 0) return;
    const double accuracy = get_request().plan->compute_solver_tolerance(1 / shift);
    if (!(system.get_inexactness(line) > accuracy)) return;
    std::vector<double>& right_side = shared_->right_side;
    right_side.assign(nodes_, 0);
    shared_->solution.resize(nodes_);
    for (Index i = 0, at = window.offset; i < window.size; ++i, at += window.stride) {
      double sum = weights.current_weight[first_lane_] * system.current.values[at];
      if (stage > 0) sum += weights.previous_weight[first_lane_] * system.previous.values[at];
      if (system.has_source) sum += system.source.values[at];
      right_side[window.first_node + i] = sum / shift;
    }
    shared_->exact_solver.solve_line(equation.terms.bands[0], shift, right_side.data(),
                                     equation.obstacles().offset_by(start), accuracy,
                                     shared_->solution.data(), rollback_.monitor());
    window.get_span(system.next).assign(&shared_->solution[window.first_node]);
    system.invalidate_boundary(line);
  });
}

void InterleavedRollback::unload_values() {
  is_steady_ = false;
  if (!std::exchange(is_loaded_, false)) return;
  for (int layer = 0; layer < rollback_.get_layer_count(); ++layer) unload_values(layer);
}

void InterleavedRollback::unload_values(int layer) {
  if (!states_[layer].loaded) return;
  Slice& slice = rollback_.slice();
  double* adjoint = nullptr;
  if (shared_->tape != nullptr)
    adjoint = slice.adjoints[layer] = shared_->tape->allocate_zeros(nodes_ * columns_);
  for_each_column(states_[layer], [&](Index start, const LaneWindow& window, Index) {
    copier_.copy_out(shared_->systems[layer].current, window, &slice.layers[layer][start],
                     offset_adjoint(adjoint, start));
  });
  rollback_.apply_fixed_values(layer);
}

}  // namespace fdprice::detail
