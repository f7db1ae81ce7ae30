// The Douglas scheme, which has no corrector. Second order only at theta = 1/2 and with no mixed
// terms.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {

SchemeProperties douglas(const SchemeSetting& setting) {
  // The default is the smallest theta at which every step is stable without drift: see `Splitting`.
  const double theta = setting.theta.value_or(setting.factors > 2 ? 2.0 / 3 : 0.5);
  return {.name = "douglas",
          .convergence_order = theta == 0.5 && !setting.correlated ? 2 : 1,
          .theta = theta,
          .min_theta = min_adi_theta,
          .splitting = detail::douglas(theta)};
}

}  // namespace fdprice::detail::schemes
