"""Parses a column's cells in two passes, since a later row may disambiguate an earlier one.

The first pass keeps both interpretations of an ambiguous cell, such as 1,250 or 03/04/2027, and
counts the unambiguous cells. The second chooses by those counts, or names the flag that is needed.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fdprice._files._parsing._dates import parse_date, parse_time
from fdprice._files._parsing._numbers import normalize_cell, parse_number
from fdprice._files._quotes._column_names import detect_unit, tokenize_column_name
from fdprice._files._quotes._columns import Column
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._quotes._timestamps import get_utc_offset, to_day_fraction, to_epoch_days
from fdprice._files._tables._cells import Cells, Integers, Mask
from fdprice._inputs._checks import Floats, match_choice
from fdprice._inputs._dates import DAY_COUNTS

# Excel serial dates of the years 1982 to 2119, which are implausible as durations.
_EXCEL_DATES = (30_000, 80_000)
# Unix times in seconds of the years 1989 to 2128. `_UNIX_UNITS` scale them down to nanoseconds.
_UNIX_TIMES = (6e8, 5e9)
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)
_BOOLEANS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "x"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0"], False
)
_KIND_ALIASES = {"ce": "call", "pe": "put"}  # as in India
# Times that are all whole numbers may be days, if one is above this.
_MAX_WHOLE_YEARS = 5
_CACHE_SIZE = 1 << 14


class CellFormat(IntEnum):
    INVALID = 0
    BARE = 1
    """A number with no unit."""
    WITH_UNIT = 2
    DATE = 3
    DOTTED_DATE = 4
    EXCEL_DATE = 5


class ParsedCell(NamedTuple):
    """`first` assumes a decimal point or day-first order, and `second` a decimal comma or
    month-first order. An invalid interpretation is NaN."""

    first: float
    second: float
    cell_format: CellFormat
    zone: float = math.nan


class ParsedColumn(NamedTuple):
    """The fields of `ParsedCell`, as arrays for a column."""

    first: Floats
    second: Floats
    cell_format: Integers
    zones: Floats | None
    problems: dict[int, str]


class ColumnValues(NamedTuple):
    numbers: Floats
    """For an enumerated value its index in `choices`, and for a date the days from 1970."""
    has_unit: Mask
    dated: Mask
    zones: Floats
    problems: dict[int, str]
    """By row, the predicate of an error message about the cell, such as "is empty"."""


@dataclass
class FormatCounts:
    """Counts of the cells that have only one valid interpretation."""

    separators: Integers = field(default_factory=lambda: np.zeros(2, int))
    """With a decimal point, and with a comma."""
    orders: Integers = field(default_factory=lambda: np.zeros(2, int))
    """With the day first, and with the month first."""


@dataclass
class FileContext:
    """Statistics of the whole file, used where a column has no unambiguous cells."""

    format_counts: FormatCounts
    comma_separated: bool
    percents: dict[str, str]
    """The column name of each field that is in percent."""
    report_note: Callable[[str], None]


class ColumnReader:
    def __init__(
        self,
        name: str,
        column: Column,
        column_name: str,
        reader_options: ReaderOptions,
        epoch: datetime,
    ) -> None:
        self.name, self.column_name = name, column_name
        self._column, self._reader_options, self._epoch = column, reader_options, epoch
        self._takes_dates = column.value_type in ("time", "date")
        days = DAY_COUNTS[reader_options.day_count]
        # divisors that convert each unit to years or fractions
        self._units: dict[str, float] = {}
        if column.value_type == "time":
            self._units = {"years": 1, "yrs": 1, "months": 12, "weeks": days / 7, "days": days}
        elif column.value_type in ("percentage", "amount"):
            self._units = {"%": 100, "percent": 100, "bps": 1e4, "basis points": 1e4, "fraction": 1}
        elif name in reader_options.units:
            self._units = {"cents": 100, "thousandths": 1000}
        self._unit = reader_options.units.get(name) or detect_unit(column_name)
        if self._unit not in self._units:
            self._unit = None
        self.format_counts = FormatCounts()
        self._bare_count = self._with_unit_count = 0
        self._large_counts = np.zeros(2, int)  # counts above the column's two bare-number limits
        self._largest_bare, self._has_bare_fraction = 0.0, False
        self.parse_cell = functools.lru_cache(_CACHE_SIZE)(self._parse_cell)

    @property
    def is_in_percent(self) -> bool:
        if self._column.value_type != "percentage" or not self.column_name:
            return False
        return self._unit == "percent" or self._with_unit_count > self._bare_count

    def scan_cells(self, cells: Cells) -> ParsedColumn:
        parsed = self._parse_plain_numbers(cells)
        first, second, cell_format, zones, problems = parsed
        for exact in (False, True):
            rows = np.flatnonzero((cell_format == CellFormat.INVALID) & (cells.exact == exact))
            if len(rows):
                texts, indices = cells.take(rows).find_distinct()
                outcomes = [self.parse_cell(text, exact) for text in texts]
                invalid = ParsedCell(math.nan, math.nan, CellFormat.INVALID)
                table = np.array([invalid if isinstance(x, str) else x for x in outcomes])[indices]
                first[rows], second[rows], cell_format[rows] = table.T[:3]
                if zones is not None:
                    zones[rows] = table[:, 3]
                for i in np.flatnonzero(table[:, 2] == CellFormat.INVALID).tolist():
                    problems[int(rows[i])] = str(outcomes[indices[i]])
        if not self._column.choices:
            self._update_counts(parsed)
        return parsed

    def _update_counts(self, parsed: ParsedColumn) -> None:
        first, second, cell_format = parsed[:3]
        dated, bare = cell_format >= CellFormat.DATE, cell_format == CellFormat.BARE
        for i, only in enumerate((np.isnan(second), np.isnan(first))):
            self.format_counts.separators[i] += np.count_nonzero(
                only & ~dated & (cell_format != CellFormat.INVALID)
            )
            self.format_counts.orders[i] += np.count_nonzero(only & dated)
        if self._units:
            sizes = np.fmin(np.abs(first), np.abs(second))[bare]
            self._bare_count += int(np.count_nonzero(sizes))
            self._with_unit_count += int(np.count_nonzero(cell_format == CellFormat.WITH_UNIT))
            self._largest_bare = float(sizes.max(initial=self._largest_bare))
            self._has_bare_fraction |= bool(np.any(sizes != np.floor(sizes)))
            limits = (self._column.max_bare, self._column.max_bare_with_percents)
            self._large_counts += [np.count_nonzero(sizes > limit) for limit in limits]

    def _parse_plain_numbers(self, cells: Cells) -> ParsedColumn:
        """The fast path, for plain numbers. Other cells get the format `INVALID`."""
        zones = np.full(len(cells), np.nan) if self._takes_dates else None
        if (
            self._column.choices
            or self._column.value_type == "time_of_day"
            or self._reader_options.decimal == "comma"
        ):
            first, second = np.full((2, len(cells)), np.nan)
        else:
            first, second = cells.parse_numbers()
            second = np.where(
                cells.exact | (self._reader_options.decimal == "point"), first, second
            )
        cell_format = np.where(np.isnan(first), CellFormat.INVALID, CellFormat.BARE).astype(np.int8)
        if zones is not None:
            cell_format[(first >= _EXCEL_DATES[0]) | (self._column.value_type == "date")] = (
                CellFormat.INVALID
            )
            days = _convert_unix_times(first)
            unix = ~np.isnan(days)
            first[unix], second[unix], cell_format[unix], zones[unix] = (
                days[unix],
                days[unix],
                CellFormat.DATE,
                0,
            )
        return ParsedColumn(first, second, cell_format, zones, {})

    def _parse_cell(self, cell: str, exact: bool = False) -> ParsedCell | str:
        """Return the parsed `cell`, or an error message."""
        text = normalize_cell(cell)
        if text.startswith("="):
            return "is a formula with no saved value: open the file in a spreadsheet, and save it"
        if not (text := text or self._column.default or ""):
            return "is empty"
        if self._column.choices:
            return self._parse_choice(text)
        if self._column.value_type == "time_of_day":
            if (clock := parse_time(text)) is None:
                return "is not a time of day"
            return ParsedCell(to_day_fraction(clock), to_day_fraction(clock), CellFormat.WITH_UNIT)
        if self._takes_dates and (days := parse_date(text, self._reader_options.date_order)):
            return self._parse_date(
                days, CellFormat.DOTTED_DATE if "." in text[:3] else CellFormat.DATE
            )
        parsed_cell = self._parse_number(text, "point" if exact else self._reader_options.decimal)
        if self._column.value_type == "date" and (
            isinstance(parsed_cell, str) or parsed_cell.cell_format < CellFormat.DATE
        ):
            return "is not a date"
        return parsed_cell

    def _parse_choice(self, text: str) -> ParsedCell | str:
        """In a column named "American" or "is_call", for example, a cell may be a boolean."""
        choices = self._column.choices
        choice = match_choice(_KIND_ALIASES.get(text, text), choices)
        column_name = "".join(tokenize_column_name(self.column_name)).replace("early", "american")
        named_choices = [candidate for candidate in choices if candidate in column_name]
        if len(named_choices) == 1 and text in _BOOLEANS:
            choice = (
                named_choices[0]
                if _BOOLEANS[text]
                else choices[1 - choices.index(named_choices[0])]
            )
        if choice is None:
            return f"must be {' or '.join(choices)}"
        return ParsedCell(choices.index(choice), choices.index(choice), CellFormat.WITH_UNIT)

    def _parse_number(self, text: str, decimal: str | None) -> ParsedCell | str:
        number = parse_number(text)
        sizes = [n for unit, n in self._units.items() if number and unit.startswith(number.unit)]
        if number is None or (number.unit and not sizes):
            return "is not a number" + " or a date" * self._takes_dates
        first, second = number.point_value, number.comma_value
        if decimal:
            first = second = first if decimal == "point" else second
            if math.isnan(first):
                return f"is not a number with a decimal {decimal}"
        if number.unit:
            return ParsedCell(first / sizes[0], second / sizes[0], CellFormat.WITH_UNIT)
        smallest = float(np.fmin(first, second))
        if self._takes_dates and not self._unit and text[:5].isdigit():
            if _EXCEL_DATES[0] <= smallest <= _EXCEL_DATES[1]:
                days = to_epoch_days(self._epoch) + smallest
                return ParsedCell(days, days, CellFormat.EXCEL_DATE)
            if not math.isnan(days := float(_convert_unix_times(np.array(smallest)))):
                return ParsedCell(days, days, CellFormat.DATE, 0)
        return ParsedCell(first, second, CellFormat.BARE)

    def _parse_date(
        self, days: Sequence[datetime | None], cell_format: CellFormat
    ) -> ParsedCell | str:
        possible = [day for day in days if day]
        if not possible:
            order = self._reader_options.date_order
            return "is not a real date" + (f" in the order {order}" if order else "")
        first, second = (to_epoch_days(day) if day else math.nan for day in days)
        return ParsedCell(first, second, cell_format, get_utc_offset(possible[0]))

    def resolve_values(self, parsed: ParsedColumn, context: FileContext) -> ColumnValues:
        first, second, cell_format, zones, problems = parsed
        numbers = np.where(np.isnan(first), second, first)
        dated, bare = cell_format >= CellFormat.DATE, cell_format == CellFormat.BARE

        def reject_rows(rows: Mask, problem: str) -> None:
            for row in np.flatnonzero(rows).tolist():
                problems.setdefault(row, problem)

        def resolve_ambiguity(rows: Mask, counts: Integers, problem: str) -> None:
            if bool(counts[0]) == bool(counts[1]):
                reject_rows(rows, problem)
            elif counts[1]:
                numbers[rows] = second[rows]

        has_two_values = (first < second) | (first > second)
        separators = (
            self.format_counts.separators
            if self.format_counts.separators.any()
            else context.format_counts.separators
        )
        is_ambiguous = has_two_values & ~dated
        # Comma-separated files do not use points as grouping separators.
        if context.comma_separated and not separators.any():
            is_ambiguous &= np.abs(first) > np.abs(second)
        resolve_ambiguity(
            is_ambiguous, separators, "is ambiguous: give --decimal point or --decimal comma"
        )

        orders = (
            self.format_counts.orders
            if self.format_counts.orders.any()
            else context.format_counts.orders
        )
        is_ambiguous = has_two_values & dated
        if not orders.any() and np.any(is_ambiguous & (cell_format == CellFormat.DOTTED_DATE)):
            context.report_note("dates with dots are read day first (or give --date-order mdy)")
            is_ambiguous &= cell_format != CellFormat.DOTTED_DATE
        advice = "is ambiguous: give --date-order dmy (day first) or --date-order mdy (month first)"
        resolve_ambiguity(is_ambiguous, orders, advice)
        if np.any(cell_format == CellFormat.EXCEL_DATE):
            year = max(self._epoch.year, 1900)
            context.report_note(
                f"five-digit numbers are read as Excel's dates, counted from {year}"
            )

        if self.name not in self._reader_options.units and not math.isinf(self._column.max_bare):
            reject_rows(*self._find_ambiguous_units(bare & (numbers != 0), numbers, context))
        numbers[bare] /= self._units.get(self._unit or "", 1)
        reject_rows(np.isinf(numbers), "is too large")
        if rule := self._column.rule:
            reject_rows(numbers <= 0 if rule == "positive" else numbers < 0, f"must be {rule}")
        numbers[list(problems)] = np.nan
        has_unit = (cell_format == CellFormat.WITH_UNIT) | (self._unit is not None)
        zones = np.full(len(numbers), np.nan) if zones is None else zones
        return ColumnValues(numbers, has_unit, dated, zones, problems)

    def _find_ambiguous_units(
        self, bare: Mask, numbers: Floats, context: FileContext
    ) -> tuple[Mask, str]:
        """Return a mask of the `bare` numbers whose unit is ambiguous, and the message.

        Large numbers are ambiguous. If most are large, the small ones are too.
        """
        flags = f"give --percent {self.name} or --fraction {self.name}"
        if self._unit is not None:
            problem = (
                f"is ambiguous, being small for a percentage as its column name states: {flags}"
            )
            return bare & (self._unit == "percent" and not self._large_counts[0]), problem
        largest, large, qualifier = self._column.max_bare, self._large_counts[0], ""
        others = {name: x for name, x in context.percents.items() if name != self.name}
        if others and self.column_name and self._column.max_bare_with_percents < largest:
            largest, large = self._column.max_bare_with_percents, self._large_counts[1]
            qualifier = f", while {next(iter(others.values()))!r} is in percent"
            if others.keys() - {"vol"} and bare.any() and not large:
                context.report_note(
                    f"{self.column_name!r} is read as a fraction{qualifier}: to be sure, {flags}"
                )
        is_ambiguous = bare & (2 * large > self._bare_count or np.abs(numbers) > largest)
        if self._column.value_type != "time":
            return is_ambiguous, f"is ambiguous with no percent sign{qualifier}: {flags}"
        if self._largest_bare > _MAX_WHOLE_YEARS and not self._has_bare_fraction:
            is_ambiguous = bare
        advice = "give --expiry-unit years or --expiry-unit days"
        if self.name != "expiry":
            advice = "name the column 'years' or 'days'"
        return is_ambiguous, f"could be years or days: {advice}"


def _convert_unix_times(numbers: Floats) -> Floats:
    """Return the days from 1970 for the `numbers` that are Unix times, and NaN for the others."""
    days = np.full(numbers.shape, np.nan)
    for unit in _UNIX_UNITS:
        inside = (numbers >= _UNIX_TIMES[0] * unit) & (numbers < _UNIX_TIMES[1] * unit)
        days = np.where(inside, numbers / (86_400 * unit), days)
    return days
