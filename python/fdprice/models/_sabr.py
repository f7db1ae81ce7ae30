"""The SABR model of a forward, whose volatility is lognormal."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._cev import build_cev_power
from fdprice.models._curves import Rate, ZeroCurve, build_forward_rate, check_rate_or_curve
from fdprice.models._short_rate import bump_field, bump_rates
from fdprice.models._volatility import bump_vol
from fdprice.protocol import Bump, Dynamics, Factor, Model, level


class SABR(Record, Model):
    """dF = a F^beta dW and da = nu a dZ, with dW dZ = rho dt. A forward that reaches zero stays.

    Contracts see F as their spot. Vega is by `alpha`, and rho holds the forward fixed.

    Args:
        forward: Today's F, in any currency.
        rate: Which only discounts: a `ZeroCurve`, or a continuously compounded fraction a year.
        alpha: Today's a: the volatility, as a fraction a year, times forward^(1 - beta).
        beta: A pure number, from 0 to 1.
        nu: The volatility of a, as a fraction a year.
        rho: The correlation of F with a.
    """

    forward: Number
    rate: Rate
    alpha: Number
    beta: Number
    nu: Number
    rho: Number

    def __init__(
        self,
        forward: ArrayLike,
        rate: ArrayLike | ZeroCurve,
        alpha: ArrayLike,
        beta: ArrayLike,
        nu: ArrayLike,
        rho: ArrayLike,
    ) -> None:
        self._set_fields(
            forward=_checks.check_positive("forward", forward),
            rate=check_rate_or_curve("rate", rate),
            alpha=_checks.check_positive("alpha", alpha),
            beta=_checks.check_range("beta", beta, 0, 1),
            nu=_checks.check_vol_of_vol("nu", nu),
            rho=_checks.check_range("rho", rho, -1, 1),
        )

    def dynamics(self) -> Dynamics:
        forward, vol = level(0), level(1)
        return Dynamics(
            [
                Factor(self.forward, 0.0, vol * build_cev_power(forward, self.beta), "nonnegative"),
                Factor(self.alpha, 0.0, self.nu, "price"),
            ],
            build_forward_rate(self.rate),
            correlations=[self.rho],
            observables={"spot": forward},
        )

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, "alpha", *bump_vol(self.alpha))
        return bump_rates(self, "rate") if greek == "rho" else None
