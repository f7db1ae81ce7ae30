"""Value layers, path states, and the methods that add rules to them."""

from collections.abc import Sequence

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import contains_dates
from fdprice._inputs._exports import set_public_module
from fdprice.protocol._algebra import (
    evaluate_at_start,
    find_axis_offset,
    is_axis,
    iter_thresholds,
    rewrite_formula,
)
from fdprice.protocol._formula import (
    EXPIRY,
    LAYERS,
    TIME,
    Formula,
    Value,
    as_formula,
    depends_on,
    is_constant,
    maximum,
    to_value,
    where,
)
from fdprice.protocol._market import Market
from fdprice.protocol._problem import Bound, Event, Focus, StateRules, TermsData, Wall

MAX_AXES = 5

type When = Formula | float | Sequence[float] | Floats
"""One time, a list of times, or `terms.expiry`."""


def _check_rule_times(data: TermsData, when: When) -> Sequence[Value]:
    if isinstance(when, Formula):
        return (when,)
    expiry = np.inf if isinstance(data.expiry, Formula) else data.expiry
    if type(when) is float and type(expiry) is float and 0 <= when <= expiry:
        return (when,)
    if isinstance(when, (tuple, list)) and isinstance(expiry, float):  # spares NumPy's overhead
        plain = [time for time in when if type(time) is float and 0.0 <= time <= expiry]
        if len(set(plain)) == len(when):
            return sorted(plain)
    if contains_dates(when):
        raise TypeError("when must be in years, but holds a date: convert it by market.to_years")
    times = np.sort(_checks.check_time("when", when), axis=None)
    times = times[times >= 0]  # a rule on a past date is skipped
    return _checks.check_event_times("when", times, expiry) if times.size else ()


def get_axis_index(state: Formula) -> int:
    if not (isinstance(state, Formula) and state._operation == "axis"):
        raise TypeError(f"state must be a state, or a spot that is a factor, but is {state!r}")
    return int(state._data[0])


def _is_same_level(a: Value, b: Value) -> bool:
    return a is b or (isinstance(a, float) and isinstance(b, float) and a == b)


def add_events(data: TermsData, when: When, action: str, target: int, value: Value) -> None:
    """Adds an event at each of `when`, and pins a node at each discontinuity of `value`."""
    times = _check_rule_times(data, when)
    # `tuple.__new__` takes half the time of `Event(...)`, and a schedule may have thousands.
    data.events += [tuple.__new__(Event, (time, action, target, value)) for time in times]
    for axis, level in iter_thresholds(value) if times else ():
        for i, focus in enumerate(data.focuses):
            if focus.pinned and focus.axis == axis and _is_same_level(focus.level, level):
                data.focuses[i] = Focus(axis, focus.level, focus.dates + len(times), *focus[3:])
                break
        else:
            data.focuses.append(Focus(axis, level, len(times), pinned=True))


def _merge_walls(a: Wall, b: Wall) -> Wall:
    """Merges two walls on one side into whichever is hit first at each time."""
    a_holds, b_holds = (as_formula(1.0 if wall.active is None else wall.active) for wall in (a, b))
    first = as_formula(a.level) < b.level if a.side == "upper" else as_formula(a.level) > b.level
    takes_a = a_holds & (first | ~b_holds)
    active = None if a.active is None or b.active is None else a_holds | b_holds
    return Wall(a.side, where(takes_a, a.level, b.level), where(takes_a, a.value, b.value), active)


@set_public_module
class State(Formula):
    """A variable of the path so far, such as a count or a sum. As a formula, it is its level."""

    __slots__ = ("_axis", "_rules", "_starts", "_terms")

    def __init__(self, terms: TermsData, market: Market, rules: StateRules) -> None:
        self._starts = [factor.start for factor in market._dynamics._data.factors]
        self._terms = terms
        self._rules = rules
        self._axis = len(self._starts) + len(terms.states)
        if self._axis >= MAX_AXES:
            raise ValueError(f"factors and states must number at most {MAX_AXES} together")
        terms.states.append(rules)
        super().__init__("axis", data=(self._axis,))

    def move(self, when: When, to: Value) -> None:
        """On these dates the state goes to `to`. Rules written earlier see the new level.

        Args:
            when: A time or a list of them, in years from today, or `terms.expiry`.
            to: A number or a formula, in the state's units.
        """
        to = to_value(to, "to")
        self._rules.additive &= find_axis_offset(to, self._axis, mask=1 << self._axis) is not None
        add_events(self._terms, when, "move", self._axis, to)

    def accrue(self, rate: Value) -> None:
        """Between dates the state grows by `rate` a year.

        Args:
            rate: A number or a formula, in the state's units a year.
        """
        rules, own = self._rules, 1 << self._axis
        if rules.accrual is not None or rules.nodes or rules.extreme:
            raise ValueError("rate needs a state with no levels, and no other rule between dates")
        rules.accrual = rate = to_value(rate, "rate")
        rules.additive &= not depends_on(rate, own)
        if depends_on(rate, own):  # the slope, exact for a rate that is linear in the state
            rules.decay = rate - rewrite_formula(
                rate, lambda f: f + 1.0 if is_axis(f, self._axis) else None, own
            )
        starts = [*self._starts, *(state.start for state in self._terms.states)]
        rules.start = rules.start + TIME * evaluate_at_start(
            rate, starts
        )  # so that theta includes it


@set_public_module
class Layer(Formula):
    """One claim. As a formula, it is the claim's value at the same node and time."""

    __slots__ = ("_index", "_market", "_rules", "_terms")

    def __init__(self, terms: TermsData, market: Market) -> None:
        """Refers to the last layer of `terms`."""
        self._terms = terms
        self._market = market
        self._index = len(terms.layers) - 1
        self._rules = terms.layers[-1]
        super().__init__("layer", data=(self._index,))

    def set(self, when: When, value: Value) -> None:
        """On these dates the claim becomes worth `value`.

        Args:
            when: A time or a list of them, in years from today, or `terms.expiry`.
            value: A number or a formula, in the price's currency.
        """
        add_events(self._terms, when, "update", self._index, to_value(value, "value"))

    def pay(self, when: When, amount: Value) -> None:
        """On these dates the holder receives `amount`, and keeps the claim.

        Args:
            when: A time or a list of them, in years from today, or `terms.expiry`.
            amount: A number or a formula, in the price's currency.
        """
        self.set(when, self + to_value(amount, "amount"))

    def at_least(
        self, value: Value, when: When | None = None, *, start: Value = 0.0, end: Value = EXPIRY
    ) -> None:
        """The holder may swap the claim for `value`: on dates, or else from `start` to `end`.

        Args:
            value: A number or a formula, in the price's currency.
            when: A time or a list of them, in years from today, or `terms.expiry`. None is any
                time.
            start: In years from today.
            end: In years from today.
        """
        self._add_bound("lower", value, when, start, end)

    def at_most(
        self, value: Value, when: When | None = None, *, start: Value = 0.0, end: Value = EXPIRY
    ) -> None:
        """The issuer may buy the claim for `value`: on dates, or else from `start` to `end`.

        Args:
            value: A number or a formula, in the price's currency.
            when: A time or a list of them, in years from today, or `terms.expiry`. None is any
                time.
            start: In years from today.
            end: In years from today.
        """
        self._add_bound("upper", value, when, start, end)

    def earn(self, rate: Value) -> None:
        """The holder receives `rate` a year, continuously.

        Args:
            rate: A number or a formula, in the price's currency a year.
        """
        income = self._rules.income
        self._rules.income = to_value(rate, "rate") + (0.0 if income is None else income)

    def add_spread(self, spread: Value) -> None:
        """The claim is discounted at `spread` more.

        Args:
            spread: A number or a formula, as a continuously compounded fraction a year.
        """
        earlier = self._rules.spread
        self._rules.spread = to_value(spread, "spread") + (0.0 if earlier is None else earlier)

    def on_default(self, amount: Value) -> None:
        """If the market has default, the claim ends there, and the holder receives `amount`.

        Args:
            amount: A number or a formula, in the price's currency.
        """
        if self._market.offers("hazard"):
            hazard = self._market.observe("hazard")
            self.add_spread(hazard)
            if not is_constant(amount, 0):
                self.earn(hazard * amount)
            self._rules.ends_on_default = True

    def knock(
        self,
        *,
        lower: Value | None = None,
        upper: Value | None = None,
        value: Value = 0.0,
        active: Value | None = None,
    ) -> None:
        """The moment that the spot reaches a level, the claim becomes worth `value`.

        In a model with no spot, the levels are those of the first factor.

        Args:
            lower: The level below the spot, in its units. It may be a formula of time.
            upper: The level above the spot, in the same units.
            value: A number or a formula, in the price's currency.
            active: Made with `steps`: 1 while the levels are watched, and otherwise 0.
        """
        offset = self._market._find_spot_offset()
        if offset is None:
            raise self._market.refusal(
                "the spot as the first factor, for a continuous barrier", "watch it on dates"
            )
        for side, level in (("lower", lower), ("upper", upper)):
            if level is None:
                continue
            wall = Wall(side, to_value(level, side) - offset, to_value(value, "value"), active)
            walls = {other.side: other for other in self._rules.walls}
            walls[side] = _merge_walls(walls[side], wall) if side in walls else wall
            self._rules.walls = list(walls.values())

    def at(self, state: Formula, position: Value) -> Formula:
        """What the claim would be worth with `state`, or a spot that is a factor, at `position`.

        Args:
            state: A state, or one of `market.spots`.
            position: A number or a formula, in the state's units.
        """
        axis = get_axis_index(state)
        if isinstance(position, Formula) and depends_on(position, LAYERS):
            # The planner must evaluate each position, and has no values of layers.
            if position._operation == "where":
                condition, *choices = position._operands
                return where(condition, *(self.at(state, choice) for choice in choices))
            if not (isinstance(state, State) and state._rules.nodes):
                raise ValueError(
                    "position must not depend on a layer, except in the condition of an outermost "
                    "where, unless state has levels"
                )
        return Formula("layer_at", position, data=(self._index, axis))

    def exercised(self, value: Value) -> Value:
        """What the claim is worth just before a date that is sure to turn it into `value`.

        An American holder exercises first. Left to `at_least`, that would come after a jump in the
        value has been smoothed, and spoil the order of convergence.

        Args:
            value: A number or a formula, in the price's currency.
        """
        for bound in self._rules.bounds:
            if bound.side == "lower":
                holds = (TIME > bound.start) & (TIME <= bound.end)  # noqa: SIM300
                value = where(holds, maximum(value, bound.value), value)
        return value

    def _add_bound(
        self, side: str, value: Value, when: When | None, start: Value, end: Value
    ) -> None:
        value = to_value(value, "value")
        if when is None:
            self._rules.bounds.append(
                Bound(side, value, to_value(start, "start"), to_value(end, "end"))
            )
        else:
            add_events(self._terms, when, side, self._index, value)
