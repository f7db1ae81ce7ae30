// A model's jumps as a list of sizes and rates: a quadrature of their density.
#pragma once

#include <span>
#include <vector>

#include "evaluation/evaluator.hpp"

namespace fdprice::detail {

class JumpMeasure {
 public:
  struct Atom {
    double size = 0;  ///< in the logarithm
    double rate = 0;  ///< per year
  };

  /// The accuracy that the integral on one grid needs.
  struct Resolution {
    /// Jumps up to `range` are sampled several times in every `spacing`.
    double spacing = 1;
    double range = 0;
    /// A tail is dropped if it changes the squared price by less than this fraction per year.
    double negligible_tail = 0;
  };

  void sample_density(std::span<const Jump> jumps, const EvaluationContext& context,
                      const Resolution& resolution);

  [[nodiscard]] std::span<const Atom> atoms() const { return atoms_; }

  /// The sum of `function(size)` times the rate.
  template <class Function>
  [[nodiscard]] double integrate(Function function) const {
    double total = 0;
    for (const auto& [size, rate] : atoms_) total += rate * function(size);
    return total;
  }

  /// The sum of e^(u size) - 1 - u size times the rate: the jumps' part of the cumulant function of
  /// the logarithm, less that of its mean.
  [[nodiscard]] double compute_cumulant(double u) const;

  /// Returns the expected number of jumps per year whose magnitude is at least `min_size`.
  [[nodiscard]] double compute_intensity(double min_size) const {
    return integrate([min_size](double size) { return std::abs(size) >= min_size ? 1 : 0; });
  }

 private:
  /// A jump's size is offset + scale z, for z from 0 to `end`.
  struct Sizes {
    double offset = 0;
    double scale = 0;
    double end = 0;
  };
  double find_support_end(const Expression& density, const Sizes& sizes, double negligible_tail);
  [[nodiscard]] double find_first_edge(const Expression& density) const;
  void build_panels(const Expression& density, const Sizes& sizes, const Resolution& resolution);
  void add_atoms(const Expression& density, const Sizes& sizes, const Resolution& resolution);
  void compute_growths(const Sizes& sizes);

  std::vector<Atom> atoms_;
  std::vector<double> edges_, growths_;
  Slice points_;
  Evaluator evaluator_;
};

}  // namespace fdprice::detail
