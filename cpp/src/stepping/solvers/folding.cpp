#include "stepping/solvers/folding.hpp"

#include "core/require.hpp"

namespace fdprice::detail {

bool fold_third_nodes(const Mesh& mesh, int axis, const Bands& bands, double k, double* values,
                      Bands& folded) {
  if (bands.third[0].empty() && bands.third[1].empty()) return false;
  folded = bands;
  const Index nodes = mesh.count_nodes();
  for (const int end : {0, 1}) {
    if (bands.third[end].empty()) continue;
    const Index step = (end == 0 ? 1 : -1) * mesh.stride(axis);
    const auto& inward = end == 0 ? bands.upper : bands.lower;
    const auto& outward = end == 0 ? bands.lower : bands.upper;
    for_each_boundary_node(mesh, axis, end, bands, [&](Index node, Index line) {
      if (bands.third[end][line] == 0) return;
      const Index row = bands.shared ? end * (mesh.size(axis) - 1) : node % nodes;
      const Index next = row + (bands.shared ? 1 - 2 * end : step);
      require(inward[next] != 0,
              "the boundary \"equation\" needs a grid that resolves the drift there: add nodes");
      const double multiple = bands.third[end][line] / inward[next];
      folded.centre[row] = bands.centre[row] - multiple * outward[next];
      (end == 0 ? folded.upper : folded.lower)[row] =
          inward[row] + multiple * (1 / k - bands.centre[next]);
      values[node] -= multiple * values[node + step];
    });
  }
  return true;
}

}  // namespace fdprice::detail
