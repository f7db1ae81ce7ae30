"""The windows in which a bond may be called or put."""

from collections.abc import Iterable
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dates import DAY_COUNTS, SAME_DATE, DatedYears
from fdprice._inputs._record import Record

_MAX_NOTICE_DAYS = 730
# Each required close adds a column to the grid.
_MAX_CLOSE_COUNT = 252


class Window(Record):
    """The times at which a bond may be called, or put.

    It is one date if `start == end`. One that starts on a coupon date opens just after that coupon.

    Args:
        start: In years from today, or a date.
        end: In years from today, or a date.
        price: The clean price, in the currency of the bond's face. If the bond has `redemptions`,
            it is per 100 of the face outstanding.
        trigger: Makes a soft call, which is open only while the spot is at or above this level, in
            the spot's currency.
        notice: The calendar days from the decision to the redemption, which falls in the window.
        days: Such as (20, 30): the call is open once 20 of the last 30 daily closes were at or
            above `trigger`. Unless the two are equal, the count is approximate.
        closes: The latest past closes, oldest first, in the spot's currency. Any that are not given
            were below `trigger`.
    """

    start: float
    end: float
    price: Number
    trigger: Number | None
    notice: int
    days: tuple[int, int] | None
    closes: tuple[float, ...]
    _added_fields = ("notice", "days", "closes")
    _independent_lists = ("days", "closes")

    def __init__(
        self,
        start: TimeLike,
        end: TimeLike,
        price: ArrayLike,
        *,
        trigger: ArrayLike | None = None,
        notice: int = 0,
        days: tuple[int, int] | None = None,
        closes: ArrayLike = (),
    ) -> None:
        self._set_fields(
            start=_checks.check_scalar("start", start, _checks.check_time),
            end=_checks.check_scalar("end", end, _checks.check_time),
            price=_checks.check_positive("price", price),
            trigger=None if trigger is None else _checks.check_positive("trigger", trigger),
            notice=_checks.check_integer("notice", notice, 0, _MAX_NOTICE_DAYS),
            days=None if days is None else _check_days(days),
            closes=_checks.check_sequence("closes", closes, _checks.check_positive),
        )
        if self.end < self.start:
            raise ValueError(f"end must be no earlier than {self.start}, but is {self.end}")
        if self.days is not None and trigger is None:
            raise ValueError(f"days needs a trigger to compare closes with, but is {self.days}")
        if self.closes and self.days is None:
            raise ValueError("closes needs days, such as (20, 30), but days is None")
        if self.closes and np.ndim(self.trigger):  # type: ignore[arg-type]
            raise TypeError("trigger must be one number beside closes, but is an array")
        if self.notice and isinstance(end, DatedYears):  # its calendar converts the notice to years
            vars(self)["end"] = end

    @property
    def _is_interval(self) -> bool:
        """Whether `end` is later than `start`."""
        return self.end - self.start > SAME_DATE

    @property
    def _is_continuous(self) -> bool:
        """Whether the bond can be redeemed at once, at any time of an interval."""
        return self._is_interval and not self.notice and self.days is None

    def _has_overlap(self, other: Window) -> bool:
        """Whether the intervals overlap. Sharing only an endpoint does not count."""
        same = abs(self.start - other.start) + abs(self.end - other.end) < SAME_DATE
        return same or (self.start < other.end - SAME_DATE and other.start < self.end - SAME_DATE)

    def _add_days(self, time: float, days: float) -> float:
        """The time that is `days` calendar days after `time`."""
        if not isinstance(self.end, DatedYears):
            return time + days / 365
        calendar = self.end.calendar
        if calendar.day_count != "30/360":
            return time + days / DAY_COUNTS[calendar.day_count]
        return calendar.compute_time("notice", calendar.find_date(time) + timedelta(days))

    def _compute_decision_time(self, redemption: float) -> float:
        """When notice is given of a redemption at `redemption`, or today if that is past."""
        if not self.notice:
            return redemption
        time = self._add_days(redemption, -self.notice)
        return time if time > SAME_DATE else 0.0

    def _find_remaining_span(self, maturity: float) -> tuple[float, float] | None:
        """The first and the last redemption of which notice can still be given, if there is one."""
        first = max(self.start, self._add_days(0.0, self.notice))
        last = min(float(self.end), maturity)
        if self.start > maturity + SAME_DATE or first > last + SAME_DATE:
            return None
        return min(first, last), last


def _check_days(days: Any) -> tuple[int, int]:
    pair = _checks.check_instances("days", days, object, "a number of closes")
    if len(pair) != 2:
        raise ValueError(f"days must be a pair such as (20, 30), but is {days!r}")
    length = _checks.check_integer("days[1]", pair[1], 1, _MAX_CLOSE_COUNT)
    return _checks.check_integer("days[0]", pair[0], 1, length), length


def check_windows(name: str, given: Iterable[Window], latest: float) -> tuple[Window, ...]:
    windows = _checks.check_instances(name, given, Window, "a Window")
    for i, window in enumerate(windows):
        if window.end > latest + SAME_DATE:
            raise ValueError(
                f"{name}[{i}].end must be no later than the bond's maturity, {latest}, "
                f"but is {window.end}"
            )
    in_order = sorted(range(len(windows)), key=lambda i: windows[i].start + windows[i].end)
    for i, j in pairwise(in_order):
        if windows[i]._has_overlap(windows[j]):
            raise ValueError(
                f"{name} must not overlap, but {name}[{i}] is {windows[i]} and {name}[{j}] is "
                f"{windows[j]}: end one window where the other starts"
            )
    if len(counts := {window.days for window in windows} - {None}) > 1:
        raise ValueError(f"{name} must have the same days in each window, but have {counts}")
    return windows
