"""A file of dividends, by underlying."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdprice._files._parsing._numbers import normalize_cell
from fdprice._files._quotes._column_names import ColumnMatcher
from fdprice._files._quotes._column_table import ColumnTable, ParsedPage, find_sheet
from fdprice._files._quotes._columns import DIVIDENDS
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._quotes._timestamps import (
    Timestamps,
    compute_year_fractions,
    get_utc_offset,
    to_epoch_days,
)
from fdprice._files._source import Listener, open_source
from fdprice._files._spool import Spool
from fdprice._files._tables._cells import Integers
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import DAY_COUNTS
from fdprice.models._dividends import CashDividend, Dividend, ProportionalDividend

_MAX_NAMES_LISTED = 5


class _Payment(NamedTuple):
    days_or_years: float
    """Days from 1970 if `dated`, and otherwise years from today."""
    dated: bool
    amount: float
    proportional: bool


class DividendFile:
    """Any bad row rejects the whole file, since a missing dividend would give wrong prices."""

    def __init__(self, path: str, reader_options: ReaderOptions, listener: Listener) -> None:
        self._reader_options = reader_options
        self._by_underlying: dict[str, dict[_Payment, int]] = {}
        self._unknown: set[str] = set()
        with ExitStack() as stack:
            self._source = stack.enter_context(open_source(path, reader_options.encoding, listener))
            sheet = find_sheet(self._source, ColumnMatcher(DIVIDENDS, {}), None, stack)
            table = ColumnTable(
                sheet, DIVIDENDS, replace(reader_options, columns={}, constants={}), self._source
            )
            for name in DIVIDENDS:
                table.select_column(name)
            table.require_columns(DIVIDENDS)
            table.scan_pages(stack.enter_context(Spool[Any]()))
            for parsed in table.iter_pages():
                self._add_page(parsed)

    def _add_page(self, parsed: ParsedPage) -> None:
        names, dates, amounts = (
            parsed.table.get_cells(parsed.raw_page, "underlying"),
            *parsed.values.values(),
        )
        parsed.reject_rows(names.find_blank(), "underlying", "is empty")
        parsed.reject_rows(
            amounts.has_unit & (amounts.numbers >= 1), "amount", "must be below 100%"
        )
        for row, line in enumerate(parsed.raw_page.lines.tolist()):
            if row in parsed.problems:
                raise ValueError(f"line {line}, {parsed.problems[row]}")
            known = self._by_underlying.setdefault(normalize_cell(names[row]), {})
            payment = _Payment(
                dates.numbers[row], dates.dated[row], amounts.numbers[row], amounts.has_unit[row]
            )
            if (first := known.setdefault(payment, line)) != line:
                raise ValueError(
                    f"line {line}, which repeats line {first}: if both are paid, add them up"
                )

    def get_schedule(
        self,
        underlying: str,
        start: tuple[float, float] | None = None,
        *,
        has_timed_expiry: bool = False,
    ) -> list[Dividend]:
        """Return the dividends of `underlying` after `start`, a (days, zone) pair, sorted by time.

        `start` defaults to `--as-of`. Names are case-insensitive. An ex-date counts whole days.
        With `has_timed_expiry` it is the midnight at its start, before that day's expiries.
        """
        reader_options, name = self._reader_options, normalize_cell(underlying)
        if name not in self._by_underlying:
            if name and len(self._unknown) <= _MAX_NAMES_LISTED:
                self._unknown.add(underlying.strip())
            return []
        payments = list(self._by_underlying[name])
        if start is None:
            as_of = reader_options.calendar and reader_options.calendar.as_of
            start = (to_epoch_days(as_of), get_utc_offset(as_of)) if as_of else (math.nan, math.nan)
        days_or_years, dated = np.array([payment[:2] for payment in payments]).T
        if dated.any() and math.isnan(start[0]):
            raise ValueError("has dividends by date: give the day to count from with --as-of")
        starts = Timestamps(*np.repeat([start], len(days_or_years), axis=0).T)
        ends = Timestamps(
            np.where(dated, days_or_years, np.nan), np.full(len(days_or_years), np.nan)
        )
        times = np.where(
            dated,
            compute_year_fractions(starts, ends, reader_options.day_count, reader_options.calendar),
            days_or_years,
        )
        if has_timed_expiry:
            times = np.where(
                dated, times - start[0] % 1 / DAY_COUNTS[reader_options.day_count], times
            )
        return [
            (ProportionalDividend if payment.proportional else CashDividend)(time, payment.amount)
            for time, payment in sorted(zip(times.tolist(), payments, strict=True))
            if time > 0
        ]

    def has_partial_day(self, years: ArrayLike) -> bool:
        """Whether any of these times to expiry is not a whole number of days."""
        days = np.asarray(years) * DAY_COUNTS[self._reader_options.day_count]
        return bool(np.any(np.abs(days - np.round(days)) > 1e-6))

    def get_page_schedules(
        self, parsed: ParsedPage, starts: Timestamps, expiries: Floats
    ) -> tuple[list[list[Dividend]], Integers]:
        """Return the distinct dividend schedules of a page, and each row's index among them."""
        cells = parsed.table.get_cells(parsed.raw_page, "underlying")
        parsed.reject_rows(cells.find_blank(), "underlying", "is empty")
        names, name_indices = cells.find_distinct()
        _, start_indices = np.unique(starts.days, return_inverse=True)
        keys = start_indices * len(names) + name_indices
        _, first_indices, indices = np.unique(keys, return_index=True, return_inverse=True)
        schedules: list[list[Dividend]] = []
        is_timed = self.has_partial_day(expiries[parsed.values["expiry"].dated])
        for index, row in enumerate(first_indices):
            try:
                start = starts.days[row], starts.zones[row]
                schedules.append(
                    self.get_schedule(names[name_indices[row]], start, has_timed_expiry=is_timed)
                )
            except ValueError as error:
                parsed.reject_rows(indices == index, "underlying", str(error))
                schedules.append([])
        return schedules, indices

    def report_unknown_names(self) -> None:
        if self._unknown:
            names = ", ".join(map(repr, sorted(self._unknown)[:_MAX_NAMES_LISTED]))
            others = " and others" * (len(self._unknown) > _MAX_NAMES_LISTED)
            self._source.report_note(f"no dividends are listed for {names}{others}")
