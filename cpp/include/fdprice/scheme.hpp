// The time-stepping schemes.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

/// Lists every scheme. Each is defined by the file of its name in src/schemes/. A new one goes at
/// the end, so that the others keep their values.
#define FDPRICE_FOR_EACH_SCHEME(SCHEME) \
  SCHEME(tr_bdf2)                       \
  SCHEME(bdf2)                          \
  SCHEME(implicit_euler)                \
  SCHEME(crank_nicolson)                \
  SCHEME(theta)                         \
  SCHEME(explicit_euler)                \
  SCHEME(predictor_corrector)           \
  SCHEME(dufort_frankel)                \
  SCHEME(hopscotch)                     \
  SCHEME(peaceman_rachford)             \
  SCHEME(douglas)                       \
  SCHEME(craig_sneyd)                   \
  SCHEME(modified_craig_sneyd)          \
  SCHEME(hundsdorfer_verwer)            \
  /* the end of the list */

namespace fdprice {

/// `automatic`, and one enumerator for each line above, such as `Scheme::crank_nicolson`.
enum class Scheme : std::uint8_t {
  automatic,
#define FDPRICE_ENUMERATOR(scheme) scheme,
  FDPRICE_FOR_EACH_SCHEME(FDPRICE_ENUMERATOR)
#undef FDPRICE_ENUMERATOR
};

/// The name that a scheme has in Python and in files.
std::string_view name_of(Scheme scheme);
std::optional<Scheme> scheme_named(std::string_view name);

}  // namespace fdprice
