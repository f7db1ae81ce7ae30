// The names that the public enumerations have in Python and in files, in the order of their
// members.
#pragma once

#include <array>
#include <string_view>

#include "fdprice/method.hpp"
#include "fdprice/problem.hpp"

namespace fdprice::detail {

template <class... Names>
constexpr auto make_names(Names... names) {
  return std::array<std::string_view, sizeof...(Names)>{names...};
}

constexpr auto list_names(Side) { return make_names("lower", "upper"); }
constexpr auto list_names(Domain) { return make_names("real", "nonnegative", "price"); }
constexpr auto list_names(ExerciseSolver) {
  return make_names("automatic", "brennan_schwartz", "psor", "projection");
}
constexpr auto list_names(LinearSolver::Kind) {
  return make_names("automatic", "lu", "bicgstab", "gmres", "qmr", "cg", "sor", "ssor",
                    "gauss_seidel", "jacobi");
}
constexpr auto list_names(LinearSolver::Preconditioner) {
  return make_names("ilu", "ssor", "diagonal", "none");
}
constexpr auto list_names(JumpStepping) { return make_names("extrapolated", "lagged"); }
constexpr auto list_names(Payoff) { return make_names("smoothed", "averaged", "sampled"); }
constexpr auto list_names(Interpolation) { return make_names("cubic", "linear"); }
constexpr auto list_names(Differences) { return make_names("level", "log"); }
constexpr auto list_names(DiscountTerm) { return make_names("equation", "continuous", "simple"); }
constexpr auto list_names(Coordinate) { return make_names("linear", "log", "sqrt"); }
constexpr auto list_names(Boundary::Kind) {
  return make_names("linear", "equation", "dirichlet", "neumann");
}

inline auto list_names(Scheme) {
#define FDPRICE_NAME_OF(scheme) , name_of(Scheme::scheme)
  return make_names(name_of(Scheme::automatic) FDPRICE_FOR_EACH_SCHEME(FDPRICE_NAME_OF));
#undef FDPRICE_NAME_OF
}

}  // namespace fdprice::detail
