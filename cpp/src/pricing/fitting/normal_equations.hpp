// The Gauss-Newton equations of a local-volatility fit, in time and memory linear in the expiries.
#pragma once

#include <span>
#include <vector>

#include "core/index.hpp"
#include "pricing/fitting/dupire.hpp"

namespace fdprice::detail {

/// The interpolation stencils that read the quotes of one expiry from the strike grid.
struct QuoteStencils {
  static constexpr Index width = 4;
  std::span<const Index> first{};     ///< the first node of each quote's stencil
  std::span<const double> weights{};  ///< indexed by [quote][stencil node]
};

/// The local volatility has a slice of parameters for each expiry. A quote depends on its own slice
/// and all earlier ones, so the Jacobian J is block triangular and dense. But earlier slices act
/// only through the time values at the previous expiry, whose perturbations have diffused and are
/// spanned by a few dozen directions. J is stored in that low-rank form.
class NormalEquations {
 public:
  /// A direction is dropped if its effect on the time values is below `drop_tolerance` times the
  /// largest direction's.
  NormalEquations(std::span<const double> strikes, double drop_tolerance);
  NormalEquations(const NormalEquations&) = delete;
  NormalEquations& operator=(const NormalEquations&) = delete;
  ~NormalEquations();

  /// Appends the next slice. `stiffness` is its contribution to the symmetric penalty matrix R: a
  /// square block over the previous slice's parameters followed by this slice's.
  void add_slice(std::span<const DupireStep> steps, const VolatilityRow& row,
                 const QuoteStencils& stencils, std::span<const double> stiffness);

  struct Solution {
    std::vector<double> step;     ///< d, slice by slice
    std::vector<double> changes;  ///< J d
  };
  /// Minimises |residuals + J d|^2 / 2 + gradient d + (penalty d R d + damping |d|^2) / 2.
  [[nodiscard]] Solution solve(std::span<const double> residuals, std::span<const double> gradient,
                               double penalty, double damping) const;

 private:
  struct Slice;

  std::vector<double> strikes_, time_values_;
  double drop_tolerance_;
  std::vector<Slice> slices_;
  Index quote_count_ = 0;
  Index parameter_count_ = 0;
};

}  // namespace fdprice::detail
