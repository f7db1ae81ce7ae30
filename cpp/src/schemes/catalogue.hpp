// Looks up schemes, and selects the default one.
#pragma once

#include <span>

#include "fdprice/method.hpp"
#include "schemes/definition.hpp"

namespace fdprice::detail {

/// Returns every scheme except `automatic`.
std::span<const Scheme> list_schemes();

/// Returns the properties that the scheme's file defines. `automatic` has only a name.
SchemeProperties get_scheme_properties(Scheme scheme, const SchemeSetting& setting = {});

/// Returns the properties of the scheme that `method` names or implies. `order` is reduced to 1 if
/// `method` uses projection or simple discounting, unless the scheme is parabolic.
SchemeProperties get_scheme_properties(const FiniteDifference& method, int factors, bool correlated,
                                       bool needs_adi, double strongest_correlation = 0);

inline bool is_adi(Scheme scheme) { return get_scheme_properties(scheme).splitting.has_value(); }

/// Whether `method` sets an option that the ADI schemes do not support.
inline bool needs_unsplit_scheme(const FiniteDifference& method) {
  const LinearSolver& solver = method.solver;
  return solver.kind != LinearSolver::Kind::automatic || solver.tol || solver.relaxation ||
         method.exercise == ExerciseSolver::psor || method.discounting != DiscountTerm::equation;
}

/// Whether `method` uses the default scheme and the default of every textbook option.
inline bool uses_default_options(const FiniteDifference& method) {
  return (method.scheme == Scheme::automatic || method.scheme == Scheme::tr_bdf2) &&
         method.exercise == ExerciseSolver::automatic && !needs_unsplit_scheme(method) &&
         !method.dt && method.payoff == Payoff::smoothed &&
         method.interpolation == Interpolation::cubic && method.differences == Differences::level &&
         method.upwind;
}

}  // namespace fdprice::detail
