#include "planning/jump_measure.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/kernels/kernels.hpp"
#include "core/require.hpp"

namespace fdprice::detail {
namespace {

// Quadrature panels grow geometrically, which handles both a singular density and a long tail. From
// `slow_growth_start` on they grow slowly enough to resolve a peak whose width is a few percent of
// its position.
constexpr double min_panel_edge = 1e-9;
constexpr double slow_growth_start = 1.0 / 64;
constexpr double fast_growth = 2;
constexpr double slow_growth = 1.1;
// A density that changes by less than this fraction up to `slow_growth_start` needs only one panel
// there.
constexpr double flatness_tolerance = 0.05;
// The limits on z and on the jump size x, so that e^x stays finite.
constexpr double max_panel_edge = 2e4;
constexpr double max_jump_size = 600;
// Small enough that e^x times a rate does not overflow.
constexpr double max_exponent = 500;
// Jumps that change the expected price by less than this per year are dropped.
constexpr double negligible_jump_effect = 1e-17;
// The search for the end of a tail starts at z = 1, and multiplies z by this factor.
constexpr double probe_growth = 1.05;
// The mean counts as finite if the last panel changes the expected price by less than this.
constexpr double max_last_panel_effect = 1e-8;

/// Gauss-Legendre with three points, on [0, 1].
constexpr std::array<double, 3> abscissas{0.1127016653792583, 0.5, 0.8872983346207417};
constexpr std::array<double, 3> gauss_weights{5.0 / 18, 8.0 / 18, 5.0 / 18};

[[noreturn]] void throw_invalid_density(double density, double size) {
  throw_invalid_argument("a jump's density must be finite and not negative, but is ", density,
                         " for a jump of ", size);
}

}  // namespace

void JumpMeasure::sample_density(std::span<const Jump> jumps, const EvaluationContext& context,
                                 const Resolution& resolution) {
  atoms_.clear();
  points_.context = context;
  for (const Jump& jump : jumps) {
    Sizes sizes{evaluate(jump.offset, context), evaluate(jump.scale, context)};
    require(std::abs(sizes.offset) < max_jump_size,
            "a jump's offset must be within 600 of zero, but is ", sizes.offset);
    sizes.end =
        std::min(max_panel_edge, (max_jump_size - std::abs(sizes.offset)) / std::abs(sizes.scale));
    require(sizes.end > min_panel_edge, "a jump's scale is too large: it is ", sizes.scale);
    if (resolution.negligible_tail > 0)
      sizes.end = find_support_end(jump.density, sizes, resolution.negligible_tail);
    add_atoms(jump.density, sizes, resolution);
  }
}

double JumpMeasure::compute_cumulant(double u) const {
  // Below this the exponential cancels, and a singular density's rates would magnify its rounding.
  constexpr double small = 1e-3;
  std::array<double, 64> growths;
  double total = 0;
  for (std::size_t first = 0; first < atoms_.size(); first += growths.size()) {
    const auto chunk = atoms().subspan(first, std::min(growths.size(), atoms_.size() - first));
    for (std::size_t i = 0; i < chunk.size(); ++i)
      growths[i] = std::clamp(u * chunk[i].size, -max_exponent, max_exponent);
    get_kernels().exponentiate(growths.data(), std::ssize(chunk));
    for (std::size_t i = 0; i < chunk.size(); ++i) {
      const double y = u * chunk[i].size;
      total += chunk[i].rate *
               (std::abs(y) < small ? y * y * (0.5 + y * (1.0 / 6)) : growths[i] - 1 - y);
    }
  }
  return total;
}

/// Sets `growths_` to e^size at each z in `points_`.
void JumpMeasure::compute_growths(const Sizes& sizes) {
  growths_ = points_.mesh.axes[0];
  for (double& x : growths_) x = sizes.offset + sizes.scale * x;
  get_kernels().exponentiate(growths_.data(), std::ssize(growths_));
}

/// Returns the z beyond which the density is negligible, which is usually well within the grid's
/// range.
double JumpMeasure::find_support_end(const Expression& density, const Sizes& sizes,
                                     double negligible_tail) {
  if (sizes.end <= 1) return sizes.end;
  std::vector<double>& zs = points_.mesh.axes[0];
  zs.resize(static_cast<std::size_t>(std::ceil(std::log(sizes.end) / std::log(probe_growth))));
  for (double z = 1; double& probe : zs) probe = std::exchange(z, z * probe_growth);
  const Field densities = evaluator_.evaluate(density, points_, Sampling::pointwise);
  compute_growths(sizes);
  double tail = 0;
  for (Index i = std::ssize(zs) - 1; i >= 0; --i) {
    const double rate = std::abs(densities.view()[i]) * zs[i] * (probe_growth - 1);
    tail += rate * (1 + growths_[i]) * (1 + growths_[i]);
    if (!(tail < negligible_tail)) return std::min(zs[i] * probe_growth * probe_growth, sizes.end);
  }
  return sizes.end;  // zero at every sample, but may have a narrow peak
}

/// Returns the z at which the first panel ends.
double JumpMeasure::find_first_edge(const Expression& density) const {
  const auto evaluate_density = [&](double z) { return evaluate(density, points_.context, {z}); };
  const double reference = evaluate_density(slow_growth_start);
  const auto is_flat = [&](double z) {
    return std::abs(evaluate_density(z) - reference) < flatness_tolerance * reference;
  };
  return is_flat(min_panel_edge) && is_flat(slow_growth_start / 2) ? slow_growth_start
                                                                   : min_panel_edge;
}

/// Sets `edges_`, and sets `points_` to each panel's abscissas.
void JumpMeasure::build_panels(const Expression& density, const Sizes& sizes,
                               const Resolution& resolution) {
  const auto [offset, scale, end] = sizes;
  const double max_width = resolution.spacing / std::abs(scale);
  const double first = std::min(find_first_edge(density), end);
  edges_.assign(1, 0);
  while (edges_.back() < end) {
    const double from = edges_.back();
    double to =
        std::clamp(from * (from < slow_growth_start ? fast_growth : slow_growth), first, end);
    if (std::abs(offset + scale * from) < resolution.range) to = std::min(to, from + max_width);
    edges_.push_back(to);
  }
  std::vector<double>& zs = points_.mesh.axes[0];
  zs.resize((edges_.size() - 1) * abscissas.size());
  for (std::size_t panel = 0, i = 0; i < zs.size(); ++panel) {
    for (const double fraction : abscissas)
      zs[i++] = edges_[panel] + (edges_[panel + 1] - edges_[panel]) * fraction;
  }
}

void JumpMeasure::add_atoms(const Expression& density, const Sizes& sizes,
                            const Resolution& resolution) {
  build_panels(density, sizes, resolution);
  const std::vector<double>& zs = points_.mesh.axes[0];
  const Field densities = evaluator_.evaluate(density, points_, Sampling::pointwise);
  const View density_values = densities.view();
  compute_growths(sizes);
  std::size_t count = atoms_.size();
  atoms_.resize(count + zs.size());
  double effect = 0;
  for (Index panel = 0, i = 0; i < std::ssize(zs); ++panel) {
    for (const double weight : gauss_weights) {
      const double size = sizes.offset + sizes.scale * zs[i];
      const double rate = (edges_[panel + 1] - edges_[panel]) * weight * density_values[i];
      if (!(rate >= 0 && rate < HUGE_VAL)) throw_invalid_density(density_values[i], size);
      effect = rate * (1 + growths_[i++]);
      if (effect > negligible_jump_effect) atoms_[count++] = {size, rate};
    }
  }
  atoms_.resize(count);
  require(effect < std::max(max_last_panel_effect, resolution.negligible_tail),
          "a jump's density must fall fast enough for the price to have a finite mean");
}

}  // namespace fdprice::detail
