#include "planning/several_factors.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// The work for a given error is flat around these constants, over random options under Heston's
// model, and random baskets.

/// The fraction of the distance to the strike by which a price's concentration point moves, and the
/// factor on its width.
struct ConcentrationShift {
  double fraction;
  double widening;
};
constexpr ConcentrationShift stochastic_shift{0.85, 0.85};
constexpr ConcentrationShift bounded_stochastic_shift{0.6, 0.55};
constexpr ConcentrationShift oblique_shift{0.9, 1.8};
// Few paths reach a strike beyond this many standard deviations, so the nodes stay near the spot.
constexpr double max_shift_std_devs = 1;
// The position of the variance's concentration point, as a fraction of today's volatility.
constexpr double variance_centre_fraction = 0.55;
// The factor on the price's cell count for a single kink.
constexpr double kink_resolution = 1.2;
// The other factors' cell counts grow as the dates per cell to the power `date_growth_exponent`, up
// to `max_date_growth`. The price's cell count is scaled by that growth to the power
// `price_growth_exponent`.
constexpr double date_growth_exponent = 0.45;
constexpr double max_date_growth = 2.6;
constexpr double price_growth_exponent = -0.3;

bool has_stochastic_volatility(const Problem& problem, const ProblemProperties& properties) {
  return properties.rank == properties.factor_count &&
         depends_on(problem.dynamics.factors[0].volatility, dependency::axes_other_than(0));
}

void shift_toward_strike(double strike, double std_dev, ConcentrationShift shift,
                         Layout::ConcentrationPoint& centre) {
  if (!(strike > 0)) return;
  centre.x += std::clamp(shift.fraction * (std::log(strike) - centre.x),
                         -max_shift_std_devs * std_dev, max_shift_std_devs * std_dev);
  centre.width *= shift.widening;
}

/// `centre` is in the square root of the variance. Its width in the variance itself is preserved.
void shift_toward_zero(Layout::ConcentrationPoint& centre) {
  const double span = centre.width * (2 * centre.x + centre.width);
  centre.x = std::max(variance_centre_fraction * centre.x, centre.x - centre.width);
  centre.width = std::sqrt(centre.x * centre.x + span) - centre.x;
}

}  // namespace

void shift_toward_kink(const Problem& problem, const ProblemProperties& properties, int axis,
                       double std_dev, Plan& plan) {
  Layout& layout = plan.axes[axis].layout;
  const auto& focuses = problem.terms.focuses;
  if (properties.has_walls || layout.concentration_points.size() != 1 ||
      plan.axes[axis].motion != MeshMotion::none)
    return;
  Layout::ConcentrationPoint& centre = layout.concentration_points.front();
  const bool stochastic =
      has_stochastic_volatility(problem, properties) && focuses.size() == 1 && focuses[0].axis == 0;
  const auto is_on_axis = [axis](const Focus& focus) { return focus.axis == axis; };
  if (layout.coordinate == Coordinate::logarithmic &&
      std::ranges::count_if(focuses, is_on_axis) == 1) {
    const Focus& focus = *std::ranges::find_if(focuses, is_on_axis);
    const bool is_oblique = properties.is_slanted() && properties.rank == properties.factor_count &&
                            !focus.pinned && focus.dates == 1;
    if (!stochastic && !is_oblique) return;
    const ConcentrationShift volatility_shift =
        properties.has_bounds ? bounded_stochastic_shift : stochastic_shift;
    shift_toward_strike(evaluate(focus.level, plan.context.on_date(plan.context.expiry)), std_dev,
                        stochastic ? volatility_shift : oblique_shift, centre);
  } else if (stochastic && axis > 0 && layout.coordinate == Coordinate::square_root &&
             !properties.has_bounds &&
             (properties.contract_dependencies & dependency::axis(axis)) == 0 &&
             depends_on(problem.dynamics.factors[0].volatility, dependency::axis(axis))) {
    shift_toward_zero(centre);
  }
}

double choose_volatility_resolution(const Problem& problem, const ProblemProperties& properties,
                                    int axis, const Plan& plan) {
  if (!has_stochastic_volatility(problem, properties)) return 1;
  if ((properties.contract_dependencies & dependency::discontinuities) == 0) {
    const bool one_kink =
        problem.terms.focuses.size() == 1 && !properties.has_bounds && !properties.has_walls;
    return axis == 0 && one_kink ? kink_resolution : 1;
  }
  int dates = 1;
  for (const Focus& focus : problem.terms.focuses) dates = std::max(dates, focus.dates);
  const double growth =
      std::clamp(std::pow(dates / plan.cells, date_growth_exponent), 1.0, max_date_growth);
  if (axis == 0) return std::pow(growth, price_growth_exponent);
  return depends_on(problem.dynamics.factors[0].volatility, dependency::axis(axis)) ? growth : 1;
}

}  // namespace fdprice::detail
