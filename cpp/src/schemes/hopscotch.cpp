// Line hopscotch (Clewlow, 1992, section 7.2), or odd-even hopscotch for one factor. Its conditions
// for stability and convergence are those of the scheme of DuFort and Frankel.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {
namespace {

/// Alternate lines step explicitly, and then the others implicitly. The roles swap at every step.
Stages make_hopscotch_stages(const Step& step, const StepSetting& /*setting*/) {
  return Stage{
      .time = step.to,
      .implicit = step.length(),
      .explicit_part = step.length(),
      .part = step.steps_since_discontinuity % 2 == 0 ? Part::odd_lines : Part::even_lines};
}

}  // namespace

SchemeProperties hopscotch(const SchemeSetting& setting) {
  return {
      .name = "hopscotch",
      .convergence_order = 2,
      .is_explicit = true,
      .parabolic = true,
      .limit = {.drift_only = true, .implicit_axes = setting.factors > 1 ? 1 : 0},
      .unsupported_features = {.three_factors = "takes at most two factors: use douglas",
                               .equation_boundary = "is unstable with the boundary \"equation\""},
      .stages = make_hopscotch_stages};
}

}  // namespace fdprice::detail::schemes
