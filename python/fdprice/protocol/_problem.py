"""A problem as plain data: the mirror of the core's problem.hpp, which documents each field."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fdprice._inputs._checks import Number
from fdprice.protocol._coordinates import CoordinateTransform
from fdprice.protocol._formula import EXPIRY, Formula, Value, depends_on


class Event(NamedTuple):
    """The bindings read these fields by index."""

    time: Value
    action: str
    """ "update", "lower" or "upper" on the layer `target`, or "move" on the axis `target`."""
    target: int
    value: Value


class Bound(NamedTuple):
    side: str
    value: Value
    start: Value = 0.0
    end: Value = EXPIRY


class Wall(NamedTuple):
    side: str
    level: Value
    value: Value
    active: Value | None = None


@dataclass(slots=True, eq=False)
class LayerRules:
    bounds: list[Bound] = field(default_factory=list)
    walls: list[Wall] = field(default_factory=list)
    income: Value | None = None
    spread: Value | None = None
    drift: Value | None = None
    ends_on_default: bool = False
    """Whether the layer says what it pays on default. The core does not read this."""


@dataclass(slots=True, eq=False)
class StateRules:
    start: Value
    nodes: Sequence[float] = ()
    accrual: Value | None = None
    decay: Value = 0.0
    extreme: str | None = None
    additive: bool = False
    shares_nodes: bool = False
    positive: bool = False
    """Whether it stays above zero. Only a change of numeraire reads this."""


class Focus(NamedTuple):
    axis: int
    level: Value
    dates: int = 1
    pinned: bool = False
    gathers: bool = False


@dataclass(slots=True, eq=False)
class TermsData:
    expiry: Value
    scale: Value
    layers: list[LayerRules] = field(default_factory=list)
    states: list[StateRules] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    focuses: list[Focus] = field(default_factory=list)
    nonnegative_payoff: Value | None = None
    """A payoff that is nonnegative on every path, although its formula does not show that."""


def is_declared_nonnegative(terms: TermsData) -> bool:
    """Whether the terms pay nothing but their `nonnegative_payoff` and nonnegative rebates."""
    if terms.nonnegative_payoff is None:
        return False

    def is_nonnegative(amount: Value) -> bool:
        if amount is terms.nonnegative_payoff:
            return True
        if not isinstance(amount, Formula):
            return bool(np.all(amount >= 0))
        if amount._operation == "where":
            return all(map(is_nonnegative, amount._operands[1:]))
        if amount._operation == "maximum":
            return any(map(is_nonnegative, amount._operands))
        return amount._operation == "layer"  # by induction, since every layer is checked

    amounts = [event.value for event in terms.events if event.action in ("update", "upper")]
    for layer in terms.layers:
        amounts += [bound.value for bound in layer.bounds if bound.side == "upper"]
        amounts += [wall.value for wall in layer.walls]
        amounts += [] if layer.income is None else [layer.income]
    return all(map(is_nonnegative, amounts))


def map_formulas(terms: TermsData, change: Callable[[Value], Value]) -> TermsData:
    """A copy of the terms, with `change` applied to each formula of the layers and the events."""
    changed: dict[int, Value] = {}  # a schedule shares one formula, and its copy should too

    def map_cached(value: Value) -> Value:
        if id(value) not in changed:
            changed[id(value)] = change(value)
        return changed[id(value)]

    layers = [
        replace(
            layer,
            bounds=[bound._replace(value=map_cached(bound.value)) for bound in layer.bounds],
            walls=[wall._replace(value=map_cached(wall.value)) for wall in layer.walls],
            income=None if layer.income is None else map_cached(layer.income),
            spread=None if layer.spread is None else map_cached(layer.spread),
        )
        for layer in terms.layers
    ]
    events = [
        Event(time, action, target, map_cached(value))
        for time, action, target, value in terms.events
    ]
    return replace(terms, layers=layers, events=events)


def is_spot_fixing(terms: TermsData, axis: int, state: StateRules) -> bool:
    """Whether `state`, on `axis`, holds the first factor's level on the latest of some dates."""
    targets = [e.value for e in terms.events if e.action == "move" and e.target == axis]
    return (
        state.shares_nodes
        and state.accrual is None
        and bool(targets)
        and all(isinstance(x, Formula) and x._operation == "axis" for x in targets)
        and all(depends_on(x, 1) for x in targets)
    )


def list_formulas(terms: TermsData) -> list[Value]:
    """The distinct formulas of the events, of the layers, and of the states' accruals."""
    values: list[Value | None] = [event.value for event in terms.events]
    values += [state.accrual for state in terms.states]
    for layer in terms.layers:
        values += [layer.income, layer.spread]
        values += [rule.value for rules in (layer.bounds, layer.walls) for rule in rules]
    return list({id(value): value for value in values if value is not None}.values())


class FactorData(NamedTuple):
    domain: str
    start: Value
    drift: Value
    volatility: Value
    reflection: str | None = None
    travels: bool = False
    resolution: float = 1.0


class JumpData(NamedTuple):
    offset: Value
    scale: Value
    density: Value


class DynamicsData(NamedTuple):
    factors: Sequence[FactorData]
    correlations: Sequence[Value]
    discount_rate: Value
    events: Sequence[Event]
    jumps: Sequence[JumpData] = ()


class Problem(NamedTuple):
    terms: TermsData
    dynamics: DynamicsData


class Sensitivity(NamedTuple):
    up: Problem
    down: Problem
    width: Number


class Derivative(NamedTuple):
    """Requests the derivative by each of `count` inputs from index `first`."""

    first: int
    count: int  # type: ignore[assignment]
    up: Value
    down: Value


class Request(NamedTuple):
    problem: Problem
    sensitivities: Sequence[Sensitivity]
    tol: Value | None
    method: object
    threads: int
    inputs: Sequence[Number] = ()
    derivatives: Sequence[Derivative] = ()
    greek_tols: Sequence[Value | None] = ()
    """Of delta, gamma and theta, and then of each sensitivity or derivative."""
    transforms: Sequence[CoordinateTransform] = ()
    plus: Request | None = None
    """A further part, whose value is added."""
    nonnegative: bool = False
    """Whether the sum of the parts is known to be nonnegative."""


class NamedInput(NamedTuple):
    name: str
    first: int
    size: int = 1
    is_list: bool = False
    pillars: Sequence[float] = ()
    least: float = -math.inf
    percentage_threshold: float | None = None


class InputCheck(NamedTuple):
    holds: Value
    message: str
    shown: Value
    guards_form: bool


class TradeInterface(NamedTuple):
    """What a request lacks of the core's `TradeDefinition`: see pricer.hpp."""

    names: Sequence[NamedInput]
    checks: Sequence[InputCheck] = ()
    shape: tuple[int, ...] = ()
    greeks: Sequence[str] = ()
    transform: str = "none"
    frozen: bool = False
