#include "pricing/fitting/dupire.hpp"

#include <algorithm>
#include <numbers>
#include <vector>

#include "core/kernels/kernels.hpp"
#include "core/require.hpp"
#include "core/subnormals.hpp"

namespace fdprice::detail {
namespace {

// TR-BDF2 as two implicit stages with one matrix: y = u + k (L y + s), and then the same solve from
// u + stage_extrapolation (y - u), where k is `stage_fraction` times the step.
constexpr double stage_fraction = 1 - std::numbers::sqrt2 / 2;
constexpr double stage_extrapolation = 1 + std::numbers::sqrt2;

class DupireSolver {
 public:
  DupireSolver(std::span<const double> strikes, const VolatilityRow& row,
               std::span<double> time_values, std::span<double> tangents)
      : strikes_(strikes),
        row_(row),
        values_(time_values),
        tangents_(tangents),
        size_(std::ssize(strikes)),
        columns_(std::ssize(tangents) / size_),
        parameters_(std::ssize(row.slopes) / std::ssize(row.spots)),
        at_the_money_(std::ranges::find(strikes, 1.0) - strikes.begin()),
        nodes_(size_),
        lower_(size_),
        centre_(size_),
        upper_(size_),
        pivots_(size_),
        stage_(size_),
        tangent_stage_(tangents.size()) {
    require(at_the_money_ > 0 && at_the_money_ < size_ - 1,
            "strikes must contain 1 at an interior index");
    require(columns_ == 0 || columns_ >= parameters_,
            "tangents must have at least one column per parameter, ", parameters_, ", but has ",
            columns_);
    for (Index i = 1; i < size_ - 1; ++i) {
      const double below = strikes[i] - strikes[i - 1];
      const double above = strikes[i + 1] - strikes[i];
      nodes_[i].to_lower = 2 / (below * (below + above));
      nodes_[i].to_upper = 2 / (above * (below + above));
    }
    payoff_curvature_ = 2 / (strikes[at_the_money_ + 1] - strikes[at_the_money_ - 1]);
  }

  void take_step(const DupireStep& step) {
    assemble_matrix(step);
    const double k = stage_fraction * step.length;
    std::ranges::copy(values_, stage_.begin());
    std::ranges::copy(tangents_, tangent_stage_.begin());
    solve_stage(k, stage_.data(), tangent_stage_.data(), true);
    extrapolate_stage(values_, stage_);
    extrapolate_stage(tangents_, tangent_stage_);
    solve_stage(k, values_.data(), tangents_.data(), false);
  }

 private:
  struct Node {
    double to_lower = 0, to_upper = 0;  ///< the weights of the second difference
    double diffusion = 0;
    double diffusion_slope = 0;  ///< d diffusion / d vol
    Index cell = 0;              ///< index into `VolatilityRow::spots`
    double cell_fraction = 0;    ///< position in that cell, from 0 to 1
  };

  static void extrapolate_stage(std::span<double> start, std::span<const double> stage) {
    for (std::size_t i = 0; i < start.size(); ++i)
      start[i] += stage_extrapolation * (stage[i] - start[i]);
  }

  void assemble_matrix(const DupireStep& step) {
    const auto& [spots, vols, slopes] = row_;
    Index cell = 0;
    for (Index i = 1; i < size_ - 1; ++i) {
      const double shifted_strike = std::max(strikes_[i] - step.paid, 0.0);  // zero is absorbing
      const double spot = step.growth * shifted_strike;
      while (cell + 2 < std::ssize(spots) && spots[cell + 1] < spot) ++cell;
      Node& node = nodes_[i];
      node.cell = cell;
      node.cell_fraction =
          std::clamp((spot - spots[cell]) / (spots[cell + 1] - spots[cell]), 0.0, 1.0);
      const double vol = vols[cell] + node.cell_fraction * (vols[cell + 1] - vols[cell]);
      node.diffusion_slope = vol * shifted_strike * shifted_strike;
      node.diffusion = vol * node.diffusion_slope / 2;
      lower_[i] = node.diffusion * node.to_lower;
      upper_[i] = node.diffusion * node.to_upper;
      centre_[i] = -(lower_[i] + upper_[i]);
    }
  }

  void solve_stage(double k, double* u, double* tangents, bool factorise) {
    u[at_the_money_] += k * nodes_[at_the_money_].diffusion * payoff_curvature_;
    solve_columns(k, u, 1, factorise);
    if (columns_ == 0) return;

    for (Index i = 1; i < size_ - 1; ++i) {
      const Node& node = nodes_[i];
      const double density = node.to_lower * (u[i - 1] - u[i]) + node.to_upper * (u[i + 1] - u[i]) +
                             (i == at_the_money_ ? payoff_curvature_ : 0);
      const double above = k * node.diffusion_slope * density * node.cell_fraction;
      const double below = k * node.diffusion_slope * density - above;
      const double* slopes = row_.slopes.data() + node.cell * parameters_;
      double* row_tangents = tangents + (i + 1) * columns_ - parameters_;
      for (Index p = 0; p < parameters_; ++p) {
        row_tangents[p] += below * slopes[p] + above * slopes[parameters_ + p];
      }
    }
    solve_columns(k, tangents, columns_, false);
  }

  /// Solves (1 - k L) x = b in place, for each of `count` columns.
  void solve_columns(double k, double* columns, Index count, bool factorise) {
    const double shift = 1 / k;
    get_kernels().run_sweep({.size = size_,
                             .count = count,
                             .lower = lower_.data(),
                             .centre = centre_.data(),
                             .upper = upper_.data(),
                             .shift = &shift,
                             .weight = &shift,
                             .values = columns,
                             .vectors = {.along = count, .across = 1},
                             .pivots = pivots_.data(),
                             .factorise = factorise});
  }

  std::span<const double> strikes_;
  VolatilityRow row_;
  std::span<double> values_, tangents_;
  Index size_, columns_, parameters_;
  Index at_the_money_;           ///< the index of the strike 1
  double payoff_curvature_ = 0;  ///< the payoff's second difference at that strike
  std::vector<Node> nodes_;
  std::vector<double> lower_, centre_, upper_, pivots_, stage_, tangent_stage_;
};

}  // namespace

void advance_dupire(std::span<const double> strikes, std::span<const DupireStep> steps,
                    const VolatilityRow& row, std::span<double> time_values,
                    std::span<double> tangents) {
  const auto is_increasing = [](std::span<const double> xs) {
    return std::ranges::adjacent_find(xs, std::greater_equal{}) == xs.end();
  };
  require(strikes.size() >= 3 && is_increasing(strikes),
          "strikes must be three or more, increasing");
  require(row.spots.size() >= 2 && is_increasing(row.spots),
          "spots must be two or more, increasing");
  require(row.vols.size() == row.spots.size() && row.slopes.size() % row.spots.size() == 0,
          "vols and slopes must have the same number of entries for each spot");
  require(time_values.size() == strikes.size() && tangents.size() % strikes.size() == 0,
          "time_values and tangents must have the same number of entries for each strike");

  const FlushSubnormals flush;
  DupireSolver solver(strikes, row, time_values, tangents);
  for (const DupireStep& step : steps) {
    require(step.length > 0, "a step's length must be positive, but is ", step.length);
    solver.take_step(step);
  }
}

}  // namespace fdprice::detail
