"""The day counts by which a leg accrues."""

from bisect import bisect
from calendar import isleap
from dataclasses import dataclass
from datetime import date, timedelta

from fdprice._inputs import _dates

ICMA = "actual/actual"
DAY_COUNTS = (
    *_dates.DAY_COUNTS,
    ICMA,
    "30E/360",
    "30/360 US",
    "30E/360 ISDA",
    "actual/actual ISDA",
)


@dataclass(frozen=True, slots=True)
class DayCounter:
    """A day count, with the properties of the leg on which its rules depend."""

    day_count: str
    maturity: date
    has_month_ends: bool
    regular_days: list[date]
    """The boundaries of the regular periods, including the notional ones of an odd first period."""
    frequency: int | None
    """If given, each regular period accrues its reciprocal, and a part of one in proportion."""

    def compute_accrual(self, start: date, end: date) -> float:
        if self.frequency is not None:
            return self._count_periods(start, end) / self.frequency
        if self.day_count == "actual/actual ISDA":
            return end.year - start.year + _compute_year_part(end) - _compute_year_part(start)
        return self._count_days(start, end) / _dates.DAY_COUNTS.get(self.day_count, 360)

    def _count_periods(self, start: date, end: date) -> float:
        periods, days = 0.0, self.regular_days
        index = max(bisect(days, start), 1)
        while index < len(days) and days[index - 1] < end:
            whole = days[index - 1], days[index]
            part = max(start, whole[0]), min(end, whole[1])
            periods += part == whole or self._count_days(*part) / max(self._count_days(*whole), 1)
            index += 1
        return periods

    def _count_days(self, start: date, end: date) -> int:
        if not self.day_count.startswith("30"):
            return (end - start).days
        first, last = start.day, end.day
        if self.day_count == "30E/360 ISDA":
            first = 30 if _is_february_end(start) else first
            last = 30 if _is_february_end(end) and end != self.maturity else last
        elif self.day_count == "30/360 US" and self.has_month_ends and _is_february_end(start):
            first, last = 30, 30 if _is_february_end(end) else last
        first = min(first, 30)
        if first == 30 or self.day_count.startswith("30E"):
            last = min(last, 30)
        return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


def _is_february_end(day: date) -> bool:
    return day.month == 2 and (day + timedelta(1)).month == 3


def _compute_year_part(day: date) -> float:
    return (day - date(day.year, 1, 1)).days / (365 + isleap(day.year))
