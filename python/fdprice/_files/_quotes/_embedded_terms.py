"""Adds columns for the terms that are inside another column's cells: symbols, descriptions, and
strikes such as 19.50C."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdprice._files._parsing._numbers import normalize_cell
from fdprice._files._parsing._symbols import (
    Symbol,
    parse_description,
    parse_strike_with_kind,
    parse_symbol,
)
from fdprice._files._quotes._column_names import tokenize_column_name
from fdprice._files._quotes._column_table import ColumnTable
from fdprice._files._quotes._columns import BOOK
from fdprice._files._tables._cells import Cells, Integers
from fdprice._files._tables._sheet import Page, Sheet

type Parser = Callable[[str], Symbol | None]

_FIELDS = ("underlying", "kind", "strike", "expiry", "exercise")
_MAX_SHOWN_LENGTH = 60


class SymbolColumn(NamedTuple):
    column_index: int
    parse: Parser
    first: Symbol

    def parse_page(self, page: Page) -> tuple[list[Symbol | None], Integers]:
        """Return the distinct symbols, and each row's index among them."""
        texts, indices = page.cells[self.column_index].find_distinct()
        return list(map(self.parse, texts)), indices


def find_symbols(sheet: Sheet) -> SymbolColumn | None:
    """Return the first column that is mostly option symbols, or else mostly descriptions."""
    indices = range(len(sheet.header))
    return _find_column(sheet, indices, parse_symbol) or _find_column(
        sheet, indices, parse_description
    )


def find_strikes_with_kinds(table: ColumnTable) -> SymbolColumn | None:
    indices = list(table.selector.find_candidates("strike"))
    return _find_column(table.sheet, indices, parse_strike_with_kind)


def _find_column(sheet: Sheet, indices: Sequence[int], parse: Parser) -> SymbolColumn | None:
    for index in indices:
        filled = [cell for cell in sheet.sample[index] if cell.strip()]
        symbols = list(filter(None, map(parse, filled)))
        if 2 * len(symbols) > len(filled):
            return SymbolColumn(index, parse, symbols[0])
    return None


def add_embedded_terms(
    table: ColumnTable, column: SymbolColumn, needed: Collection[str]
) -> ColumnTable:
    """Add a column for each of the `needed` terms that only `column` gives. A row whose symbol has
    an adjusted root gets a problem."""
    sheet, index = table.sheet, column.column_index

    def is_offered(name: str) -> bool:
        return name in table.reader_options.constants or bool(
            table.selector.find_candidates(name).keys() - {index}
        )

    names = [x for x in _FIELDS if x in needed and getattr(column.first, x) and not is_offered(x)]
    if "exercise" in names:
        _check_no_exercise_column(table)

    def expand_symbols(page: Page) -> Page:
        symbols, indices = column.parse_page(page)
        added = [
            Cells.from_texts([getattr(x, name, "") for x in symbols]).take(indices)
            for name in names
        ]
        faults = [_describe_fault(symbol, is_needed=bool(names)) for symbol in symbols]
        problems = dict(page.problems)
        for row in np.flatnonzero(np.array(list(map(bool, faults)), bool)[indices]).tolist():
            origins = sheet.origins[index]
            location = origins[0 if page.sides is None else page.sides[row] % len(origins)]
            text = page.cells[index][row][:_MAX_SHOWN_LENGTH]
            problems.setdefault(row, f"{location}: {text!r} {faults[indices[row]]}")
        return replace(page, cells=page.cells + added, problems=problems)

    taken = {" ".join(tokenize_column_name(column_name)) for column_name in sheet.header}
    added_names = {name: f"{name}_in_symbol" if name in taken else name for name in names}
    origins = [tuple(f"the {name} in {x}" for x in sheet.origins[index]) for name in names]
    extended = sheet.with_columns(
        [*sheet.header, *added_names.values()], sheet.origins + origins, expand_symbols
    )
    reader_options = replace(
        table.reader_options, columns={**table.reader_options.columns, **added_names}
    )
    return ColumnTable(extended, BOOK, reader_options, table.source)


def _describe_fault(symbol: Symbol | None, *, is_needed: bool) -> str:
    if symbol is None:
        return "is no option's symbol" * is_needed
    if symbol.is_adjusted:
        return (
            f"has the adjusted root {symbol.underlying}, whose deliverable is not the standard "
            "100 shares"
        )
    return ""


def _check_no_exercise_column(table: ColumnTable) -> None:
    """Raise if a column of an unknown name seems to state the style, which symbols only imply."""
    table.selector.check_missing("exercise", required=False)
    for column_name, cells in zip(table.sheet.header, table.sheet.sample, strict=True):
        if not set(map(normalize_cell, set(cells))).isdisjoint(BOOK["exercise"].choices):
            table.selector.raise_for_confirmation("exercise", column_name)
