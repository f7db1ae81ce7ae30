"""Columns of timestamps as numbers, and the year fractions between them."""

import math
from datetime import date, datetime, time, timedelta, timezone
from typing import NamedTuple

import numpy as np

from fdprice._files._tables._cells import Mask
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import DAY_COUNTS, Calendar, normalize_date

_EPOCH = datetime(1970, 1, 1)
_DAY = timedelta(days=1)


class Timestamps(NamedTuple):
    days: Floats
    """Days from 1970 in local time. NaN means no date."""
    zones: Floats
    """The UTC offset, in days. NaN means no time zone."""

    @classmethod
    def from_constant(cls, timestamp: date, count: int) -> Timestamps:
        return cls(
            np.full(count, to_epoch_days(timestamp)), np.full(count, get_utc_offset(timestamp))
        )

    def get_timestamp(self, row: int) -> date | None:
        """Return a plain date for a midnight with no zone, and None if `row` has no date."""
        if math.isnan(self.days[row]):
            return None
        return normalize_date("date", to_datetime(self.days[row], self.zones[row]))

    @property
    def timed(self) -> Mask:
        """A mask of the timestamps that have a time of day."""
        return self.days > np.floor(self.days)

    @property
    def zoned(self) -> Mask:
        return ~np.isnan(self.zones)


def to_epoch_days(timestamp: date) -> float:
    if not isinstance(timestamp, datetime):
        timestamp = datetime.combine(timestamp, time())
    return (timestamp.replace(tzinfo=None) - _EPOCH) / _DAY


def get_utc_offset(timestamp: date) -> float:
    offset = timestamp.utcoffset() if isinstance(timestamp, datetime) else None
    return math.nan if offset is None else offset / _DAY


def to_day_fraction(clock: time) -> float:
    return to_epoch_days(datetime.combine(_EPOCH, clock))


def to_datetime(days: float, zone: float = math.nan) -> datetime:
    timestamp = _EPOCH + timedelta(milliseconds=round(days * 86_400_000))
    if math.isnan(zone):
        return timestamp
    return timestamp.replace(tzinfo=timezone(timedelta(minutes=round(zone * 1440))))


def compute_year_fractions(
    starts: Timestamps, ends: Timestamps, day_count: str, calendar: Calendar | None = None
) -> Floats:
    """An end with no zone takes that of its start. If `calendar` is given, all `starts` are its
    `as_of`.

    An end with neither a time of day nor a zone counts whole days, as in `Calendar`.
    """
    local = calendar is not None and getattr(calendar.as_of, "tzinfo", None)
    if day_count in ("actual/365", "actual/360") and not local:  # so no daylight saving
        origins = np.where(ends.timed | ends.zoned, starts.days, np.floor(starts.days))
        days = ends.days - origins - np.nan_to_num(ends.zones - starts.zones)
        return days / DAY_COUNTS[day_count]
    years = np.full(len(ends.days), np.nan)
    known = ~np.isnan(starts.days + ends.days)
    # `unique` treats NaNs as distinct
    spans = np.nan_to_num(np.column_stack([*starts, *ends])[known], nan=np.inf)
    distinct, indices = np.unique(spans, axis=0, return_inverse=True)
    counted = [
        (calendar or Calendar(to_datetime(*x[:2]), day_count)).compute_time(
            "date", normalize_date("date", to_datetime(*x[2:]))
        )
        for x in np.where(np.isinf(distinct), np.nan, distinct).tolist()
    ]
    years[known] = np.array(counted)[indices.ravel()]
    return years
