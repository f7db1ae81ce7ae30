// Explicit Euler. First order in the step, and stable for |eigenvalue| dt <= 2.
#include "schemes/theta.hpp"

namespace fdprice::detail::schemes {

SchemeProperties explicit_euler(const SchemeSetting& /*setting*/) {
  SchemeProperties scheme_properties = describe_theta_scheme("explicit", 0);
  scheme_properties.is_explicit = true;
  return scheme_properties;
}

}  // namespace fdprice::detail::schemes
