"""What a contract gives: its layers and its states."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import SAME_DATE, Calendar
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._record import Record
from fdprice.protocol import _amounts, _composition
from fdprice.protocol._algebra import is_axis, to_number
from fdprice.protocol._discounting import DiscountLayers, compute_known_discount
from fdprice.protocol._formula import (
    EXPIRY,
    Formula,
    Value,
    as_formula,
    maximum,
    minimum,
    to_value,
)
from fdprice.protocol._layers import MAX_AXES, Layer, State, get_axis_index
from fdprice.protocol._market import Market
from fdprice.protocol._problem import Focus, LayerRules, StateRules, TermsData
from fdprice.protocol._state_limits import clamp_limited_states


@set_public_module
class Terms:
    """A contract, written backward from expiry. Its price is the value of its last layer today.

    Rules for one date apply in the order written, each to the result of those before.

    Args:
        market: What `Contract.terms` was given.
        expiry: The last date, in years from today.
        scale: The contract's size in the price's currency, which sets the default tolerance. None
            is today's spot.
    """

    __slots__ = ("_claims", "_data", "_discount_layers", "_market")

    def __init__(self, market: Market, expiry: Value, *, scale: Value | None = None) -> None:
        size = market.today(market.spot) if scale is None else to_value(scale, "scale")
        self._market = market
        self._data = TermsData(to_value(expiry, "expiry"), size)
        self._claims: list[Layer] = []
        self._discount_layers: DiscountLayers | None = None

    def _build_data(self) -> TermsData:
        """The complete terms, with the layers that `build_discount_factor` needs."""
        data, discounts = self._data, self._discount_layers
        if data.states:
            data = clamp_limited_states(data, len(self._market._dynamics._data.factors))
        return data if discounts is None else discounts.prepend_to(data)

    @property
    def expiry(self) -> Formula:
        """The last date. Unlike a number, it also serves a batch whose expiries differ."""
        return EXPIRY

    @property
    def years(self) -> Number:
        """The time to expiry as a number, or an array for a batch."""
        return to_number(self._data.expiry)

    @property
    def scale(self) -> Value:
        """The contract's size in the price's currency, which sets the default tolerance."""
        return self._data.scale

    @property
    def market(self) -> Market:
        """The market that the terms are written on."""
        return self._market

    def layer(self, *, spread: Value | None = None) -> Layer:
        """A new claim, worth nothing until its rules say otherwise.

        Args:
            spread: It is discounted at the model's rate plus this, a continuously compounded
                fraction a year.
        """
        self._data.layers.append(LayerRules())
        layer = Layer(self._data, self._market)
        layer._rules.spread = None if spread is None else to_value(spread, "spread")
        self._claims.append(layer)
        return layer

    @property
    def claims(self) -> tuple[Layer, ...]:
        """The layers that the holder may come to own, and on which a barrier acts."""
        return tuple(self._claims)

    def as_underlying(self) -> Layer:
        """Make the layers so far a mere reference for new ones, and return the last of them."""
        *_, last = self._claims
        self._claims = []
        return last

    def add_underlying(self, other: Terms) -> Layer:
        """Adds another contract's layers and states, and returns the layer that is its value.

        They are not `claims`: they only underlie those.

        Args:
            other: The result of that contract's `terms(market)`. It must end by this expiry.
        """
        if other.market is not self._market:
            raise TypeError("an underlying must not be Translated: put Translated outermost")
        data, dynamics = other._build_data(), self._market._dynamics
        self._check_within_expiry("the expiry of other", data.expiry)
        factor_count = len(dynamics._data.factors)
        if factor_count + len(self._data.states) + len(data.states) > MAX_AXES:
            raise ValueError(f"factors and states must number at most {MAX_AXES} together")
        _composition.append_terms(self._data, data, factor_count, dynamics.observables.values())
        return Layer(self._data, self._market)

    def depends_on_path(self, until: Value) -> bool:
        """Whether the claims have a barrier, or a fixing or a payment before `until`.

        If not, their value at `until` is a function of the model's factors alone.

        Args:
            until: In years from today.
        """
        claims = [claim._index for claim in self._claims]
        return _composition.depends_on_path(self._data, claims, until)

    def build_discount_factor(self, start: float, end: float) -> Formula:
        """The value at `start` of 1 that is paid at `end`, for use in a layer's rule on `start`.

        Args:
            start: In years from today, and not in the past.
            end: In years from today, from `start` to the expiry.
        """
        start = _checks.check_scalar("start", start, _checks.check_future_time)
        end = _checks.check_scalar("end", end, _checks.check_time)
        _checks.check_condition("end", end, end >= start, f"no earlier than start, {start:g}")
        self._check_within_expiry("end", end)
        if end - start < SAME_DATE:
            return as_formula(1.0)
        known = compute_known_discount(self._market._dynamics.discount_rate, start, end)
        if known is not None:
            return known
        self._discount_layers = self._discount_layers or DiscountLayers()
        return self._discount_layers.request_bond(start, end)

    def build_term_rate(self, start: float, end: float, accrual: float | None = None) -> Formula:
        """The simple floating rate that is set at `start` until `end`, for a rule on `start`.

        Args:
            start: In years from today, and not in the past.
            end: In years from today, after `start` and by the expiry.
            accrual: The period in years by the rate's own day count. None is `end - start`.
        """
        discount = self.build_discount_factor(start, end)
        _checks.check_condition("end", end, end > start, f"after start, {start:g}")
        years = end - start if accrual is None else _checks.check_positive("accrual", accrual)
        return (self._market.basis(start, end) / discount - 1.0) / years

    def _check_within_expiry(self, name: str, time: Any) -> None:
        holds = to_number(time) <= self.years + SAME_DATE
        _checks.check_condition(name, time, holds, "no later than the expiry of the terms")

    def state(
        self,
        start: Value,
        *,
        levels: Sequence[float] = (),
        positive: bool = False,
        copies_spot: bool = False,
    ) -> State:
        """A new variable of the path.

        Args:
            start: Its level today, in any unit.
            levels: The only ones that it takes, or between which every value is linear in it, in
                its units. Without them it is a continuum, which gets a grid.
            positive: Whether it stays above zero, which may let a change of numeraire remove it.
            copies_spot: Whether it shares the spot's nodes, as suits one that is set to the spot.
        """
        nodes = _checks.check_increasing("levels", levels) if len(levels) else ()
        rules = StateRules(
            to_value(start, "start"),
            nodes,
            additive=not nodes,
            shares_nodes=copies_spot,
            positive=positive,
        )
        return State(self._data, self._market, rules)

    def running_maximum(self, start: Value) -> State:
        """The highest that the spot has been, watched continuously.

        Args:
            start: The highest so far, in the spot's currency.
        """
        return self._add_extreme_state(
            "upper", maximum(start, self._market.today(self._market.spot))
        )

    def running_minimum(self, start: Value) -> State:
        """The lowest that the spot has been, watched continuously.

        Args:
            start: The lowest so far, in the spot's currency.
        """
        return self._add_extreme_state(
            "lower", minimum(start, self._market.today(self._market.spot))
        )

    def _add_extreme_state(self, side: str, start: Value) -> State:
        if not is_axis(self._market.spot, 0):
            raise self._market.refusal(
                "the spot as the first factor, for a continuous extreme",
                "use dividends that are not escrowed, or a list of fixings",
            )
        return State(self._data, self._market, StateRules(start, extreme=side))

    def focus(
        self,
        level: Value,
        state: Formula | None = None,
        *,
        pinned: bool = False,
        dates: int = 1,
        reachable: bool = False,
    ) -> None:
        """Say that the value has a kink, such as a strike, at this level of the spot or of `state`.

        Args:
            level: Where nodes should gather.
            state: A state, or one of `market.spots`.
            pinned: Whether a node must lie on the level, as suits a kink that does not spread.
            dates: On how many dates the kink is renewed. The more, the closer the nodes.
            reachable: Whether the grid must extend to the level, however unlikely it seems.
        """
        axis = 0 if state is None else get_axis_index(state)
        self._data.focuses.append(Focus(axis, to_value(level, "level"), dates, pinned, reachable))

    def multiply(self, factor: Formula) -> None:
        """Multiply all that the claims pay so far by `factor`, which must never be negative.

        Args:
            factor: A pure number or a formula.
        """
        _amounts.multiply_payments(self._data, {claim._index for claim in self._claims}, factor)

    @property
    def has_choices(self) -> bool:
        """Whether anyone has a right, so that the value may not be linear in what is paid."""
        return _amounts.has_choices(self._data, [claim._index for claim in self._claims])


@set_public_module
class Contract(ABC):
    """The base of every contract, ours and yours."""

    splits_by: ClassVar[tuple[str, ...]] = ("exercise",)
    """The arguments whose words change the form of the terms. A batch with an array of words in one
    is priced a word at a time, through the contract's `replace(**changes)`."""

    _valuation_calendar: Calendar | None = None
    """Of the copy of a user's contract that is priced: what `Market.to_years` counts by."""

    @abstractmethod
    def terms(self, market: Market) -> Terms:
        """What the contract pays, in terms of what the market shows.

        Args:
            market: What the model lets a contract observe.
        """

    def _bind_calendar(self, calendar: Calendar) -> Contract:
        """A copy in which each user-defined contract, however deeply nested, has `calendar`."""
        if isinstance(self, Record):  # whose own dates are in years by now
            changes = {name: x._bind_calendar(calendar) for name, x in self._iter_parts()}
            return self._replace_unchecked(**changes) if changes else self
        bound = copy.copy(self)
        object.__setattr__(bound, "_valuation_calendar", calendar)
        for name, part in self._iter_parts():
            object.__setattr__(bound, name, convert_to_years(name, part, calendar))
        return bound

    def _find_calendar(self) -> Calendar | None:
        nested = (part._find_calendar() for _, part in self._iter_parts())
        return self._valuation_calendar or next(filter(None, nested), None)

    def _iter_parts(self) -> Iterator[tuple[str, Contract]]:
        """Yields the attributes that are contracts, with their names."""
        attributes = vars(self)
        if dataclasses.is_dataclass(self):  # which may have slots
            attributes = {x.name: getattr(self, x.name, None) for x in dataclasses.fields(self)}
        return ((name, x) for name, x in attributes.items() if Contract in type(x).__mro__)

    def _pass_calendar_to[C](self, rebuilt: C) -> C:
        """Gives this contract's calendar to `rebuilt`, a new instance with other arguments."""
        if self._valuation_calendar is not None:
            object.__setattr__(rebuilt, "_valuation_calendar", self._valuation_calendar)
        return rebuilt

    def _fix_initial_levels(self, market: Market) -> Contract:
        """A copy in which market-dependent initial levels are constants, as delta requires."""
        return self

    def _split_batch(self) -> Alternatives:
        """Splits a batch whose rows need terms of different forms. Empty if none do."""
        if not (hasattr(self, "replace") and hasattr(self, "__dict__")):
            return ()
        fields = vars(self)
        for name in self.splits_by:
            if type(words := fields.get(name)) is np.ndarray and words.dtype.kind == "U":
                return self._split_by_field(name)
        return ()

    def _split_by_field(self: Any, field: str) -> Alternatives:
        """One alternative for each distinct string in the array `field`."""
        column = getattr(self, field)
        words = np.unique(column).tolist() or [_checks.get_placeholder_choice(field)]
        return [
            (column == word, self._pass_calendar_to(self.replace(**{field: word})))
            for word in words
        ]


type Alternatives = Sequence[tuple[NDArray[np.bool_], Contract]]
"""Pairs of a row mask and the contract that prices those rows."""
