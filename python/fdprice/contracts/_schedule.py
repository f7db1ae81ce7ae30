"""The conventions of a term sheet: how a leg's dates are laid out, and how it accrues."""

import functools
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, Literal, Self

import numpy as np

from fdprice._inputs import _checks, _dates
from fdprice._inputs._dates import DateLike
from fdprice._inputs._record import Record
from fdprice.contracts._day_counts import DAY_COUNTS

# NumPy's name for each roll.
_ROLLS: dict[str, Literal["following", "modifiedfollowing", "preceding"]] = {
    "following": "following",
    "modified_following": "modifiedfollowing",
    "preceding": "preceding",
}
_WEEKEND = (5, 6)
# The years that are copied out of a calendar of the `holidays` package, whose own last is 2100.
_HOLIDAY_YEARS = range(1970, 2101)
# The days over which weekends are listed as holidays, for a calendar with working weekend days.
_LISTED_WEEKEND_RANGE = ("1900-01-01", "2300-01-01")


class Schedule(Record):
    """How a leg's dates are laid out, backward from its end in calendar months, and how it accrues.

    Args:
        frequency: The periods in a year: 1, 2, 3, 4, 6 or 12.
        day_count: "actual/365", "actual/360", "30/360" (the bond basis), "30/360 US", "30E/360",
            "30E/360 ISDA", "actual/actual" (ICMA) or "actual/actual ISDA".
        roll: What happens to a date that is no business day: "unadjusted", "following",
            "modified_following" or "preceding".
        holidays: A list of dates, or a calendar of the `holidays` package, whose years 1970 to 2100
            are copied.
        end_of_month: Whether a leg that ends on a month's last day, or last business day, has all
            its dates at month ends. With None it has if it ends on the very last day, unless its
            start is a whole number of periods earlier and is not a month's last day.
        weekend: The days of the week, from Monday as 0, that are never business days. The default
            is that of the calendar in `holidays`, or else Saturday and Sunday.
        working_days: Dates on a weekend that are business days. The default is those of the
            calendar in `holidays`.
        adjust_accrual: Whether periods accrue between rolled dates. With None a swap's do, and a
            bond's do not. Payments are on rolled dates either way.
    """

    frequency: int
    day_count: str
    roll: str
    holidays: tuple[date, ...]
    end_of_month: bool | None
    weekend: tuple[int, ...] | None
    working_days: tuple[date, ...]
    adjust_accrual: bool | None
    _converts_dates = False
    _added_fields = ("working_days", "adjust_accrual")

    def __init__(
        self,
        frequency: int,
        day_count: str,
        *,
        roll: str = "unadjusted",
        holidays: Iterable[DateLike] = (),
        end_of_month: bool | None = None,
        weekend: Iterable[int] | None = None,
        working_days: Iterable[DateLike] = (),
        adjust_accrual: bool | None = None,
    ) -> None:
        self._set_fields(
            frequency=_checks.check_integer("frequency", frequency, 1, 12),
            day_count=_checks.check_choice("day_count", day_count, DAY_COUNTS),
            roll=_checks.check_choice("roll", roll, ("unadjusted", *_ROLLS)),
            holidays=_check_holidays(holidays),
            end_of_month=None
            if end_of_month is None
            else _checks.check_bool("end_of_month", end_of_month),
            weekend=_check_weekend(
                getattr(holidays, "weekend", None) if weekend is None else weekend
            ),
            working_days=_check_days("working_days", working_days)
            or _check_days("holidays.weekend_workdays", getattr(holidays, "weekend_workdays", ())),
            adjust_accrual=None
            if adjust_accrual is None
            else _checks.check_bool("adjust_accrual", adjust_accrual),
        )
        rule = "1, 2, 3, 4, 6 or 12, so that a period is a whole number of months"
        _checks.check_condition("frequency", frequency, 12 % self.frequency == 0, rule)

    def _convert_to_years(self, calendar: _dates.Calendar) -> Schedule:
        return self

    @functools.cached_property
    def _business_days(self) -> np.busdaycalendar:
        weekend = _WEEKEND if self.weekend is None else self.weekend
        weekmask, holidays = [day not in weekend for day in range(7)], _to_datetime64(self.holidays)
        if not self.working_days:
            return np.busdaycalendar(weekmask, holidays)
        days = np.arange(*_LISTED_WEEKEND_RANGE, dtype="M8[D]")
        closed = np.union1d(days[~np.is_busday(days, weekmask)], holidays)
        return np.busdaycalendar([1] * 7, np.setdiff1d(closed, _to_datetime64(self.working_days)))

    def _roll_dates(self, days: list[date]) -> list[date]:
        if self.roll == "unadjusted":
            return days
        rolled = np.busday_offset(
            _to_datetime64(days), 0, _ROLLS[self.roll], busdaycal=self._business_days
        )
        return list(rolled.tolist())

    def _shift_business_days(self, days: Sequence[date], count: int) -> list[date]:
        """The business day that is `count` after each of `days`, or before it if negative."""
        roll: Literal["following", "preceding"] = "following" if count < 0 else "preceding"
        shifted = np.busday_offset(_to_datetime64(days), count, roll, busdaycal=self._business_days)
        return list(shifted.tolist())

    def _list_business_days(self, first: date, last: date) -> list[date]:
        """From the last business day on or before `first` to the first on or after `last`."""
        start = self._shift_business_days([first], 0)[0]
        count = np.busday_count(start, last, busdaycal=self._business_days)
        days = np.busday_offset(start, np.arange(count + 1), busdaycal=self._business_days)
        return list(days.tolist())


def _to_datetime64(days: Sequence[date]) -> Any:
    """Converts `days` to `datetime64[D]` by ordinals, ten times as fast as `np.array` does."""
    ordinals = np.fromiter(map(date.toordinal, days), np.int64, len(days))
    return np.datetime64("0000-12-31") + ordinals.view("timedelta64[D]")


def _check_holidays(holidays: Any) -> tuple[date, ...]:
    if getattr(holidays, "expand", False) is True:
        # A calendar of the `holidays` package works a year out when first asked about a day in it.
        for year in _HOLIDAY_YEARS:
            holidays.get(date(year, 7, 1))
    if isinstance(holidays, np.busdaycalendar):
        raise TypeError("holidays must be a list of dates: pass the busdaycalendar's .holidays")
    return _check_days("holidays", holidays)


def _check_days(name: str, days: Any) -> tuple[date, ...]:
    given = _checks.check_instances(name, days, (date, np.datetime64, str), "a date")
    distinct = {
        day if type(day) is date else _dates.to_date(_dates.check_date(f"{name}[{i}]", day))
        for i, day in enumerate(given)
    }
    return tuple(sorted(distinct))


def _check_weekend(weekend: Iterable[int] | None) -> tuple[int, ...] | None:
    if weekend is None:
        return None
    given = _checks.check_instances("weekend", weekend, object, "a day of the week, from 0 to 6")
    days = tuple(sorted({_checks.check_integer("weekend", day, 0, 6) for day in given}))
    if len(days) == 7:
        raise ValueError(f"weekend must leave a business day in the week, but is {days}")
    return None if days == _WEEKEND else days


WEEKDAYS = Schedule(1, _dates.ACTUAL_365)
"""The business days of a contract that has no schedule."""


class _DefaultFrequency(int):
    """Marks the default `frequency`, which a `schedule` may override."""


SEMIANNUAL: int = _DefaultFrequency(2)


class Scheduled(Record):
    """The base of the contracts that take a `frequency`, or a `schedule` in its place."""

    schedule: Schedule | None

    def _set_dated_times(self, **times: object) -> None:
        """Stores each of `times` that came from a date as `DatedYears`."""
        vars(self).update({name: time for name, time in times.items() if _dates.has_dates(time)})

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new `schedule` brings its own frequency.

        Args:
            changes: The new arguments, by name, in the units that the class takes.
        """
        if changes.get("schedule") is not None:
            changes.setdefault("frequency", SEMIANNUAL)
        return super().replace(**changes)


def check_schedule(name: str, schedule: Schedule | None, **times: object) -> Schedule | None:
    """A schedule, if each of the `times` from which it is laid out was given as a date."""
    if schedule is None:
        return None
    _checks.check_instance(name, schedule, Schedule, "a Schedule")
    for label, time in times.items():
        if not _dates.has_dates(time):
            raise ValueError(
                f"{name} needs {label} to be a date, but it is {time} years: "
                f"give dates, or give frequency in place of {name}"
            )
    return schedule


def check_frequency(frequency: object, schedule: Schedule | None) -> int:
    if schedule is None:
        return _checks.check_integer("frequency", frequency, 1, 365)
    if frequency is not SEMIANNUAL and frequency != schedule.frequency:
        raise ValueError(
            f"frequency must agree with schedule, which has {schedule.frequency} periods a year, "
            f"but is {frequency!r}: leave it out"
        )
    return schedule.frequency
