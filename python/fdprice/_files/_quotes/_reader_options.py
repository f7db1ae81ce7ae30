"""Validated reader options. Each is a command-line flag, and a keyword of `read_quotes`."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from typing import Any

from fdprice._files._parsing._dates import DATE_ORDERS, parse_date, parse_time
from fdprice._files._quotes._columns import BOOK, PERCENTAGES
from fdprice._inputs import _checks
from fdprice._inputs._dates import ACTUAL_365, DAY_COUNTS, Calendar, DateLike

CHOICES = {
    "day_count": tuple(DAY_COUNTS),
    "premium": ("cash", "underlying"),
    "calls": ("left", "right"),
    "expiry_unit": ("years", "days"),
    "strike_unit": ("currency", "cents", "thousandths"),
    "date_order": DATE_ORDERS,
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True)
class ReaderOptions:
    """None means that the value is inferred from the file."""

    calendar: Calendar | None = None
    day_count: str = ACTUAL_365
    expiry_time: time | None = None
    premium: str | None = None
    calls: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)


def check_reader_options(given: Mapping[str, Any]) -> ReaderOptions:
    """`given` has an entry for each keyword of `read_quotes`."""
    chosen: dict[str, Any] = {
        name: _checks.check_choice(name, given[name], choices)
        for name, choices in CHOICES.items()
        if given[name] is not None
    }
    units = {x: chosen.pop(f"{x}_unit") for x in ("expiry", "strike") if f"{x}_unit" in chosen}
    for unit in ("percent", "fraction"):
        for name in split_names(given[unit]):
            if units.setdefault(_checks.check_choice(f"--{unit}", name, PERCENTAGES), unit) != unit:
                raise ValueError(f"{name} cannot be in both --percent and --fraction")
    try:
        codecs.encode("", given["encoding"] or "utf-8")
    except LookupError, TypeError:
        raise ValueError(f"--encoding {given['encoding']!r} is no known encoding") from None
    as_of = _parse_as_of(given["as_of"], given["date_order"])
    if given["sheet"] is not None:
        _checks.check_instance("sheet", given["sheet"], str, "the title of a sheet")
    return ReaderOptions(
        calendar=None if as_of is None else Calendar(as_of, chosen.get("day_count", ACTUAL_365)),
        expiry_time=_parse_expiry_time(given["expiry_time"]),
        encoding=given["encoding"],
        sheet=given["sheet"],
        units=units,
        columns=_check_column_mapping("column", given["column"]),
        constants=_check_column_mapping("set", given["set"]),
        **chosen,
    )


def split_names(lists: str | Iterable[str] | None) -> list[str]:
    """Split each of `lists` at commas and spaces, into lower-case names."""
    texts = [lists] if isinstance(lists, str) else lists or ()
    return [name for text in texts for name in str(text).lower().replace(",", " ").split()]


def _check_column_mapping(flag: str, given: Mapping[str, object] | None) -> dict[str, str]:
    _checks.check_instance(flag, given, (Mapping, type(None)), "a dict, by the name of a column")
    return {
        _checks.check_choice(f"the name in --{flag}", name, BOOK): ""
        if value is None
        else str(value)
        for name, value in (given or {}).items()
    }


def _parse_as_of(as_of: DateLike | None, order: str | None) -> DateLike | None:
    if not isinstance(as_of, str):
        return as_of
    if as_of.lower() == "today":
        return date.today()
    days = {day for day in parse_date(as_of, order) or () if day}
    if len(days) != 1:
        problem = "is ambiguous without --date-order" if days else "is not a date"
        raise ValueError(f"--as-of {as_of!r} {problem}: write it like 2027-01-31")
    return days.pop()


def _parse_expiry_time(given: str | time | None) -> time | None:
    if given is None or isinstance(given, time):
        return given
    if (clock := parse_time(str(given))) is None:
        examples = "16:00, 08:00Z or '16:00 America/New_York'"
        raise ValueError(f"--expiry-time {given!r} is no time of day: write it like {examples}")
    return clock
