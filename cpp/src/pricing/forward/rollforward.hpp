// The forward equation, as the transpose of the rollback.
//
// A price is w . V, where V is the rolled-back value today and w the weights that read it at the
// spot. V is a product of linear operations on the payoff. So applying their transposes to w, in
// the opposite order, gives weights that price any payoff at any later date: the state prices.
#pragma once

#include <span>
#include <vector>

#include "pricing/forward/transposed_operator.hpp"
#include "stepping/equation_probe.hpp"

namespace fdprice::detail {

/// Whether the transpose of every operation that `method` uses is implemented.
bool has_transpose(const FiniteDifference& method, const ProblemProperties& properties);
void require_transpose(const FiniteDifference& method, const ProblemProperties& properties);

class Rollforward {
 public:
  /// The request's terms must have one layer, with no constraints. All the weights start at zero.
  Rollforward(const SolveRequest& request, Index columns, ThreadPool& thread_pool,
              Monitor& monitor);

  /// Adds to column `index` `weight` times the stencil of a derivative at the spot, with
  /// `derivative_orders` along each axis.
  void add_readout_weights(Index index, const std::array<int, max_axes>& derivative_orders,
                           double weight);
  /// Adds the weights of theta as the pricing equation gives it: see `Program::has_theta_step`.
  void add_theta_from_equation(Index index);
  /// Calls `enter_interval`, `take_step` for each of `steps` (earliest first), and `apply_moves`.
  void advance_to_date(int date, std::span<const Step> steps);

  /// Restores earlier `weights`, so that an interval can be repeated with a changed model.
  void restore_weights(std::span<const double> weights);
  /// Begins the interval that ends on `date`.
  void enter_interval(int date);
  /// Applies the transpose of a rollback step, which advances from `step.to` to `step.from`.
  void take_step(const Step& step);
  /// Applies the transposes of the moves on the current date, such as a dividend.
  void apply_moves();

  /// The current mesh. Its last axis, after the factors', indexes the columns.
  [[nodiscard]] const Mesh& mesh() const { return slice_.mesh; }
  [[nodiscard]] const EvaluationContext& context() const { return slice_.context; }
  [[nodiscard]] std::span<double> column(Index index) {
    return std::span(weights_).subspan(index * mesh().count_nodes(), mesh().count_nodes());
  }
  [[nodiscard]] std::int64_t node_steps() const { return node_steps_; }

 private:
  void assemble_operator(const Step& step);
  void take_unsplit_step(const Step& step, std::span<const Stage> stages);
  void take_adi_step(const Step& part, const Step& step, const Splitting& splitting);
  void accumulate_jump_weights(const std::vector<double>& weights, double length, double elapsed);
  void apply_jumps(const Step& step);
  void scatter_weights(int axis, const Expression& to, const Mesh& after,
                       const std::vector<double>& from);
  void record_solve();

  SolveRequest request_;
  ThreadPool& thread_pool_;
  Monitor& monitor_;
  /// Assembles the same matrices as the rollback does.
  EquationProbe probe_;
  Rollback* matrices_ = nullptr;
  int matrix_version_ = -1;
  TransposedOperator operator_;
  MovingMesh moving_;
  Slice slice_;
  Evaluator evaluator_;
  Interpolator interpolator_;
  int date_ = 0;
  std::int64_t node_steps_ = 0;

  std::vector<double> weights_;
  /// Scratch arrays, of the same size as `weights_`.
  std::vector<double> solved_, scratch_;
  /// The weights on a step's jump term, and on its slope: see `JumpSource`.
  std::vector<double> jump_term_weights_, jump_slope_weights_;
};

}  // namespace fdprice::detail
