#include "pricing/forward/rollforward.hpp"

#include <algorithm>
#include <numeric>
#include <ranges>

#include "core/require.hpp"
#include "discretization/readout.hpp"

namespace fdprice::detail {
namespace {

/// to = to_weight * to + weight * from
void combine_arrays(double to_weight, std::vector<double>& to, double weight,
                    const std::vector<double>& from) {
  for (std::size_t i = 0; i < to.size(); ++i) to[i] = to_weight * to[i] + weight * from[i];
}

/// Whether an unsplit scheme is implicit, and does not use the slice before the current one.
bool is_one_step(const SchemeProperties& scheme_properties) {
  const Stages stages =
      scheme_properties.stages({.from = 1, .to = 0, .previous = 1}, {scheme_properties.theta});
  return !scheme_properties.parabolic && stages.list().front().previous == 0;
}

}  // namespace

bool has_transpose(const FiniteDifference& method, const ProblemProperties& properties) {
  const SchemeProperties scheme_properties =
      get_scheme_properties(method, properties.factor_count, properties.is_correlated, false);
  const auto ends_are_linear = [](const Axis& axis) {
    return axis.lower_boundary.kind == Boundary::Kind::linear &&
           axis.upper_boundary.kind == Boundary::Kind::linear;
  };
  return (scheme_properties.splitting ||
          (properties.factor_count == 1 && is_one_step(scheme_properties))) &&
         !needs_unsplit_scheme(method) && std::ranges::all_of(method.axes, ends_are_linear);
}

void require_transpose(const FiniteDifference& method, const ProblemProperties& properties) {
  require(has_transpose(method, properties),
          "method must have a forward equation: an implicit one-step scheme for one factor or an "
          "alternating-direction one, with the solver, the discounting and the boundaries left as "
          "they are");
}

Rollforward::Rollforward(const SolveRequest& request, Index columns, ThreadPool& thread_pool,
                         Monitor& monitor)
    : request_(request), thread_pool_(thread_pool), monitor_(monitor), probe_(request) {
  const Plan& plan = *request.plan;
  evaluator_.apply_options(*request.method);
  interpolator_.kind = request.method->interpolation;
  // The rollback builds its jump integral on the mesh at expiry, so do the same.
  if (request.properties->has_jumps)
    probe_.assemble_at(static_cast<int>(plan.timeline.dates.size()) - 1, plan.context.expiry);

  Mesh& mesh = slice_.mesh;
  slice_.context = request.get_context().on_date(0);
  moving_.start(request_, mesh);
  moving_.move_to(0, slice_.context, mesh);
  mesh.axes[mesh.factors].resize(columns);
  std::iota(mesh.axes[mesh.factors].begin(), mesh.axes[mesh.factors].end(), 0);
  mesh.discrete[mesh.factors] = true;
  mesh.rank = mesh.factors + 1;
  for (auto* array : {&weights_, &solved_, &scratch_}) array->assign(mesh.count_all_points(), 0);
  for (auto* array : {&jump_term_weights_, &jump_slope_weights_})
    array->assign(request.properties->has_jumps ? mesh.count_all_points() : 0, 0);
}

void Rollforward::add_readout_weights(Index index,
                                      const std::array<int, max_axes>& derivative_orders,
                                      double weight) {
  Mesh factors = mesh();
  factors.rank = factors.factors;
  const Point spot = evaluate_start_point(*request_.problem, context().on_date(context().time));
  add_readout_transpose(factors, {{.last = factors.size(0) - 1}, spot}, column(index).data(),
                        derivative_orders, weight);
}

void Rollforward::add_theta_from_equation(Index index) {
  enter_interval(Timeline::theta_step + 1);
  slice_.context.time = 0;
  add_readout_weights(index, {0}, matrices_->compute_equation_theta({.value = 1}));
  add_readout_weights(index, {1}, matrices_->compute_equation_theta({.gradient = {1}}));
  add_readout_weights(index, {2}, matrices_->compute_equation_theta({.hessian = {{{1}}}}));
}

void Rollforward::advance_to_date(int date, std::span<const Step> steps) {
  enter_interval(date);
  for (const Step& step : steps) take_step(step);
  apply_moves();
}

void Rollforward::restore_weights(std::span<const double> weights) {
  std::ranges::copy(weights, weights_.begin());
  matrices_ = nullptr;
}

void Rollforward::enter_interval(int date) {
  const auto& dates = request_.plan->timeline.dates;
  date_ = date;
  slice_.context = slice_.context.in_interval(dates[date - 1].time, dates[date].time);
  const bool same =
      matrices_ != nullptr && !moving_.has_motion() &&
      (request_.properties->model_dependencies & (dependency::dates | dependency::time)) == 0;
  if (!same) matrices_ = &probe_.assemble_at(date, slice_.context.time);
}

void Rollforward::take_step(const Step& step) {
  const Plan& plan = *request_.plan;
  const bool starting = step.steps_since_discontinuity < request_.method->rannacher_steps;
  if (!plan.scheme_properties.splitting) {
    take_unsplit_step(step, plan.scheme_properties
                                .stages(step, {plan.scheme_properties.theta, starting, plan.graded})
                                .list());
  } else if (date_ == Timeline::theta_step) {
    take_adi_step(step, step, douglas(1));
  } else if (starting && !(plan.scheme_properties.is_damping && plan.graded)) {
    const double middle = (step.from + step.to) / 2;
    take_adi_step({middle, step.to}, step, douglas(1));
    take_adi_step({step.from, middle}, step, douglas(1));
  } else {
    take_adi_step(step, step, *plan.scheme_properties.splitting);
  }
  if (request_.properties->has_jumps) apply_jumps(step);
  slice_.context.time = step.from;
  for (int axis = 0; moving_.has_motion() && axis < mesh().factors; ++axis)
    moving_.set_frame(axis, moving_.compute_axis_frame(axis, date_, slice_.context), slice_.mesh);
}

void Rollforward::assemble_operator(const Step& step) {
  matrices_->assemble_matrices(step);
  const Equation& equation = matrices_->equation(0);
  if (std::exchange(matrix_version_, equation.matrix_version) != equation.matrix_version)
    operator_.set_terms(mesh(), equation.terms);
}

/// A stage computes x from the slices u and p: see `Stage`. Let y solve (1 - implicit L') y = the
/// weights on x. Then the weights on u increase by current y + explicit_part L' y, and the weights
/// on p are previous y.
void Rollforward::take_unsplit_step(const Step& step, std::span<const Stage> stages) {
  assemble_operator(step);
  double previous = 0;  // `Stage::previous` of the next stage, whose p is this stage's u
  for (Index index = std::ssize(stages) - 1; index >= 0; --index) {
    const Stage& stage = stages[index];
    const double start = index == 0 ? step.from : stages[index - 1].time;
    operator_.solve(mesh(), stage.implicit, weights_.data(), thread_pool_);
    accumulate_jump_weights(weights_, stage.implicit, step.from - stage.time);
    accumulate_jump_weights(weights_, stage.explicit_part, step.from - start);
    combine_arrays(previous, solved_, stage.current, weights_);
    if (stage.explicit_part != 0) {
      operator_.apply(mesh(), {stage.explicit_part, stage.explicit_part}, weights_.data(),
                      solved_.data(), solved_.data(), thread_pool_);
    }
    weights_.swap(solved_);
    previous = stage.previous;
    record_solve();
  }
}

/// A step adds D + E to the values: see `Splitting`. With w the weights and C the corrector's
/// product, directional dt (L - M) + mixed dt M, its transpose is
///
///     P' e = w,    P' d = w + C' e - defect e,    w += dt L' (d + defect e)
void Rollforward::take_adi_step(const Step& part, const Step& step, const Splitting& splitting) {
  assemble_operator(part);
  const double length = part.length();
  const double k = splitting.theta * length;
  std::vector<double>& d = solved_;
  std::vector<double>& e = scratch_;
  if (splitting.directional != 0 || (splitting.mixed != 0 && request_.properties->is_correlated)) {
    e = weights_;
    operator_.solve(mesh(), k, e.data(), thread_pool_);
    operator_.apply(mesh(), {splitting.directional * length, splitting.mixed * length}, e.data(),
                    weights_.data(), d.data(), thread_pool_);
  } else {
    d = weights_;
  }
  if (splitting.defect) combine_arrays(1, d, -1, e);
  operator_.solve(mesh(), k, d.data(), thread_pool_);
  if (splitting.defect) combine_arrays(1, d, 1, e);
  accumulate_jump_weights(d, length, step.from - (part.from + part.to) / 2);
  operator_.apply(mesh(), {length, length}, d.data(), weights_.data(), weights_.data(),
                  thread_pool_);
  record_solve();
}

/// The transpose of adding `length` times the jump term, at `elapsed` into the step, to a
/// right-hand side whose adjoint is `weights`.
void Rollforward::accumulate_jump_weights(const std::vector<double>& weights, double length,
                                          double elapsed) {
  if (length == 0) return;
  combine_arrays(1, jump_term_weights_, length, weights);
  combine_arrays(1, jump_slope_weights_, length * elapsed, weights);
}

/// The jump term's slope is its change since the rollback's previous step, which is the next step
/// of the forward solve.
void Rollforward::apply_jumps(const Step& step) {
  const bool sloped = step.previous > 0 && request_.method->jumps == JumpStepping::extrapolated;
  const double rate = sloped ? 1 / step.previous : 0;
  combine_arrays(1, jump_term_weights_, rate, jump_slope_weights_);
  for (Index line = 0; line < mesh().count_all_points(); line += mesh().size(0))
    matrices_->integral().apply_transposed(&jump_term_weights_[line], &scratch_[line]);
  combine_arrays(1, weights_, 1, scratch_);
  combine_arrays(0, jump_term_weights_, -rate, jump_slope_weights_);
  std::ranges::fill(jump_slope_weights_, 0);
}

void Rollforward::apply_moves() {
  const Timeline& timeline = request_.plan->timeline;
  slice_.context = slice_.context.on_date(timeline.dates[date_].time);
  for (const int& event : timeline.get_events(date_) | std::views::reverse) {
    const auto* move = std::get_if<Move>(&get_event(*request_.problem, event).action);
    if (move == nullptr) continue;
    // A move shifts a moving mesh forward by the offset by which the rollback shifts it back.
    const Frame before = moving_.get_frame(move->axis);
    const Frame earlier = moving_.compute_frame_before(move->axis, &event - timeline.events.data());
    Mesh after = mesh();
    moving_.set_frame(move->axis, {2 * before.offset - earlier.offset}, after);
    weights_.swap(solved_);
    std::ranges::fill(weights_, 0);
    scatter_weights(move->axis, move->to, after, solved_);
    slice_.mesh = std::move(after);
  }
}

/// The transpose of `Evaluator::resample`: adds `from` to the weights, at the nodes of `after`.
void Rollforward::scatter_weights(int axis, const Expression& to, const Mesh& after,
                                  const std::vector<double>& from) {
  const Node& node = to.node();
  const bool branches = node.operation == Operation::where;
  const Field field =
      evaluator_.evaluate(branches ? node.operands[0] : to, slice_, Sampling::averaged);
  if (!branches) {
    return interpolator_.resample_transposed(after, axis, {0, after.size(axis) - 1}, from.data(),
                                             field.view(), weights_.data());
  }
  std::vector<double> branch_weights(from.size());
  for (Index i = 0; i < std::ssize(from); ++i)
    branch_weights[i] = from[i] * field.view()[i % after.count_nodes()];
  scatter_weights(axis, node.operands[1], after, branch_weights);
  combine_arrays(-1, branch_weights, 1, from);
  scatter_weights(axis, node.operands[2], after, branch_weights);
}

void Rollforward::record_solve() {
  node_steps_ += mesh().count_all_points();
  monitor_.add_work(mesh().count_all_points());
}

}  // namespace fdprice::detail
