// The explicit predictor-corrector (Tavella and Randall, 2000, 3.84). Second order, and stable for
// the same steps as explicit Euler: |eigenvalue| dt <= 2.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {
namespace {

/// The corrected values are the mean of the old ones and of a second Euler step from the predicted.
Stages make_predictor_corrector_stages(const Step& step, const StepSetting& /*setting*/) {
  return std::array{
      Stage{.time = step.to, .explicit_part = step.length()},
      Stage{.time = step.to, .explicit_part = step.length() / 2, .current = 0.5, .previous = 0.5}};
}

}  // namespace

SchemeProperties predictor_corrector(const SchemeSetting& /*setting*/) {
  return {.name = "predictor_corrector",
          .convergence_order = 2,
          .is_explicit = true,
          .parabolic = true,
          .stages = make_predictor_corrector_stages};
}

}  // namespace fdprice::detail::schemes
