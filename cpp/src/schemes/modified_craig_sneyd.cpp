// The modified Craig-Sneyd scheme. Second order at any theta.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {

SchemeProperties modified_craig_sneyd(const SchemeSetting& setting) {
  // A smaller theta has a smaller error. Without drift, every step is stable from 1/3 in two
  // factors and from 6/13 in three: see also `Splitting`. With drift, a von Neumann scan at 1/3
  // finds modes that grow by up to 2% per step at correlations above 0.96, and none at 2/5.
  const double two_factor_theta = setting.strongest_correlation > 0.96 ? 2.0 / 5 : 1.0 / 3;
  const double theta = setting.theta.value_or(setting.factors > 2 ? 6.0 / 13 : two_factor_theta);
  return {.name = "modified_craig_sneyd",
          .convergence_order = 2,
          .is_damping = true,
          .theta = theta,
          .min_theta = min_adi_theta,
          .splitting = Splitting{.theta = theta, .directional = 0.5 - theta, .mixed = 0.5}};
}

}  // namespace fdprice::detail::schemes
