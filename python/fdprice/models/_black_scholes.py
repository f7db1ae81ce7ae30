"""Black-Scholes, with curves, local volatility and dividends."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import Dividend
from fdprice.models._equity import EquityModel
from fdprice.models._short_rate import RatesLike
from fdprice.models._volatility import Vol, VolLike, build_instantaneous_vol, bump_vol, check_vol
from fdprice.protocol import Bump, Dynamics


class BlackScholes(EquityModel):
    """dS / S = (rate - dividend_yield) dt + vol dW, between dividends.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        vol: The volatility, a fraction a year (0.2 for 20%): a number, a `VolCurve`, a `LocalVol`
            or a `LocalVolTable`.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
        rate_correlation: The correlation of the spot with the short rate, if `rate` is a model.
        escrowed: Whether it is the spot less the present value of the cash dividends up to expiry
            that moves so. Those dividends then make no jump.
    """

    vol: Vol

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        vol: VolLike,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
        *,
        rate_correlation: ArrayLike = 0,
        escrowed: bool = False,
    ) -> None:
        self._set_equity_fields(
            spot,
            rate,
            dividend_yield,
            dividends,
            rate_correlation,
            vol=check_vol("vol", vol),
            escrowed=_checks.check_bool("escrowed", escrowed),
        )

    def dynamics(self) -> Dynamics:
        return self._build_dynamics(build_instantaneous_vol(self.vol, self._build_spot()))

    def bump(self, greek: str) -> Bump | None:
        if greek != "vega":
            return super().bump(greek)
        up, down, width = bump_vol(self.vol)
        return Bump(self._replace_unchecked(vol=up), self._replace_unchecked(vol=down), width)
