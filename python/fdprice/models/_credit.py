"""Default as the first jump of a process whose intensity is itself random."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._short_rate import (
    Rates,
    RatesLike,
    build_rate_process,
    bump_field,
    bump_nested_fit_time,
    bump_rates,
    check_rate_or_model,
)
from fdprice.models._volatility import bump_vol
from fdprice.protocol import Bump, Dynamics, Factor, Model, level


class DefaultIntensity(Record, Model):
    """Default comes at the rate h, with dh / h = drift dt + vol dW.

    It is the model of Tavella and Randall (2000, 6.55). Delta and gamma are by the short rate if
    that is random, and otherwise by the hazard. Vega is by `vol`.

    Args:
        rates: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        hazard: Today's h, in defaults a year.
        drift: Of h, a fraction a year.
        vol: Of h, a fraction a year.
        rho: The correlation of h with the short rate, if `rates` is a model.
        recovery: The fraction of its market value that a bond keeps on default.
    """

    rates: Rates
    hazard: Number
    drift: Number
    vol: Number
    rho: Number
    recovery: Number

    def __init__(
        self,
        rates: RatesLike,
        hazard: ArrayLike,
        drift: ArrayLike,
        vol: ArrayLike,
        rho: ArrayLike,
        recovery: ArrayLike,
    ) -> None:
        self._set_fields(
            rates=check_rate_or_model("rates", rates),
            hazard=_checks.check_nonnegative_rate("hazard", hazard),
            drift=_checks.check_rate("drift", drift),
            vol=_checks.check_volatility("vol", vol),
            rho=_checks.check_range("rho", rho, -1, 1),
            recovery=_checks.check_range("recovery", recovery, 0, 1),
        )

    def dynamics(self) -> Dynamics:
        rates = build_rate_process(self.rates, 0)
        # A lognormal factor cannot start at zero. For no hazard it starts at 1, and is ignored.
        safe = 1.0 * (self.hazard == 0)
        hazard = level(len(rates.factors)) * (1 - safe)
        return Dynamics(
            [*rates.factors, Factor(self.hazard + safe, self.drift, self.vol, "price")],
            rates.short_rate,
            correlations=[*rates.correlations, *rates.compute_correlations(self.rho)],
            observables={
                "short_rate": rates.short_rate,
                "hazard": hazard,
                "recovery": self.recovery,
            },
            basis=rates.basis,
        )

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, "vol", *bump_vol(self.vol))
        return bump_rates(self, "rates") if greek == "rho" else None

    def bump_fit_time(self) -> Bump | None:
        return bump_nested_fit_time(self, "rates")
