"""Moves a contract and a model to a later day, with the spot fixed in the meantime.

A contract is moved through its terms, so no code here depends on the kind of contract.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fdprice._engine._problems import build_problem
from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._record import Record
from fdprice._inputs._steps import Steps
from fdprice.contracts._wrapper import OptionWrapper
from fdprice.models._curves import VolCurve, ZeroCurve
from fdprice.models._dividends import CashDividend, ProportionalDividend
from fdprice.models._volatility import LocalVol, LocalVolTable
from fdprice.protocol import Contract, Dynamics, Market, Model, Terms
from fdprice.protocol._algebra import (
    iter_subformulas,
    rewrite_formula,
    substitute_expiry,
    to_number,
)
from fdprice.protocol._formula import (
    AXES,
    CLOCK,
    EXPIRY,
    Formula,
    Value,
    as_formula,
    depends_on,
)
from fdprice.protocol._problem import Event, LayerRules, TermsData, Wall

_TIME_MASK = CLOCK | EXPIRY._dependencies
# The index, in a formula's data, of the times at which that operation's levels change.
_TIMES_INDEX = {"steps": 0, "table": 1}


def _shift_time(value: Any, offset: float, expiry: Value) -> Any:
    """The formula whose value at time t is that of `value` at t + `offset`, given its `expiry`."""

    def shift_part(part: Formula) -> Value | None:
        if part is EXPIRY:
            return expiry
        if part._operation in ("time", "piece"):
            return part + offset
        if (index := _TIMES_INDEX.get(part._operation)) is None:
            return None
        data = list(part._data)
        data[index] = tuple(time - offset for time in data[index])
        operands = (_shift_time(operand, offset, expiry) for operand in part._operands)
        return Formula(part._operation, *operands, data=tuple(data))

    return rewrite_formula(value, shift_part, _TIME_MASK)


def _shift_dynamics(dynamics: Dynamics, offset: float) -> Dynamics:
    """`dynamics` with time counted from `offset`. Events before `offset` are removed."""

    def shift(value: Any) -> Any:
        return _shift_time(value, offset, EXPIRY + offset)

    def shift_fields(fields: Any) -> Any:
        return fields._make(map(shift, fields))

    shifted, data = dynamics.replace(), dynamics._data
    shifted._events = [
        event._replace(time=np.maximum(time - offset, 0.0), value=shift(event.value))
        for event in data.events
        if np.any((time := to_number(event.time)) > offset + SAME_DATE)
    ]
    shifted._data = data._replace(
        factors=list(map(shift_fields, data.factors)),
        correlations=list(map(shift, data.correlations)),
        discount_rate=shift(data.discount_rate),
        events=shifted._events,
        jumps=tuple(map(shift_fields, data.jumps)),
    )
    shifted._observables = {k: as_formula(shift(x)) for k, x in dynamics.observables.items()}
    shifted._default = dynamics._default and shift_fields(dynamics._default)
    if (basis := dynamics.basis) is not None:
        shifted.basis = lambda time: basis(time + offset)
    return shifted


def _shift_market(market: Market, offset: float) -> Market:
    shifted = copy.copy(market)
    shifted._dynamics = _shift_dynamics(market._dynamics, offset)
    return shifted


class _RolledModel(Model):
    """A user-defined `model`, `years` later. Its factors keep their initial levels."""

    def __init__(self, model: Model, years: float) -> None:
        self.model, self.years = model, years

    def dynamics(self) -> Dynamics:
        return _shift_dynamics(self.model.dynamics(), self.years)


def roll_model(part: Any, years: float) -> Any:
    """A model or one of its arguments, `years` later, along its forward rates and variances."""
    match part:
        case tuple():
            return tuple(roll_model(entry, years) for entry in part)
        case ZeroCurve() | VolCurve():
            return _roll_curve(part, years)
        case LocalVolTable():
            return _roll_table(part, years)
        case LocalVol(function=function, times=times):
            return LocalVol(lambda x, t: function(x, t + years), times=np.subtract(times, years))
        case Steps():
            return part.replace(ends=np.subtract(part.ends, years))
        case CashDividend() | ProportionalDividend():
            return part.replace(time=part.time - years)
        case Record():
            arguments = part._get_arguments()
            return part.replace(**{name: roll_model(x, years) for name, x in arguments.items()})
        case Model():
            return _RolledModel(part, years)
    return part


def _roll_curve[C: ZeroCurve | VolCurve](curve: C, years: float) -> C:
    ends, forwards = curve._compute_forward_steps()
    times = [end - years for end in ends[:-1] if end > years + SAME_DATE]
    times.append(max(times, default=0.0) + 1)  # this pillar carries the last forward rate
    means = np.cumsum(np.diff(times, prepend=0.0) * forwards[-len(times) :]) / times
    levels = np.sqrt(np.maximum(means, 0.0)) if isinstance(curve, VolCurve) else means
    return type(curve)(times, levels, extrapolate_forward=True)


def _roll_table(table: LocalVolTable, years: float) -> LocalVolTable:
    times, rows = np.subtract(table.times, years), np.array(table.vols)
    is_later = times > SAME_DATE
    if table.stepped:
        today_row = rows[min(int(np.count_nonzero(~is_later)), len(rows) - 1)]
    else:
        today_row = np.array([np.interp(0.0, times, column) for column in rows.T])
    levels = {str(table._levels_field): np.vstack([today_row, rows[is_later]])}
    return table.replace(times=[0.0, *times[is_later]], **levels)


class RolledContract(OptionWrapper):
    """`option`, `years` later, with what it has paid in that interval at its cash amount.

    The model that prices it counts time from the later day. Each rule of the interval applies at
    that model's initial levels, in its original order.

    If `earlier_model` is given, the path in the interval is unknown instead. The first day's rules
    then observe that model, no right is exercised, and any other observation is an error.
    """

    _converts_dates = False
    years: float
    earlier_model: Model | None

    def __init__(self, option: Contract, years: float, earlier_model: Model | None = None) -> None:
        self._set_fields(option=option, years=years, earlier_model=earlier_model)

    def terms(self, market: Market) -> Terms:
        earlier_market = _shift_market(market, -self.years)
        terms = self.option.terms(earlier_market)
        terms._data = self._roll_terms(terms._build_data(), terms._market)
        terms._discount_layers = None  # which `_data` now includes
        is_translated = terms._market is not earlier_market
        terms._market = _shift_market(terms._market, self.years) if is_translated else market
        return terms

    def _roll_terms(self, terms: TermsData, market: Market) -> TermsData:
        years, expiry = self.years, to_number(terms.expiry)
        elapsed = np.minimum(expiry, years)
        shifted: dict[int, Value] = {}  # a schedule shares one formula, and its copy should too

        def shift(value: Any) -> Any:
            if id(value) not in shifted:
                shifted[id(value)] = _shift_time(value, years, expiry)
            return shifted[id(value)]

        def shift_date(time: Value) -> Any:
            if time is EXPIRY:
                return time
            remaining = to_number(substitute_expiry(time, expiry)) - years
            remaining = np.where(remaining > SAME_DATE, remaining, 0.0)
            return remaining if remaining.ndim else float(remaining)

        def shift_layer(layer: LayerRules) -> LayerRules:
            bounds = [
                x._replace(value=shift(x.value), start=shift_date(x.start), end=shift_date(x.end))
                for x in layer.bounds
                if x.end is EXPIRY or not self._has_passed(self._get_time(x.end, expiry))
            ]
            walls = [Wall._make(map(shift, wall)) for wall in layer.walls]
            rates = {name: shift(getattr(layer, name)) for name in ("income", "spread", "drift")}
            return replace(layer, bounds=bounds, walls=walls, **rates)

        future, passed = self._split_events(terms, expiry)
        states = [
            replace(
                state,
                start=_freeze_time(state.start, elapsed, expiry),
                accrual=shift(state.accrual),
                decay=shift(state.decay),
            )
            for state in terms.states
        ]
        events = [Event(shift_date(x.time), x.action, x.target, shift(x.value)) for x in future]
        events += self._list_passed_events(passed, expiry, market)
        events += _list_income_events(
            terms, market._dynamics.observables.get("hazard"), elapsed, expiry
        )
        return replace(
            terms,
            expiry=shift_date(expiry),
            layers=list(map(shift_layer, terms.layers)),
            states=states,
            events=events,
            focuses=[focus._replace(level=shift(focus.level)) for focus in terms.focuses],
            nonnegative_payoff=shift(terms.nonnegative_payoff),
        )

    @staticmethod
    def _get_time(time: Value, expiry: Number) -> Number:
        return time if type(time) is float else to_number(substitute_expiry(time, expiry))

    def _has_passed(self, time: Number) -> bool:
        """Raises for the rows of a batch that have passed, so that each is priced alone."""
        if np.ndim(time):
            rule = "a number, since it is before the later day"
            _checks.check_condition("a rule's time", time, time >= self.years - SAME_DATE, rule)
            return False
        return bool(time < self.years - SAME_DATE)

    def _split_events(self, terms: TermsData, expiry: Number) -> tuple[list[Event], list[Event]]:
        """The events that remain, and those that have passed, latest first and with their times."""
        is_terminal = all(x.time is EXPIRY and not depends_on(x.value, CLOCK) for x in terms.events)
        if is_terminal and self.earlier_model is None:  # valid whether or not a row has expired
            return terms.events, []
        future, passed = [], []
        for event in terms.events:
            if self._has_passed(time := self._get_time(event.time, expiry)):
                passed.append(event._replace(time=float(time)))
            else:
                future.append(event)
        return future, sorted(passed, key=lambda event: -event.time)

    def _list_passed_events(
        self, events: list[Event], expiry: Number, market: Market
    ) -> list[Event]:
        factor_count = len(market._dynamics._data.factors)
        passed = []
        for time, action, target, value in events:
            assert isinstance(time, float)
            if self.earlier_model is not None:
                if action in ("lower", "upper"):
                    continue
                if depends_on(value, (1 << factor_count) - 1):
                    value = self._observe_earlier_model(self.earlier_model, value, time)
            passed.append(Event(0.0, action, target, _freeze_time(value, time, expiry)))
        return passed

    def _observe_earlier_model(self, model: Model, value: Value, time: float) -> Value:
        if time > SAME_DATE:
            raise ValueError(
                f"the contract observes the market {time:.4g} years after the first day of as_of, "
                "where neither model applies: end the period on that day, and start another"
            )
        factors = build_problem(self.option, model)[1].dynamics.factors

        def replace_factor(part: Formula) -> Value | None:
            is_factor = part._operation == "axis" and part._data[0] < len(factors)
            return factors[part._data[0]].start if is_factor else None

        return rewrite_formula(value, replace_factor, AXES)


def _freeze_time(value: Value, time: Number, expiry: Number) -> Value:
    """`value` at `time`, as a formula that applies at time zero."""
    operations = {part._operation for part in iter_subformulas(value, CLOCK)}
    if operations & _TIMES_INDEX.keys():  # the breakpoints of a formula are the same in each row
        shifted: Value = _shift_time(value, float(np.max(time)), expiry)
        return shifted
    value = substitute_expiry(value, expiry)
    return rewrite_formula(
        value, lambda part: time if part._operation in ("time", "piece") else None, CLOCK
    )


def _list_income_events(
    terms: TermsData, hazard: Value | None, elapsed: Number, expiry: Number
) -> list[Event]:
    """Pays each layer's continuous income over `elapsed`, without any recovery on default."""

    def remove_hazard(value: Value) -> Value:
        if value is hazard:
            return 0.0
        if not isinstance(value, Formula) or not value._operands:
            return value
        return Formula(value._operation, *map(remove_hazard, value._operands), data=value._data)

    events = []
    for index, layer in enumerate(terms.layers):
        if layer.income is not None:
            rate = _freeze_time(remove_hazard(layer.income), elapsed / 2, expiry)
            events.append(
                Event(0.0, "update", index, Formula("layer", data=(index,)) + rate * elapsed)
            )
    return events
