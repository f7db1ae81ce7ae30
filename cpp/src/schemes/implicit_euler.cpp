// Implicit Euler. First order and L-stable.
#include "schemes/theta.hpp"

namespace fdprice::detail::schemes {

SchemeProperties implicit_euler(const SchemeSetting& /*setting*/) {
  return describe_theta_scheme("implicit", 1);
}

}  // namespace fdprice::detail::schemes
