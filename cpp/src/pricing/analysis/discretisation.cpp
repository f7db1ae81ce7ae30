#include "fdprice/discretisation.hpp"

#include <algorithm>

#include "core/require.hpp"
#include "discretization/operators/entries.hpp"
#include "planning/validation/validation.hpp"
#include "stepping/equation_probe.hpp"

namespace fdprice {
namespace {

// A node has up to 40 entries of 16 bytes.
constexpr double max_inspected_nodes = 1e6;

}  // namespace

Discretisation discretise(const Problem& problem, const Options& options, double time) {
  using namespace detail;
  validate(problem, options, 1);
  require(!options.method.nodes.empty(), "method must give the nodes of the grid");
  ProblemProperties properties;
  properties.analyse_problem(problem);
  Plan plan;
  plan.build(problem, properties, options, 0, {});
  const auto& dates = plan.timeline.dates;
  require(dates.size() > 1, "expiry must be after today for there to be an equation, but is ",
          plan.context.expiry);
  require(time >= 0 && time <= plan.context.expiry, "time must be from 0 to the expiry, ",
          plan.context.expiry, ", but is ", time);
  require(plan.count_points(1) <= max_inspected_nodes, "nodes must be at most ",
          max_inspected_nodes, " in all, but are ", plan.count_points(1));

  const auto date = std::ranges::upper_bound(dates.begin() + Timeline::theta_step + 1,
                                             dates.end() - 1, time, {}, &Date::time);
  EquationProbe probe(
      {.problem = &problem, .properties = &properties, .method = &options.method, .plan = &plan});
  Rollback& rollback = probe.assemble_at(static_cast<int>(date - dates.begin()), time);
  const Mesh& mesh = rollback.slice().mesh;
  const Equation& equation = rollback.equation(rollback.get_layer_count() - 1);

  Discretisation result{{mesh.axes.begin(), mesh.axes.begin() + mesh.factors}};
  for (int part = 0; part <= mesh.factors; ++part) {
    Discretisation::Matrix& matrix = result.parts.emplace_back();
    for (Index node = 0; node < mesh.count_nodes(); ++node) {
      if (!equation.is_free(mesh, node)) continue;
      const auto add = [&](Index column, double value) {
        if (value == 0) return;
        matrix.rows.push_back(static_cast<int>(node));
        matrix.columns.push_back(static_cast<int>(column));
        matrix.values.push_back(value);
      };
      if (part < mesh.factors) {
        for_each_directional_term(mesh, part, equation.terms.bands[part], node, add);
      } else {
        for_each_mixed_term(mesh, equation.terms, node, add);
      }
    }
  }
  return result;
}

}  // namespace fdprice
