// Runs a program on one grid: it takes a stack of layers from expiry back to today. A stepper,
// which it knows nothing about, takes the steps between the dates:
//
//     rollback.start(request, evaluator, thread_pool, monitor);
//     while (rollback.enter_interval()) {
//       while (rollback.has_step()) stepper.take_step(rollback.begin_next_step(), rollback);
//     }
#pragma once

#include <memory>
#include <ranges>
#include <vector>

#include "core/monitor.hpp"
#include "core/threads/thread_pool.hpp"
#include "discretization/assembler.hpp"

namespace fdprice::detail {

class Rollback : public SolveContext {
 public:
  /// The arguments must outlive the rollback.
  void start(const SolveRequest& request, Evaluator& evaluator, ThreadPool& thread_pool,
             Monitor& monitor, Recorder* recorder = nullptr);

  /// Runs the operations up to the next time steps. Returns false if there are none, and the
  /// request's result is then complete.
  bool enter_interval();

  Step begin_next_step();

  /// Assembles the matrices at a `time` in `step`, unless they are unchanged.
  void assemble_matrices(const Step& step, double time);
  /// Coefficients frozen in the middle of a step keep a one-step scheme of second order.
  void assemble_matrices(const Step& step) { assemble_matrices(step, (step.from + step.to) / 2); }
  /// As `assemble_matrices`, but where the discount rate has only shifted by the same amount at
  /// every node, it leaves the matrices as they are and returns that amount.
  Field assemble_except_rate(const Step& step);
  /// Assembles the matrices at a `time` in the interval that ends on `date`, for inspection without
  /// a rollback.
  void assemble_at(int date, double time);
  /// Evaluates a layer's constraints at the current time. Earlier layers must already be at that
  /// time.
  void evaluate_constraints(int layer);
  /// Gives a layer's fixed nodes their values.
  void apply_fixed_values(int layer) {
    equations_[layer].apply_fixed_values(layer, slice_, evaluator_->tape());
  }
  /// Forces the matrices and the constraints to be evaluated again, so that a new tape records
  /// them.
  void invalidate_equations();

  /// The layers that need steps, in order. One that no rule has touched yet is zero, and stays so.
  [[nodiscard]] auto get_active_layers() const {
    return std::views::iota(0, get_layer_count()) |
           std::views::filter([this](int layer) { return constraints_[layer].is_layer_active; });
  }
  /// Iterative solvers report their work here, so that they can be interrupted.
  [[nodiscard]] Monitor& monitor() const { return *monitor_; }
  [[nodiscard]] ThreadPool& get_thread_pool() const { return *thread_pool_; }
  [[nodiscard]] const Equation& equation(int layer) const { return equations_[layer]; }
  /// Whether `evaluate_constraints` may change anything for a layer within this interval.
  [[nodiscard]] bool has_varying_constraints(int layer) const {
    return equations_[layer].has_varying_constraints(mesh_.is_moving() ||
                                                     request_->properties->has_accrual);
  }
  /// Whether the matrices change from step to step within this interval.
  [[nodiscard]] bool has_varying_matrices() const {
    const unsigned changing = dependency::time | (dependency::dates & ~coefficient_dependencies_);
    return (request_->properties->model_dependencies & changing) != 0 ||
           mesh_.changes_coefficients();
  }
  /// Whether `begin_next_step` uses the layers' values.
  [[nodiscard]] bool needs_values_for_step() const {
    return request_->properties->has_jumps || request_->properties->has_accrual;
  }
  /// Prepared by `assemble_at`, or by the first step.
  [[nodiscard]] JumpIntegral& integral() { return *integral_; }
  /// Whether a layer's exercise boundary is to be placed between the nodes.
  [[nodiscard]] bool locates_free_boundary(int layer) const {
    return is_floor_static(layer) && equations_[layer].source().empty();
  }

 private:
  void update_equations();
  void accrue_to(double time);
  Field compute_accrued_positions(int axis, const Step& span, double length);
  void prepare_jumps();
  void update_jumps(double elapsed, bool preserves_slope = false);

  ThreadPool* thread_pool_ = nullptr;
  Monitor* monitor_ = nullptr;
  Assembler assembler_;
  /// Shared with the copies of this rollback that serve as checkpoints.
  std::shared_ptr<JumpIntegral> integral_;
  double integral_stretch_ = 0;  ///< of the frame that it was prepared in
  std::vector<double> velocity_;
  std::vector<Equation> equations_;
  bool matrices_stale_ = true;
  /// The matrices' dependency mask, without a rate that `assemble_except_rate` handles as a shift.
  unsigned coefficient_dependencies_ = 0;
  /// The discount rate at today's point when the matrices were assembled, and its adjoint.
  double assembled_rate_ = 0;
  double* assembled_rate_adjoint_ = nullptr;
  double accrued_to_ = 0;
};

/// Takes the time steps of a family of schemes. It reuses its working memory between requests.
class Stepper {
 public:
  Stepper() = default;
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  virtual ~Stepper() = default;

  virtual void start(const Rollback& rollback) = 0;
  virtual void take_step(const Step& step, Rollback& rollback) = 0;
};

}  // namespace fdprice::detail
