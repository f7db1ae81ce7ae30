#include "planning/validation/validation.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "expression/inputs.hpp"
#include "planning/problem_properties.hpp"

namespace fdprice::detail {
namespace {

/// Checks that formulas refer only to existing axes, layers, inputs and rows.
class Validator {
 public:
  Validator(const Problem& validate_problem, const Inputs& inputs, std::size_t rows)
      : inputs_(inputs),
        row_dependencies_(dependency::columns |
                          (has_row_dependent_inputs(inputs) ? dependency::inputs : 0)),
        rows_(rows),
        factors_(static_cast<int>(validate_problem.dynamics.factors.size())),
        rank_(factors_ + static_cast<int>(validate_problem.terms.states.size())) {}

  /// A formula may use the first `axes` axes and the first `layers` layers.
  void validate_formula(const Expression& formula, const char* name, int axes = 0,
                        int layers = 0) const {
    const Node& node = formula.node();
    if (node.operation == Operation::column) {
      require(node.column.size() == rows_, name, " has a column of ", node.column.size(),
              " rows, but the batch has ", rows_);
    }
    if (const std::size_t count = count_node_inputs(node); count > 0) {
      require(node.input + count <= inputs_.values.size(), name, " uses input ",
              node.input + count - 1, ", but there are ", inputs_.values.size());
    }
    if (node.operation == Operation::axis || node.operation == Operation::layer_at) {
      require(node.axis < axes, name, " may not depend on axis ", node.axis);
    }
    if (node.operation == Operation::layer || node.operation == Operation::layer_at) {
      require(node.layer >= 0 && node.layer < layers, name, " may not depend on layer ",
              node.layer);
    }
    for (const Expression& operand : node.operands)
      this->validate_formula(operand, name, axes, layers);
  }

  /// Also checks the formula's value in every row.
  template <class Rule>
  void validate_value(const Expression& number, const char* name, const char* rule, Rule is_valid,
                      const Expression* expiry = nullptr) const {
    validate_formula(number, name);

    const bool is_row_dependent = depends_on(number, row_dependencies_) ||
                                  (expiry != nullptr && depends_on(*expiry, row_dependencies_));

    for (EvaluationContext context;
         context.row < (is_row_dependent ? rows_ : std::min<std::size_t>(rows_, 1));
         ++context.row) {
      context.inputs = load_row_inputs(context.row);
      if (expiry != nullptr) context.expiry = evaluate(*expiry, context);
      const double value = evaluate(number, context);
      require(std::isfinite(value) && is_valid(value), name, " must be ", rule, ", but is ", value,
              " in row ", context.row);
    }
  }

  void validate_event(const Event& event, int layers) const {
    validate_value(event.time, "an event's time", "finite", [](double) { return true; });
    const auto* move = std::get_if<Move>(&event.action);
    validate_formula(get_formula(event), "an event", rank_, move != nullptr ? 0 : layers);
    if (move != nullptr) {
      require(move->axis >= 0 && move->axis < rank_, "an event moves the unknown axis ",
              move->axis);
      return;
    }
    const auto* limit = std::get_if<Limit>(&event.action);
    const int layer = limit != nullptr ? limit->layer : std::get<Update>(event.action).layer;
    require(layer >= 0 && layer < layers, "an event sets the unknown layer ", layer);
  }

  void validate_problem(const Problem& problem) const {
    const auto& [terms, dynamics] = problem;
    const auto layers = static_cast<int>(terms.layers.size());
    require(factors_ >= 1 && factors_ <= max_factors, "factors must number 1 to 3, not ", factors_);
    require(rank_ <= max_axes, "factors and states must number at most 5 together, not ", rank_);
    require(layers > 0, "layers must not be empty");
    validate_value(terms.expiry, "expiry", "zero or more", [](double t) { return t >= 0; });
    validate_value(terms.scale, "scale", "positive", [](double x) { return x > 0; }, &terms.expiry);

    for (const Factor& factor : dynamics.factors) {
      const auto is_in_domain = [domain = factor.domain](double x) {
        return domain == Domain::real || x > 0 || (x == 0 && domain == Domain::nonnegative);
      };
      validate_value(factor.start, "a factor's start", "in its domain", is_in_domain,
                     &terms.expiry);
      require(factor.resolution > 0 && factor.resolution <= 10,
              "resolution must be above 0 and at most 10, but is ", factor.resolution);
    }
    for_each_coefficient(
        problem, [&](const Expression& e) { validate_formula(e, "a coefficient", factors_); });
    require(dynamics.jumps.empty() || dynamics.factors[0].domain == Domain::price,
            "jumps need a first factor whose domain is price");
    for (const auto& [offset, scale, density] : dynamics.jumps) {
      validate_value(offset, "a jump's offset", "finite", [](double) { return true; });
      validate_value(scale, "a jump's scale", "finite", [](double) { return true; });
      validate_formula(density, "a jump's density", 1);
      require(!depends_on(density, dependency::time | dependency::dates),
              "a jump's density may not depend on time");
    }
    for (const State& state : terms.states) {
      validate_value(
          state.start, "a state's start", "finite", [](double) { return true; }, &terms.expiry);
      if (state.accrual) validate_formula(*state.accrual, "a state's accrual", rank_);
      validate_formula(state.decay, "a state's decay", rank_);
      require(
          state.nodes.size() != 1 &&
              std::ranges::adjacent_find(state.nodes, std::greater_equal{}) == state.nodes.end(),
          "a state's nodes must be two or more, and increasing");
    }
    const auto extremes = std::ranges::count_if(
        terms.states, [](const State& state) { return state.extreme.has_value(); });
    require(extremes <= 1, "states may include at most one continuous extreme, but include ",
            extremes);
    for (int index = 0; index < layers; ++index) validate_layer(terms.layers[index], index);
    for (const Event& event : terms.events) validate_event(event, layers);
    for (const Event& event : dynamics.events) validate_event(event, layers);
    for (const Focus& focus : terms.focuses) {
      validate_formula(focus.level, "a focus");
      require(focus.axis >= 0 && focus.axis < rank_, "a focus is on the unknown axis ", focus.axis);
      require(focus.dates >= 1, "a focus's dates must be at least 1, but is ", focus.dates);
    }
  }

  void validate_layer(const Layer& layer, int index) const {
    for_each_constraint(
        layer, [&](const Expression& e) { validate_formula(e, "a constraint", rank_, index); });
    for (const Bound& bound : layer.bounds) {
      validate_formula(bound.start, "a bound's start");
      validate_formula(bound.end, "a bound's end");
    }
    for (const auto* wall : {&layer.lower_wall, &layer.upper_wall}) {
      if (!*wall) continue;
      validate_formula((*wall)->level, wall == &layer.lower_wall ? "lower" : "upper");
      if ((*wall)->active) validate_formula(*(*wall)->active, "active");
    }
  }

  void validate_grid_method(const FiniteDifference& method) const {
    validate_method(method, factors_, rank_);
    for (const Axis& axis : method.axes) {
      validate_formula(axis.lower_boundary.value, "lower_boundary");
      validate_formula(axis.upper_boundary.value, "upper_boundary");
    }
  }

  void validate_greeks(const Options& options) const {
    for (const auto& [input, up, down] : options.derivatives) {
      require(input >= 0 && input < std::ssize(inputs_.values),
              "a derivative is by the unknown input ", input);

      for (const Expression* bump : {&up, &down})
        validate_value(*bump, "a derivative's bump", "zero or more",
                       [](double x) { return x >= 0; });
      require(!is_zero(up) || !is_zero(down), "a derivative's bumps must not both be zero");
    }
    const GreekTolerances& tols = options.greek_tols;
    require(tols.sensitivities.size() <= options.sensitivities.size() &&
                tols.derivatives.size() <= options.derivatives.size(),
            "greek_tols must have no more entries than there are sensitivities and derivatives");
    for (const auto* tol : {&tols.delta, &tols.gamma, &tols.theta}) validate_tolerance(*tol);
    for (const auto& tol : tols.sensitivities) validate_tolerance(tol);
    for (const auto& tol : tols.derivatives) validate_tolerance(tol);
  }

  void validate_tolerance(const std::optional<Expression>& tol) const {
    if (tol) validate_value(*tol, "tol", "positive", [](double x) { return x > 0; });
  }

  void validate_transforms(std::span<const CoordinateTransform> transforms) const {
    auto factors = static_cast<std::size_t>(factors_);
    for (const CoordinateTransform& transform : transforms) {
      require(transform.coordinates.size() == factors,
              "a transform must have a coordinate for each factor, but has ",
              transform.coordinates.size(), " for ", factors);
      factors = transform.unit.gradient.size();
      require(factors >= 1 && factors <= max_factors,
              "a transform must lead to 1 to 3 factors, but leads to ", factors);
      validate_jet(transform.unit, factors);
      for (const auto& coordinate : transform.coordinates) validate_jet(coordinate, factors);
    }
  }

 private:
  [[nodiscard]] const double* load_row_inputs(std::size_t row) const {
    thread_local std::vector<double> scratch;  // cached to avoid an allocation
    if (row_inputs_ == nullptr || row != row_)
      row_inputs_ = get_row_inputs(inputs_, row_ = row, scratch);
    return row_inputs_;
  }

  void validate_jet(const CoordinateTransform::Jet& jet, std::size_t factors) const {
    const auto validate_row = [&](const std::vector<Expression>& row) {
      require(row.size() == factors && jet.hessian.size() == factors,
              "a transform must have a derivative by each factor");
      for (const Expression& entry : row) validate_formula(entry, "a transform");
    };
    validate_formula(jet.value, "a transform");
    validate_row(jet.gradient);
    for (const auto& row : jet.hessian) validate_row(row);
  }

  const Inputs& inputs_;
  mutable const double* row_inputs_ = nullptr;
  mutable std::size_t row_ = 0;
  /// The dependency bits that may differ between rows.
  unsigned row_dependencies_;
  std::size_t rows_;
  int factors_, rank_;
};

bool has_same_shape(const Problem& a, const Problem& b) {
  return a.terms.layers.size() == b.terms.layers.size() &&
         a.terms.states.size() == b.terms.states.size() &&
         a.terms.events.size() == b.terms.events.size() &&
         a.dynamics.factors.size() == b.dynamics.factors.size() &&
         a.dynamics.events.size() == b.dynamics.events.size() &&
         a.dynamics.jumps.size() == b.dynamics.jumps.size();
}

}  // namespace

void require_point_limit(double points) {
  require(points <= max_points, "nodes must number at most ", max_points,
          " over all axes and layers, but this grid has ", points);
}

void validate_inputs(const Inputs& inputs, std::size_t rows) {
  for (const auto& [input, values] : inputs.columns) {
    require(input >= 0 && input < std::ssize(inputs.values), "a column is for the unknown input ",
            input);
    require(values.size() == rows, "input ", input, " has ", values.size(),
            " rows, but the batch has ", rows);
  }
  static const Problem empty_problem;
  const Validator validator(empty_problem, inputs, rows);
  for (const auto& [input, formula] : inputs.derived) {
    require(input >= 0 && input < std::ssize(inputs.values), "a formula is for the unknown input ",
            input);
    validator.validate_formula(formula, "a derived input");
  }
}

void validate_number(const Expression& formula, const char* name, const Inputs& inputs,
                     std::size_t rows) {
  static const Problem empty_problem;
  Validator(empty_problem, inputs, rows).validate_formula(formula, name);
}

void validate(const Problem& problem, const Options& options, const Inputs& inputs,
              std::size_t rows) {
  validate_inputs(inputs, rows);
  const Validator validator(problem, inputs, rows);
  validator.validate_problem(problem);
  validator.validate_grid_method(options.method);
  validator.validate_tolerance(options.tol);
  validator.validate_greeks(options);
  validator.validate_transforms(options.transforms);
  require(options.threads >= 1, "threads must be at least 1, but is ", options.threads);
  require(options.sensitivities.size() <= max_sensitivities, "sensitivities must have at most ",
          max_sensitivities, " entries, but has ", options.sensitivities.size());
  for (const auto& [up, down, width] : options.sensitivities) {
    require(has_same_shape(problem, up) && has_same_shape(problem, down),
            "sensitivities must keep the problem's factors, states, layers and events");
    validator.validate_problem(up);
    validator.validate_problem(down);
    validator.validate_value(width, "a sensitivity's width", "nonzero",
                             [](double x) { return x != 0; });
  }
}

}  // namespace fdprice::detail
