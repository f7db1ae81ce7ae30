// The jump term of the pricing equation: the rate of each jump times the change that it makes to
// the value, summed (Tavella and Randall, 2000, 4.37-4.52).
#pragma once

#include <array>
#include <vector>

#include "core/threads/thread_pool.hpp"
#include "discretization/jumps/convolution.hpp"
#include "discretization/jumps/local_map.hpp"
#include "evaluation/interpolation.hpp"
#include "planning/jump_measure.hpp"

namespace fdprice::detail {

/// The sum is a convolution on a uniform grid in the logarithm. Values are averaged onto that grid,
/// not sampled, so that a kink narrower than its spacing keeps its weight. Both the averaging and
/// the weights are of fourth order. Beyond its ends the value is linear, as the boundary conditions
/// assume.
///
/// Jumps smaller than the spacing are treated as diffusion (4.49-4.51), which handles a singular
/// density.
class JumpIntegral {
 public:
  /// `flat` marks the ends at which the value is fixed, and so constant beyond the grid. Jumps that
  /// add less than the fraction `accuracy` of the value per year may be dropped.
  void prepare_weights(std::span<const Jump> jumps, const EvaluationContext& context,
                       std::span<const double> nodes, double spot, double spacing,
                       std::array<bool, 2> flat, double accuracy);

  /// Computes the term on one line. It stays valid if all the nodes are scaled by one factor.
  void apply_to_line(const double* values, double* result);
  /// The same for `lines` consecutive lines, in parallel if `thread_pool` is not null.
  void apply_to_lines(const double* values, Index lines, double* result, ThreadPool* thread_pool);
  /// The transpose of `apply_to_line`, for the forward equation.
  void apply_transposed(const double* weights, double* result);

  /// The variance that the small jumps add.
  [[nodiscard]] double variance() const { return variance_; }
  /// The relative drift that the term gives the factor itself, at each node. Subtracting exactly
  /// this from the model's drift preserves the forward price.
  [[nodiscard]] const std::vector<double>& drifts() const { return drifts_; }

 private:
  /// The rates of jumps beyond one end of the uniform grid, and those rates times the level
  /// reached.
  struct Tail {
    std::vector<double> rate, level;
    /// Both are zero outside these points.
    Index first = 0;
    Index end = 0;
  };
  /// The part of a uniform cell between the fractions `from` and `to`, with no node inside.
  struct Piece {
    Index cell = 0;
    Index next_node = 0;
    double from = 0;
    double to = 0;
  };
  /// The working memory of one thread.
  struct Scratch {
    std::vector<double> uniform_values, sums, at_nodes;
    Convolution::Scratch convolution;
  };

  void apply_to_line(const double* values, double* result, Scratch& scratch) const;
  void set_jump_weights();
  void set_tail_weights();
  void set_average_weights();
  void set_interpolation_weights();
  void to_levels(std::vector<double>& positions) const;

  std::vector<double> nodes_;
  std::vector<double> positions_;  ///< of the nodes, in units of the uniform grid
  double spacing_ = 0;
  double origin_ = 0;  ///< the logarithm of the uniform grid's first point
  Index size_ = 0;
  std::array<bool, 2> flat_{};

  JumpMeasure measure_;
  std::vector<double> weights_;
  /// For the down and the up jumps that leave the uniform grid from every point: their rate, and
  /// their rate times e^x.
  std::array<std::array<double, 2>, 2> far_{};
  double intensity_ = 0;
  double variance_ = 0;
  std::array<Tail, 2> tails_;
  Convolution convolution_;

  Interpolator interpolator_;
  /// From the nodes to the uniform grid, and back.
  LocalMap averaging_, interpolation_;
  std::vector<double> levels_, growths_, drifts_;
  std::vector<Piece> pieces_;
  /// At the two Gauss points of each piece.
  std::vector<double> sample_levels_;
  /// Each thread uses the entry of the first line in its range.
  std::vector<Scratch> scratch_ = std::vector<Scratch>(1);
};

}  // namespace fdprice::detail
