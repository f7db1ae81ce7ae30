// Averages a kink or a discontinuity over the one cell around each node, as in the textbooks
// (Tavella and Randall, 2000, chapter 4). It is exact for a uniform grid and a linear `difference`.
#pragma once

#include "core/mesh.hpp"

namespace fdprice::detail {

/// The arguments are those of `smooth_kink` and `smooth_jump`.
void average_kink(const Mesh& mesh, View difference, double sign, double* values);
void average_jump(const Mesh& mesh, View difference, double* values);

}  // namespace fdprice::detail
