"""The periods of a leg: laid out on the calendar if it has dates, and then turned into years."""

import math
from bisect import bisect
from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import count, pairwise
from typing import Any

from fdprice._inputs._dates import SAME_DATE, Calendar, DatedYears, to_date
from fdprice._inputs._steps import Steps
from fdprice.contracts._day_counts import ICMA, DayCounter
from fdprice.contracts._schedule import WEEKDAYS, Schedule

# Daily payments for a century. More is an input error, and takes minutes to list.
MAX_PAYMENTS = 36_500
# No roll moves a date this far, so a period that ended longer ago has been paid.
_MAX_ROLL = timedelta(days=31)


@dataclass(frozen=True, slots=True)
class Leg:
    """The periods that are still to be paid, in years from today.

    Period i accrues from `edges[i]` to `edges[i + 1]`, for `accruals[i]` of a year by the leg's day
    count, and is paid at `payments[i]`.
    """

    edges: list[float]
    payments: list[float]
    accruals: list[float]
    is_unseasoned: bool = False
    """Whether it has a start, and no period has been paid."""

    def compute_accrued(self, time: float, *, unpaid: bool = False) -> float:
        """The accrual that has been earned by `time`, and not paid.

        With `unpaid`, a payment at that very time is still to come.
        """
        period = bisect(self.payments, time - SAME_DATE if unpaid else time + SAME_DATE)
        if period == len(self.payments) or time < self.edges[period] + SAME_DATE:
            return 0.0
        if time > self.edges[period + 1] - SAME_DATE:
            return self.accruals[period]
        return self._compute_partial_accrual(period, time)

    def _compute_partial_accrual(self, period: int, time: float) -> float:
        return time - self.edges[period]

    def shift_period_starts(self, days: int) -> list[float]:
        """The time `days` days after each period's start."""
        return [edge + days / 365 for edge in self.edges[:-1]]

    def list_latest_starts(self) -> list[float]:
        """Each period's start, before or after the roll, whichever is later."""
        return self.edges[:-1]

    def list_levels(self, steps: Steps) -> list[Any]:
        """For each period, the level of `steps` that is in force just after it starts."""
        return [steps._evaluate_at(start + 2 * SAME_DATE) for start in self.list_latest_starts()]


@dataclass(frozen=True, slots=True, kw_only=True)
class DatedLeg(Leg):
    """A leg that also stores its calendar dates."""

    edge_days: list[date]
    """Equal to `unrolled_days` or to `rolled_days`."""
    unrolled_days: list[date]
    rolled_days: list[date]
    payment_days: list[date]
    day_counter: DayCounter
    end: DatedYears

    def _compute_partial_accrual(self, period: int, time: float) -> float:
        day = self.end.calendar.find_date(time)
        return self.day_counter.compute_accrual(self.edge_days[period], day)

    def list_latest_starts(self) -> list[float]:
        days = list(map(max, self.unrolled_days[:-1], self.rolled_days[:-1], strict=True))
        return convert_days_to_times(days, self.end)

    def shift_period_starts(self, days: int) -> list[float]:
        return convert_days_to_times(
            [day + timedelta(days) for day in self.edge_days[:-1]], self.end
        )


def convert_days_to_times(days: Sequence[date], end: DatedYears) -> list[float]:
    """The years to each of `days`, at the time of day of `end`. Today maps to zero or more."""
    calendar, timestamps = end.calendar, days
    if isinstance(end.dates, datetime):
        timestamps = [datetime.combine(day, end.dates.timetz()) for day in days]
    times = [calendar.compute_time("end", timestamp) for timestamp in timestamps]
    return [max(t, 0.0) if day == calendar.today else t for day, t in zip(days, times, strict=True)]


def _roll_edges(
    days: list[date], schedule: Schedule | None, bond: bool, payment_lag: int
) -> tuple[list[date], list[date], list[date]]:
    """For unrolled `days`: the accrual boundaries, the rolled days and the payment days."""
    rolled = days if schedule is None else schedule._roll_dates(days)
    is_adjusted = None if schedule is None else schedule.adjust_accrual
    edges = rolled if (not bond if is_adjusted is None else is_adjusted) else days
    if not payment_lag:
        return edges, rolled, rolled
    return edges, rolled, (schedule or WEEKDAYS)._shift_business_days(edges, payment_lag)


def compute_last_payment(end: float, schedule: Schedule | None, payment_lag: int = 0) -> float:
    """The time of `end` after the roll of `schedule`, and a swap's `payment_lag`."""
    if not isinstance(end, DatedYears):
        return end
    *_, paid = _roll_edges([to_date(end.dates)], schedule, False, payment_lag)
    return convert_days_to_times(paid, end)[0]


def check_steps_cover(name: str, steps: Steps, end: float, schedule: Schedule | None) -> None:
    """Requires `steps` to last until `end`, before or after its roll."""
    if steps.ends[-1] < min(end, compute_last_payment(end, schedule)) - SAME_DATE:
        last: object = steps.ends[-1]
        if isinstance(end, DatedYears):
            last, end = end.calendar.find_date(steps.ends[-1]), end.dates  # type: ignore[assignment]
        raise ValueError(
            f"{name} must have Steps that last until the contract's end, {end}, but its last end "
            f"is {last}: each level holds until its end, and not from it"
        )


def build_leg(
    start: float | None,
    end: float,
    frequency: int,
    schedule: Schedule | None,
    *,
    bond: bool,
    first_end: float | None = None,
    payment_lag: int = 0,
) -> Leg:
    """Generates the periods of any leg, backward from `end`.

    Args:
        start: The first period's start, which may make it short. With None, every period is whole.
        end: The last period's end.
        frequency: The number of periods a year.
        schedule: The leg's conventions. With None, a bond's coupons are equal, and a swap accrues
            by the model's day count.
        bond: Whether the leg is a bond's, whose periods by default accrue between unrolled dates.
        first_end: The first period's end, which may make it long. It must be a regular date.
        payment_lag: The business days from each period's end to its payment.
    """
    if not isinstance(end, DatedYears):
        return _build_undated_leg(start, end, frequency, first_end)
    calendar, last = end.calendar, to_date(end.dates)
    first = None if start is None else convert_time_to_date(start, calendar)
    second = None if first_end is None else convert_time_to_date(first_end, calendar)
    month_ends = _should_use_month_ends(second or first, last, frequency, schedule)
    paid_before = calendar.today - min(
        _MAX_ROLL + timedelta(weeks=payment_lag), calendar.today - date.min
    )
    earliest = max(paid_before if second is None else date.min, first or date.min)
    regular = _list_regular_dates(earliest, last, frequency, month_ends)
    second_index = 1 if second is None else _find_first_end(second, regular, schedule)
    unrolled = [max(first or date.min, regular[0]), *regular[second_index:]]
    days, rolled, paid = _roll_edges(unrolled, schedule, bond, payment_lag)

    payments = convert_days_to_times(paid, end)
    edges = payments if days is paid else convert_days_to_times(days, end)
    past = bisect(payments, SAME_DATE, lo=1) - 1
    is_whole = past == 0 and first is not None and first >= unrolled[0]
    past += past == 0 and len(days) > 2 and days[0] >= days[1]  # a roll has closed the first period
    if past == 0 and start is not None and not isinstance(start, DatedYears):
        edges = [start if days[0] == first else edges[0], *edges[1:]]

    day_count = calendar.day_count if schedule is None else schedule.day_count
    has_equal_periods = day_count == ICMA or (bond and schedule is None)
    if has_equal_periods and schedule is not None and days is not unrolled:
        regular = schedule._roll_dates(regular)
    counter = DayCounter(
        day_count, days[-1], month_ends, regular, frequency if has_equal_periods else None
    )
    return DatedLeg(
        edges[past:],
        payments[past + 1 :],
        [counter.compute_accrual(*period) for period in pairwise(days[past:])],
        is_whole,
        edge_days=days[past:],
        unrolled_days=unrolled[past:],
        rolled_days=rolled[past:],
        payment_days=paid[past + 1 :],
        day_counter=counter,
        end=end,
    )


def convert_time_to_date(time: float, calendar: Calendar) -> date:
    return to_date(time.dates) if isinstance(time, DatedYears) else calendar.find_date(time)


def _find_first_end(day: date, regular: list[date], schedule: Schedule | None) -> int:
    """The index of `day` among the `regular` dates, before or after their roll."""
    for days in (regular, regular if schedule is None else schedule._roll_dates(regular)):
        if day in days[1:]:
            return days.index(day, 1)
    raise _build_first_end_error(day, min(regular[1:], key=lambda other: abs(other - day)))


def _build_first_end_error(given: object, nearest: object) -> ValueError:
    return ValueError(
        "first_coupon must be a whole number of periods before the maturity, such as "
        f"{nearest}, but is {given}"
    )


def _build_undated_leg(
    start: float | None, end: float, frequency: int, first_end: float | None
) -> Leg:
    periods = max(math.ceil((end - max(start or 0.0, 0.0) - SAME_DATE) * frequency), 0)
    if first_end is not None:
        later_periods = round((end - first_end) * frequency)
        if abs(first_end - (nearest := end - later_periods / frequency)) > SAME_DATE:
            raise _build_first_end_error(first_end, nearest)
        periods = min(periods, later_periods + 1)
    edges = [end - k / frequency for k in range(periods, -1, -1)]
    accruals = [1 / frequency] * periods
    is_unseasoned = start is not None and (
        start > edges[0] - SAME_DATE or (first_end is not None and first_end > SAME_DATE)
    )
    if start is not None and periods and is_unseasoned:
        if abs(start - edges[0]) > SAME_DATE:
            accruals[0] = edges[1] - start
        edges[0] = float(start)
    if abs(edges[0]) < SAME_DATE:
        edges[0] = 0.0
    return Leg(edges, edges[1:], accruals, is_unseasoned)


def _list_regular_dates(earliest: date, end: date, frequency: int, month_ends: bool) -> list[date]:
    """The unrolled days up to `end`, from the last one on or before `earliest`."""
    days = [end]
    for day in _iter_dates_backward(end, frequency, month_ends):
        days.append(day)
        if day <= earliest:
            break
    return days[::-1]


def _iter_dates_backward(end: date, frequency: int, month_ends: bool) -> Iterator[date]:
    """Periods of whole months, or else of whole weeks, or else as even as whole days can be."""
    for k in count(1):
        if 12 % frequency:
            year = 365 if 52 % frequency else 364
            yield end - timedelta(round(k * year / frequency))
        else:
            year, month = divmod(12 * end.year + end.month - 1 - k * 12 // frequency, 12)
            last = monthrange(year, month + 1)[1] if month_ends or end.day > 28 else 28
            yield date(year, month + 1, last if month_ends else min(end.day, last))


def _to_month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


def _should_use_month_ends(
    start: date | None, end: date, frequency: int, schedule: Schedule | None
) -> bool:
    """The end-of-month rule, as `Schedule` states it."""
    last = _to_month_end(end)
    if schedule is not None and schedule.end_of_month is not None:
        closing = schedule._shift_business_days([last], 0)[0]
        return schedule.end_of_month and end >= (last if schedule.roll == "unadjusted" else closing)
    if end != last or start is None or start == _to_month_end(start):
        return end == last
    months = 12 * (end.year - start.year) + end.month - start.month
    return not (start.day == end.day and months * frequency % 12 == 0)
