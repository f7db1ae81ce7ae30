// With `Boundary::Kind::equation`, a boundary row has an entry for a third node. Folding subtracts
// a multiple of the adjacent row, which makes the matrix tridiagonal again.
#pragma once

#include "discretization/operators/operator.hpp"

namespace fdprice::detail {

/// Folds the system (1 - k bands) x = values along `axis`: updates `values`, and writes the
/// tridiagonal bands to `folded`. Returns false and changes nothing if `bands.third` is empty.
bool fold_third_nodes(const Mesh& mesh, int axis, const Bands& bands, double k, double* values,
                      Bands& folded);

}  // namespace fdprice::detail
