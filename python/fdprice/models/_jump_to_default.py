"""An asset whose issuer may default (Ayache, Forsyth and Vetzal, 2003)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._record import Record
from fdprice._inputs._steps import Steps, check_step_levels
from fdprice.models._curves import ZeroCurve, build_forward_rate
from fdprice.models._short_rate import bump_field, bump_nested_fit_time, bump_rates
from fdprice.models._volatility import LocalVolTable, build_instantaneous_vol
from fdprice.protocol import Bump, Dynamics, Formula, Model, Value, call, level, steps

type HazardFunction = Callable[[Floats], ArrayLike]
type Hazard = Number | ZeroCurve | Steps | LocalVolTable | HazardFunction


def _check_hazard(hazard: ArrayLike | Hazard) -> Hazard:
    if isinstance(hazard, Steps):
        return check_step_levels("hazard", hazard, _checks.check_nonnegative_rate)
    if isinstance(hazard, ZeroCurve):
        rises = np.diff(np.maximum(hazard.times, 0) * hazard.rates, prepend=0.0) >= -1e-12
        rule = "high enough that the chance of survival never rises"
        _checks.check_condition(
            "hazard.rates", hazard.rates, rises & np.greater_equal(hazard.rates, 0), rule
        )
        return hazard
    if isinstance(hazard, LocalVolTable) or callable(hazard):
        return hazard
    return _checks.check_nonnegative_rate("hazard", hazard)


def _build_hazard_rate(hazard: Hazard, spot: Formula) -> Value:
    if isinstance(hazard, Steps):
        return steps(hazard.ends, hazard.levels)  # type: ignore[arg-type]
    if isinstance(hazard, LocalVolTable):
        return build_instantaneous_vol(hazard, spot)
    if not callable(hazard):
        return build_forward_rate(hazard)

    def evaluate_checked(spots: Floats) -> ArrayLike:
        rates = hazard(spots)
        if (array := np.asarray(rates)).dtype.kind in "if" and np.any(array < 0):
            raise ValueError(f"hazard must be zero or more, but is {np.nanmin(array)}")
        return rates

    return call(evaluate_checked, spot, name="hazard")


class JumpToDefault(Record, Model):
    """A model of one asset, whose issuer defaults at the rate `hazard`.

    The asset then loses the share `stock_loss` of its value, and until then its drift is higher by
    hazard * stock_loss. On default a bond pays `recovery` times its face at once, and a convertible
    that or its shares, whichever is more. An option goes on, on what is left of the asset.

    Args:
        model: The model of the asset until default, such as a `BlackScholes`.
        hazard: In defaults a year: a number; a `ZeroCurve` of the mean hazard to each time;
            `Steps`; a function of an array of spots; or a `LocalVolTable` that holds hazards by
            spot and time.
        recovery: As a fraction of a bond's face.
        stock_loss: As a fraction of the asset's price.

    The Greeks are those of `model`, and "hazard_rho" if the hazard is a number or a `ZeroCurve`.
    """

    model: Model
    hazard: Hazard
    recovery: Number
    stock_loss: Number

    def __init__(
        self,
        model: Model,
        hazard: ArrayLike | Hazard,
        recovery: ArrayLike = 0,
        *,
        stock_loss: ArrayLike = 1,
    ) -> None:
        self._set_fields(
            model=_checks.check_instance("model", model, Model, "a model of one asset"),
            hazard=_check_hazard(hazard),
            recovery=_checks.check_range("recovery", recovery, 0, 1),
            stock_loss=_checks.check_range("stock_loss", stock_loss, 0, 1),
        )
        if np.any(self.stock_loss == 1):
            rule = "1 throughout a batch or below 1 throughout"
            _checks.check_condition("stock_loss", self.stock_loss, self.stock_loss == 1, rule)
        self.dynamics()  # raises TypeError if `model` cannot default

    def dynamics(self) -> Dynamics:
        dynamics = self.model.dynamics().replace()
        if "hazard" in dynamics.observables or not dynamics.starts_with("spot"):
            raise TypeError(
                "model must be one whose first factor is the spot, with no default of its own and "
                f"no escrowed dividends, but is {self.model}"
            )
        dynamics.default(_build_hazard_rate(self.hazard, level(0)), self.stock_loss)
        dynamics.observables["recovery_of_face"] = self.recovery
        return dynamics

    def bump(self, greek: str) -> Bump | None:
        if greek == "hazard_rho" and not (callable(self.hazard) or isinstance(self.hazard, Steps)):
            return bump_rates(self, "hazard")
        bump = self.model.bump(greek)
        return None if bump is None else bump_field(self, "model", *bump)

    def bump_fit_time(self) -> Bump | None:
        return bump_nested_fit_time(self, "model")
