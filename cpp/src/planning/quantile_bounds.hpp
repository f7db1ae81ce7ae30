// The range of the factors and the states over time, which the grid must cover.
#pragma once

#include <array>
#include <vector>

#include "planning/bands.hpp"
#include "planning/timeline.hpp"

namespace fdprice::detail {

/// The mean of every axis, with a near band of one standard deviation and a far band that the grid
/// must cover. They are integrated from the coefficients alone, so they work for any model. Prices
/// are in logarithms.
class QuantileBounds {
 public:
  struct Sample {
    double time = 0;
    int date = 0;  ///< the date on which the sample's interval ends
    Point mean{};
    /// From the mean to each quantile, never negative.
    std::array<Point, quantile_count> distance{};
    /// The factor by which the drift has separated the paths: 1, except for a first factor with
    /// `Factor::travels`.
    Point stretch{};
  };

  /// The mean just before and just after the events of a date.
  struct DateCrossing {
    Point before{};
    Point after{};
    Point stretch{};
  };

  /// `half_width` is the width of the far band, in standard deviations.
  void compute_bands(const Problem& problem, const ProblemProperties& properties,
                     const Timeline& timeline, const EvaluationContext& context, double half_width);

  Point start{};
  std::array<bool, max_axes> logarithmic{};
  /// The distance over which an axis's volatility changes by 100%. It is 1 for a log price. For a
  /// real factor with a linear volatility, it is the largest distance from the mean to that
  /// volatility's zero. Otherwise it is infinite.
  Point size{};
  /// In order of time, starting with today. Each side of a date has one.
  std::vector<Sample> samples;
  std::vector<DateCrossing> date_crossings;
  /// For each entry of `Timeline::events`, how far it shifts the mean of the axis that it moves.
  std::vector<double> shifts;
  JumpMeasure jumps;
  /// Whether diffusion is too weak to smooth the drift between jumps. The first factor's `mean` is
  /// then its jump-free path.
  bool jumps_dominate = false;

 private:
  [[nodiscard]] double to_axis_level(int axis, double x) const;
  [[nodiscard]] Point compute_quantile_point(const Sample& at, int quantile) const;
  void integrate_bands(const Problem& problem, const ProblemProperties& properties,
                       const Timeline& timeline, const EvaluationContext& context,
                       const JumpSpread* jump_spread);
  void apply_events(const Problem& problem, const ProblemProperties& properties,
                    const Timeline& timeline, int date, const EvaluationContext& context,
                    Sample& now);
  void advance_axes(const Problem& problem, const EvaluationContext& context, double length,
                    Sample& now) const;
  void limit_growth(const Factor& factor, int axis, const EvaluationContext& context, double length,
                    Sample& now);
  /// The coefficients of one axis over one time piece.
  struct Piece;
  void advance_constant_coefficients(const Piece& piece, Sample& now) const;
  [[nodiscard]] double compute_cross_drift_spread(const Piece& piece,
                                                  const Point& quantile_point) const;
  void advance_quantile(const Piece& piece, int quantile, const Sample& from, Sample& to,
                        double& reversion) const;
  void advance_axis(const Problem& problem, int axis, const EvaluationContext& context,
                    double length, const Sample& from, Sample& to) const;
  [[nodiscard]] std::optional<JumpSpread> compute_jump_bands(double expiry) const;
  void apply_jump_spread(const JumpSpread& spread, const Timeline& timeline);
  [[nodiscard]] double compute_cross_move_spread(const Move& move, const EvaluationContext& context,
                                                 const Sample& now, bool far) const;
  void apply_move(const Move& move, bool additive, const EvaluationContext& context,
                  Sample& now) const;
  [[nodiscard]] Point find_band_point(const Sample& at, unsigned axes, int corner, bool far,
                                      double fraction) const;
  void cover_reads(const Problem& problem, const ProblemProperties& properties,
                   const Expression& formula, int layer, const EvaluationContext& context,
                   const Sample& from, Sample& to) const;
  void extend_band(int axis, double position, bool far, Sample& sample) const;

  /// For each axis that `limit_growth` treats as lognormal, the accumulated variance of its
  /// logarithm.
  Point log_variance_{};
  int rank_ = 0;
  double half_width_ = 0;
};

}  // namespace fdprice::detail
