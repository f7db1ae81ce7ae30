// The scheme of DuFort and Frankel (Tavella and Randall, 2000, 3.21). It is explicit, and stable
// for any step in which the drift crosses less than one cell. Its error has a term in (dt / dx)^2,
// so it converges only if dt shrinks faster than dx.
#include <cmath>

#include "schemes/theta.hpp"

namespace fdprice::detail::schemes {
namespace {

// Steps within this relative tolerance differ only by rounding.
constexpr double same_length_tolerance = 1e-6;

/// A leapfrog over two equal steps, with each node's own value replaced by the mean of its old and
/// new values.
Stages make_leapfrog_stages(const Step& step, const StepSetting& /*setting*/) {
  if (std::abs(step.previous / step.length() - 1) > same_length_tolerance) {
    // Any other start-up excites a sawtooth mode, which the scheme never damps and which corrupts
    // gamma.
    return Stages(make_theta_stage(step, 0.5)).as_start_up();
  }
  const Stage stage{.time = step.to,
                    .implicit = step.length(),
                    .explicit_part = 2 * step.length(),
                    .current = 0,
                    .previous = 1,
                    .part = Part::diagonal,
                    .extrapolation = 1};
  return Stages(stage).at(step.from);
}

}  // namespace

SchemeProperties dufort_frankel(const SchemeSetting& /*setting*/) {
  return {
      .name = "dufort_frankel",
      .convergence_order = 2,
      .is_explicit = true,
      .parabolic = true,
      .limit = {.drift_only = true},
      .unsupported_features = {.equation_boundary = "is unstable with the boundary \"equation\"",
                               .sources =
                                   "cannot carry a continuous average or jumps: use hopscotch"},
      .stages = make_leapfrog_stages};
}

}  // namespace fdprice::detail::schemes
