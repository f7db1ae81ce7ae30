#pragma once

#include <array>
#include <vector>

#include "core/mesh.hpp"
#include "expression/node.hpp"

namespace fdprice::detail {

class Field;
class TableCache;

/// The value of every layer over the mesh, at one time.
struct Slice {
  Mesh mesh{};
  std::vector<std::vector<double>> layers{};
  EvaluationContext context{};
  /// Where set, the position on an axis that formulas use instead of the mesh's.
  std::array<const Field*, max_axes> displaced{};

  /// Optional. Valid only for a stationary mesh.
  TableCache* tables = nullptr;

  // While a tape is recording:
  /// One for each layer.
  std::vector<double*> adjoints{};
  /// Receives the derivative of the price by each input.
  double* gradient = nullptr;
};

}  // namespace fdprice::detail
