"""Gives a fitted model the date of its quotes, so that a later `as_of` rolls it forward."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from fdprice._inputs._dated import convert_to_years, has_time_of_day
from fdprice._inputs._dates import DAY_COUNTS, SAME_DATE, Calendar, DateLike, build_calendar
from fdprice._inputs._record import Record
from fdprice._inputs._steps import Steps
from fdprice.models._curves import VolCurve, ZeroCurve
from fdprice.models._dividends import CashDividend, ProportionalDividend
from fdprice.models._volatility import LocalVolTable


def build_fit_calendar(
    as_of: DateLike | None, day_count: str, contracts: object
) -> Calendar | None:
    """Return the calendar under which `price` would value `contracts`."""
    calendar = build_calendar(as_of, day_count)
    listed = tuple(contracts) if isinstance(contracts, list) else contracts
    if calendar and isinstance(calendar.as_of, datetime) and has_time_of_day(listed):
        return calendar.copy_with(has_timed_contract=True)
    return calendar


def attach_dates(value: Any, calendar: Calendar | None) -> Any:
    """Return `value`, a model or part of one, with dates for the times of its curves, tables, steps
    and dividends. Prices under `calendar` are unchanged."""
    if calendar is None or not isinstance(value, Record | tuple):
        return value
    if isinstance(value, tuple):
        return tuple(attach_dates(entry, calendar) for entry in value)
    if isinstance(value, ZeroCurve | VolCurve):
        return _attach_curve_date(value, calendar)
    if isinstance(value, CashDividend | ProportionalDividend):
        if not isinstance(value.time, float):
            return value
        return value.replace(time=_find_moment(value.time, calendar))
    if isinstance(value, LocalVolTable | Steps):
        name = "ends" if isinstance(value, Steps) else "times"
        moments = [_find_moment(x, calendar) for x in getattr(value, name)]
        return value.replace(**{name: moments})
    arguments = value._get_arguments()
    dated = {name: attach_dates(x, calendar) for name, x in arguments.items()}
    return value.replace(**dated)


def _attach_curve_date(curve: ZeroCurve | VolCurve, calendar: Calendar) -> ZeroCurve | VolCurve:
    """A curve with an `as_of` counts by actual/365, so its levels are rescaled to that."""
    in_years = convert_to_years("model", curve, calendar)
    is_future = np.greater(in_years.times, 0)
    if curve.as_of is not None or not is_future.any():
        return curve
    times, own = np.array(in_years.times)[is_future], Calendar(calendar.as_of)
    moments = [_find_moment(x, calendar) for x in times.tolist()]
    levels = np.array(getattr(curve, curve._levels_field))[is_future]
    if calendar.day_count != own.day_count:
        levels *= (times / [own.compute_time("times", x) for x in moments]) ** (1 / curve._exponent)
    return curve.replace(times=moments, as_of=calendar.as_of, **{curve._levels_field: levels})


def _find_moment(years: float | date, calendar: Calendar) -> date:
    """Return a plain date if that gives `years` and the quotes have no time of day."""
    if isinstance(years, date):
        return years
    day = calendar.find_date(years)
    if not calendar.has_timed_contract and abs(calendar.compute_time("", day) - years) < SAME_DATE:
        return day
    zone = getattr(calendar.as_of, "tzinfo", None)
    midnight = datetime.combine(day, time(), zone and UTC)
    remainder = years - calendar.compute_year_fraction("", midnight)
    return midnight + timedelta(remainder * DAY_COUNTS[calendar.day_count])
