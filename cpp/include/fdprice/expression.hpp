// Expression trees, in which payoffs, constraints and coefficients are passed to the solver.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

namespace fdprice {

namespace detail {
struct Node;
}

/// An immutable formula of time, the grid's axes and the value layers. Copies are cheap.
///
/// The solver evaluates it on whole grids, and smooths the kinks of `maximum` and `minimum` and the
/// jumps of `greater`, so that a payoff built from them converges at second order.
class Expression {
 public:
  /// Fills `result` from `arguments`, each of which has size 1 or the size of `result`.
  using Function = std::function<void(std::span<const std::span<const double>> arguments,
                                      std::span<double> result)>;

  Expression(double constant = 0);  // NOLINT(misc-explicit-constructor): numbers are formulas

  /// One number for each row of a batch. The values are not copied, and must outlive the pricing.
  static Expression column(std::span<const double> values);
  /// A number that may change from one pricing to the next: entry `index` of `Options::inputs`.
  static Expression input(int index);
  /// Years from today.
  static Expression time();
  /// On a date, that date's time; between two dates, their midpoint. Identifies the current
  /// interval.
  static Expression piece();
  /// The expiry of the contract being priced.
  static Expression expiry();
  /// The position on an axis: the model's factors come first, then the contract's states.
  static Expression axis(int index);
  /// The value of a layer at the same point.
  static Expression layer(int index);
  /// The value of a layer at the point whose position on `axis` is `position`.
  static Expression layer_at(int index, int axis, const Expression& position);
  /// `levels[i]` until `ends[i]`, and the last level afterward. At `ends[i]` itself the value is
  /// `levels[i]`, or the next level if `switch_on_date`.
  static Expression steps(std::vector<double> ends, std::vector<double> levels,
                          bool switch_on_date = false);
  /// As `steps`, with levels that are formulas. They may not vary over the grid.
  static Expression piecewise(std::vector<double> ends, std::vector<Expression> levels,
                              bool switch_on_date = false);
  /// Bilinear in `x` and time, with flat extrapolation. `values` holds a row of `xs.size()` for
  /// each time. If `stepped`, each row is constant until its time, as a level of `steps` is.
  static Expression table(const Expression& x, std::vector<double> xs, std::vector<double> times,
                          std::vector<double> values, bool stepped = false);
  /// As `table`, with the consecutive inputs from `first_input` as its values.
  static Expression table_of_inputs(const Expression& x, std::vector<double> xs,
                                    std::vector<double> times, int first_input,
                                    bool stepped = false);
  /// A callback, for what the other operations cannot express. `function` may be called from
  /// several threads at once.
  static Expression call(Function function, std::vector<Expression> arguments);

  /// The value of a formula that uses no axis, layer, column or input.
  [[nodiscard]] double at(double time, double expiry = 0) const;

  explicit Expression(detail::Node node);
  [[nodiscard]] const detail::Node& node() const { return *node_; }

 private:
  std::shared_ptr<const detail::Node> node_;
};

Expression operator+(const Expression& a, const Expression& b);
Expression operator-(const Expression& a, const Expression& b);
Expression operator*(const Expression& a, const Expression& b);
Expression operator/(const Expression& a, const Expression& b);
Expression operator-(const Expression& a);
Expression pow(const Expression& base, const Expression& exponent);
Expression exp(const Expression& a);
Expression log(const Expression& a);
Expression sqrt(const Expression& a);
Expression maximum(const Expression& a, const Expression& b);
Expression minimum(const Expression& a, const Expression& b);
/// 1 where `a > b`, and 0 elsewhere.
Expression greater(const Expression& a, const Expression& b);
/// `a` where `condition` is 1, and `b` where it is 0.
Expression where(const Expression& condition, const Expression& a, const Expression& b);

}  // namespace fdprice
