#include "discretization/equation.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fdprice::detail {

void Equation::start(const SolveRequest& request, const ActiveConstraints& constraints) {
  request_ = &request;
  constraints_ = &constraints;
  layer_ = constraints.layer;
  adjoints = {};
  has_prescribed_boundary_ = false;
  for (int axis = 0; axis < request.properties->factor_count && !request.method->axes.empty();
       ++axis) {
    for (const int end : {0, 1}) {
      has_prescribed_boundary_ |= find_boundary(axis, end, Boundary::Kind::dirichlet) != nullptr ||
                                  find_boundary(axis, end, Boundary::Kind::neumann) != nullptr;
    }
  }

  is_stale_ = true;
  free_ranges_ = {};
  jumps.clear();
  for (auto& covariance : terms.covariances) covariance.clear();
  floor_.clear();
  ceiling_.clear();
}

/// Returns the user's condition at an end of `axis` if it is of this `kind`, or else null. It
/// applies only to the last layer.
const Boundary* Equation::find_boundary(int axis, int end, Boundary::Kind kind) const {
  const auto& axes = request_->method->axes;
  if (axis >= std::ssize(axes) || layer_ != &request_->problem->terms.layers.back()) return nullptr;
  const Boundary& prescribed = end == 0 ? axes[axis].lower_boundary : axes[axis].upper_boundary;
  return prescribed.kind == kind ? &prescribed : nullptr;
}

bool Equation::enter_interval(const Mesh& mesh) {
  constraint_dependencies_ =
      (has_prescribed_boundary_ ? dependency::time : 0) | constraints_->dependencies;
  const bool changed = find_fixed_nodes(mesh);
  is_stale_ |= changed || constraints_->have_bounds_changed ||
               (constraint_dependencies_ & dependency::dates) != 0;
  return changed;
}

/// Returns whether the fixed nodes have changed.
bool Equation::find_fixed_nodes(const Mesh& mesh) {
  const auto before = free_ranges_;
  for (int axis = 0; axis < mesh.factors; ++axis) {
    const ActiveRange range = axis == 0 ? active_range() : ActiveRange{.last = mesh.size(axis) - 1};
    const auto is_fixed = [&](int end, const Wall* wall) {
      return wall != nullptr || find_boundary(axis, end, Boundary::Kind::dirichlet) != nullptr;
    };
    const Index first = range.first + (is_fixed(0, range.lower) ? 1 : 0);
    free_ranges_[axis] = {first, std::max(range.last + (is_fixed(1, range.upper) ? 0 : 1), first)};
  }
  if (free_ranges_ == before) return false;

  fixed_nodes_.clear();
  for (int axis = mesh.factors - 1; axis >= 0; --axis) {  // so that walls take precedence
    const Index size = mesh.size(axis);
    const Index stride = mesh.stride(axis);
    for (const int end : {0, 1}) {
      const Index from = end == 0 ? 0 : free_ranges_[axis].end;
      const Index to = end == 0 ? free_ranges_[axis].first : size;
      for_each_line(from < to ? mesh.count_nodes() : 0, size, stride, [&](Index line) {
        for (Index i = from; i < to; ++i) fixed_nodes_.push_back(line + i * stride);
      });
      face_ends_[axis][end] = fixed_nodes_.size();
    }
  }
  return true;
}

bool Equation::is_free(const Mesh& mesh, Index node) const {
  for (int axis = 0; axis < mesh.factors; node /= mesh.size(axis++)) {
    const Index along = node % mesh.size(axis);
    if (along < free_ranges_[axis].first || along >= free_ranges_[axis].end) return false;
  }
  return true;
}

void Equation::assemble_axis(int axis, const Coefficients& coefficients, const Mesh& mesh) {
  Bands& bands = terms.bands[axis];
  discretise_axis(mesh, axis, coefficients, bands);
  const auto [first, end] = free_ranges_[axis];
  for (auto* band : {&bands.lower, &bands.centre, &bands.upper}) {
    fill_outside(*band, mesh.size(axis), first, end, 0, mesh.stride(axis));
  }
  if (first > 0) bands.third[0].clear();
  if (end < mesh.size(axis)) bands.third[1].clear();
  ++matrix_version;
}

bool Equation::copy_terms(const Equation& other) {
  const bool has_same_upwinding = layer_->bounds.empty() == other.layer_->bounds.empty();
  const auto has_own_terms = [](const Layer* layer) { return layer->spread || layer->drift; };
  if (has_own_terms(layer_) || has_own_terms(other.layer_) || !has_same_upwinding ||
      free_ranges_ != other.free_ranges_)
    return false;
  terms = other.terms;
  adjoints.bands = other.adjoints.bands;
  ++matrix_version;
  return true;
}

void Equation::evaluate_constraints(const Slice& slice, Evaluator& evaluator, bool mesh_moves) {
  const bool changed = std::exchange(is_stale_, false) ||
                       (constraint_dependencies_ & get_changing_dependencies(mesh_moves)) != 0;
  if (!changed && jumps.empty()) return;
  if (changed) {
    adjoints.floor = constraints_->evaluate_obstacle(Side::lower, slice, evaluator, floor_);
    adjoints.ceiling = constraints_->evaluate_obstacle(Side::upper, slice, evaluator, ceiling_);
    ++obstacles_version;
    set_fixed_values(slice, evaluator);
  }
  set_source(slice, evaluator);
}

void Equation::set_fixed_values(const Slice& slice, Evaluator& evaluator) {
  const Mesh& mesh = slice.mesh;
  const Index nodes = mesh.count_nodes();
  const Index columns = mesh.count_columns();
  fixed_values_.resize(fixed_nodes_.size() * columns);
  Tape* tape = evaluator.tape();
  adjoints.fixed_values =
      tape != nullptr ? tape->allocate_zeros(std::ssize(fixed_values_)) : nullptr;
  std::size_t from = 0;
  for (int axis = mesh.factors - 1; axis >= 0; --axis) {
    for (const int end : {0, 1}) {
      const std::size_t to = face_ends_[axis][end];
      if (from == to) continue;
      const Wall* wall =
          axis > 0 ? nullptr : (end == 0 ? active_range().lower : active_range().upper);
      const Field value = evaluator.evaluate(
          wall != nullptr ? wall->value
                          : find_boundary(axis, end, Boundary::Kind::dirichlet)->value,
          slice, Sampling::pointwise);
      for (Index column = 0; column < columns; ++column) {
        const View prescribed{value.view().column(column, nodes), value.view().per_node};
        double* out = &fixed_values_[column * fixed_nodes_.size()];
        const Obstacles bounds = obstacles().offset_by(column * nodes);
        for (std::size_t i = from; i < to; ++i)
          out[i] = bounds.clamp(fixed_nodes_[i], prescribed[fixed_nodes_[i]]);
      }
      if (tape != nullptr) record_fixed_values(value, from, to, mesh, *tape);
      from = to;
    }
  }
}

/// Records the transpose for one face: each fixed value came from `value`, or from the obstacle
/// that clamped it.
void Equation::record_fixed_values(const Field& value, std::size_t from, std::size_t to,
                                   const Mesh& mesh, Tape& tape) {
  if (value.adjoint == nullptr && adjoints.floor == nullptr && adjoints.ceiling == nullptr) return;
  const View prescribed = value.view();
  const Index nodes = mesh.count_nodes();
  const auto offset_adjoint = [](double* adjoint, Index offset) {
    return adjoint != nullptr ? adjoint + offset : nullptr;
  };
  targets_.assign(fixed_values_.size(), nullptr);
  for (Index column = 0; column < mesh.count_columns(); ++column) {
    for (std::size_t i = from; i < to; ++i) {
      const std::size_t entry = column * fixed_nodes_.size() + i;
      const double* unclamped =
          prescribed.column(column, nodes) + (prescribed.per_node ? fixed_nodes_[i] : 0);
      double* bound = fixed_values_[entry] > *unclamped ? adjoints.floor : adjoints.ceiling;
      targets_[entry] = fixed_values_[entry] == *unclamped
                            ? offset_adjoint(value.adjoint, unclamped - prescribed.data)
                            : offset_adjoint(bound, column * nodes + fixed_nodes_[i]);
    }
  }
  const Index count = std::ssize(targets_);
  tape.record([count, targets = tape.store_copy(targets_.data(), count),
               value_adjoints = adjoints.fixed_values] {
    for (Index i = 0; i < count; ++i) {
      if (targets[i] != nullptr) *targets[i] += value_adjoints[i];
    }
  });
}

void Equation::apply_fixed_values(int layer, Slice& slice, Tape* tape) const {
  if (fixed_nodes_.empty()) return;
  const Mesh& mesh = slice.mesh;
  apply_fixed_values(mesh, slice.layers[layer].data());
  if (tape == nullptr) return;
  double*& layer_adjoint = slice.adjoints[layer];
  if (layer_adjoint == nullptr) layer_adjoint = tape->allocate_zeros(mesh.count_all_points());
  const std::span fixed(tape->store_copy(fixed_nodes_.data(), std::ssize(fixed_nodes_)),
                        fixed_nodes_.size());
  tape->record([fixed, layer_adjoint, fixed_adjoint = adjoints.fixed_values,
                nodes = mesh.count_nodes(), total = mesh.count_all_points()] {
    double* to = fixed_adjoint;
    for (Index column = 0; column < total; column += nodes) {
      for (const Index node : fixed) *to++ += std::exchange(layer_adjoint[column + node], 0);
    }
  });
}

void Equation::set_source(const Slice& slice, Evaluator& evaluator) {
  const Mesh& mesh = slice.mesh;
  source_.clear();
  if (layer_->income) {
    adjoints.source = evaluator.store_field(
        evaluator.evaluate(*layer_->income, slice, Sampling::averaged), mesh, source_);
  }
  for (int axis = 0; has_prescribed_boundary_ && axis < mesh.factors; ++axis) {
    for (const int end : {0, 1}) {
      const Boundary* prescribed = find_boundary(axis, end, Boundary::Kind::neumann);
      if (prescribed == nullptr) continue;
      source_.resize(mesh.count_all_points());
      const Bands& bands = terms.bands[axis];
      const double slope = evaluate(prescribed->value, slice.context);
      for_each_boundary_node(mesh, axis, end, bands, [&](Index node, Index line) {
        source_[node] += bands.per_slope[end][line] * slope;
      });
    }
  }
  if (!jumps.empty()) jumps.add_to(source_, slice.context.time);
  if (!source_.empty()) for_each_fixed(mesh, [&](Index at, double) { source_[at] = 0; });
}

}  // namespace fdprice::detail
