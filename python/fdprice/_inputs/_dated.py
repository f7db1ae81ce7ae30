"""Stores arguments that are dates, and converts them to years once `as_of` is known."""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import Any, Self

import numpy as np

from fdprice._inputs import _dates
from fdprice._inputs._dates import ACTUAL_365, Calendar, DateLike
from fdprice._inputs._indexes import Indexed
from fdprice._inputs._shapes import SCALAR_TYPES


def contains_dates(value: object) -> bool:
    if type(value) in SCALAR_TYPES:
        return False
    if isinstance(value, Dated):
        return value._has_dates
    if isinstance(value, (tuple, list)):
        return not SCALAR_TYPES.issuperset(map(type, value)) and any(map(contains_dates, value))
    return _dates.is_date(value)


def _is_record_list(value: object) -> bool:
    return isinstance(value, (tuple, list)) and any(
        isinstance(part, Dated) or _is_record_list(part) for part in value
    )


def _to_nested_tuples(value: object) -> object:
    return tuple(map(_to_nested_tuples, value)) if isinstance(value, (tuple, list)) else value


def _normalize_dated_argument(name: str, value: Any) -> Any:
    """An argument that holds dates, as a date, an array of them, a record or a tuple of records."""
    if isinstance(value, Dated):
        return value
    if _is_record_list(value):
        return _to_nested_tuples(value)
    if isinstance(value, date | np.datetime64):
        return _dates.normalize_date(name, value)
    return _dates.normalize_dates(name, value)


def _iter_dates(value: object) -> Iterator[date]:
    if isinstance(value, date):
        yield value
    elif isinstance(value, Dated) and value._has_dates:
        yield from _iter_dates(tuple(value._get_arguments().values()))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "MO":
        distinct = np.unique(value) if value.dtype.kind == "M" else value
        yield from _iter_dates(_dates.list_date_entries("dates", distinct))
    elif hasattr(value, "_bind_calendar") and not isinstance(value, Dated):  # a user's contract
        yield from _iter_dates(tuple(vars(value).values()))
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _iter_dates(part)


def _convert_argument(name: str, value: Any, calendar: Calendar) -> Any:
    if not contains_dates(value):
        return value
    if isinstance(value, Dated):
        return value._convert_to_years(calendar)
    if _is_record_list(value):
        return tuple(_convert_argument(name, part, calendar) for part in value)
    return calendar.years(name, np.array(value, object) if isinstance(value, tuple) else value)


def _add_calendar_note(calendar: Calendar, error: ValueError) -> ValueError:
    note = f" (dates count in years from {calendar.as_of})"
    return ValueError(str(error).removesuffix(note) + note)


def convert_to_years[T](name: str, value: T, calendar: Calendar | None) -> T:
    """`value` with its dates, if any, converted to years by `calendar`."""
    if isinstance(value, Dated) and value._has_dates:
        if calendar is None:
            raise ValueError(f"as_of must be given, since {name} has dates: {type(value).__name__}")
        value = value._convert_to_years(calendar)
    if calendar is not None and hasattr(value, "_bind_calendar"):  # for `Market.to_years`
        value = value._bind_calendar(calendar)
    return value


def has_time_of_day(value: object) -> bool:
    return any(isinstance(moment, datetime) for moment in _iter_dates(value))


class Dated(Indexed):
    """An object whose arguments may be dates. `in_years` builds the copy that is priced."""

    _has_dates = False

    def _set_dated_fields(self, init: Callable[..., None], given: dict[str, Any]) -> None:
        """Stores the arguments if `init` accepts them under any trial calendar."""
        dated = {
            name: _normalize_dated_argument(name, x)
            for name, x in given.items()
            if contains_dates(x)
        }
        errors = []
        for calendar in _dates.generate_trial_calendars(_iter_dates(tuple(dated.values()))):
            trial = object.__new__(type(self))
            try:
                years = {name: _convert_argument(name, x, calendar) for name, x in dated.items()}
                init(trial, **{**given, **years})
            except ValueError as error:
                errors.append((calendar, error))
                # The same message before the first date and on the last: no date is its cause.
                if len(errors) == 3 and len({str(earlier) for _, earlier in errors}) == 1:
                    raise error from None
                continue
            for name, value in dated.items():
                if isinstance(value, np.ndarray) and isinstance(getattr(trial, name), tuple):
                    dated[name] = _dates.list_date_entries(name, value)
            vars(self).update(trial._get_arguments(), **dated, _has_dates=True)
            return
        raise _add_calendar_note(*errors[0])

    def in_years(self, as_of: DateLike, day_count: str = ACTUAL_365) -> Self:
        """A copy in which each date is the years to it from `as_of`. `price` does this for you.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        return self._convert_to_years(Calendar(as_of, day_count))

    def _convert_to_years(self, calendar: Calendar) -> Self:
        arguments = {
            name: _convert_argument(name, x, calendar) for name, x in self._get_arguments().items()
        }
        try:
            return self._copy_indexes_to(type(self)(**arguments))
        except ValueError as error:
            raise _add_calendar_note(calendar, error) from None
