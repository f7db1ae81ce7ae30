"""`read_quotes`: the Python reader of books and chains."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import time
from typing import IO, Any

import numpy as np

from fdprice._files._quotes._columns import BOOK
from fdprice._files._quotes._options import OptionPage, OptionTable
from fdprice._files._quotes._reader_options import ReaderOptions, check_reader_options
from fdprice._files._source import Listener, open_source
from fdprice._files._spool import Spool
from fdprice._inputs import _checks
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._results._table import MAX_PRINTED_ROWS, Table

_MARKET = ("spot", "rate", "dividend_yield", "price", "vol")
_FIELDS = ("kind", "strike", "expiry", "exercise", *_MARKET, "bid", "ask")


def read_quotes(
    file: str | os.PathLike[str] | IO[bytes],
    *,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
    expiry_time: str | time | None = None,
    premium: str | None = None,
    set: Mapping[str, object] | None = None,
    column: Mapping[str, str | None] | None = None,
    percent: str | Iterable[str] = (),
    fraction: str | Iterable[str] = (),
    expiry_unit: str | None = None,
    strike_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    calls: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a chain or a book of calls and puts, in CSV or xlsx, as the command line does.

    The table has a row for each option, with `kind`, `strike`, `expiry` in years and `exercise`.
    It has `price` (the mid, given a bid and an ask), or else `vol`. Where the file gives them it
    has `spot`, `rate`, `dividend_yield`, `bid` and `ask`, with rates as fractions. Then come the
    file's other columns as text, the `line` of each row, and its `status`: "ok", or what is wrong.
    A bad row's price or volatility is NaN. The table's `note` says what was assumed, and anything
    doubtful also draws an `InputWarning`.

    Each keyword corresponds to the flag of the same name, which is the name that messages use.

    Args:
        file: A path, or a file that is open in binary mode.
        as_of: The date or timestamp that dates count from. None takes each row's quote date.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        expiry_time: The time of day at which options expire, such as "16:00". It may have a zone.
        premium: What prices are in: "cash", or units of the "underlying".
        set: A value for each column that the file lacks, such as `{"rate": "4%"}`.
        column: The column name for each ambiguous field, or None to leave the field unread.
        percent: The names of the columns in which 25 means 25%.
        fraction: The names of the columns in which 4 means 400%.
        expiry_unit: Of an expiry that is a bare number: "years" or "days".
        strike_unit: "currency", "cents" or "thousandths", in which 250 is written 250000.
        date_order: Of a date such as 03/04/2027: "dmy", "mdy" or "ymd".
        decimal: The decimal mark in 1,250 or 1.250: "point" or "comma".
        calls: Where calls and puts are side by side, whether the calls are "left" or "right".
        encoding: Of a text file, such as "cp1251".
        sheet: The title of the sheet to read, in a workbook.
    """
    reader_options = check_reader_options(locals())
    notes: list[str] = []
    warning_messages: list[str] = []

    def record_note(source: str, text: str, is_warning: bool) -> None:
        notes.append(text)
        if is_warning:
            warning_messages.append(f"{source}: {text}")

    table = read_quote_table(file, reader_options, record_note)
    if len(bad := np.flatnonzero(table["status"] != "ok")):
        first = f"line {table['line'][bad[0]]}, {table['status'][bad[0]]}"
        warning_messages.append(
            f"{len(bad):,} of {len(table):,} rows have a problem. First, {first}"
        )
    for message in warning_messages:
        _checks.emit_input_warning(message)
    table.note = "\n".join(notes)
    return table


def read_quote_table(
    file: str | os.PathLike[str] | IO[bytes], reader_options: ReaderOptions, listener: Listener
) -> Table:
    """Implement `read_quotes` for validated options. Notes go to `listener`, not to warnings."""
    with Spool[Any]() as spool:
        with open_source(file, reader_options.encoding, listener) as source:
            options = OptionTable(source, reader_options, spool, (), _MARKET)
        parts = defaultdict(list)
        for page in options.iter_pages():
            for name, values in _build_columns(page).items():
                parts[name].append(values)
    if not parts:
        raise ValueError(f"{source.name}: it has no rows below its header")
    return Table({name: np.concatenate(x) for name, x in parts.items()}, most_rows=MAX_PRINTED_ROWS)


def _build_columns(options: OptionPage) -> dict[str, Any]:
    parsed, table = options.parsed, options.parsed.table
    numbers = {"exercise": np.zeros(len(parsed)), **options.columns}
    numbers["price" if "price" in numbers else "vol"][list(parsed.problems)] = np.nan
    columns: dict[str, Any] = {}
    for name in _FIELDS:
        if choices := BOOK[name].choices:
            columns[name] = np.array([*choices, ""])[
                np.nan_to_num(numbers[name], nan=-1).astype(int)
            ]
        elif name in numbers:
            columns[name] = numbers[name]
    # Also keep the expiry's original text, for grouping.
    used = {index for name, index in table.indices.items() if name in columns and name != "expiry"}
    for index, column_name in enumerate(table.sheet.header):
        if column_name and index not in used:
            while column_name in (*columns, *_FIELDS, "line", "status"):
                column_name = f"file_{column_name}"
            texts, indices = parsed.raw_page.cells[index].find_distinct()
            columns[column_name] = np.array([text.strip() for text in texts], dtype=object)[indices]
    status = np.full(len(parsed), "ok", dtype=object)
    status[list(parsed.problems)] = list(parsed.problems.values())
    return {**columns, "line": parsed.raw_page.lines, "status": status}
