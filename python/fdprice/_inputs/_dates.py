"""Dates, and the years from one date to others."""

import copy
import math
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number, TimeLike, YearsArray, YearsFloat
from fdprice._inputs._frames import normalize_argument

type DateLike = date | np.datetime64 | str
"""One date: also a `datetime`, a pandas `Timestamp`, or text in ISO 8601."""

SAME_DATE = 1e-10
"""Times that are closer than this, in years, are one date to the solver."""
NEVER = 1e9
"""A time later than any date."""

ACTUAL_365 = "actual/365"
DAY_COUNTS = {ACTUAL_365: 365.0, "actual/360": 360.0, "30/360": 360.0}
_DAY = timedelta(days=1)
# 30/360 counts zero days from a 30th to a 31st. That interval gets this length, half a minute:
# above `SAME_DATE`, and too short to affect a price.
_ZERO_LENGTH_DAY_YEARS = 1e-6
# Added so that rounding error cannot move a midnight into the previous day.
_ROUNDING_SECONDS = 1e-2


def is_date(value: object) -> bool:
    """Whether this is a date, or an array or a Series that holds one."""
    if isinstance(value, (date, np.datetime64)):
        return True
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "O":
        return any(isinstance(x, date | np.datetime64) for x in np.asarray(value).flat)
    return kind == "M"


def normalize_date(name: str, value: date | np.datetime64) -> date:
    """A `date` of the standard library, or a `datetime` if there is a time of day or a zone."""
    if value != value:
        raise ValueError(f"{name} must be a date, but is missing (NaT)")
    if isinstance(value, np.datetime64):
        timestamp = value.astype("M8[us]").item()
        if not isinstance(timestamp, datetime):
            raise ValueError(f"{name} must be in the years 1 to 9999, but is {value}")
        value = timestamp
    if not isinstance(value, datetime):
        return value
    if value.tzinfo is None and value.time() == time():
        return value.date()
    return datetime.combine(value.date(), value.timetz())


def normalize_dates(name: str, values: object) -> NDArray[Any]:
    """A private array of `datetime64`, or of objects if there are zones or numbers among them."""
    given = np.asarray(values) if hasattr(values, "dtype") else np.array(values, dtype=object)
    if given.dtype.kind == "M":
        array = given.astype("M8[us]")
        _checks.check_condition(name, array, ~np.isnat(array), "a date")
    else:
        entries = [_normalize_entry(f"{name}[{i}]", x) for i, x in enumerate(given.flat)]
        naive = all(isinstance(x, date) and getattr(x, "tzinfo", None) is None for x in entries)
        array = np.array(entries, dtype="M8[us]" if naive else object).reshape(given.shape)
    array.flags.writeable = False
    return array


def _normalize_entry(name: str, value: Any) -> date | float:
    if isinstance(value, date | np.datetime64):
        return normalize_date(name, value)
    return _checks.check_scalar(name, value)


def list_date_entries(name: str, dates: NDArray[Any]) -> tuple[date | float, ...]:
    return tuple(_normalize_entry(name, entry) for entry in dates.flat)


def _to_datetime(day: date) -> datetime:
    return day if isinstance(day, datetime) else datetime(day.year, day.month, day.day)


def check_date(name: str, value: DateLike) -> date:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f"{name} must be a date such as 2027-01-31, but is {value!r}"
            ) from None
    return normalize_date(
        name, _checks.check_instance(name, value, (date, np.datetime64), "a date")
    )


class DatedYears(YearsFloat):
    """A time in years that stores its date and calendar, for building schedules."""

    dates: date
    calendar: Calendar

    def __reduce__(self) -> tuple[Any, ...]:
        return self.calendar.years, ("dates", self.dates)


class DatedYearsArray(YearsArray):
    """An array of `DatedYears`. An array that is derived from one has `dates=None`."""

    dates: NDArray[Any] | None = None
    calendar: Calendar

    def __reduce__(self) -> Any:
        if self.dates is None:
            return np.asarray(self).__reduce__()
        return self.calendar.years, ("dates", self.dates)


def has_dates(time: object) -> TypeGuard[DatedYears | DatedYearsArray]:
    return isinstance(time, (DatedYears, DatedYearsArray)) and time.dates is not None


def to_date(timestamp: date) -> date:
    return timestamp.date() if isinstance(timestamp, datetime) else timestamp


class Calendar:
    """Converts dates to years from `as_of`.

    A plain date counts whole days from the day of `as_of`, so today's date is at time zero. A time
    of day counts from `as_of` itself, and is read in the zone of `as_of` if it has none.
    """

    counts_whole_days = True
    """If False, a plain date is the midnight at its start."""
    has_timed_contract = False
    """Whether the contract that is priced has a time of day, which an ex-date must precede."""

    def __init__(self, as_of: DateLike, day_count: str = ACTUAL_365) -> None:
        self.as_of = check_date("as_of", as_of)
        self.day_count = _checks.check_choice("day_count", day_count, DAY_COUNTS)
        self.today = to_date(self.as_of)
        self._start = _to_datetime(self.as_of)
        self._zone = self._start.tzinfo

    def copy_with(self, **flags: bool) -> Calendar:
        other = copy.copy(self)
        vars(other).update(flags)
        return other

    def years(self, name: str, dates: date | NDArray[Any]) -> DatedYears | DatedYearsArray:
        """The years to `dates`, which must be normalized. Stored pickles call this method."""
        if isinstance(dates, date):
            one = DatedYears(self.compute_time(name, dates))
            one.dates, one.calendar = dates, self
            return one
        many = np.reshape(self._map_dates(self.compute_time, name, dates), dates.shape).view(
            DatedYearsArray
        )
        many.dates, many.calendar = dates, self
        return many

    def compute_time(self, name: str, timestamp: date) -> float:
        """The years to `timestamp`, which are positive if and only if it is in the future."""
        years = self.compute_year_fraction(name, timestamp)
        if self.day_count != "30/360":
            return years
        offset = self._to_local_time(name, timestamp) - self._get_origin(timestamp)
        if years * offset.total_seconds() > 0 or not offset:
            return years
        return math.copysign(_ZERO_LENGTH_DAY_YEARS, offset.total_seconds())

    def compute_year_fraction(self, name: str, timestamp: date) -> float:
        """The years to `timestamp` by `day_count`, with no adjustment for zero-length days."""
        start, end = self._get_origin(timestamp), self._to_local_time(name, timestamp)
        if self.day_count == "30/360":
            days = (
                count_days_30_360(start, end)
                + _compute_day_fraction(end)
                - _compute_day_fraction(start)
            )
            return days / DAY_COUNTS[self.day_count]
        elapsed = end - start
        if self._zone is not None and isinstance(timestamp, datetime):  # the UTC offset may change
            before, after = self._start.utcoffset(), self._zone.utcoffset(end)
            elapsed -= (after or timedelta()) - (before or timedelta())
        return elapsed / _DAY / DAY_COUNTS[self.day_count]

    def find_date(self, years: float) -> date:
        """The day on which a time falls. Where 30/360 gives two days one time, not the 31st."""
        if not years:
            return self.today
        day_total = years * DAY_COUNTS[self.day_count]
        is_plain_date = abs(day_total - round(day_total)) * _DAY.total_seconds() < _ROUNDING_SECONDS
        if self.day_count != "30/360":
            if is_plain_date:
                return self.today + timedelta(round(day_total))
            later = timedelta(day_total, _ROUNDING_SECONDS)
            if self._zone is None:
                return (self._start + later).date()
            return (self._start.astimezone(UTC) + later).astimezone(self._zone).date()
        day = self.today + timedelta(round(years * 365.25) + 6)  # an upper bound
        limit = years + _ZERO_LENGTH_DAY_YEARS / 2
        while (
            day.day == 31
            or self.compute_year_fraction("", day if is_plain_date else _to_datetime(day)) > limit
        ):
            day -= _DAY
        return day

    def find_moment(self, years: float) -> date:
        """The inverse of `compute_time` for an actual day count: a plain date for whole days."""
        days = years * DAY_COUNTS[self.day_count]
        if abs(days - round(days)) * _DAY.total_seconds() < _ROUNDING_SECONDS:
            return self.today + timedelta(round(days))
        if self._zone is None:
            return self._start + timedelta(days)
        return (self._start.astimezone(UTC) + timedelta(days)).astimezone(self._zone)

    def _get_origin(self, timestamp: date) -> datetime:
        """The local time from which the years to `timestamp` are counted."""
        if isinstance(timestamp, datetime) or not self.counts_whole_days:
            return self._start.replace(tzinfo=None)
        return _to_datetime(self.today)

    def _to_local_time(self, name: str, day: date) -> datetime:
        """`day` as a naive datetime in the time zone of `as_of`."""
        timestamp = _to_datetime(day)
        if timestamp.tzinfo is None:
            return timestamp
        if self._zone is None:
            raise ValueError(f"as_of must have a time zone, since {name} has one: {day}")
        return timestamp.astimezone(self._zone).replace(tzinfo=None)

    def _map_dates(
        self, count: Callable[[str, date], float], name: str, dates: NDArray[Any]
    ) -> Floats:
        if dates.dtype.kind != "M":
            return np.array([count(name, x) if isinstance(x, date) else x for x in dates.flat])
        if self._zone is None and self.day_count != "30/360":
            is_plain_date = (dates == dates.astype("M8[D]")) & self.counts_whole_days
            origins = np.where(is_plain_date, np.datetime64(self.today), np.datetime64(self._start))
            days: Floats = (dates - origins) / np.timedelta64(1, "D")
            return np.asarray(days / DAY_COUNTS[self.day_count])
        distinct, index = np.unique(dates, return_inverse=True)
        years = [count(name, normalize_date(name, x)) for x in distinct]
        return np.array(years)[index.ravel()]


def _compute_day_fraction(timestamp: datetime) -> float:
    return (timestamp - datetime(timestamp.year, timestamp.month, timestamp.day)) / _DAY


def count_days_30_360(start: date, end: date) -> int:
    """The days from `start` to `end` under 30/360. A `start` on the 31st counts as the 30th.

    So does `end`, if `european` or if `start` is the 30th or the 31st.
    """
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


def build_calendar(as_of: DateLike | None, day_count: str) -> Calendar | None:
    if as_of is None:
        if day_count is not ACTUAL_365:
            _checks.check_choice("day_count", day_count, DAY_COUNTS)
        return None
    return Calendar(as_of, day_count)


def generate_trial_calendars(dates: Iterable[date]) -> Iterable[Calendar]:
    """Calendars with which to validate a record that has `dates`, the most likely first."""
    timestamps = {_to_datetime(day) for day in dates}
    zone = next((timestamp.tzinfo for timestamp in timestamps if timestamp.tzinfo), None)
    ordered = sorted(
        timestamp if timestamp.tzinfo else timestamp.replace(tzinfo=zone)
        for timestamp in timestamps
    )
    first = ordered[0] if ordered else datetime(2000, 1, 1)
    # A century before the first date, any times given in years precede all the dates.
    for days_before in (1, 36_500):
        yield Calendar(first - min(days_before, first.toordinal() - 1) * _DAY)
    yield from map(Calendar, [*ordered[-1:], *ordered[:-1]])


def year_fraction(as_of: DateLike, dates: TimeLike, day_count: str = ACTUAL_365) -> Number:
    """The years from `as_of` to a date, or to each of an array of dates.

    A plain date counts whole days from the day of `as_of`. A time of day counts as part of a day.

    Args:
        as_of: The date to count from.
        dates: The date or dates to count to, which may be earlier.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    calendar, given = (
        Calendar(as_of, day_count),
        normalize_dates("dates", normalize_argument("dates", dates)),
    )
    return _checks.check_time(
        "dates",
        calendar._map_dates(calendar.compute_year_fraction, "dates", given).reshape(given.shape),
    )
