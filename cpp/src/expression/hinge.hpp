// Recognises formulas that are two straight lines, as most payoffs and dividends are.
#pragma once

#include <cmath>
#include <optional>

#include "expression/node.hpp"

namespace fdprice::detail {

struct Line {
  double intercept = 0;
  double slope = 0;

  [[nodiscard]] double evaluate_at(double x) const { return intercept + slope * x; }
  Line operator-(const Line& other) const {
    return {intercept - other.intercept, slope - other.slope};
  }
  bool operator==(const Line&) const = default;
};

/// A function of the first axis: `below` up to `corner`, and `above` from there.
struct Hinge {
  Line below{};
  Line above{};
  double corner = 0;

  [[nodiscard]] bool is_linear() const { return below == above; }
};

/// Returns nothing if `formula` is not a hinge in `context`.
std::optional<Hinge> match_hinge(const Expression& formula, const EvaluationContext& context);

}  // namespace fdprice::detail
