"""The cost of a fit's residuals: their squares, or a robust function of the bid-ask spreads."""

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Floats

MEDIAN_TO_STD_DEV = 1.48
OUTLIER_DISTANCE = 3.0
"""In half spreads from the mid: an outlier is more than a whole spread outside its own."""

# Beyond `_KNEE` half spreads from the mid the cost steepens by `_STEEPNESS`, which keeps a price
# inside its spread wherever the other quotes allow.
_KNEE, _STEEPNESS = 0.75, 20.0
# A quote's pull is greatest at this many half spreads, and decays beyond.
_PEAK_DISTANCE = 1.5
# An expiry with fewer quotes than this takes its residuals' scale from the whole chain.
_MIN_GROUP_SIZE = 4


class SquaredLoss:
    def compute_cost(self, residuals: Floats) -> float:
        return float(residuals @ residuals) / 2

    def compute_derivatives(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the cost's gradient, and a positive approximation to its second derivatives."""
        return residuals, np.ones(len(residuals))

    def update_scales(self, residuals: Floats) -> None:
        """Adapt to the residuals of a better iterate."""


class SpreadLoss(SquaredLoss):
    """With u in half spreads, p(u) = u^2 + steepness max(|u| - knee, 0)^2 costs
    c log(1 + p / c) / 2, which is Cauchy's loss.

    c follows the median residual of each expiry, so an expiry that is still far from its quotes is
    fitted by least squares, and at most half of its quotes can be outliers.
    """

    def __init__(self, half_spread: float, expiries: Floats) -> None:
        """`half_spread` is in the unit of the residuals. `expiries` must be sorted."""
        self._half_spread = half_spread
        _, self._starts, self._counts = np.unique(expiries, return_index=True, return_counts=True)
        self._expiries = expiries
        self._scales = np.full(len(expiries), np.inf)
        """The standard deviation of u at each quote's expiry, estimated from the median."""

    def update_scales(self, residuals: Floats) -> None:
        sizes = np.abs(residuals) / self._half_spread
        medians = sizes[np.lexsort((sizes, self._expiries))][self._starts + self._counts // 2]
        medians[self._counts < _MIN_GROUP_SIZE] = np.median(sizes)
        scales = MEDIAN_TO_STD_DEV * np.repeat(medians, self._counts)
        self._scales = np.minimum(self._scales, scales)

    def _steepen(self, u: Floats) -> Floats:
        return np.asarray(u**2 + _STEEPNESS * np.maximum(np.abs(u) - _KNEE, 0) ** 2)

    def _compute_cauchy_scales(self) -> Floats:
        return self._steepen(_PEAK_DISTANCE * np.maximum(2 * self._scales, 1))

    def compute_cost(self, residuals: Floats) -> float:
        c = self._compute_cauchy_scales()
        costs = np.log1p(self._steepen(residuals / self._half_spread) / c)
        return self._half_spread**2 * float(c @ costs) / 2

    def compute_derivatives(self, residuals: Floats) -> tuple[Floats, Floats]:
        u = residuals / self._half_spread
        decay = 1 / (1 + self._steepen(u) / self._compute_cauchy_scales())
        excess = u - np.clip(u, -_KNEE, _KNEE)
        gradient = self._half_spread * decay * (u + _STEEPNESS * excess)
        return gradient, decay * (1 + _STEEPNESS * (excess != 0))

    def find_outliers(self, residuals: Floats) -> NDArray[np.bool_]:
        limits = OUTLIER_DISTANCE * self._half_spread * np.maximum(self._scales, 1)
        return np.asarray(np.abs(residuals) > limits)
