// The part of one solve that every executor shares: its position in the program, its mesh, the
// events on its dates and the read-out. It takes no time steps.
#pragma once

#include <vector>

#include "discretization/free_boundary_greeks.hpp"
#include "discretization/moving_mesh.hpp"
#include "discretization/readout.hpp"
#include "expression/table.hpp"

namespace fdprice::detail {

class Recorder;

/// The dependencies by which a constraint changes between dates.
constexpr unsigned get_changing_dependencies(bool mesh_moves) {
  return dependency::time | dependency::layers | (mesh_moves ? dependency::axes : 0);
}

/// The bounds and the walls of a layer that act in the current interval.
struct ActiveConstraints {
  /// Selects the constraints of the interval that contains `slice.context.piece`.
  void update_for_interval(const Slice& slice);
  [[nodiscard]] bool has_walls() const {
    return active_range.lower != nullptr || active_range.upper != nullptr;
  }
  /// Whether they may change within the interval.
  [[nodiscard]] bool is_time_dependent(bool mesh_moves) const {
    return (dependencies & get_changing_dependencies(mesh_moves)) != 0;
  }
  /// Sets `obstacle` to the tightest of the bounds on `side` over the mesh, or clears it if there
  /// is none. Returns its adjoint.
  double* evaluate_obstacle(Side side, const Slice& slice, Evaluator& evaluator,
                            std::vector<double>& obstacle) const;

  const Layer* layer = nullptr;
  std::vector<const Bound*> bounds;
  ActiveRange active_range;
  /// The dependency mask of their values and of the layer's income.
  unsigned dependencies = 0;
  /// Relative to the previous interval.
  bool have_bounds_changed = false;
  /// False while the layer is zero because no rule has touched it. It then needs no steps.
  bool is_layer_active = false;
};

class SolveContext {
 public:
  using Kind = Program::Operation::Kind;

  /// Leaves the mesh and the arrays in `slice().layers` unset: the caller goes on to start
  /// `get_moving_mesh()`. The arguments must outlive the solve.
  void start(const SolveRequest& request, Evaluator& evaluator, Recorder* recorder = nullptr);

  /// Takes the next operation from the program. Returns null once only today's are left.
  const Program::Operation* pop_operation() {
    if (operation_index_ == request_->program->today_index) return nullptr;
    const Program::Operation& operation = request_->program->operations[operation_index_++];
    date_ = operation.date;
    return &operation;
  }
  /// Runs an operation on `slice()`.
  void run_operation(const Program::Operation& operation);
  /// Sets the context to the event's date, for an executor that applies the event to its own
  /// arrays.
  void begin_event(const Program::Operation& operation);

  [[nodiscard]] bool has_step() const { return completed_steps_ < steps_; }
  [[nodiscard]] int get_step_count() const { return steps_; }
  [[nodiscard]] const StepEnds& get_step_ends() const { return ends_; }
  /// Without a step for theta, the program's last step goes on to today. This is the time that it
  /// adds to this interval's last step.
  [[nodiscard]] double get_last_step_extension() const {
    return operation_index_ == request_->program->today_index ? timeline_->dates[date_ - 1].time
                                                              : 0;
  }
  /// The step that was last begun.
  [[nodiscard]] const Step& get_step() const { return step_; }
  /// Begins step `step_number` of the interval, counted from 1.
  void skip_to_step(int step_number);
  /// Moves the mesh and the context to a `time` in this interval.
  void advance_to(double time) {
    slice_.context.time = time;
    if (mesh_.is_moving()) mesh_.move_to(date_, slice_.context, slice_.mesh);
  }
  /// The mean drift of the nodes of an axis over `step`.
  View compute_mesh_velocity(int axis, const Step& step) {
    return mesh_.compute_velocity(axis, date_, slice_.context, step);
  }

  // The read-out, in solve_context_readout.cpp:
  /// Whether the interval that has just ended leaves only the step for theta.
  [[nodiscard]] bool is_theta_step_due() const {
    return date_ == Timeline::theta_step + 1 && request_->program->has_theta_step;
  }
  void record_theta_step();
  /// Applies today's events, and fills in the request's result. `obstacles` are the last layer's,
  /// and `has_subcell_boundary` says whether the steps located its free boundary between the nodes.
  void read_result(Obstacles obstacles, bool has_subcell_boundary);
  /// For one factor at a point between the walls, once the result has the value and its
  /// derivatives: takes theta from the equation unless `has_theta`, and estimates the time lag of a
  /// free boundary. Returns the equation at today's level.
  LocalEquation complete_greeks(bool has_theta);
  /// Propagates the result's gradient to the inputs that set today's levels.
  void record_start_gradients();
  /// The equation of one factor at `level`, today.
  [[nodiscard]] LocalEquation compute_local_equation(double level) const;
  /// Returns theta for one factor, from today's value, delta and gamma.
  [[nodiscard]] double compute_equation_theta(const GridResult& grid) const {
    return compute_local_equation(mesh_.get_today_point()[0])
        .compute_theta(grid.value, grid.gradient[0], grid.hessian[0][0]);
  }

  [[nodiscard]] const SolveRequest& get_request() const { return *request_; }
  [[nodiscard]] int get_layer_count() const { return static_cast<int>(slice_.layers.size()); }
  [[nodiscard]] Slice& slice() { return slice_; }
  [[nodiscard]] const Slice& slice() const { return slice_; }
  [[nodiscard]] MovingMesh& get_moving_mesh() { return mesh_; }
  [[nodiscard]] const MovingMesh& get_moving_mesh() const { return mesh_; }
  [[nodiscard]] const ActiveConstraints& get_constraints(int layer) const {
    return constraints_[layer];
  }
  /// Whether a layer's only bounds are floors that are constant on the mesh.
  [[nodiscard]] bool is_floor_static(int layer) const;
  [[nodiscard]] bool is_theta_step() const { return date_ == Timeline::theta_step; }

 protected:
  void advance_step() {
    ++completed_steps_;
    const double to = ends_.get_time_after(completed_steps_) -
                      (completed_steps_ == steps_ ? get_last_step_extension() : 0);
    step_ = {step_.to, to, step_.length(), step_.steps_since_discontinuity + 1};
  }
  void update_constraints();
  void activate_layer(int layer) { constraints_[layer].is_layer_active = true; }

  // NOLINTBEGIN(*-non-private-member-variables-in-classes): `Rollback` extends this state
  const SolveRequest* request_ = nullptr;
  const Timeline* timeline_ = nullptr;
  Evaluator* evaluator_ = nullptr;
  /// The date on which the current interval ends.
  int date_ = 0;
  int steps_ = 0;
  int completed_steps_ = 0;
  Step step_;
  std::vector<ActiveConstraints> constraints_;
  Slice slice_;
  MovingMesh mesh_;
  // NOLINTEND(*-non-private-member-variables-in-classes)

 private:
  void apply_event(const Program::Operation& operation);
  void move_layers(int axis, const Expression& to, const Frame& before, Sampling sampling);
  void follow_wall();
  void update_mesh();
  void impose_bound(int layer, const Bound& bound);
  void begin_steps();
  EvaluationPoint apply_todays_events(double elapsed, const Point& point);

  Recorder* recorder_ = nullptr;
  /// The index of the program's next operation.
  std::size_t operation_index_ = 0;
  StepEnds ends_;
  double theta_step_value_ = 0;
  TableCache tables_;
  Mesh source_mesh_;
  Slice slice_before_events_;
};

}  // namespace fdprice::detail
