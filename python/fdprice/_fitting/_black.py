"""Black's formula for the time value of an option, its vega and its inverse."""

import math

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice.analytic._normal import compute_black_price, compute_d1, compute_normal_pdf

# Halley's method converges cubically, so after a step this small it has twelve digits.
_STEP_TOLERANCE = 1e-4
_MAX_ITERATIONS = 50
# Bounds on the time value over its maximum. At 0 and 1, the volatility is zero and infinite.
_MIN_FRACTION, _MAX_FRACTION = 1e-200, 1 - 1e-9
_MIN_SLOPE = 1e-12


class BlackFormula:
    """Options to exchange an asset for cash, given the present value of each leg."""

    def __init__(self, asset: Floats, cash: Floats, expiries: Floats) -> None:
        self.max_time_value = np.minimum(asset, cash)
        """The time value at an infinite volatility."""
        self._ratio = np.maximum(asset, cash) / self.max_time_value
        self._sqrt_expiry = np.sqrt(expiries)

    def _compute_fraction(self, std_dev: Floats) -> Floats:
        """Return the time value over `max_time_value`: a call on 1, struck at `_ratio`."""
        return compute_black_price(1.0, 1.0, self._ratio, std_dev)

    def compute_time_value(self, vols: Floats) -> Floats:
        return self.max_time_value * np.maximum(self._compute_fraction(vols * self._sqrt_expiry), 0)

    def compute_vega(self, vols: Floats) -> Floats:
        d1 = compute_d1(1.0, self._ratio, vols * self._sqrt_expiry)
        return np.asarray(self.max_time_value * self._sqrt_expiry * compute_normal_pdf(d1))

    def imply_vol(self, time_values: Floats, guess: Floats | None = None) -> Floats:
        """Invert `compute_time_value` by Halley's method, from `guess` or from a lower bound.

        The log of the time value is concave in the log of `std_dev`, so the iteration converges.
        """
        fraction = np.clip(time_values / self.max_time_value, _MIN_FRACTION, _MAX_FRACTION)
        target = np.log(fraction)
        tail_bound = np.sqrt(2 * (np.log(self._ratio) - target)) - np.sqrt(-2 * target)
        lower_bound = np.maximum(fraction * math.sqrt(2 * math.pi), tail_bound)
        std_dev: Floats = (
            lower_bound if guess is None else np.maximum(lower_bound, guess * self._sqrt_expiry)
        )
        for _ in range(_MAX_ITERATIONS):
            d = compute_d1(1.0, self._ratio, std_dev)
            value = np.maximum(self._compute_fraction(std_dev), _MIN_FRACTION**1.5)
            slope = np.maximum(std_dev * compute_normal_pdf(d) / value, _MIN_SLOPE)
            newton = (target - np.log(value)) / slope
            curvature = 1 + d * (d - std_dev) - slope
            step = newton / np.maximum(1 + newton * curvature / 2, 0.5)
            std_dev = np.maximum(std_dev * np.exp(np.minimum(step, 1)), lower_bound)
            if not np.any(np.abs(step) > _STEP_TOLERANCE):
                break
        return std_dev / self._sqrt_expiry
