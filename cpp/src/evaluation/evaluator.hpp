// Evaluates formulas over a whole mesh.
#pragma once

#include <cstdint>

#include "adjoint/tape.hpp"
#include "evaluation/field.hpp"
#include "evaluation/interpolation.hpp"
#include "evaluation/slice.hpp"

namespace fdprice::detail {

/// Kinks and discontinuities are averaged in values that are rolled back. They are not in bounds
/// and coefficients, which act node by node.
enum class Sampling : std::uint8_t { pointwise, averaged };

/// Owns a pool of buffers, so that repeated calls do not allocate.
class Evaluator {
 public:
  /// Copies the payoff smoothing and interpolation options of `method`.
  void apply_options(const FiniteDifference& method) {
    payoff_ = method.payoff;
    interpolator_.kind = method.interpolation;
  }

  /// While there is a tape, every operation records its transpose on it.
  void set_tape(Tape* tape) { tape_ = tape; }
  [[nodiscard]] Tape* tape() const { return tape_; }

  Field evaluate(const Expression& formula, const Slice& slice, Sampling sampling);
  /// Evaluates at one `point` a formula that uses no layer.
  Field evaluate_at(const Expression& formula, const Slice& slice, const EvaluationContext& context,
                    const Point& point);
  static Field get_layer(const Slice& slice, int index) {
    return Field(View{slice.layers[index].data(), true, slice.mesh.rank > slice.mesh.factors},
                 slice.adjoints.empty() ? nullptr : slice.adjoints[index]);
  }

  Field get_positions(const Mesh& mesh, int axis);
  /// Returns one line of `slice` along a factor's `axis`, for formulas that depend on no other
  /// axis. It is valid until the next call.
  const Slice& extract_line(int axis, const Slice& slice);

  Field apply_elementwise(Operation operation, const Field& a, const Field& b, const Mesh& mesh,
                          Sampling sampling);
  Field select_branch(const Field& condition, const Field& a, const Field& b, const Mesh& mesh);

  /// Reads `values`, which lie on `source`, at `position` along `axis`, for each point of `slice`.
  Field resample(const Field& values, const Mesh& source, int axis, Interpolator::Range range,
                 const Expression& position, const Slice& slice, Sampling sampling);

  Field resample(const Field& values, const Mesh& source, int axis, Interpolator::Range range,
                 const Field& target);

  /// Writes a field at every point of the mesh, and returns the adjoint of `to`.
  double* store_field(const Field& field, const Mesh& mesh, std::vector<double>& to);
  void assign_layer(int layer, const Field& field, Slice& slice) {
    double* adjoint = store_field(field, slice.mesh, slice.layers[layer]);
    if (tape_ != nullptr) slice.adjoints[layer] = adjoint;
  }

  Field allocate_field(const Mesh& mesh, bool per_node, bool per_column) {
    return {pool_, mesh, per_node, per_column};
  }

 private:
  /// Repeats `line`, the values along `axis`, over the mesh.
  Field broadcast_line(const double* line, const Mesh& mesh, int axis);
  Field evaluate_table(const Node& table, const Field& x, const Slice& slice);
  Field evaluate_call(const Node& node, const Slice& slice, Sampling sampling);
  /// Averages `step`, the indicator of `difference` > 0, according to `payoff_`.
  void average_step(const Mesh& mesh, View difference, double* step) const;

  // The transposes, in evaluator_transposes.cpp:
  /// Records that the pointwise derivative of `result` by `operand` is `slope`.
  void record_dependency(const Field& operand, View slope, Field& result, const Mesh& mesh);
  void record_elementwise(Operation operation, const Field& a, const Field& b, Field& result,
                          const Mesh& mesh);
  void record_averaged(Operation operation, const Field& a, const Field& b, View difference,
                       Field& result, const Mesh& mesh);
  void record_selection(const Field& condition, const Field& a, const Field& b, Field& result,
                        const Mesh& mesh);
  void resample_on_tape(const Field& values, const Mesh& source, int axis,
                        Interpolator::Range range, const Field& target, Field& result);
  void record_table(const Node& table, const Field& x, const EvaluationContext& context,
                    const Slice& slice, Field& result);
  void record_call(const Node& call, std::span<const Field> operands,
                   std::span<std::span<const double>> arguments, Field& result, const Mesh& mesh);

  Payoff payoff_ = Payoff::smoothed;
  Tape* tape_ = nullptr;
  BufferPool pool_;
  Slice line_;
  Interpolator interpolator_;
};

}  // namespace fdprice::detail
