"""Arguments as data frames hold them: Series of pandas or polars, and dates as text."""

import functools
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

import numpy as np

from fdprice._inputs import _checks

_SCALAR_TYPES = frozenset({float, int, str, bool, type(None), np.float64})
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")


def is_iso_date(value: object) -> bool:
    return isinstance(value, str) and _ISO_DATE.fullmatch(value) is not None


def parse_date(name: str, value: object) -> object:
    """The date that a text in ISO 8601 names. Anything else is returned as it is."""
    if not is_iso_date(value):
        return value
    try:
        return datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{name} must be a real date, but is {value!r}") from None


def normalize_argument(name: str, value: Any) -> Any:
    """Converts iterators, polars Series and ISO strings in `value` to supported types."""
    if isinstance(value, str):
        return parse_date(name, value)
    if hasattr(value, "__next__"):
        value = tuple(value)
    if isinstance(value, (tuple, list)):
        if str in map(type, value) and any(map(is_iso_date, value)):
            return [parse_date(f"{name}[{i}]", entry) for i, entry in enumerate(value)]
        return value
    if not hasattr(value, "dtype"):
        return value
    if not hasattr(value.dtype, "kind"):  # polars, whose arrays drop a time zone
        zoned = getattr(value.dtype, "time_zone", None)
        value = np.array(value.to_list(), dtype=object) if zoned else np.asarray(value)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind not in "iuf":
        _checks.check_condition(name, "masked", ~np.ma.getmaskarray(value), "given")
    return _parse_dates(name, value) if value.dtype.kind in "OUT" else value


def _parse_dates(name: str, column: Any) -> Any:
    array = np.asarray(column)
    if not is_iso_date(next((entry for entry in array.flat if isinstance(entry, str)), None)):
        return column
    entries = array.ravel().tolist()
    first_indexes = {entry: i for i, entry in reversed(list(enumerate(entries)))}
    parsed = {entry: parse_date(f"{name}[{i}]", entry) for entry, i in first_indexes.items()}
    dates = np.array([parsed[entry] for entry in entries], dtype=object).reshape(array.shape)
    naive = all(isinstance(day, datetime) and not day.tzinfo for day in parsed.values())
    return dates.astype("M8[us]") if naive else dates


def find_series_index(value: object, name: str = "entry") -> Any:
    """The index of a pandas Series, or of the Series in a list, a dict or a record, or None."""
    if hasattr(value, "iloc"):
        return value.index if value.ndim == 1 else None  # type: ignore[attr-defined]
    if isinstance(value, (tuple, list)) and not _SCALAR_TYPES.issuperset(map(type, value)):
        return find_common_index(
            (f"{name}[{i}]", find_series_index(part)) for i, part in enumerate(value)
        )
    if isinstance(value, dict):
        return find_common_index(
            (f"{name}[{key!r}]", find_series_index(part)) for key, part in value.items()
        )
    return getattr(value, "_series_index", None)


def find_common_index(named: Iterable[tuple[str, Any]]) -> Any:
    """The longest of these indexes, or None if all are None.

    Arrays are paired by position, so it raises ValueError if two indexes of one length differ.
    """
    by_length: dict[int, tuple[str, Any]] = {}
    for name, index in named:
        if index is None:
            continue
        first_name, first_index = by_length.setdefault(len(index), (name, index))
        if index is not first_index and not index.equals(first_index):
            raise ValueError(
                f"{first_name} and {name} come from Series with different indexes. To pair them by "
                "label, use series.reindex(other.index); to pair them by position, use "
                "series.to_numpy()"
            )
    return by_length[max(by_length)][1] if by_length else None


def require_equal_indexes[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Decorates a function whose arguments broadcast together, to require equal Series indexes."""
    code = function.__code__
    positional_names = code.co_varnames[: code.co_argcount]

    @functools.wraps(function)
    def check_and_call(*args: P.args, **kwargs: P.kwargs) -> R:
        arguments = (*zip(positional_names, args, strict=False), *kwargs.items())
        find_common_index(
            (name, find_series_index(value, name))
            for name, value in arguments
            if type(value) not in _SCALAR_TYPES
        )
        return function(*args, **kwargs)

    return check_and_call
