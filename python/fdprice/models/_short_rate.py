"""Models of the short rate. Each stands alone, or serves as the rate of another model."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._curves import (
    Rate,
    ZeroCurve,
    build_forward_rate,
    check_rate_or_curve,
    compute_discount_factor,
    shift_rate,
)
from fdprice.models._volatility import bump_vol
from fdprice.protocol import Bump, Dynamics, Factor, Formula, Model, Value, level, sqrt
from fdprice.protocol._tracing import can_be_nonzero

# One basis point, at which truncation error and solver noise are both negligible.
RATE_BUMP = 1e-4
# In years. Short against any mean-reversion time, and far above rounding.
_FIT_TIME_BUMP = 1e-3


class RateProcess(NamedTuple):
    """The factors behind a short rate, of which the first moves it one for one."""

    short_rate: Value
    factors: Sequence[Factor] = ()
    correlations: Sequence[Value] = ()
    """The correlation of the first factor with the second, if there is one."""
    basis: Callable[[float], Value] | None = None
    """As in `Dynamics`."""
    loadings: Sequence[Value] = ()
    """The correlation of each factor with the short rate, unless the first alone moves that."""

    def compute_correlations(self, correlation: Value) -> list[Value]:
        """Each factor's correlation with a shock that has `correlation` with the short rate."""
        loadings = self.loadings or (1.0, *self.correlations)
        return [correlation * loading for loading in loadings[: len(self.factors)]]


class ShortRateModel(Record, Model):
    """The base of the models of interest rates. Delta and gamma are by today's short rate."""

    _vega_field = "sigma"
    _factor_names: ClassVar[Mapping[str, int]] = {}
    """Further observables: the factors that are not the short rate, by name."""

    @abstractmethod
    def _build_process(self, first: int) -> RateProcess:
        """The model, with its factors numbered from `first`."""

    @abstractmethod
    def _bump_rate(self) -> Bump: ...

    def dynamics(self) -> Dynamics:
        rate, factors, correlations, basis, _ = self._build_process(0)
        observables = {"short_rate": rate} | {x: level(i) for x, i in self._factor_names.items()}
        return Dynamics(
            factors, rate, correlations=correlations, observables=observables, basis=basis
        )

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, self._vega_field, *bump_vol(getattr(self, self._vega_field)))
        return self._bump_rate() if greek == "rho" else None


type Rates = Rate | ShortRateModel
type RatesLike = ArrayLike | ZeroCurve | ShortRateModel


def check_rate_or_model(name: str, rates: RatesLike) -> Rates:
    if type(rates) is float:  # avoids `isinstance` on an abstract class, which is slow
        return _checks.check_rate(name, rates)
    return rates if isinstance(rates, ShortRateModel) else check_rate_or_curve(name, rates)


def build_rate_process(rates: Rates, first: int) -> RateProcess:
    if isinstance(rates, ShortRateModel):
        return rates._build_process(first)
    return RateProcess(build_forward_rate(rates))


def bump_field(model: Model, field: str, up: object, down: object, width: Number) -> Bump:
    assert isinstance(model, Record)
    return Bump(
        model._replace_unchecked(**{field: up}), model._replace_unchecked(**{field: down}), width
    )


def bump_rates(model: Model, field: str) -> Bump:
    """Shifts a number or a curve in parallel, or bumps a model as it does for its own rho."""
    rates = getattr(model, field)
    if isinstance(rates, ShortRateModel):
        return bump_field(model, field, *rates._bump_rate())
    up, down = shift_rate(rates, RATE_BUMP), shift_rate(rates, -RATE_BUMP)
    return bump_field(model, field, up, down, 2 * RATE_BUMP)


def bump_nested_fit_time(model: Model, field: str) -> Bump | None:
    """`Model.bump_fit_time` for a model whose `field` may hold another model."""
    nested = getattr(model, field)
    is_model = type(nested) is not float and isinstance(nested, Model)  # the first test is faster
    bump = nested.bump_fit_time() if is_model else None
    return None if bump is None else bump_field(model, field, *bump)


class FittedToCurve(ShortRateModel):
    """The base of the models that reprice a curve, and may set floating rates on a second one."""

    curve: Rate
    projection: Rate | None
    _fit_time: Value = 0.0
    """When the factors are at their initial values with the forward rates of `curve`, in years.
    `_build_process` includes it to first order."""

    def bump_fit_time(self) -> Bump | None:
        return bump_field(self, "_fit_time", _FIT_TIME_BUMP, -_FIT_TIME_BUMP, 2 * _FIT_TIME_BUMP)

    def _set_curve_fields(
        self,
        curve: ArrayLike | ZeroCurve,
        projection: ArrayLike | ZeroCurve | None,
        **others: object,
    ) -> None:
        second = None if projection is None else check_rate_or_curve("projection", projection)
        self._set_fields(curve=check_rate_or_curve("curve", curve), projection=second, **others)

    @property
    def _basis(self) -> Callable[[float], Value] | None:
        curve, projection = self.curve, self.projection
        if projection is None:
            return None
        return functools.cache(
            lambda t: compute_discount_factor(curve, t) / compute_discount_factor(projection, t)
        )

    def _bump_rate(self) -> Bump:
        curves = {"curve": self.curve, "projection": self.projection}
        up, down = (
            self._replace_unchecked(
                **{k: shift_rate(x, shift) for k, x in curves.items() if x is not None}
            )
            for shift in (RATE_BUMP, -RATE_BUMP)
        )
        return Bump(up, down, 2 * RATE_BUMP)


class _MeanReverting(ShortRateModel):
    """dr = kappa (theta - r) dt + sigma r^alpha dW, at a price of risk of risk_premium r^alpha."""

    rate: Number
    kappa: Number
    theta: Number
    sigma: Number
    risk_premium: Number
    alpha: Number

    def __init__(
        self,
        rate: ArrayLike,
        kappa: ArrayLike,
        theta: ArrayLike,
        sigma: ArrayLike,
        risk_premium: ArrayLike = 0,
    ) -> None:
        self._set_fields(
            rate=_checks.check_rate("rate", rate),
            kappa=_checks.check_nonnegative("kappa", kappa),
            theta=_checks.check_rate("theta", theta),
            sigma=(_checks.check_volatility if self._is_nonnegative else _checks.check_normal_vol)(
                "sigma", sigma
            ),
            risk_premium=_checks.check_number("risk_premium", risk_premium),
        )
        if self._is_nonnegative:
            rule = "zero or more (for negative rates, use Vasicek or HullWhite)"
            _checks.check_condition("rate", self.rate, self.rate >= 0, rule)
            _checks.check_condition("theta", self.theta, self.theta >= 0, rule)

    @property
    def _is_nonnegative(self) -> bool:
        return bool(np.any(self.alpha > 0))

    def _build_rate_power(self, rate: Formula) -> Value:
        """r^alpha"""
        return rate**self.alpha if self._is_nonnegative else 1.0

    def _build_process(self, first: int) -> RateProcess:
        rate = level(first)
        power = self._build_rate_power(rate)
        drift = (self.theta - rate) * self.kappa
        if can_be_nonzero(self.risk_premium):
            drift = drift - power * power * (self.risk_premium * self.sigma)
        domain = "nonnegative" if self._is_nonnegative else "real"
        return RateProcess(rate, [Factor(self.rate, drift, power * self.sigma, domain)])

    def _bump_rate(self) -> Bump:
        fall = np.minimum(self.rate, RATE_BUMP) if self._is_nonnegative else RATE_BUMP
        return bump_field(self, "rate", self.rate + RATE_BUMP, self.rate - fall, RATE_BUMP + fall)


class Vasicek(_MeanReverting):
    """dr = kappa (theta - r) dt + sigma dW, from r = `rate`. Rates may be negative.

    The market price of risk is `risk_premium`, which takes risk_premium * sigma off the drift.

    Args:
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The volatility of the short rate, a fraction a year: 0.01 for 100 basis points.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """

    alpha = 0.0


class CIR(_MeanReverting):
    """dr = kappa (theta - r) dt + sigma sqrt(r) dW, from r = `rate`. Feller's condition may fail.

    The market price of risk is risk_premium * sqrt(r), which takes risk_premium * sigma * r off the
    drift.

    Args:
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The rate's volatility, in the units of the formula, with rates as fractions and time
            in years.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """

    alpha = 0.5

    def _build_rate_power(self, rate: Formula) -> Value:
        return sqrt(rate)


class CKLS(_MeanReverting):
    """dr = kappa (theta - r) dt + sigma r^alpha dW, from r = `rate`.

    An `alpha` of 0 is Vasicek's model, 1/2 is CIR and 1 is Courtadon's. The market price of risk is
    risk_premium * r^alpha.

    Args:
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The rate's volatility, in the units of the formula, with rates as fractions and time
            in years.
        alpha: The power of the rate in its volatility, a pure number.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """

    def __init__(
        self,
        rate: ArrayLike,
        kappa: ArrayLike,
        theta: ArrayLike,
        sigma: ArrayLike,
        alpha: ArrayLike,
        risk_premium: ArrayLike = 0,
    ) -> None:
        self._set_fields(alpha=_checks.check_range("alpha", alpha, 0, 2))
        if self._is_nonnegative:
            rule = "positive throughout a batch or zero throughout, as only zero lets rates below 0"
            _checks.check_condition("alpha", self.alpha, self.alpha > 0, rule)
        super().__init__(rate, kappa, theta, sigma, risk_premium)
        self._set_fields(**self._get_arguments())  # checks that alpha broadcasts with the others


class BrennanSchwartz(ShortRateModel):
    """A short rate r that reverts to the yield l of a consol bond, with correlation `rho`:

        dr = (kappa (l - r) - risk_premium rate_vol r) dt + rate_vol r dW
        dl = l (consol_vol^2 + l - r) dt + consol_vol l dZ

    These are the drifts for pricing. That of l follows from the consol's being traded. Vega is by
    `rate_vol`.

    Args:
        rate: Today's short rate, a continuously compounded fraction a year.
        consol_yield: Today's l, a fraction a year.
        kappa: The speed of mean reversion, a year.
        rate_vol: The volatility of r, a fraction a year of r itself.
        consol_vol: That of l, a fraction a year of l itself.
        rho: The correlation of dW and dZ.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """

    rate: Number
    consol_yield: Number
    kappa: Number
    rate_vol: Number
    consol_vol: Number
    rho: Number
    risk_premium: Number
    _vega_field = "rate_vol"
    _factor_names: ClassVar = {"consol_yield": 1}

    def __init__(
        self,
        rate: ArrayLike,
        consol_yield: ArrayLike,
        kappa: ArrayLike,
        rate_vol: ArrayLike,
        consol_vol: ArrayLike,
        rho: ArrayLike,
        risk_premium: ArrayLike = 0,
    ) -> None:
        self._set_fields(
            rate=_checks.check_positive_rate("rate", rate),
            consol_yield=_checks.check_positive_rate("consol_yield", consol_yield),
            kappa=_checks.check_nonnegative("kappa", kappa),
            rate_vol=_checks.check_volatility("rate_vol", rate_vol),
            consol_vol=_checks.check_volatility("consol_vol", consol_vol),
            rho=_checks.check_range("rho", rho, -1, 1),
            risk_premium=_checks.check_number("risk_premium", risk_premium),
        )

    def _build_process(self, first: int) -> RateProcess:
        rate, consol = level(first), level(first + 1)
        rate_drift = (consol / rate - 1.0) * self.kappa - self.risk_premium * self.rate_vol
        consol_drift = consol - rate + self.consol_vol**2
        factors = [
            Factor(self.rate, rate_drift, self.rate_vol, "price"),
            Factor(self.consol_yield, consol_drift, self.consol_vol, "price"),
        ]
        return RateProcess(rate, factors, [self.rho])

    def _bump_rate(self) -> Bump:
        size = np.minimum(self.rate / 2, RATE_BUMP)
        return bump_field(self, "rate", self.rate + size, self.rate - size, 2 * size)
