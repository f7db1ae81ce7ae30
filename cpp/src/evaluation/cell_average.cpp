#include "evaluation/cell_average.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

namespace fdprice::detail {
namespace {

// An axis whose spread is below this fraction of the total barely changes the average, and would
// cause cancellation in it.
constexpr double min_spread_fraction = 1e-3;

/// The mean of max(d + U1 + U2 + ..., 0)^power / power!, where each U is uniform within plus or
/// minus one of `spreads`. Each mean raises the power by one.
double compute_mean_power(double d, std::span<const double> spreads, int power) {
  if (spreads.empty()) return d > 0 ? std::pow(d, power) / std::tgamma(power + 1) : 0;
  const double spread = spreads.front();
  const auto rest = spreads.subspan(1);
  return (compute_mean_power(d + spread, rest, power + 1) -
          compute_mean_power(d - spread, rest, power + 1)) /
         (2 * spread);
}

/// Adds `weight` times the difference between the cell average of max(difference, 0)^power and its
/// nodal value, for a `power` of 0 or 1.
void add_cell_average(const Mesh& mesh, View difference, int power, double weight, double* values) {
  const int first = difference.per_node ? 0 : mesh.factors;
  const int last = difference.per_column ? mesh.rank : mesh.factors;
  const double* d = difference.data;
  std::vector<double> spreads;
  for (Index at = 0, points = difference.size(mesh); at < points; ++at) {
    spreads.clear();
    Index lowest = at;  // of the neighbours, corners included
    Index highest = at;
    for (int axis = first; axis < last; ++axis) {
      const Index stride = mesh.count_points(first, axis);
      const Index along = at / stride % mesh.size(axis);
      if (mesh.discrete[axis] || along == 0 || along + 1 == mesh.size(axis)) continue;
      const double rise = d[at + stride] - d[at - stride];
      spreads.push_back(std::abs(rise) / 4);
      lowest -= rise > 0 ? stride : -stride;
      highest += rise > 0 ? stride : -stride;
    }
    // A value that only touches its bound has no kink there.
    const double total = std::reduce(spreads.begin(), spreads.end());
    if (!(std::abs(d[at]) < total && d[lowest] < 0 && d[highest] > 0 && std::isfinite(total)))
      continue;
    std::erase_if(spreads, [total](double spread) { return spread < min_spread_fraction * total; });
    values[at] +=
        weight * (compute_mean_power(d[at], spreads, power) - compute_mean_power(d[at], {}, power));
  }
}

}  // namespace

void average_kink(const Mesh& mesh, View difference, double sign, double* values) {
  add_cell_average(mesh, difference, 1, sign, values);
}

void average_jump(const Mesh& mesh, View difference, double* values) {
  add_cell_average(mesh, difference, 0, 1, values);
}

}  // namespace fdprice::detail
