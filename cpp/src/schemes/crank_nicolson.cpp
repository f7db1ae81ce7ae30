// Crank-Nicolson. Second order and stable for any step, but it oscillates after a kink without
// Rannacher start-up.
#include "schemes/theta.hpp"

namespace fdprice::detail::schemes {

SchemeProperties crank_nicolson(const SchemeSetting& /*setting*/) {
  return describe_theta_scheme("crank_nicolson", 0.5);
}

}  // namespace fdprice::detail::schemes
