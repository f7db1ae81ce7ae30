// Greeks by central differences: each is solved with an up and a down bump on the grids of the
// price.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "discretization/solve_request.hpp"
#include "refinement/pricing_request.hpp"

namespace fdprice::detail {

/// Covers `Options::sensitivities` and then, unless the adjoint computes them,
/// `Options::derivatives`.
class Bumps {
 public:
  [[nodiscard]] static std::size_t count_greeks(const PricingRequest& pricing_request) {
    const Options& options = *pricing_request.options;
    return options.sensitivities.size() +
           (pricing_request.selection->uses_adjoint ? 0 : options.derivatives.size());
  }

  /// Appends to `requests` the bumped copies of each of `unbumped`, which has one or three entries.
  void add_requests(const PricingRequest& pricing_request, std::span<const SolveRequest> unbumped,
                    std::vector<SolveRequest>& requests);
  /// Returns Greek number `greek` on each grid, coarsest first, in the user's units. The requests
  /// must have been solved.
  [[nodiscard]] std::array<double, 3> compute_slopes(std::size_t greek) const;
  [[nodiscard]] std::int64_t count_node_steps() const;

 private:
  struct Bump {
    /// The inputs of the up bump and of the down bump.
    std::array<std::vector<double>, 2> inputs;
    std::array<double, 2> units{};
    double width = 1;
    /// Indexed by grid, then by up (0) or down (1).
    std::array<std::array<GridResult, 2>, 3> results;
  };

  std::vector<Bump> bumps_;
  std::size_t greek_count_ = 0;
  std::size_t grid_count_ = 0;
};

}  // namespace fdprice::detail
