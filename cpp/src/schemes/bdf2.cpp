// The three-level scheme, BDF2 (Tavella and Randall, 2000, chapter 3). Second order and L-stable.
#include "schemes/theta.hpp"
#include "schemes/tr_bdf2.hpp"

namespace fdprice::detail::schemes {
namespace {

// BDF2 amplifies errors if the step ratio stays above 1 + sqrt(2). Graded steps exceed that once,
// with a ratio of 3, which is harmless. A ratio above this constant restarts the scheme.
constexpr double max_step_growth = 3.5;

/// Differentiates the quadratic through three slices at the new time. Supports unequal steps.
Stages make_bdf2_stages(const Step& step, const StepSetting& setting) {
  if (setting.starting && !setting.graded) return Stages(make_rannacher_stages(step)).as_start_up();
  if (step.length() > max_step_growth * step.previous)
    return Stages(detail::tr_bdf2(step)).as_start_up();
  const double ratio = step.length() / step.previous;
  const double lead = 1 + 2 * ratio;
  const Stage stage{.time = step.to,
                    .implicit = step.length() * (1 + ratio) / lead,
                    .current = (1 + ratio) * (1 + ratio) / lead,
                    .previous = -ratio * ratio / lead};
  return Stages(stage).at(step.to);
}

}  // namespace

SchemeProperties bdf2(const SchemeSetting& /*setting*/) {
  return {.name = "bdf2", .convergence_order = 2, .is_damping = true, .stages = make_bdf2_stages};
}

}  // namespace fdprice::detail::schemes
