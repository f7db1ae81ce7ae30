// The theta schemes (Tavella and Randall, 2000, 3.109). Second order at theta = 1/2, which is
// Crank-Nicolson, and first order otherwise. Stable for any step when theta >= 1/2, and otherwise
// for |eigenvalue| dt <= 2 / (1 - 2 theta). Theta = 0 is explicit Euler, and 1 implicit Euler.
#pragma once

#include <array>

#include "schemes/definition.hpp"

namespace fdprice::detail {

inline Stage make_theta_stage(const Step& step, double theta) {
  return {.time = step.to,
          .implicit = theta * step.length(),
          .explicit_part = (1 - theta) * step.length()};
}

/// Rannacher start-up: two implicit half steps, which damp the oscillations from a kink that
/// Crank-Nicolson would leave undamped.
inline std::array<Stage, 2> make_rannacher_stages(const Step& step) {
  const double half = step.length() / 2;
  return {{{.time = step.from - half, .implicit = half}, {.time = step.to, .implicit = half}}};
}

/// Returns the properties of the theta scheme with the implicit weight `theta`.
inline SchemeProperties describe_theta_scheme(std::string_view name, double theta) {
  return {.name = name,
          // Below 1/2, dt shrinks as dx^2, so a first-order error in dt is second order in dx.
          .convergence_order = theta <= 0.5 ? 2 : 1,
          .parabolic = theta < 0.5,
          .limit = {.stiffness = 1 - 2 * theta},
          .theta = theta,
          .stages = [](const Step& step, const StepSetting& setting) -> Stages {
            const bool oscillates = setting.theta >= 0.5 && setting.theta < 1;
            if (setting.starting && oscillates) return make_rannacher_stages(step);
            return make_theta_stage(step, setting.theta);
          }};
}

namespace schemes {

inline SchemeProperties theta(const SchemeSetting& setting) {
  SchemeProperties scheme_properties = describe_theta_scheme("theta", setting.theta.value_or(0.5));
  scheme_properties.min_theta = 0;
  scheme_properties.needs_theta = true;
  return scheme_properties;
}

}  // namespace schemes
}  // namespace fdprice::detail
