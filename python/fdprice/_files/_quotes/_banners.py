"""Reads a chain whose expiries are in banner rows, one above each block of strikes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdprice._files._parsing._dates import split_off_date
from fdprice._files._quotes._column_names import tokenize_column_name
from fdprice._files._quotes._embedded_terms import SymbolColumn
from fdprice._files._tables._cells import Cells
from fdprice._files._tables._sheet import Page, Sheet

# A banner may be repeated over the puts, or be split at the comma in its date.
_MAX_BANNER_CELLS = 2
_MAX_BANNER_LENGTH = 200


def fill_banner_expiries(
    sheet: Sheet, column_name: str, symbols: SymbolColumn | None
) -> Sheet | None:
    """Return `sheet` without its banners, and with their dates in a new column. None if there are
    no banners. A row that has one of `symbols` is no banner."""
    title = sheet.above[-1] if sheet.above else []
    names_expiry = any(x.startswith("exp") for x in tokenize_column_name(" ".join(title)))
    # The first banner may be above the header. Alone, a date there is more likely the quotes' own.
    if not (_find_banners(sheet.first, symbols) or (names_expiry and _find_date(title))):
        return None
    current = _find_date(title)

    def fill_page(page: Page) -> Page:
        nonlocal current
        banners = _find_banners(page, symbols)
        dates = [current, *banners.values()]
        current = dates[-1]
        rows = np.setdiff1d(np.arange(len(page.lines)), list(banners))
        expiries = Cells.from_texts(dates).take(np.searchsorted(list(banners), rows))
        problems = {
            int(np.searchsorted(rows, row)): problem
            for row, problem in page.problems.items()
            if row not in banners
        }
        return replace(
            page,
            lines=page.lines[rows],
            cells=[*(cells.take(rows) for cells in page.cells), expiries],
            extra_columns=[cells.take(rows) for cells in page.extra_columns],
            problems=problems,
        )

    origins = [*sheet.origins, ("the date in the banner above",)]
    return sheet.with_columns([*sheet.header, column_name], origins, fill_page)


def _find_banners(page: Page, symbols: SymbolColumn | None) -> dict[int, str]:
    """Return the date of each banner, by row."""
    filled_counts = np.sum([~cells.find_blank() for cells in page.cells], axis=0)
    sparse_rows = np.flatnonzero(filled_counts <= _MAX_BANNER_CELLS).tolist()
    if symbols is not None:
        cells = page.cells[symbols.column_index]
        sparse_rows = [row for row in sparse_rows if symbols.parse(cells[row]) is None]
    dates = {row: _find_date([cells[row] for cells in page.cells]) for row in sparse_rows}
    return {row: text for row, text in dates.items() if text}


def _find_date(cells: Sequence[str]) -> str:
    """Return the text of the first date in `cells`, or an empty string."""
    found = split_off_date(" ".join(" ".join(cells).split())[:_MAX_BANNER_LENGTH])
    return found[0] if found else ""
