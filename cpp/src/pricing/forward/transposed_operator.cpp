#include "pricing/forward/transposed_operator.hpp"

#include <algorithm>
#include <cmath>

namespace fdprice::detail {
namespace {

// A covariance is separable if it equals a product of two functions to this relative tolerance.
constexpr double separability_tolerance = 1e-14;

/// Multiplies each column of a shared matrix by its `factor`.
template <class Factor>
void scale_columns(Bands& bands, Factor factor) {
  const Index size = std::ssize(bands.centre);
  for (Index i = 0; i < size; ++i) {
    bands.centre[i] *= factor(i);
    if (i > 0) bands.upper[i - 1] *= factor(i);
    if (i + 1 < size) bands.lower[i + 1] *= factor(i);
  }
}

/// Neighbours along the axis are `stride` rows apart. Weights that point outside the grid are zero,
/// so all lines are shifted in one copy.
void transpose_bands(const Bands& bands, Index stride, Bands& result) {
  result.shared = bands.shared;
  result.centre = bands.centre;
  result.lower.assign(bands.centre.size(), 0);
  result.upper.assign(bands.centre.size(), 0);
  std::copy(bands.upper.begin(), bands.upper.end() - stride, result.lower.begin() + stride);
  std::copy(bands.lower.begin() + stride, bands.lower.end(), result.upper.begin());
}

}  // namespace

void TransposedOperator::set_terms(const Mesh& mesh, const Operator& terms) {
  terms_ = &terms;
  for (int axis = 0; axis < mesh.factors; ++axis) {
    const Bands& bands = terms.bands[axis];
    transpose_bands(bands, bands.shared ? 1 : mesh.stride(axis), transposed_.bands[axis]);
    solvers_[axis].reset();
  }
  for (std::size_t pair = 0; pair < factor_pairs.size(); ++pair) {
    if (terms.covariances[pair].empty()) continue;
    ones_.resize(mesh.count_nodes(), 1);
    for (const int axis : factor_pairs[pair])
      transpose_bands(terms.slopes[axis], 1, transposed_.slopes[axis]);
  }
  folded_ = mesh.factors == 2 && !terms.covariances[0].empty() && fold_covariance(mesh);
  transposed_.covariances[0].assign(folded_ ? mesh.count_nodes() : 0, 1);
}

/// If the covariance is separable, f(x0) g(x1), scales each factor's slopes by its function, so
/// that `apply` takes one pass instead of three. Returns whether it is.
bool TransposedOperator::fold_covariance(const Mesh& mesh) {
  const std::vector<double>& covariance = terms_->covariances[0];
  const Index size = mesh.size(0);
  const Index pivot =
      std::ranges::max_element(covariance, {}, [](double x) { return std::abs(x); }) -
      covariance.begin();
  const auto first = [&](Index i) { return covariance[pivot - pivot % size + i]; };
  const auto second = [&](Index j) {
    return covariance[j * size + pivot % size] / covariance[pivot];
  };
  for (Index j = 0; j < mesh.size(1); ++j) {
    const double along_second = second(j);
    for (Index i = 0; i < size; ++i) {
      const double value = covariance[j * size + i];
      if (!(std::abs(first(i) * along_second - value) <= separability_tolerance * std::abs(value)))
        return false;
    }
  }
  scale_columns(transposed_.slopes[0], first);
  scale_columns(transposed_.slopes[1], second);
  return true;
}

void TransposedOperator::apply(const Mesh& mesh, Weights weights, const double* values,
                               const double* base, double* result, ThreadPool& thread_pool) {
  if (folded_)
    return detail::apply_operator(mesh, transposed_, weights, values, base, result, thread_pool);
  detail::apply_operator(mesh, transposed_, {weights.directional, 0}, values, base, result,
                         thread_pool);
  // A mixed term differentiates and then multiplies by the covariance. Its transpose multiplies
  // first.
  for (std::size_t pair = 0; pair < factor_pairs.size() && weights.mixed != 0; ++pair) {
    const std::vector<double>& covariance = terms_->covariances[pair];
    if (covariance.empty()) continue;
    scaled_.resize(mesh.count_all_points());
    for (std::size_t column = 0; column < scaled_.size(); column += covariance.size()) {
      std::ranges::transform(covariance, std::span(values + column, covariance.size()),
                             &scaled_[column], std::multiplies{});
    }
    transposed_.covariances[pair].swap(ones_);
    detail::apply_operator(mesh, transposed_, {0, weights.mixed}, scaled_.data(), result, result,
                           thread_pool);
    transposed_.covariances[pair].swap(ones_);
  }
}

void TransposedOperator::solve(const Mesh& mesh, double k, double* values,
                               ThreadPool& thread_pool) {
  for (int axis = mesh.factors - 1; axis >= 0; --axis)
    solvers_[axis].solve(mesh, axis, transposed_.bands[axis], k, values, thread_pool);
}

}  // namespace fdprice::detail
