"""Heston's stochastic variance."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import Dividend
from fdprice.models._equity import EquityModel
from fdprice.models._leverage import Leverage, check_leverage
from fdprice.models._short_rate import RatesLike
from fdprice.protocol import Bump, Dynamics, Factor, Model, level, maximum, sqrt

# The bump of sqrt(v0) is this fraction of it, and at least this squared.
_BUMP = 1e-3


class StochasticVariance(EquityModel):
    """What Heston's model and those built on it share."""

    v0: Number
    kappa: Number
    theta: Number
    sigma: Number
    rho: Number
    leverage: Leverage = None

    @staticmethod
    def _check_variance_parameters(
        v0: ArrayLike, kappa: ArrayLike, theta: ArrayLike, sigma: ArrayLike, rho: ArrayLike
    ) -> dict[str, Number]:
        return {
            "v0": _checks.check_variance("v0", v0),
            "kappa": _checks.check_nonnegative("kappa", kappa),
            "theta": _checks.check_variance("theta", theta),
            "sigma": _checks.check_vol_of_vol("sigma", sigma),
            "rho": _checks.check_range("rho", rho, -1, 1),
        }

    def _check_rates(self) -> None:
        if isinstance(self.rate, Model):
            self._check_third_factor(self.rho)

    def dynamics(self) -> Dynamics:
        vol = sqrt(maximum(level(1), 0.0))
        variance = Factor(
            self.v0, (self.theta - level(1)) * self.kappa, vol * self.sigma, "nonnegative"
        )
        own = vol if self.leverage is None else vol * self.leverage._evaluate_at(level(0))
        dynamics = self._build_dynamics(own, [variance], [self.rho])
        dynamics.observables["variance"] = level(1)
        return dynamics

    def bump(self, greek: str) -> Bump | None:
        if greek != "vega":
            return super().bump(greek)
        vol = np.sqrt(self.v0)
        size = _BUMP * np.maximum(vol, _BUMP)
        up, down = (self._replace_unchecked(v0=(vol + shift) ** 2) for shift in (size, -size))
        return Bump(up, down, 2 * size)


class Heston(StochasticVariance):
    """dS / S = (rate - dividend_yield) dt + sqrt(v) dW, with the variance v starting at `v0`:

    dv = kappa (theta - v) dt + sigma sqrt(v) dZ, where dW dZ = rho dt.

    The Feller condition need not hold. Vega is the derivative by sqrt(v0).

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        v0: Today's variance, a year: 0.04 for a volatility of 20%.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance, in the units of the formula: with time in years.
        rho: The correlation of the variance with the spot.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
        rate_correlation: The correlation of the spot with the short rate, if `rate` is a model.
        leverage: Makes it stochastic-local volatility: the spot's volatility is sqrt(v) times this
            function of the spot and time. A `LeverageTable`, a `LocalVol`, or None for 1.
    """

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        v0: ArrayLike,
        kappa: ArrayLike,
        theta: ArrayLike,
        sigma: ArrayLike,
        rho: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
        rate_correlation: ArrayLike = 0,
        leverage: Leverage = None,
    ) -> None:
        variance = self._check_variance_parameters(v0, kappa, theta, sigma, rho)
        self._set_fields(leverage=check_leverage(leverage))
        self._set_equity_fields(spot, rate, dividend_yield, dividends, rate_correlation, **variance)
        self._check_rates()
