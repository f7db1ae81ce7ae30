// One layer's pricing equation and constraints, as arrays over the mesh.
#pragma once

#include <array>
#include <vector>

#include "core/obstacles.hpp"
#include "discretization/actions.hpp"
#include "discretization/jumps/source.hpp"
#include "discretization/operators/operator.hpp"
#include "discretization/solve_context.hpp"

namespace fdprice::detail {

/// dV/dtau = L V + source, between a floor and a ceiling, with V given at the fixed nodes.
class Equation {
 public:
  /// `constraints` are those of the equation's layer, and must outlive it.
  void start(const SolveRequest& request, const ActiveConstraints& constraints);

  /// Updates the fixed nodes for a new interval. Returns whether the matrix must be reassembled.
  bool enter_interval(const Mesh& mesh);

  /// Sets one factor's bands, on `mesh` or on one line of it. Rows that are fixed along `axis` are
  /// zero. Rows fixed along other axes are overwritten later by `apply_fixed_values`.
  void assemble_axis(int axis, const Coefficients& coefficients, const Mesh& mesh);

  /// Copies the operator of `other` if assembly would give the same one. Returns whether it did.
  bool copy_terms(const Equation& other);

  /// Whether the constraints may change within this interval.
  [[nodiscard]] bool has_varying_constraints(bool mesh_moves) const {
    return (constraint_dependencies_ & get_changing_dependencies(mesh_moves)) != 0 ||
           request_->properties->has_jumps;
  }
  [[nodiscard]] bool reads_layers() const {
    return (constraint_dependencies_ & dependency::layers) != 0;
  }
  /// Forces the next `evaluate_constraints` to evaluate them.
  void invalidate_constraints() { is_stale_ = true; }
  /// Evaluates the bounds, the fixed values and the source, unless they cannot have changed.
  void evaluate_constraints(const Slice& slice, Evaluator& evaluator, bool mesh_moves);

  /// Calls `visit` with the offset and the value of each fixed point of the mesh.
  template <class Visitor>
  void for_each_fixed(const Mesh& mesh, Visitor&& visit) const {
    const Index nodes = mesh.count_nodes();
    auto value = fixed_values_.begin();
    for (Index column = 0; value != fixed_values_.end(); column += nodes) {
      for (const Index node : fixed_nodes_) visit(column + node, *value++);
    }
  }
  /// Writes the fixed nodes' values into an array over the mesh.
  void apply_fixed_values(const Mesh& mesh, double* values) const {
    for_each_fixed(mesh, [values](Index at, double value) { values[at] = value; });
  }

  /// The same for a layer of a slice, with its transpose.
  void apply_fixed_values(int layer, Slice& slice, Tape* tape) const;
  /// With one factor, returns the index in `fixed_values` of the value of `column` on the wall at
  /// `side`.
  [[nodiscard]] Index find_wall_index(Side side, Index column) const {
    return column * std::ssize(fixed_nodes_) + static_cast<Index>(face_ends_[0][0]) -
           (side == Side::lower ? 1 : 0);
  }
  [[nodiscard]] const std::vector<double>& fixed_values() const { return fixed_values_; }
  /// The nodes from `first` up to `end` along an axis are not fixed.
  struct FreeRange {
    Index first = 0;
    Index end = -1;
    bool operator==(const FreeRange&) const = default;
  };
  [[nodiscard]] FreeRange get_free_range(int axis) const { return free_ranges_[axis]; }

  /// Whether the equation holds at a node of a column, and no value is given there.
  [[nodiscard]] bool is_free(const Mesh& mesh, Index node) const;

  [[nodiscard]] const Layer& layer() const { return *layer_; }
  [[nodiscard]] const ActiveRange& active_range() const { return constraints_->active_range; }
  [[nodiscard]] Obstacles obstacles() const {
    return {floor_.empty() ? nullptr : floor_.data(), ceiling_.empty() ? nullptr : ceiling_.data()};
  }
  /// Whether the user has prescribed the value or the slope at an end of an axis.
  [[nodiscard]] bool has_prescribed_boundary() const { return has_prescribed_boundary_; }
  [[nodiscard]] bool may_have_source() const {
    return layer_->income || has_prescribed_boundary_ || !jumps.empty();
  }
  /// Empty if there is none.
  [[nodiscard]] const std::vector<double>& source() const { return source_; }

  /// The operator L.
  Operator terms;
  JumpSource jumps;
  /// Incremented on each change, so that a solver can tell whether its cached data is valid.
  int matrix_version = 0;
  int obstacles_version = 0;

  /// Set while a tape is recording. `bands` holds the adjoints of `lower`, `upper` and the discount
  /// rate, consecutively.
  struct Adjoints {
    double* bands = nullptr;
    double* floor = nullptr;
    double* ceiling = nullptr;
    double* fixed_values = nullptr;
    double* source = nullptr;
  };
  Adjoints adjoints;

 private:
  [[nodiscard]] const Boundary* find_boundary(int axis, int end, Boundary::Kind kind) const;
  bool find_fixed_nodes(const Mesh& mesh);
  void set_fixed_values(const Slice& slice, Evaluator& evaluator);
  void record_fixed_values(const Field& value, std::size_t from, std::size_t to, const Mesh& mesh,
                           Tape& tape);
  void set_source(const Slice& slice, Evaluator& evaluator);

  const SolveRequest* request_ = nullptr;
  const Layer* layer_ = nullptr;
  const ActiveConstraints* constraints_ = nullptr;
  /// The dependency mask of the constraints that are active in this interval.
  unsigned constraint_dependencies_ = 0;
  bool is_stale_ = true;

  std::array<FreeRange, max_factors> free_ranges_{};
  /// Offsets within a column, grouped by face.
  std::vector<Index> fixed_nodes_;
  /// For each face, the end of its part of `fixed_nodes_`.
  std::array<std::array<std::size_t, 2>, max_factors> face_ends_{};
  bool has_prescribed_boundary_ = false;

  std::vector<double> floor_, ceiling_, fixed_values_, source_;
  std::vector<double*> targets_;
};

}  // namespace fdprice::detail
