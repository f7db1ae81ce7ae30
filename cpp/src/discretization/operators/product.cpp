#include "discretization/operators/product.hpp"

#include "core/kernels/kernels.hpp"

namespace fdprice::detail {
namespace {

Product::Diagonals get_diagonals(const Bands& bands) {
  return {bands.lower.data(), bands.centre.data(), bands.upper.data(), bands.shared};
}

}  // namespace

void apply_operator(const Mesh& mesh, const Operator& terms, Weights weights, const double* values,
                    const double* base, double* result, ThreadPool& thread_pool) {
  Product product{.factors = mesh.factors,
                  .points = mesh.count_all_points(),
                  .directional = weights.directional,
                  .mixed = weights.mixed,
                  .base_weight = base != nullptr ? weights.base : 0,
                  .values = values,
                  .base = base != nullptr ? base : values,
                  .result = result};
  for (int i = 0; i < max_factors; ++i) {
    product.axes[i] = {i < mesh.factors ? mesh.size(i) : 1, get_diagonals(terms.bands[i]),
                       get_diagonals(terms.slopes[i])};
    if (!terms.covariances[i].empty()) product.covariances[i] = terms.covariances[i].data();
  }
  const Index size = mesh.size(0);
  thread_pool.parallel_for(mesh.count_all_points() / size, size,
                           [&](Index first, Index end, std::vector<double>& scratch) {
                             get_kernels().multiply_operator(product, first, end,
                                                             reserve_scratch(scratch, size + 2));
                           });

  for (int axis = 0; axis < mesh.factors; ++axis) {
    const Bands& bands = terms.bands[axis];
    for (const int end : {0, 1}) {
      if (bands.third[end].empty()) continue;
      const Index inward = (end == 0 ? 2 : -2) * mesh.stride(axis);
      for_each_boundary_node(mesh, axis, end, bands, [&](Index node, Index line) {
        result[node] += weights.directional * bands.third[end][line] * values[node + inward];
      });
    }
  }
}

}  // namespace fdprice::detail
