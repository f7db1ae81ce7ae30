#include "refinement/sequence.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace fdprice::detail {
namespace {

// The error after extrapolation is assumed to decrease per level as its last changes did, within
// these limits. A smooth problem gives 4, a free boundary 2.5, and a first-order term 1.4.
constexpr double min_level_reduction = 1.3;
constexpr double max_level_reduction = 1.67;
// Two extrapolations can agree by coincidence. So the estimate includes the previous change,
// reduced as a fourth-order term would be, with this weight.
constexpr double earlier_change_weight = 2;
// The weight of the estimates at the neighbours of today's point.
constexpr double adjacent_point_weight = 0.6;
// The estimate is at least this fraction of the extrapolation's correction, until later levels
// confirm a lower one. Each may reduce that minimum by no more than it would a fourth-order term.
constexpr double min_level_correction_fraction = 0.1;
constexpr double max_level_estimate_reduction = 4;
// Convergence is regular once the changes have decreased as a fourth-order term does, within
// `regular_ratio_tolerance`, for `min_regular_levels` consecutive levels. That term is then the
// remaining error. It is a third of the last change, and is subtracted from the value, so a
// fraction of that change suffices and the estimate may decrease faster.
constexpr double regular_ratio_tolerance = 1.35;
constexpr int min_regular_levels = 2;
constexpr double regular_change_fraction = 0.5;
constexpr double max_regular_estimate_reduction = 16;
// A free boundary, a wall's corner or a kink that is oblique to the axes leaves terms of low,
// irregular order. With this factor, the estimate is as reliable on random cases of those as on
// smooth ones.
constexpr double nonsmooth_safety_factor = 1.6;

}  // namespace

RefinementSequence::RefinementSequence(const Plan& plan, const ProblemProperties& properties)
    : has_fractional_ratios_(properties.factor_count > 1 &&
                             plan.scheme_properties.convergence_order == 2),
      has_bounds_(properties.has_bounds),
      safety_factor_(plan.safety_factor),
      richardson_(plan.scheme_properties.convergence_order == 1 || properties.has_jumps) {
  if (has_fractional_ratios_ &&
      (properties.has_bounds || properties.has_walls || properties.is_slanted()))
    safety_factor_ = std::max(safety_factor_, nonsmooth_safety_factor);
}

int RefinementSequence::get_next_level(int refinement) const {
  if (has_fractional_ratios_ && refinement == 4 && safety_factor_ == 1) return 5;
  const auto power = static_cast<int>(std::bit_floor(static_cast<unsigned>(refinement)));
  return has_fractional_ratios_ ? refinement + std::max(power / 2, 1) : 2 * refinement;
}

int RefinementSequence::get_previous_level(int refinement) const {
  const auto power =
      static_cast<int>(std::bit_floor(static_cast<unsigned>(std::max(refinement - 2, 0))));
  return has_fractional_ratios_ ? refinement - std::max(power / 2, 1) : refinement / 2;
}

void RefinementSequence::add_grid(const GridResult& grid, int refinement) {
  if (!has_fractional_ratios_) return richardson_.add_grid(grid);
  const auto append = [](History& history, double latest) {
    history = {history[1], history[2], history[3], latest};
  };
  append(squared_cell_sizes_, 1.0 / refinement / refinement);
  append(points_[0], grid.value);
  append(points_[1], grid.neighbours[0]);
  append(points_[2], grid.neighbours[1]);
  if (++grid_count_ >= std::ssize(squared_cell_sizes_))
    grid.is_irregular ? estimate_irregular_error() : estimate_error();
}

/// Returns the correction that removes the second-order term from `values[grid]`, using
/// `values[grid - 1]`.
double RefinementSequence::compute_correction(const History& values, int grid) const {
  return (values[grid] - values[grid - 1]) * squared_cell_sizes_[grid] /
         (squared_cell_sizes_[grid - 1] - squared_cell_sizes_[grid]);
}

/// Returns the change in the extrapolated value from `grid - 1` to `grid`.
double RefinementSequence::compute_change(const History& values, int grid) const {
  return values[grid] + compute_correction(values, grid) - values[grid - 1] -
         compute_correction(values, grid - 1);
}

/// After extrapolation from cell sizes a and b, a term of order p, 2 or 4, leaves a multiple of (a
/// b)^(p / 2). Returns the ratio of that term's previous change to its last change.
double RefinementSequence::compute_expected_reduction(int order) const {
  const auto compute_term = [&](int grid) {
    const double fourth = squared_cell_sizes_[grid] * squared_cell_sizes_[grid - 1];
    return order == 4 ? fourth : std::sqrt(fourth);
  };
  return (compute_term(1) - compute_term(2)) / (compute_term(2) - compute_term(3));
}

/// Scales `reduction`, the error reduction over a level that is half of a halving, to the actual
/// ratio of the last levels.
double RefinementSequence::scale_to_last_level(double reduction) const {
  return std::pow(reduction, std::log2(squared_cell_sizes_[1] / squared_cell_sizes_[3]) / 2);
}

bool RefinementSequence::is_regular() const { return regular_level_count_ >= min_regular_levels; }

/// If the changes decrease by a factor rho, the last value's error is its change / (rho - 1).
double RefinementSequence::estimate_remainder(const History& values) const {
  const double earlier = compute_change(values, 2);
  const double last = compute_change(values, 3);
  const double expected = std::abs(earlier) / compute_expected_reduction(4);
  if (is_regular()) return regular_change_fraction * std::max(std::abs(last), expected);
  // The first levels have larger ratios. Scale to the later ones, where second order gives 2.
  const double observed =
      earlier * last > 0 ? 2 * earlier / last / compute_expected_reduction(2) : HUGE_VAL;
  const double reduction =
      scale_to_last_level(std::clamp(observed, min_level_reduction, max_level_reduction));
  return std::max(std::abs(last) / (reduction - 1), earlier_change_weight * expected);
}

void RefinementSequence::estimate_error() {
  const auto& [centre, below, above] = points_;
  const double order_ratio =
      compute_change(centre, 2) / compute_change(centre, 3) / compute_expected_reduction(4);
  const bool regular = !has_bounds_ && order_ratio < regular_ratio_tolerance &&
                       order_ratio > 1 / regular_ratio_tolerance;
  regular_level_count_ = regular ? regular_level_count_ + 1 : 0;
  double largest = 0;
  for (const History& values : points_)
    largest = std::max(largest, std::abs(compute_correction(values, 3)));
  const double min_error =
      std::min(safety_factor_ * min_level_correction_fraction * largest,
               error_ / scale_to_last_level(is_regular() ? max_regular_estimate_reduction
                                                         : max_level_estimate_reduction));
  // A neighbour next to a free boundary has an irregular error, which is a poor predictor of the
  // error at `centre`.
  const auto [lesser, greater] =
      std::minmax({estimate_remainder(below), estimate_remainder(above)});
  const double residual_error = std::max(estimate_remainder(centre),
                                         adjacent_point_weight * (has_bounds_ ? lesser : greater));
  error_ = std::max(safety_factor_ * residual_error, min_error);
  // The last term removes the fourth-order error (Romberg).
  value_ = centre[3] + compute_correction(centre, 3) +
           compute_change(centre, 3) / (squared_cell_sizes_[1] / squared_cell_sizes_[3] - 1);
}

/// Without an asymptotic expansion, the error is estimated from the value's changes over two
/// levels.
void RefinementSequence::estimate_irregular_error() {
  regular_level_count_ = 0;
  value_ = points_[0][3];
  error_ = std::abs(points_[0][2] - points_[0][0]);
  for (const History& values : points_) error_ = std::max(error_, std::abs(values[3] - values[1]));
  error_ *= safety_factor_;
}

}  // namespace fdprice::detail
