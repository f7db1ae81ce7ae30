// Turns a model's formulas into the operator of each layer.
#pragma once

#include <span>

#include "discretization/equation.hpp"

namespace fdprice::detail {

/// Corrections to a factor's drift and variance, from mesh motion and from jumps.
struct DriftAdjustment {
  /// By position along the axis: see `Coefficients`.
  View velocity{};
  double variance = 0;
};

class Assembler {
 public:
  /// Sets the operators for the time and the mesh of `slice`.
  void assemble_operators(const SolveRequest& request, const Slice& slice,
                          std::span<const DriftAdjustment> adjustments, Evaluator& evaluator,
                          std::span<Equation> equations);

 private:
  void assemble_factor(int axis, const DriftAdjustment& adjustment, Equation& equation);
  void assemble_pair(std::size_t pair, Operator& terms);

  const SolveRequest* request_ = nullptr;
  const Slice* slice_ = nullptr;
  Evaluator* evaluator_ = nullptr;
};

}  // namespace fdprice::detail
