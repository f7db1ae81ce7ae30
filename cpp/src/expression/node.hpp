// The tree behind an Expression, and its value at one point.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "fdprice/expression.hpp"
#include "fdprice/problem.hpp"

namespace fdprice::detail {

/// Times closer than this, about 3 milliseconds, are one date.
inline constexpr double same_date_tolerance = 1e-10;

enum class Operation : std::uint8_t {
  constant,
  column,
  input,
  time,
  piece,
  expiry,
  steps,
  axis,
  layer,
  layer_at,
  table,
  call,
  where,
  // Elementwise, of one or two operands:
  add,
  subtract,
  multiply,
  divide,
  power,
  maximum,
  minimum,
  greater,
  exp,
  log,
  sqrt,
};

/// The bits of a formula's dependency mask.
namespace dependency {
constexpr unsigned axis(int index) { return 1U << static_cast<unsigned>(index); }
inline constexpr unsigned axes = axis(max_axes) - 1;
constexpr unsigned axes_other_than(int index) { return axes & ~axis(index); }
inline constexpr unsigned layers = axis(max_axes);
inline constexpr unsigned time = layers << 1U;  ///< changes between dates
inline constexpr unsigned dates = time << 1U;   ///< has `knots`, or changes on dates
inline constexpr unsigned columns = dates << 1U;
inline constexpr unsigned curvature = columns << 1U;      ///< is not piecewise linear over the grid
inline constexpr unsigned kinks = curvature << 1U;        ///< may have a kink or a discontinuity
inline constexpr unsigned discontinuities = kinks << 1U;  ///< may have a discontinuity
inline constexpr unsigned inputs = discontinuities << 1U;
inline constexpr unsigned grid = axes | layers;
}  // namespace dependency

struct Node {
  Operation operation = Operation::constant;
  std::vector<Expression> operands{};
  double constant = 0;
  int layer = 0;
  int axis = 0;
  /// The index of an input, or of the first value of a table that has no `levels`.
  int input = 0;
  std::span<const double> column{};
  /// The times of its discontinuities and kinks, on which time steps must end.
  std::vector<double> knots{};
  /// The values of a table, or of a step function that has no operands.
  std::vector<double> levels{};
  /// Where a table's columns lie along its first operand.
  std::vector<double> xs{};
  bool switch_on_date = false;
  Expression::Function function{};

  // Set from the above when the node becomes an Expression.
  unsigned dependencies = 0;
  int depth = 1;
  int size = 1;
  /// A hash of the operations that vary over the grid. Formulas of one form differ only in parts
  /// that are the same at every node, and in parts that `is_elementwise` rejects.
  std::uint64_t form = 0;
};

inline bool depends_on(const Expression& formula, unsigned bits) {
  return (formula.node().dependencies & bits) != 0;
}

/// Whether an operation is one of the arithmetic ones that vector registers have.
inline bool is_elementwise(Operation operation) {
  return operation >= Operation::where && operation <= Operation::greater &&
         operation != Operation::power;
}

inline bool is_zero(const Expression& formula) {
  return formula.node().operation == Operation::constant && formula.node().constant == 0;
}

/// Calls `visit` with the binary function of an elementwise `operation`, so that single points and
/// whole grids share one definition.
template <class Visitor>
auto visit_function(Operation operation, Visitor&& visit) {
  switch (operation) {
    case Operation::add: return visit([](double a, double b) { return a + b; });
    case Operation::subtract: return visit([](double a, double b) { return a - b; });
    case Operation::multiply: return visit([](double a, double b) { return a * b; });
    case Operation::divide: return visit([](double a, double b) { return a / b; });
    case Operation::power:
      return visit([](double a, double b) { return b == 2 ? a * a : std::pow(a, b); });
    // These three propagate a NaN in either operand, which std::max would not.
    case Operation::maximum:
      return visit([](double a, double b) { return a < b || b != b ? b : a; });
    case Operation::minimum:
      return visit([](double a, double b) { return a > b || b != b ? b : a; });
    case Operation::greater:
      return visit([](double a, double b) { return a > b ? 1.0 : (a <= b ? 0.0 : a + b); });
    case Operation::exp: return visit([](double a, double) { return std::exp(a); });
    case Operation::log: return visit([](double a, double) { return std::log(a); });
    default: return visit([](double a, double) { return std::sqrt(a); });
  }
}

/// Evaluates `where`. The `condition` lies between 0 and 1 at a smoothed discontinuity.
inline double blend_branches(double condition, double a, double b) {
  if (condition == 1) return a;
  return condition == 0 ? b : b + condition * (a - b);
}

/// Everything that a formula may depend on, apart from the position on the grid.
struct EvaluationContext {
  std::size_t row = 0;
  double expiry = 0;
  double time = 0;
  /// The time at which step functions are evaluated. Between two dates it is their midpoint, so
  /// that a time step that ends on a date uses the level of its own interval.
  double piece = 0;
  const double* inputs = nullptr;

  [[nodiscard]] EvaluationContext on_date(double date) const {
    return {row, expiry, date, date, inputs};
  }
  [[nodiscard]] EvaluationContext in_interval(double from, double to) const {
    return on_date((from + to) / 2);
  }
  [[nodiscard]] EvaluationContext at_time(double instant) const {
    return {row, expiry, instant, piece, inputs};
  }
};

using Point = std::array<double, max_axes>;
inline constexpr Point origin_point{};

/// Returns the index of the level that `steps` has at `context.piece`.
std::size_t find_step_index(const Node& steps, const EvaluationContext& context);

/// `node` must not be a constant, a column or an input.
double evaluate_node(const Node& node, const EvaluationContext& context, const Point& point);

/// Returns the value of a formula that uses no layer. Most are leaves, which are evaluated inline.
inline double evaluate(const Expression& formula, const EvaluationContext& context,
                       const Point& point = origin_point) {
  const Node& node = formula.node();
  if (node.operation == Operation::constant) return node.constant;
  if (node.operation == Operation::input) return context.inputs[node.input];
  return node.operation == Operation::column ? node.column[context.row]
                                             : evaluate_node(node, context, point);
}

/// Whether a formula is the sum of a part that uses no axis and a part that never changes.
bool is_uniform_shift(const Expression& formula);

/// Appends the knots of every part of `formula`.
void collect_knots(const Expression& formula, std::vector<double>& knots);

}  // namespace fdprice::detail
