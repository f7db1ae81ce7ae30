"""Selects the columns that give the options' terms, and reports the selection."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from fdprice._files._parsing._numbers import normalize_cell, parse_smallest_values
from fdprice._files._quotes._column_names import WEAK_SYNONYM, tokenize_column_name
from fdprice._files._quotes._column_table import ColumnTable
from fdprice._files._quotes._columns import OTHER_TERMS
from fdprice._files._quotes._values import CellFormat

# A mid or a mark lies between the bid and the ask in all but this fraction of the rows.
_MAX_OUTSIDE_FRACTION = 0.1
# Tokens of column names. `_PRODUCT_TOKENS` mark columns whose cells name a product, and
# `_TRADING_TOKENS` columns that do not affect the terms.
_PRODUCT_TOKENS = frozenset(
    {"type", "product", "style", "kind", "class", "instrument", "structure"}
)
_TRADING_TOKENS = frozenset({"volume", "paid", "entry", "traded"})


class _TimeFormat(IntEnum):
    """How a column represents time, in order of preference."""

    LOCAL_TIME = 0
    DAY = 1
    DURATION = 2
    INSTANT = 3
    """With a time zone. Its day may differ from the day at the exchange."""


def select_time_columns(table: ColumnTable, quoted: bool, needs_quote_date: bool) -> None:
    """Select the columns of the expiry and the quote date, each of which may have several.

    Unless `needs_quote_date`, the quote date is not read when the expiry is a duration.
    """

    def classify_candidates(name: str) -> dict[int, _TimeFormat]:
        return {
            index: _classify_time_column(table, name, index)
            for index in table.selector.find_candidates(name)
        }

    reader_options, ends, starts = (
        table.reader_options,
        classify_candidates("expiry"),
        classify_candidates("quote_date"),
    )
    if "quote_date" not in reader_options.columns:
        starts = {k: x for k, x in starts.items() if not _is_trade_date(table.header[k], x, quoted)}
    given = "quote_date" in reader_options.constants
    can_count = bool(reader_options.calendar or given or starts.keys() - ends.keys())
    instants = all(_TimeFormat.INSTANT in each.values() for each in (starts, ends))
    exact = instants and not (reader_options.calendar or reader_options.expiry_time)

    def rank_format(time_format: _TimeFormat) -> int:
        return -1 if exact and time_format == _TimeFormat.INSTANT else time_format

    def rank_expiry_column(index: int, rank: int) -> tuple[int, ...]:
        unusable = not can_count and ends[index] != _TimeFormat.DURATION
        return rank >= WEAK_SYNONYM, unusable, rank, rank_format(ends[index])

    def rank_quote_date_column(index: int, rank: int) -> tuple[int, ...]:
        """Ties go to the first column, since such columns seldom disagree."""
        return (
            (0, rank >= WEAK_SYNONYM, rank_format(starts[index]), index)
            if index in starts
            else (1,)
        )

    table.select_column("expiry", rank_expiry_column)
    starts.pop(table.indices.get("expiry", -1), None)
    is_duration = ends.get(table.indices.get("expiry", -1)) == _TimeFormat.DURATION
    if is_duration and reader_options.expiry_time:
        column_name = table.get_column_name("expiry")
        table.source.report_note(
            f"--expiry-time is not used, since {column_name!r} holds no dates", True
        )
    if (given or starts) and (needs_quote_date or not is_duration):
        table.select_column("quote_date", rank_quote_date_column)
        by_day = starts.get(table.indices.get("quote_date", -1), _TimeFormat.DAY) == _TimeFormat.DAY
        if by_day and table.has_candidate("quote_time"):
            table.select_column("quote_time", lambda index, rank: (rank, index))


def _is_trade_date(column_name: str, time_format: _TimeFormat, quoted: bool) -> bool:
    """Whether a candidate for the quote date more likely dates a deal, or the last trade."""
    tokens = tokenize_column_name(column_name)
    if tokens[0] == "trade":
        return not quoted or time_format != _TimeFormat.DAY
    return tokens == ["time"] and time_format == _TimeFormat.DAY


def _classify_time_column(table: ColumnTable, name: str, index: int) -> _TimeFormat:
    parsed_cell = next(table.parse_sample(name, index), None)
    if parsed_cell is None or parsed_cell.cell_format < CellFormat.DATE:
        return _TimeFormat.DURATION
    if np.fmin(parsed_cell.first, parsed_cell.second) % 1 == 0:
        return _TimeFormat.DAY if np.isnan(parsed_cell.zone) else _TimeFormat.INSTANT
    return _TimeFormat.LOCAL_TIME if np.isnan(parsed_cell.zone) else _TimeFormat.INSTANT


def select_spot_columns(table: ColumnTable) -> None:
    if (
        not table.select_column("spot")
        and table.has_candidate("spot_bid")
        and table.has_candidate("spot_ask")
    ):
        table.select_column("spot_bid")
        table.select_column("spot_ask")
        table.source.report_note(f"the spot is {_describe_mid(table, 'spot_bid', 'spot_ask')}")


def select_price_columns(table: ColumnTable) -> bool:
    """In order of preference: the user's choice, a price, the bid and ask, the last trade."""
    reader_options = table.reader_options
    named = {
        name for name, text in reader_options.columns.items() if text
    } | reader_options.constants.keys()
    alternatives = [
        x for x in (["price"], ["bid", "ask"], ["last"]) if all(map(table.has_candidate, x))
    ]
    if reader_options.columns.get("price") == "" and "last" not in named:
        alternatives = [names for names in alternatives if names != ["last"]]
    if not alternatives:
        return False
    if alternatives[:2] == [["price"], ["bid", "ask"]] and _is_outside_spread(table):
        alternatives[:2] = alternatives[1::-1]
    best = min(alternatives, key=named.isdisjoint)
    for name in best:
        table.select_column(name)
    spread = ["bid", "ask"]
    if best == ["price"] and all(len(table.selector.find_candidates(name)) == 1 for name in spread):
        for name in spread:
            table.select_column(name)
    if named.isdisjoint(best) and (len(alternatives) > 1 or best != ["price"]):
        used = (
            _describe_mid(table, *best)
            if len(best) > 1
            else f"the column {table.get_column_name(best[0])!r}"
        )
        stale = ", which may be stale" * (best == ["last"])
        table.source.report_note(f"the price is {used}{stale} (or give --column price=HEADING)")
    return True


def _is_outside_spread(table: ColumnTable) -> bool:
    """Whether the price column is often outside the bid and ask, as a last trade would be."""
    indices = [
        min(table.selector.find_candidates(name), default=None) for name in ("bid", "price", "ask")
    ]
    if None in indices:
        return False
    bid, price, ask = (np.array(parse_smallest_values(table.sheet.sample[x or 0])) for x in indices)
    return bool(
        np.sum((ask > 0) & ((price < bid) | (price > ask))) > _MAX_OUTSIDE_FRACTION * len(price)
    )


def _describe_mid(table: ColumnTable, bid: str, ask: str) -> str:
    bid_name, ask_name = table.get_column_name(bid) or bid, table.get_column_name(ask) or ask
    return f"the mid of {bid_name!r} and {ask_name!r}"


def select_vol_column(table: ColumnTable) -> bool:
    """In a chain "Vol" is often the volume, so a column of integers has the lowest priority."""

    def is_count(cells: Sequence[str]) -> bool:
        return all(
            cell.replace(",", "").strip(" -").isdigit() for cell in cells if cell.strip(" -")
        )

    return table.select_column(
        "vol", lambda index, rank: (is_count(table.sheet.sample[index]), rank)
    )


def check_unread_columns(table: ColumnTable) -> None:
    """Warn about an unread column that appears to change the trade's terms."""
    for index, column_name in table.selector.find_unassigned().items():
        cells = set(map(normalize_cell, set(table.sheet.sample[index])))
        if "american" in cells and not table.has_field("exercise"):
            table.selector.raise_for_confirmation("exercise", column_name)
        tokens = set(tokenize_column_name(column_name))
        if tokens & _PRODUCT_TOKENS:
            tokens |= {
                token for cell in cells for token in tokenize_column_name(cell)
            } & OTHER_TERMS
        indicators = {*OTHER_TERMS, *["american"] * (not table.has_field("exercise"))}
        indicators |= set() if table.has_field("underlying") else {"dividend", "dividends"}
        if tokens & indicators and not tokens & _TRADING_TOKENS:
            table.source.report_note(
                f"the column {column_name!r} seems to change the trade, but is not read: each row "
                "is taken as a plain call or put. JSON trades can hold any contract and model",
                True,
            )
