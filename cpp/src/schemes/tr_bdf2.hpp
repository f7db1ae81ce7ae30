// TR-BDF2 (Bank et al., 1985). Second order, L-stable, and in need of no start-up.
#pragma once

#include <array>
#include <numbers>

#include "schemes/definition.hpp"

namespace fdprice::detail {

/// The fraction of a step that each of the two stages takes implicitly.
inline constexpr double tr_bdf2_implicit_weight = 1 - std::numbers::sqrt2 / 2;

/// The trapezoidal stage is an implicit half of itself followed by an extrapolation, which folds
/// into the second stage. So L is never applied, and both stages share one factorisation.
inline std::array<Stage, 2> tr_bdf2(const Step& step) {
  using std::numbers::sqrt2;
  const double k = tr_bdf2_implicit_weight * step.length();
  return {{{.time = step.from - k, .implicit = k},
           {.time = step.to, .implicit = k, .current = 1 + sqrt2, .previous = -sqrt2}}};
}

namespace schemes {

inline SchemeProperties tr_bdf2(const SchemeSetting& /*setting*/) {
  return {.name = "tr_bdf2",
          .convergence_order = 2,
          .is_damping = true,
          .relative_step_count = 1,
          .stages = [](const Step& step, const StepSetting&) -> Stages {
            return detail::tr_bdf2(step);
          }};
}

}  // namespace schemes
}  // namespace fdprice::detail
