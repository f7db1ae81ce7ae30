"""The two-factor Gaussian short rate, fitted to today's curve."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.models._curves import ZeroCurve, build_forward_rate
from fdprice.models._hull_white import ensure_nonzero_reversion
from fdprice.models._short_rate import FittedToCurve, RateProcess, bump_field
from fdprice.models._volatility import bump_vol
from fdprice.protocol import TIME, Bump, Factor, Formula, exp, level

# Keeps ratios defined when there is no volatility.
_MIN_VARIANCE = 1e-30
# The leading factor is the one that moves a bond of this many years more.
_TYPICAL_TENOR = 7.0


def _compute_bond_vol(speed: Number, vol: Number) -> Number:
    speed = ensure_nonzero_reversion(speed)
    weight: Number = vol * (1 - np.exp(-speed * _TYPICAL_TENOR)) / speed
    return weight


class G2(FittedToCurve):
    """r = x + y + phi(t), with phi such that bonds reprice `curve`. From x = y = 0,

        dx = -a x dt + sigma dW,    dy = -b y dt + eta dZ,    dW dZ = rho dt

    Delta and gamma are by the factor that moves a seven-year bond more, as the other moves with it
    by their regression. Vega is by `sigma`, and "eta_vega" by `eta`.

    Args:
        curve: Which discounts: a `ZeroCurve`, or a flat rate as a continuously compounded fraction
            a year.
        a: The speed at which x reverts, a year.
        sigma: The volatility of x: 0.01 is 100 basis points a year.
        b: The speed at which y reverts, a year.
        eta: The volatility of y, in the units of `sigma`.
        rho: The correlation of the two.
        projection: The curve on which floating rates are set, in the same units. See `HullWhite`.
    """

    a: Number
    sigma: Number
    b: Number
    eta: Number
    rho: Number
    _is_x_leading: Number
    _factor_names: ClassVar = {"x": 0, "y": 1}

    def __init__(
        self,
        curve: ArrayLike | ZeroCurve,
        a: ArrayLike,
        sigma: ArrayLike,
        b: ArrayLike,
        eta: ArrayLike,
        rho: ArrayLike,
        *,
        projection: ArrayLike | ZeroCurve | None = None,
    ) -> None:
        self._set_curve_fields(
            curve,
            projection,
            a=_checks.check_number("a", a),
            sigma=_checks.check_normal_vol("sigma", sigma),
            b=_checks.check_number("b", b),
            eta=_checks.check_normal_vol("eta", eta),
            rho=_checks.check_range("rho", rho, -1, 1),
        )
        # Fixed at construction, so that bumped models use the same axes.
        self._set_fields(
            _is_x_leading=1.0
            * (_compute_bond_vol(self.a, self.sigma) >= _compute_bond_vol(self.b, self.eta))
        )

    def _build_process(self, first: int) -> RateProcess:
        """The axes are the leading factor, and what is left of the other once that is known.

        They have no correlation, and an option's kink lies nearly across the first, which gets more
        nodes. That needs a tenth of the work that x and y do.
        """
        speed, other_speed = self._sort_leading_first(self.a, self.b)
        vol, other_vol = self._sort_leading_first(self.sigma, self.eta)
        slope = self.rho * other_vol * vol / (vol * vol + _MIN_VARIANCE)
        rest_vol = other_vol * np.sqrt(1 - self.rho**2)
        leader, rest = level(first), level(first + 1)
        rest_drift = rest * -other_speed + leader * (slope * (speed - other_speed))
        rate_vol = np.sqrt(((1 + slope) * vol) ** 2 + rest_vol**2 + _MIN_VARIANCE)
        return RateProcess(
            leader * (1 + slope)
            + rest
            + (self._build_convexity() + build_forward_rate(self.curve)),
            [Factor(0.0, leader * -speed, vol), Factor(0.0, rest_drift, rest_vol)],
            [0.0],
            self._basis,
            [(1 + slope) * vol / rate_vol, rest_vol / rate_vol],
        )

    def _sort_leading_first(self, of_x: Number, of_y: Number) -> tuple[Number, Number]:
        leads = self._is_x_leading
        return leads * of_x + (1 - leads) * of_y, leads * of_y + (1 - leads) * of_x

    def _build_convexity(self) -> Formula:
        """The expected short rate less today's forward: half the variance of the bond to then."""
        a, b = ensure_nonzero_reversion(self.a), ensure_nonzero_reversion(self.b)
        elapsed = TIME - self._fit_time
        from_x = (1.0 - exp(elapsed * -a)) * (self.sigma / a)
        from_y = (1.0 - exp(elapsed * -b)) * (self.eta / b)
        return (from_x * from_x + from_y * from_y) * 0.5 + from_x * from_y * self.rho

    def bump(self, greek: str) -> Bump | None:
        if greek == "eta_vega":
            return bump_field(self, "eta", *bump_vol(self.eta))
        return super().bump(greek)
