#include "stepping/solvers/extreme_coupling.hpp"

namespace fdprice::detail {

// Nodes and columns are counted outward here: upward for a maximum, and downward for a minimum.
void ExtremeCoupling::couple_lines(const Mesh& mesh, int axis, Side side, const Bands* bands,
                                   double k, double* values) {
  const Index size = mesh.size(0);
  const Index columns = mesh.size(axis);
  const Index outward = side == Side::upper ? 1 : -1;
  const Index stride = outward * mesh.stride(axis);
  const Index first_node = side == Side::upper ? 0 : size - 1;
  const Index first_column = side == Side::upper ? 0 : (1 - columns) * stride;
  ratios_.assign(size, 0);

  for_each_line(mesh.count_all_points(), columns, mesh.stride(axis), [&](Index line) {
    if (line % size != 0) return;
    if (bands != nullptr) {
      const Index start = (bands->shared ? 0 : line % mesh.count_nodes()) + first_node;
      const auto& outer = side == Side::upper ? bands->upper : bands->lower;
      const auto& inner = side == Side::upper ? bands->lower : bands->upper;
      double ratio = 0;
      for (Index i = 0, row = start; i < size; ++i, row += outward) {
        ratios_[i] = ratio = outer[row] / (1 / k - bands->centre[row] - inner[row] * ratio);
      }
    }
    for (Index column = columns - 2; column >= 0; --column) {
      double* current = values + line + first_column + column * stride + first_node;
      const double* next = current + stride;
      const Index first_coupled = size - columns + column;
      double correction = next[first_coupled * outward] - current[first_coupled * outward];
      for (Index i = first_coupled; i < size; ++i) current[i * outward] = next[i * outward];
      for (Index i = first_coupled - 1; i >= 0; --i)
        current[i * outward] += correction *= ratios_[i];
    }
  });
}

}  // namespace fdprice::detail
