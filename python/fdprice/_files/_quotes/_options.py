"""A table of plain calls and puts, read into columns of numbers."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fdprice._files._parsing._roots import US_TIME_ZONE
from fdprice._files._parsing._symbols import Symbol
from fdprice._files._quotes import _embedded_terms, _selection, _units
from fdprice._files._quotes._banners import fill_banner_expiries
from fdprice._files._quotes._column_names import ColumnMatcher, tokenize_column_name
from fdprice._files._quotes._column_table import ColumnTable, ParsedPage, find_sheet
from fdprice._files._quotes._columns import BOOK
from fdprice._files._quotes._holdings import SIZE_FIELDS
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._quotes._sides import unpivot_sides
from fdprice._files._quotes._timestamps import (
    Timestamps,
    compute_year_fractions,
    get_utc_offset,
    to_datetime,
    to_day_fraction,
)
from fdprice._files._source import Source
from fdprice._files._spool import Spool
from fdprice._files._tables._cells import Integers, Mask
from fdprice._inputs._checks import Floats

_TERMS = ("kind", "strike", "expiry")
# With fewer days to expiry, part of a day changes an implied volatility by 0.5% or more of itself.
_SHORT_EXPIRY_DAYS = 60
_STRIKE_ADVICE = "give --strike-unit cents or --strike-unit thousandths"


class _PageSymbols(NamedTuple):
    distinct: list[Symbol | None]
    indices: Integers

    def find_rows(self, name: str, value: object = True) -> Mask:
        """Return a mask of the rows whose symbol has `value` in its field `name`."""
        return np.array([getattr(x, name, None) == value for x in self.distinct])[self.indices]


@dataclass
class OptionPage:
    parsed: ParsedPage
    columns: dict[str, Floats]
    """By field, with the expiry in years, and an enumerated value as its index in `choices`."""
    starts: Timestamps
    """The timestamp that each row's dates count from."""

    def describe_quote_problem(self, row: int, problem: str) -> str:
        name = next(name for name in ("price", "bid", "last") if name in self.parsed.values)
        price = self.columns["price"][row]
        if name == "bid" or self.parsed.table.reader_options.premium == "underlying":
            label = "mid" if name == "bid" else "price"
            return self.parsed.format_problem(
                row, name, f"gives a {label} of {price:.10g}, {problem}"
            )
        return self.parsed.format_problem(row, name, f"is a price {problem}")


class OptionTable:
    """The constructor makes the first pass. The fields `_TERMS` and `required` must exist."""

    def __init__(
        self,
        source: Source,
        reader_options: ReaderOptions,
        spool: Spool[Any],
        required: Collection[str],
        optional: Collection[str],
    ) -> None:
        requested = {*_TERMS, "exercise", *required, *optional}
        with ExitStack() as stack:
            matcher = ColumnMatcher(BOOK, reader_options.columns)
            sheet = find_sheet(source, matcher, reader_options.sheet, stack)
            table = _read_banners(ColumnTable(sheet, BOOK, reader_options, source))
            sheet, reader_options = unpivot_sides(table.sheet, matcher, table.reader_options)
            table = ColumnTable(sheet, BOOK, reader_options, source)
            if "quantity" in requested and table.has_candidate("quantity"):
                requested |= {"underlying", "multiplier"}
            self._symbols = symbols = _embedded_terms.find_symbols(sheet)
            self._states_exercise = table.has_candidate("exercise")
            for column in (_embedded_terms.find_strikes_with_kinds(table), symbols):
                if column is not None:
                    table = _embedded_terms.add_embedded_terms(table, column, requested)
            self.table = table
            self._select_columns(requested, required)
            if symbols and symbols.first.exercise and not self._states_exercise:
                source.report_note(
                    "by their symbols the options are American, except on European indexes such "
                    "as SPX (or give --set exercise=european)"
                )
            elif symbols and not symbols.first.is_crypto and not table.has_field("exercise"):
                source.report_note(
                    "the options are taken as European (or give --set exercise=american)"
                )
            self._has_scaled_strikes: bool | None = None
            self._is_premium_unit_checked = False
            table.scan_pages(spool)

    def _select_columns(self, requested: Collection[str], required: Collection[str]) -> None:
        table = self.table
        for name in ("kind", "strike", "rate", "dividend_yield", "exercise", "underlying"):
            if name in requested:
                table.select_column(name)
        for name in SIZE_FIELDS:
            if name in requested:
                table.select_column(name)
        if "spot" in requested:
            _selection.select_spot_columns(table)
        quoted = "price" in requested and _selection.select_price_columns(table)
        if "vol" in requested and not quoted:
            _selection.select_vol_column(table)
        dated = "quote_date" in requested or table.has_field(
            "underlying"
        )  # dividends have dates too
        _selection.select_time_columns(table, quoted, dated)

        needed = {*_TERMS, *required}
        if table.reader_options.premium == "underlying" and quoted:
            needed.add("spot")
        if not quoted and not table.has_field("vol") and "price" in requested:
            needed.add("price")
        needed -= {"price"} if quoted else set()
        needed -= {"spot"} if table.has_field("spot_bid") else set()
        optional = [name for name in ("dividend_yield", "exercise") if name in requested]
        table.require_columns([name for name in BOOK if name in needed], optional)
        _selection.check_unread_columns(table)

    def iter_pages(self) -> Iterator[OptionPage]:
        spread_only = ("bid", "ask") if self.table.has_field("price") else ()
        for parsed in self.table.iter_pages(
            ("quote_date", "quote_time", *SIZE_FIELDS, *spread_only)
        ):
            columns = {name: values.numbers for name, values in parsed.values.items()}
            starts = self._get_start_times(parsed)
            lacks_exercise = np.zeros(len(parsed), bool)
            if self._symbols and self._states_exercise:
                lacks_exercise = self.table.get_cells(parsed.raw_page, "exercise").find_blank()
            symbols = _PageSymbols([None], np.zeros(len(parsed), int))
            # Parsing the symbols again is slow, and most files do not need it.
            if self._symbols and (
                self._symbols.first.is_crypto or np.any(starts.timed | lacks_exercise)
            ):
                symbols = _PageSymbols(*self._symbols.parse_page(parsed.raw_page))
            if lacks_exercise.any():
                columns["exercise"][lacks_exercise] = symbols.find_rows("exercise", "american")[
                    lacks_exercise
                ]
            columns["expiry"] = self._compute_expiries(parsed, starts, symbols)
            if "spot_bid" in columns:
                columns["spot"] = (columns["spot_bid"] + columns["spot_ask"]) / 2
            self._discount_forwards(columns, symbols)
            if columns.keys() & {"price", "bid", "last"}:
                self._add_price(parsed, columns)
                if "spot" in columns:
                    self._check_strike_unit(parsed, columns)
                    self._convert_premiums(columns, symbols)
            yield OptionPage(parsed, columns, starts)

    def _report_warning(self, text: str) -> None:
        self.table.source.report_note(text, is_warning=True)

    def _get_start_times(self, parsed: ParsedPage) -> Timestamps:
        """Return `--as-of` for each row, or else the row's quote date."""
        table, calendar = self.table, self.table.reader_options.calendar
        quote_times = Timestamps(*np.full((2, len(parsed)), np.nan))
        if quoted := parsed.values.get("quote_date"):
            clock = parsed.values["quote_time"].numbers if "quote_time" in parsed.values else 0.0
            quote_times = Timestamps(quoted.numbers + np.nan_to_num(clock), quoted.zones)
        column_name = table.get_column_name("quote_date")
        if calendar is None:
            if column_name and parsed.values["expiry"].dated.any():
                table.source.report_note(
                    f"dates count from the column {column_name!r} (or give --as-of)"
                )
            return quote_times
        given = Timestamps.from_constant(calendar.as_of, len(parsed))
        local = quote_times.days + np.nan_to_num(given.zones - quote_times.zones)
        if np.any(np.abs(np.floor(local) - np.floor(given.days)) >= 1):
            self._report_warning(
                f"--as-of is used, though the column {column_name!r} has other days"
            )
        return given

    def _compute_expiries(
        self, parsed: ParsedPage, starts: Timestamps, symbols: _PageSymbols
    ) -> Floats:
        reader_options, values = self.table.reader_options, parsed.values["expiry"]
        if not values.dated.any():
            return values.numbers
        dated = values.dated & ~np.isnan(values.numbers)
        if "quote_date" in parsed.values and reader_options.calendar is None:
            parsed.add_cell_errors("quote_date", dated)
        advice = "give the day to count from with --as-of"
        parsed.reject_rows(dated & np.isnan(starts.days), "expiry", f"is a date: {advice}")

        # Many programs write a plain date as midnight in some zone.
        ends = Timestamps(np.where(dated, values.numbers, np.nan), values.zones.copy())
        plain = dated & ~ends.timed
        if reader_options.expiry_time or reader_options.calendar is None or not starts.zoned.all():
            ends.zones[plain] = np.nan
        if np.any(lacks_start_time := ends.zoned & ~starts.zoned & ~starts.timed & dated):
            ends.days[lacks_start_time], ends.zones[lacks_start_time] = (
                np.floor(ends.days[lacks_start_time]),
                np.nan,
            )
            advice = "give --as-of with a time and a zone"
            self._report_warning(
                f"the quotes have no time of day, so whole days are counted: {advice}"
            )
        if reader_options.expiry_time:
            self._set_time(ends, plain, starts, reader_options.expiry_time)
            self._warn_of_time_mismatch(plain, starts, reader_options.expiry_time)
        else:
            is_settled = self._set_settlement_times(ends, plain, starts, symbols)
            self._warn_of_whole_days(ends, plain & ~is_settled & ~ends.zoned, starts)
        advice = "so --as-of needs a time and a zone too"
        parsed.reject_rows(ends.zoned & ~starts.zoned, "expiry", f"has a time zone, {advice}")
        ends.days[ends.zoned & ~starts.zoned] = np.nan
        years = compute_year_fractions(
            starts, ends, reader_options.day_count, reader_options.calendar
        )
        parsed.reject_rows(years < 0, "expiry", "must be today or later")
        return np.where(values.dated, years, values.numbers)

    def _set_time(self, ends: Timestamps, rows: Mask, starts: Timestamps, clock: time) -> None:
        """Add `clock` to `rows` of `ends`. Its zone applies only where the start has one."""
        ends.days[rows] += to_day_fraction(clock)
        if clock.tzinfo is not None:
            days, indices = np.unique(ends.days[rows & starts.zoned], return_inverse=True)
            zones = [get_utc_offset(datetime.combine(to_datetime(day), clock)) for day in days]
            ends.zones[rows & starts.zoned] = np.array(zones)[indices]

    def _set_settlement_times(
        self, ends: Timestamps, rows: Mask, starts: Timestamps, symbols: _PageSymbols
    ) -> Mask:
        """Give `rows` of `ends` the time of day that their symbols imply, where the start has a
        time too. Return a mask of those rows."""
        # A quote with no zone is in its exchange's local time, but a crypto exchange has none.
        is_crypto, is_settled = symbols.find_rows("is_crypto"), np.zeros_like(rows)
        rows = rows & np.where(is_crypto, starts.zoned, starts.timed)
        for clock in {x.settlement_time for x in symbols.distinct if x and x.settlement_time}:
            own = rows & symbols.find_rows("settlement_time", clock)
            needs_zone = clock.tzinfo is None and np.any(own & starts.zoned)
            self._set_time(
                ends,
                own,
                starts,
                clock.replace(tzinfo=ZoneInfo(US_TIME_ZONE)) if needs_zone else clock,
            )
            is_settled |= own
        if np.any(is_settled & ~starts.zoned):
            self.table.source.report_note(
                "the quotes' times are taken as New York's (or give --expiry-time in their zone)"
            )
        return is_settled

    def _warn_of_time_mismatch(self, rows: Mask, starts: Timestamps, clock: time) -> None:
        if clock.tzinfo is None and np.any(rows & (starts.zones == 0)):
            advice = "for another zone, give it as in '16:00 America/New_York'"
            self._report_warning(f"--expiry-time is read in UTC, as the quotes are: {advice}")
        if np.any(rows & ~np.isnan(starts.days) & ~starts.timed):
            advice = "give --as-of with a time"
            self._report_warning(
                f"--expiry-time is counted from the midnight before the quotes: {advice}"
            )

    def _warn_of_whole_days(self, ends: Timestamps, rows: Mask, starts: Timestamps) -> None:
        """Warn of short expiries that have no time of day, in rows whose start has one."""
        if np.any(rows & starts.timed & (ends.days - starts.days < _SHORT_EXPIRY_DAYS)):
            advice = "give --expiry-time, such as 16:00"
            self._report_warning(
                f"the expiries have no time of day, so whole days are counted: {advice}"
            )

    def _add_price(self, parsed: ParsedPage, columns: dict[str, Floats]) -> None:
        if "last" in columns:
            columns["price"] = columns.pop("last")
        elif "price" not in columns:
            columns["price"] = (columns["bid"] + columns["ask"]) / 2
            parsed.reject_rows(columns["bid"] > columns["ask"], "bid", "is above the ask")

    def _discount_forwards(self, columns: dict[str, Floats], symbols: _PageSymbols) -> None:
        """Deribit's `underlying_price` is each expiry's forward. Replace it by the spot that has
        that forward, with no yield."""
        column_name = self.table.get_column_name("spot")
        rows = symbols.find_rows("is_crypto")
        if tokenize_column_name(column_name) != ["underlying", "price"] or not rows.any():
            return
        self.table.source.report_note(f"the column {column_name!r} is taken as the forward")
        rates = columns.setdefault("rate", np.zeros(len(rows)))
        columns["spot"][rows] *= np.exp(-rates * columns["expiry"])[rows]
        columns.setdefault("dividend_yield", np.zeros(len(rows)))[rows] = 0

    def _check_strike_unit(self, parsed: ParsedPage, columns: dict[str, Floats]) -> None:
        """The first page decides for the whole column."""
        if self.table.reader_options.units.get("strike") == "currency":
            return
        if self._has_scaled_strikes is None:
            self._has_scaled_strikes = _units.are_strikes_scaled(columns)
        if self._has_scaled_strikes:
            problem = f"is in a column that is far above the spot: {_STRIKE_ADVICE}"
            parsed.reject_rows(np.ones(len(parsed), bool), "strike", problem)
        is_far = columns["strike"] > _units.MAX_STRIKE_RATIO * columns["spot"]
        problem = f"is over {_units.MAX_STRIKE_RATIO} times the spot: {_STRIKE_ADVICE}"
        parsed.reject_rows(is_far, "strike", problem)

    def _convert_premiums(self, columns: dict[str, Floats], symbols: _PageSymbols) -> None:
        """Apply --premium, except where the symbol says that the premium is in cash."""
        premium, rows = self.table.reader_options.premium, ~symbols.find_rows("is_in_stablecoin")
        if premium == "underlying":
            for name in columns.keys() & {"price", "bid", "ask"}:
                columns[name] = columns[name] * np.where(rows, columns["spot"], 1)
        elif premium is None and rows.any() and not self._is_premium_unit_checked:
            self._is_premium_unit_checked = True
            is_crypto = bool(symbols.find_rows("is_crypto").any())
            if _units.are_premiums_in_underlying(columns, rows, is_crypto):
                raise ValueError(
                    f"{self.table.source.name}: the prices seem to be in units of the underlying: "
                    "give --premium underlying, or --premium cash if they are not"
                )


def _read_banners(table: ColumnTable) -> ColumnTable:
    """Take the expiries from banner rows, if nothing else gives them."""
    reader_options = table.reader_options
    if "expiry" in reader_options.constants or reader_options.columns.get("expiry"):
        return table
    candidates = table.selector.find_candidates("expiry")
    if any(table.can_parse_most("expiry", index) for index in candidates):
        return table
    column_name = "expiry_in_banner" if candidates else "expiry"
    symbols = _embedded_terms.find_symbols(table.sheet)
    if (sheet := fill_banner_expiries(table.sheet, column_name, symbols)) is None:
        return table
    # A symbol's own expiry is more certain, so then the banners are only dropped.
    chosen = "" if _embedded_terms.find_symbols(sheet) else column_name
    if chosen:
        table.source.report_note("each expiry is the date in the banner above its row")
    reader_options = replace(reader_options, columns={**reader_options.columns, "expiry": chosen})
    return ColumnTable(sheet, BOOK, reader_options, table.source)
