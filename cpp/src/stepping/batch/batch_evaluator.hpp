// Evaluates a formula for each lane of a batch, over that lane's mesh.
#pragma once

#include <vector>

#include "stepping/batch/batch_workspace.hpp"

namespace fdprice::detail {

/// Lanes whose formulas have one form share each vector operation: see `Node::form`. A part of a
/// formula that is not elementwise, such as a table, goes lane by lane to the `Evaluator`.
///
/// Results are undefined outside the lanes that were asked for, and in padding.
template <class Real>
class BatchEvaluator {
 public:
  using Array = BatchArray<Real>;
  using Formulas = PerLane<const Expression*>;

  explicit BatchEvaluator(BatchWorkspace<Real>& workspace) : workspace_(workspace) {}

  /// The values of the layers, which formulas may read.
  std::vector<Array> layers;

  Array evaluate(const Formulas& formulas, LaneMask lanes, Sampling sampling);
  /// `get_formula(lane)` returns a reference to that lane's formula.
  template <class GetFormula>
  Array evaluate_each(LaneMask lanes, Sampling sampling, GetFormula&& get_formula) {
    Formulas formulas{};
    for_each_lane(lanes, [&](int lane) { formulas[lane] = &get_formula(lane); });
    return evaluate(formulas, lanes, sampling);
  }
  /// Applies one elementwise operation other than `where`.
  Array combine(Operation operation, const Array& a, const Array& b, LaneMask lanes,
                Sampling sampling = Sampling::pointwise);

  /// Copies one lane of `layers` to that lane's slice, or back.
  void load_slice(int lane);
  void store_slice(int lane);

 private:
  /// Of a difference that changes sign in a cell.
  struct CellCrossing;

  Array evaluate_form(const Formulas& formulas, LaneMask lanes, Sampling sampling);
  Array evaluate_uniform(const Formulas& formulas, LaneMask lanes);
  Array evaluate_by_lane(const Formulas& formulas, LaneMask lanes, Sampling sampling);
  void combine_into(Operation operation, const Array& a, const Array& b, LaneMask lanes,
                    Sampling sampling, Array& result);
  void blend_into(const Array& weight, const Array& a, const Array& b, Array& result);
  /// Calls `visit(crossing, lane, row)` for each cell in which `a - b` changes sign.
  template <class Visitor>
  void for_each_crossing(const Array& a, const Array& b, LaneMask lanes, Visitor&& visit);
  void record_transpose(Operation operation, const Array& a, const Array& b, LaneMask lanes,
                        Sampling sampling, Array& result);
  /// As `combine`, with no transpose.
  Array compute_slope(Operation operation, Array a, Array b, LaneMask lanes,
                      Sampling sampling = Sampling::pointwise);

  BatchWorkspace<Real>& workspace_;
  std::vector<SignChange> sign_changes_;
};

}  // namespace fdprice::detail
