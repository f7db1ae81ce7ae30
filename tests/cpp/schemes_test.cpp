// Checks each scheme's declared order and stability limit against its stages, on V' = z V.
#include <cmath>

#include "check.hpp"
#include "schemes/catalogue.hpp"

namespace fdprice::testing {
namespace {

using detail::SchemeProperties;

/// Returns V(1) for V(0) = 1, by an unsplit scheme whose stages use `Part::whole`.
double solve_decay_equation(const SchemeProperties& scheme_properties, double z, int steps) {
  const double dt = 1.0 / steps;
  double newest = 1;
  double older = 0;
  for (int age = 0; age < steps; ++age) {
    const detail::Step step{1 - age * dt, 1 - (age + 1) * dt, age == 0 ? 0 : dt, age};
    const detail::Stages stages =
        scheme_properties.stages(step, {.theta = scheme_properties.theta});
    const double at_start = newest;
    for (const detail::Stage& stage : stages.list()) {
      const double known =
          stage.current * newest + stage.previous * older + stage.explicit_part * z * newest;
      older = newest;
      newest = known / (1 - stage.implicit * z);
    }
    if (stages.starts_up) older = at_start;
  }
  return newest;
}

TEST_CASE("test_scheme_values_are_stable_and_names_are_unique") {
  CHECK(static_cast<int>(Scheme::tr_bdf2) == 1);
  CHECK(static_cast<int>(Scheme::explicit_euler) == 6);
  CHECK(static_cast<int>(Scheme::hundsdorfer_verwer) == 14);
  for (const Scheme scheme : detail::list_schemes()) {
    const SchemeProperties scheme_properties = detail::get_scheme_properties(scheme);
    CAPTURE(scheme_properties.name);
    CHECK((scheme_named(scheme_properties.name) == scheme));
    CHECK((scheme_properties.stages != nullptr) != scheme_properties.splitting.has_value());
  }
  CHECK_FALSE(scheme_named("leapfrog").has_value());
}

TEST_CASE("test_unsplit_scheme_has_declared_order_and_stability_limit") {
  for (const Scheme scheme : detail::list_schemes()) {
    for (const double theta : {0.2, 0.5, 0.8}) {
      const SchemeProperties scheme_properties =
          detail::get_scheme_properties(scheme, {.theta = theta});
      if (scheme_properties.splitting || scheme_properties.limit.drift_only) continue;
      CAPTURE(scheme_properties.name);
      CAPTURE(theta);
      const auto error = [&](int steps) {
        return solve_decay_equation(scheme_properties, -1, steps) - std::exp(-1);
      };
      // As the cells halve, a parabolic scheme takes four times the steps.
      const double order = std::log2(error(100) / error(scheme_properties.parabolic ? 400 : 200));
      CHECK(order > scheme_properties.convergence_order - 0.1);

      const double limit =
          scheme_properties.parabolic ? 2 / scheme_properties.limit.stiffness : 1e6;
      CHECK(std::abs(solve_decay_equation(scheme_properties, -0.99 * limit * 100, 100)) <= 1);
      if (scheme_properties.parabolic)
        CHECK(std::abs(solve_decay_equation(scheme_properties, -1.01 * limit * 100, 100)) > 1);
    }
  }
}

}  // namespace
}  // namespace fdprice::testing
