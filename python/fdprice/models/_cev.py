"""Constant elasticity of variance."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import Dividend
from fdprice.models._equity import EquityModel
from fdprice.models._short_rate import RatesLike, bump_field
from fdprice.models._volatility import bump_vol
from fdprice.protocol import Bump, Dynamics, Formula, level

# A power this small is 1 for any price, and yet is 0 at zero, which must absorb.
_MIN_POWER = 1e-12


def build_cev_power(price: Formula, beta: Number) -> Formula:
    """price^beta, which is zero at zero even if beta is."""
    return price ** np.maximum(beta, _MIN_POWER)


class CEV(EquityModel):
    """dS = (rate - dividend_yield) S dt + sigma S^beta dW. A spot that reaches zero stays there.

    Vega is by `sigma`.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        sigma: Today's volatility, as a fraction a year, times spot^(1 - beta).
        beta: A pure number: from 0, for a normal spot, to 1, for Black-Scholes.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
    """

    sigma: Number
    beta: Number

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        sigma: ArrayLike,
        beta: ArrayLike,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
    ) -> None:
        self._set_equity_fields(
            spot,
            rate,
            dividend_yield,
            dividends,
            sigma=_checks.check_nonnegative("sigma", sigma),
            beta=_checks.check_range("beta", beta, 0, 1),
        )

    def dynamics(self) -> Dynamics:
        return self._build_dynamics(
            build_cev_power(level(0), self.beta) * self.sigma, absorbed=True
        )

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, "sigma", *bump_vol(self.sigma))
        return super().bump(greek)
