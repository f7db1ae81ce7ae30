// The form of the alternating-direction (ADI) schemes, which are implicit along one axis at a time.
#pragma once

namespace fdprice::detail {

/// With L = M + L1 + ... + Ln, where M holds the mixed terms, and P the product of the factors
/// (1 - theta dt Lj), a step adds D + E to the values u:
///
///     P D = dt L u                                                       (the predictor)
///     P E = directional dt (L - M) D + mixed dt M D + defect (dt L u - D)   (the corrector)
///
/// At each scheme's default theta, a von Neumann scan finds every step stable in two factors, at
/// any correlation and drift. In three factors that holds only without drift. With drift no theta
/// is stable: Fourier modes grow by a factor of up to 1.9 per step unless dt drift^2 / variance is
/// small along each axis. That must be under 0.1 for every scheme at any correlation, and under 2
/// for the default scheme at correlations up to 0.9. Refinement shortens dt, and so reaches this.
struct Splitting {
  double theta = 0.5;
  double directional = 0;
  double mixed = 0;
  bool defect = false;
};

/// The predictor alone. At theta = 1 it damps high frequencies, so every ADI scheme starts up with
/// it.
inline Splitting douglas(double theta) { return {theta}; }

/// Below this theta, no ADI scheme is stable for long steps, even for pure diffusion.
inline constexpr double min_adi_theta = 0.25;

}  // namespace fdprice::detail
