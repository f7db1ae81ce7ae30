"""Black's model of a future."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._curves import Rate, ZeroCurve, build_forward_rate, check_rate_or_curve
from fdprice.models._short_rate import bump_field, bump_rates
from fdprice.models._volatility import Vol, VolLike, build_instantaneous_vol, bump_vol, check_vol
from fdprice.protocol import Bump, Dynamics, Factor, Model, level


class Black(Record, Model):
    """dF / F = vol dW, from F = `forward`: the price of a future, which costs nothing to carry.

    Contracts see F as their spot. `rate` only discounts, so rho holds the future fixed.

    Args:
        forward: Today's price of the future, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        vol: The volatility, a fraction a year (0.2 for 20%): a number, a `VolCurve`, a `LocalVol`
            or a `LocalVolTable`.
    """

    forward: Number
    rate: Rate
    vol: Vol

    def __init__(self, forward: ArrayLike, rate: ArrayLike | ZeroCurve, vol: VolLike) -> None:
        self._set_fields(
            forward=_checks.check_positive("forward", forward),
            rate=check_rate_or_curve("rate", rate),
            vol=check_vol("vol", vol),
        )

    @property
    def spot(self) -> Number:
        """The future, under the name by which contracts and `implied_vol` know it."""
        return self.forward

    def dynamics(self) -> Dynamics:
        future = Factor(self.forward, 0.0, build_instantaneous_vol(self.vol, level(0)), "price")
        return Dynamics([future], build_forward_rate(self.rate), observables={"spot": level(0)})

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, "vol", *bump_vol(self.vol))
        return bump_rates(self, "rate") if greek == "rho" else None
