"""Arguments that map times to values. They keep their dates, which the contract converts."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np

from fdprice._inputs import _checks, _dates
from fdprice._inputs._dates import DatedYears

type Time = date | float
"""A date, or years from today."""


def check_time_or_date(name: str, time: Any) -> Time:
    if isinstance(time, date | np.datetime64 | str):
        return _dates.check_date(name, time)
    return _checks.check_scalar(name, time, _checks.check_time)


def check_time_mapping[T](
    name: str, mapping: Any, check_value: Callable[[str, Any], T]
) -> Mapping[Time, T]:
    """A mapping or a pandas Series, as an immutable mapping with checked keys and values."""
    if not hasattr(mapping, "items"):
        raise TypeError(f"{name} must be a mapping whose keys are dates, but is {mapping!r}")
    checked: dict[Time, T] = {}
    for key, value in mapping.items():
        time = key if type(key) is date else check_time_or_date(f"each key of {name}", key)
        if time in checked:
            raise ValueError(f"{name} must have one entry for {time}, but has several")
        checked[time] = check_value(f"{name}[{time}]", value)
    return frozendict(checked)


def convert_time(name: str, time: Time, end: object) -> float:
    """`time` in years, by the calendar that converted the contract's `end`."""
    if not isinstance(time, date):
        return time
    if not isinstance(end, DatedYears):
        raise ValueError(
            f"{name} must be in years, since the contract ends at {end} years, but has the date "
            f"{time}: give both as dates"
        )
    return end.calendar.compute_time(name, time)
