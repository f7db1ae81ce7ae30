// The Hundsdorfer-Verwer scheme. Second order at any theta.
#include <numbers>

#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {

SchemeProperties hundsdorfer_verwer(const SchemeSetting& setting) {
  // The default is a theta at which every step is stable without drift: see `Splitting`.
  const double theta = setting.theta.value_or(0.5 + std::numbers::sqrt3 / 6);
  return {.name = "hundsdorfer_verwer",
          .convergence_order = 2,
          .is_damping = true,
          .theta = theta,
          .min_theta = min_adi_theta,
          .splitting = Splitting{.theta = theta, .directional = 0.5, .mixed = 0.5, .defect = true}};
}

}  // namespace fdprice::detail::schemes
