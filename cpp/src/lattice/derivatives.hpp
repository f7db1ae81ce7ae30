// Delta and gamma from the nodes around the root.
#pragma once

#include "fdprice/result.hpp"
#include "lattice/nodes.hpp"

namespace fdprice::detail {

/// Sets the gradient and Hessian of `result` at the node `root`, from a stencil of three or nine
/// nodes around `centre`, `spacing` indexes apart.
void compute_spatial_derivatives(Nodes& nodes, int layer, Index root, Index centre, Index spacing,
                                 Result& result);

}  // namespace fdprice::detail
