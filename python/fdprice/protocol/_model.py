"""What a model gives: its dynamics, and the quantities that contracts may refer to."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdprice import _core
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._exports import set_public_module
from fdprice.protocol._algebra import find_axis_offset, is_axis
from fdprice.protocol._default import DefaultRisk
from fdprice.protocol._formula import Formula, Value, is_constant, make_axis, to_value
from fdprice.protocol._problem import DynamicsData, Event, FactorData, JumpData

MAX_FACTORS = 3
PAIRS = ((0, 1), (0, 2), (1, 2))
_ROUNDING = 1e-12
_LEVELS = tuple(make_axis(index) for index in range(MAX_FACTORS))


def level(index: int) -> Formula:
    """The level of a model's first (0), second (1) or third (2) factor.

    Args:
        index: The factor's number, from 0.
    """
    return _LEVELS[_checks.check_integer("index", index, 0, MAX_FACTORS - 1)]


@set_public_module
class Factor(NamedTuple):
    """One source of risk, x, under the pricing measure.

    With `domain` "real" or "nonnegative", dx = drift dt + volatility dW. With "price", x stays
    positive and dx / x = drift dt + volatility dW.

    Args:
        start: Today's x, in any unit.
        drift: A number or a formula, a year.
        volatility: A number or a formula, with time in years.
        domain: "real", "nonnegative" or "price".
    """

    start: Value
    drift: Value
    volatility: Value
    domain: str = "real"


def _check_correlations(correlations: Sequence[Value]) -> None:
    """Validates the numeric `correlations`. Formulas are not checked."""
    numbers = [c for c in correlations if not isinstance(c, Formula)]
    for number in numbers:
        _checks.check_condition(
            "correlations", number, np.abs(number) <= 1 + _ROUNDING, "from -1 to 1"
        )
    if len(numbers) == len(PAIRS):
        a, b, c = numbers
        determinant = 1 + 2 * a * b * c - a * a - b * b - c * c
        rule = "positive semi-definite, with a determinant of zero or more"
        _checks.check_condition("correlations", determinant, determinant >= -10 * _ROUNDING, rule)


@set_public_module
class Dynamics:
    """One to three factors, the rate that discounts, and what contracts may observe.

    Args:
        factors: A `Factor` for each.
        discount_rate: A number or a formula, as a continuously compounded fraction a year.
        correlations: The correlations of the pairs (0, 1), (0, 2) and (1, 2).
        observables: Formulas of the factors, by names such as "spot".
        basis: If floating rates are set on a curve of their own: a function of the years t, which
            gives the discount factor to t over that curve's. That ratio is taken never to change.
    """

    __slots__ = ("_data", "_default", "_events", "_observables", "basis")

    def __init__(
        self,
        factors: Sequence[Factor],
        discount_rate: Value,
        *,
        correlations: Sequence[Value] = (),
        observables: Mapping[str, Value] | None = None,
        basis: Callable[[float], Value] | None = None,
    ) -> None:
        if not 1 <= len(factors) <= MAX_FACTORS:
            raise ValueError(
                f"factors must number 1 to {MAX_FACTORS}, but there are {len(factors)}"
            )
        pairs = len(factors) * (len(factors) - 1) // 2
        if correlations:
            _checks.check_length("correlations", correlations, "pairs of factors", pairs)
        self._events: list[Event] = []
        self._default: DefaultRisk | None = None
        self.basis = basis
        self._observables = dict(observables or {})
        self._data = DynamicsData(
            [
                FactorData(
                    _checks.check_choice("domain", factor.domain, ("real", "nonnegative", "price")),
                    to_value(factor.start, "start"),
                    to_value(factor.drift, "drift"),
                    to_value(factor.volatility, "volatility"),
                )
                for factor in factors
            ],
            [to_value(correlation, "correlations") for correlation in correlations],
            to_value(discount_rate, "discount_rate"),
            self._events,
        )
        if correlations:
            _check_correlations(self._data.correlations)

    @property
    def discount_rate(self) -> Value:
        """The rate that discounts."""
        return self._data.discount_rate

    @property
    def observables(self) -> dict[str, Value]:
        """What contracts may observe, by name. A model that builds on another may add to it."""
        return self._observables

    def starts_with(self, name: str) -> bool:
        """Whether the first factor is the observable of this name.

        Args:
            name: Such as "spot".
        """
        return is_axis(self._observables.get(name, 0.0), 0)

    def _find_observable(self, axis: int) -> tuple[str, Value]:
        """The name under which a factor's nodes are reported, and the offset that is added to them.

        That is the observable which differs from the factor by a function of time alone.
        """
        for name in sorted(self._observables, key=lambda name: name != "spot"):
            if (offset := find_axis_offset(self._observables[name], axis)) is not None:
                return name.replace("_", " "), offset
        return f"factor {axis}", 0.0

    def _report_levels(self, axis: int, levels: Number, time: float, expiry: float) -> Floats:
        """Converts `levels` of a factor at `time` to those of `_find_observable(axis)`."""
        return np.asarray(levels + _core.evaluate(self._find_observable(axis)[1], time, expiry))

    def replace(
        self, *, discount_rate: Value | None = None, basis: Callable[[float], Value] | None = None
    ) -> Dynamics:
        """A copy, with another discount rate or basis if one is given.

        Args:
            discount_rate: A number or a formula, as a continuously compounded fraction a year.
            basis: A function of the years from today, as for `Dynamics`.
        """
        other = copy.copy(self)
        other._events, other._observables = list(self._events), dict(self._observables)
        rate = (
            self.discount_rate
            if discount_rate is None
            else to_value(discount_rate, "discount_rate")
        )
        other._data = self._data._replace(discount_rate=rate, events=other._events)
        other.basis = basis or self.basis
        return other

    def default(self, hazard: Value, loss: Value) -> None:
        """At the rate `hazard`, and once only, the first factor loses the share `loss` of itself.

        Until then its drift is higher by what makes up for that. Contracts may observe "hazard" and
        "spot_after_default". A claim goes on after default, unless it has an `on_default`.

        Args:
            hazard: A number or a formula, in defaults a year.
            loss: A fraction.
        """
        hazard, loss = to_value(hazard, "hazard"), to_value(loss, "loss")
        first, *others = self._data.factors
        gain = hazard * loss if first.domain == "price" else _LEVELS[0] * (hazard * loss)
        self._data = self._data._replace(
            factors=[first._replace(drift=first.drift + gain), *others]
        )
        self._default = DefaultRisk(hazard, 1.0 - loss, gain)
        self._observables["hazard"] = hazard
        left = 0.0 if is_constant(loss, 1) else _LEVELS[0] * (1.0 - loss)
        self._observables["spot_after_default"] = left

    def move(self, time: Value, factor: int, to: Value) -> None:
        """Send a factor to a new level on a date, as a dividend does.

        Moves on one date happen in the order given, and before the contract observes anything.

        Args:
            time: In years from today.
            factor: The factor's number, from 0.
            to: A number or a formula, in the factor's units.
        """
        index = _checks.check_integer("factor", factor, 0, len(self._data.factors) - 1)
        self._events.insert(0, Event(to_value(time, "time"), "move", index, to_value(to, "to")))

    def jump(self, density: Callable[[Formula], Value]) -> None:
        """Make the logarithm of the first factor, a price, jump by x at the rate density(x) dx.

        The factor's drift stays its whole expected return: the solver compensates for the jumps.

        Args:
            density: Builds a formula, in jumps a year for each unit of x. It may be singular at
                zero.
        """
        for sign in (-1.0, 1.0):
            self.jump_tail(0.0, sign, to_value(density(_LEVELS[0] * sign), "density"))

    def jump_tail(self, offset: Value, scale: Value, density: Value) -> None:
        """Add jumps of offset + scale z in the logarithm, for z > 0, at the rate density dz.

        `level(0)` stands for z in the density. Unlike `jump`, this resolves jumps of any one size
        equally well, however narrow their distribution.

        Args:
            offset: In units of the logarithm.
            scale: In units of the logarithm. It is negative for jumps down.
            density: A formula, in jumps a year for each unit of z.
        """
        if self._data.factors[0].domain != "price":
            raise ValueError(
                "density needs a first factor whose domain is 'price', "
                f"but it is {self._data.factors[0].domain!r}"
            )
        self._data = self._data._replace(
            jumps=(
                *self._data.jumps,
                JumpData(to_value(offset, "offset"), to_value(scale, "scale"), density),
            )
        )


@set_public_module
class Bump(NamedTuple):
    """A model with one input raised and lowered, and the distance between the two.

    Args:
        up: The model with the input raised.
        down: The model with it lowered.
        width: The distance between the two, in the input's units.
    """

    up: Model
    down: Model
    width: Number


@set_public_module
class Model(ABC):
    """The base of every model, ours and yours."""

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """The model under the pricing measure."""

    def bump(self, greek: str) -> Bump | None:
        """How to take a Greek by central differences, or None if the model has no such Greek.

        Args:
            greek: The name of a Greek, such as "vega".
        """
        return None

    def bump_fit_time(self) -> Bump | None:
        """The model with its drift fitted to the same forward rates at a later and an earlier time.

        The solver's theta holds the factors fixed. The derivative by the fit time is added to it,
        so that theta holds the forward rates fixed. None means that no drift is fitted to a curve.
        """
        return None
