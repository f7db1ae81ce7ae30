// The Craig-Sneyd scheme, which corrects the mixed terms. Second order at theta = 1/2.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {

SchemeProperties craig_sneyd(const SchemeSetting& setting) {
  // The default is the smallest theta at which every step is stable without drift: see `Splitting`.
  const double theta = setting.theta.value_or(0.5);
  return {.name = "craig_sneyd",
          .convergence_order = theta == 0.5 ? 2 : 1,
          .theta = theta,
          .min_theta = min_adi_theta,
          .splitting = Splitting{.theta = theta, .mixed = 0.5}};
}

}  // namespace fdprice::detail::schemes
