#include "schemes/catalogue.hpp"

#include <array>

// These two schemes are in headers because other schemes use their steps for start-up.
#include "core/require.hpp"
#include "schemes/theta.hpp"
#include "schemes/tr_bdf2.hpp"

namespace fdprice::detail {

namespace schemes {
#define FDPRICE_DECLARE(scheme) SchemeProperties scheme(const SchemeSetting& setting);
FDPRICE_FOR_EACH_SCHEME(FDPRICE_DECLARE)  // NOLINT(readability-redundant-declaration)
#undef FDPRICE_DECLARE
}  // namespace schemes

namespace {

#define FDPRICE_ENUMERATOR(scheme) Scheme::scheme,
constexpr std::array scheme_list{FDPRICE_FOR_EACH_SCHEME(FDPRICE_ENUMERATOR)};
#undef FDPRICE_ENUMERATOR

#define FDPRICE_DEFINITION(scheme) &schemes::scheme,
constexpr std::array definitions{FDPRICE_FOR_EACH_SCHEME(FDPRICE_DEFINITION)};
#undef FDPRICE_DEFINITION

}  // namespace

std::span<const Scheme> list_schemes() { return scheme_list; }

SchemeProperties get_scheme_properties(Scheme scheme, const SchemeSetting& setting) {
  if (scheme == Scheme::automatic) return {.name = "automatic"};
  const auto index = static_cast<std::size_t>(scheme);
  require(index <= definitions.size(), "scheme must be one of Scheme's, but is number ", index);
  SchemeProperties scheme_properties = definitions[index - 1](setting);
  scheme_properties.scheme = scheme;
  return scheme_properties;
}

SchemeProperties get_scheme_properties(const FiniteDifference& method, int factors, bool correlated,
                                       bool needs_adi, double strongest_correlation) {
  Scheme scheme = method.scheme;
  if (scheme == Scheme::automatic) {
    const bool unsplit = (factors == 1 && !needs_adi) || needs_unsplit_scheme(method);
    scheme = unsplit ? Scheme::tr_bdf2 : Scheme::modified_craig_sneyd;
  }
  SchemeProperties scheme_properties =
      get_scheme_properties(scheme, {method.theta, factors, correlated, strongest_correlation});
  const bool is_first_order =
      method.exercise == ExerciseSolver::projection || method.discounting == DiscountTerm::simple;
  if (is_first_order && !scheme_properties.parabolic) scheme_properties.convergence_order = 1;
  return scheme_properties;
}

}  // namespace fdprice::detail

namespace fdprice {

std::string_view name_of(Scheme scheme) { return detail::get_scheme_properties(scheme).name; }

std::optional<Scheme> scheme_named(std::string_view name) {
  if (name == name_of(Scheme::automatic)) return Scheme::automatic;
  for (const Scheme scheme : detail::list_schemes()) {
    if (name == name_of(scheme)) return scheme;
  }
  return std::nullopt;
}

}  // namespace fdprice
