"""An asset that is quoted in another currency."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._curves import (
    Rate,
    VolCurve,
    ZeroCurve,
    build_forward_rate,
    check_rate_or_curve,
)
from fdprice.models._dividends import Dividend, check_dividends
from fdprice.models._short_rate import bump_field, bump_rates
from fdprice.models._volatility import build_instantaneous_vol, bump_vol
from fdprice.protocol import Bump, Dynamics, Factor, Model, level

_RATES = {"rho": "rate", "foreign_rho": "foreign_rate", "dividend_rho": "dividend_yield"}
_VOLS = {"vega": "vol", "fx_vega": "fx_vol"}


def _check_vol(name: str, vol: ArrayLike | VolCurve) -> Number | VolCurve:
    return vol if isinstance(vol, VolCurve) else _checks.check_volatility(name, vol)


class ForeignAsset(Record, Model):
    """A lognormal foreign asset and a lognormal exchange rate. Prices are in the domestic currency.

    Contracts observe "foreign_spot" and "fx"; `Translated` says how a contract on one spot applies.
    Further Greeks are "fx_vega" and "foreign_rho".

    Args:
        spot: Today's price of the asset, in the foreign currency.
        fx: Today's exchange rate, in domestic units for one foreign unit.
        rate: The domestic interest rate, a continuously compounded fraction a year: a number or a
            `ZeroCurve`.
        foreign_rate: The foreign one, in the same units and forms.
        vol: The asset's volatility, a fraction a year: a number or a `VolCurve`.
        fx_vol: That of the exchange rate, in the same units and forms.
        rho: The correlation of the asset with the exchange rate.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
    """

    spot: Number
    fx: Number
    rate: Rate
    foreign_rate: Rate
    vol: Number | VolCurve
    fx_vol: Number | VolCurve
    rho: Number
    dividend_yield: Rate
    dividends: tuple[Dividend, ...]

    def __init__(
        self,
        spot: ArrayLike,
        fx: ArrayLike,
        rate: ArrayLike | ZeroCurve,
        foreign_rate: ArrayLike | ZeroCurve,
        vol: ArrayLike | VolCurve,
        fx_vol: ArrayLike | VolCurve,
        rho: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
    ) -> None:
        self._set_fields(
            spot=_checks.check_positive("spot", spot),
            fx=_checks.check_positive("fx", fx),
            rate=check_rate_or_curve("rate", rate),
            foreign_rate=check_rate_or_curve("foreign_rate", foreign_rate),
            vol=_check_vol("vol", vol),
            fx_vol=_check_vol("fx_vol", fx_vol),
            rho=_checks.check_range("rho", rho, -1, 1),
            dividend_yield=check_rate_or_curve("dividend_yield", dividend_yield),
            dividends=check_dividends(dividends),
        )

    def dynamics(self) -> Dynamics:
        # Tavella and Randall (2000), 2.91-2.92, with the signs that keep both tradables fair.
        rate, foreign_rate = build_forward_rate(self.rate), build_forward_rate(self.foreign_rate)
        vol, fx_vol = (
            build_instantaneous_vol(self.vol, level(0)),
            build_instantaneous_vol(self.fx_vol, level(1)),
        )
        drift = foreign_rate - build_forward_rate(self.dividend_yield) - vol * fx_vol * self.rho
        dynamics = Dynamics(
            [
                Factor(self.spot, drift, vol, "price"),
                Factor(self.fx, rate - foreign_rate, fx_vol, "price"),
            ],
            rate,
            correlations=[self.rho],
            observables={"foreign_spot": level(0), "fx": level(1)},
        )
        for dividend in self.dividends:
            dynamics.move(dividend.time, 0, dividend._build_ex_dividend_spot(level(0)))
        return dynamics

    def bump(self, greek: str) -> Bump | None:
        if greek in _VOLS:
            return bump_field(self, _VOLS[greek], *bump_vol(getattr(self, _VOLS[greek])))
        return bump_rates(self, _RATES[greek]) if greek in _RATES else None
