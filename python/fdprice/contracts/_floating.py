"""The floating leg: which of its rates are known, and the value of those that are not."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fdprice._inputs import _checks, _dates
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._mappings import check_time_mapping
from fdprice.contracts._cash_flows import to_display_time
from fdprice.contracts._layer_pool import ZeroBonds
from fdprice.contracts._leg import DatedLeg, Leg, convert_days_to_times
from fdprice.contracts._schedule import WEEKDAYS, Schedule
from fdprice.protocol import Layer, Terms, Value

type Fixings = Mapping[date, float]

INDEXES = ("term", "overnight")
# A rate below this magnitude passes `check_rate` with no warning.
_MAX_FAST_PATH_RATE = 0.2


class FloatingPeriod(NamedTuple):
    """Pays `weight` * growth + `constant` at `payment`, on a notional of 1.

    The growth is that of 1 at the floating rate from `start` to `end`. With a `weight` of zero the
    amount is known, and `start` is not used.
    """

    start: float
    end: float
    payment: float
    weight: float = 1.0
    constant: Number = -1.0

    @property
    def is_paid_at_end(self) -> bool:
        return abs(self.payment - self.end) < SAME_DATE


def check_fixings(fixings: Any) -> Fixings | None:
    """Entries that are NaN are dropped, as published histories have them on holidays."""
    if fixings is None:
        return None
    # Each pricing call constructs the contract again, and a history can be decades long.
    if (
        type(fixings) is frozendict
        and {date}.issuperset(map(type, fixings))
        and all(type(x) is float and abs(x) < _MAX_FAST_PATH_RATE for x in fixings.values())
    ):
        return fixings

    def check_fixing(name: str, rate: Any) -> float:
        if isinstance(rate, float) and math.isnan(rate):
            return rate
        return _checks.check_scalar(name, rate, _checks.check_rate)

    by_day: dict[date, float] = {}
    for key, rate in check_time_mapping("fixings", fixings, check_fixing).items():
        if not isinstance(key, date):
            raise TypeError(f"each key of fixings must be a date, but one is {key!r}")
        if not math.isnan(rate) and by_day.setdefault(_dates.to_date(key), rate) != rate:
            raise ValueError(f"fixings must have one rate for {_dates.to_date(key)}, but has two")
    return frozendict(by_day)


def _get_fixing(fixings: Fixings | None, day: date) -> float:
    if fixings is None or day not in fixings:
        raise ValueError(
            f"fixings must have the rate of {day}, which sets a floating amount that is still to "
            "be paid. If no rate was published that day, add it to the schedule's holidays"
        )
    return fixings[day]


def build_term_period(
    leg: Leg, index: int, fixing: Number | None, fixings: Fixings | None
) -> FloatingPeriod:
    """The period whose simple rate is set on its rolled first day."""
    start, end = leg.edges[index : index + 2]
    period = FloatingPeriod(start, end, leg.payments[index])
    rate: Number | None = None
    is_set = start < 0
    if isinstance(leg, DatedLeg):
        day, today = leg.rolled_days[index], leg.end.calendar.today
        is_set = day < today
        if fixings is not None and (is_set or (day == today and day in fixings)):
            rate = _get_fixing(fixings, day)
    if fixing is not None and index == 0 and (is_set or start <= 0):
        rate = fixing
    if rate is not None:
        return period._replace(weight=0.0, constant=rate * leg.accruals[index])
    if is_set:
        name = "fixings" if index else "fixing"
        raise ValueError(
            f"{name} must be given, since the period that began at {to_display_time(leg, start)} "
            "is under way: it is the floating rate that was set for that period"
        )
    if start < 0:  # accrual began on a holiday, so today's forward rate serves the whole period
        weight = (end - start) / end
        return period._replace(start=0.0, weight=weight, constant=-weight)
    return period


def build_overnight_period(
    leg: DatedLeg, index: int, schedule: Schedule | None, fixings: Fixings | None
) -> FloatingPeriod:
    """The period whose rate is compounded daily. Today's fixing is not yet published."""
    period = FloatingPeriod(*leg.edges[index : index + 2], leg.payments[index])  # type: ignore[call-arg]
    first, last = leg.edge_days[index : index + 2]
    today = leg.end.calendar.today
    if first >= today:
        return period
    days = (schedule or WEEKDAYS)._list_business_days(first, min(today, last))
    daily_accrual = leg.accruals[index] / max((last - first).days, 1)
    growth = math.prod(
        1 + _get_fixing(fixings, day) * (min(after, last) - max(day, first)).days * daily_accrual
        for day, after in pairwise(days)
    )
    if days[-1] >= last:
        return period._replace(weight=0.0, constant=growth - 1)
    return period._replace(start=convert_days_to_times(days[-1:], leg.end)[0], weight=growth)


def compute_known_rate(period: FloatingPeriod, accrual: float) -> float:
    """The simple rate of the period, or NaN if it is not yet known."""
    return math.nan if period.weight else float(np.divide(period.constant, accrual))


class GrowthClaims:
    """The value, at a period's start, of the period's growth paid on its payment date.

    That is 1 for a payment at the period's end. Any other needs layers, which include the convexity
    of the delay. Call `add_rules` after writing the rules that use the values.
    """

    def __init__(self, terms: Terms, is_overnight: bool) -> None:
        self._terms, self._is_overnight = terms, is_overnight
        self._bonds = ZeroBonds(terms)
        self._undiscounted: Layer | None = None
        self._delays: list[tuple[float, Layer]] = []

    def build_value(self, period: FloatingPeriod) -> Value:
        start, end, payment, *_ = period
        basis = self._terms.market.basis(start, end)
        if period.is_paid_at_end:
            return basis
        if not self._is_overnight or payment < end:
            growth = basis / self._bonds.add_bond(start, end)
            return growth * self._bonds.add_bond(start, payment)
        # The growth cancels the discounting until `end`, which leaves that of the delay.
        if self._undiscounted is None:
            rate = self._terms.market._dynamics.discount_rate
            self._undiscounted = self._terms.layer(spread=-1.0 * rate)
        self._delays.append((end, self._bonds.add_bond(end, payment)))
        return self._undiscounted * basis

    def add_rules(self) -> None:
        for end, bond in self._delays:
            assert self._undiscounted is not None
            self._undiscounted.set(end, bond)
        self._bonds.add_rules()
