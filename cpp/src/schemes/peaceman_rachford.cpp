// The scheme of Peaceman and Rachford, for two factors. Its two half steps, with the mixed term
// lagged, multiply out to the Douglas scheme at theta = 1/2.
#include "schemes/definition.hpp"

namespace fdprice::detail::schemes {

SchemeProperties peaceman_rachford(const SchemeSetting& setting) {
  return {.name = "peaceman_rachford",
          .convergence_order = setting.correlated ? 1 : 2,
          .unsupported_features = {.three_factors = "is unstable with three factors: use douglas"},
          .splitting = detail::douglas(0.5)};
}

}  // namespace fdprice::detail::schemes
