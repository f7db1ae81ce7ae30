"""The underlying and the signed quantity of each row of a book."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdprice._files._parsing._numbers import normalize_cell
from fdprice._files._quotes._column_table import ColumnTable, ParsedPage
from fdprice._files._tables._cells import Cells
from fdprice._inputs._checks import Floats

SIZE_FIELDS = ("quantity", "multiplier")
_LONG_TOKENS = frozenset({"long", "buy", "bought", "b", "l", ""})
_SHORT_TOKENS = frozenset({"short", "sell", "sold", "s"})


class Holdings(NamedTuple):
    """One entry for each row of a page."""

    underlyings: Cells
    quantities: Floats
    """Times the multiplier. NaN in a row of `problems`."""
    problems: dict[int, str]


def read_holdings(parsed: ParsedPage) -> Holdings:
    """`parsed.table` must have the field "quantity". A short row with no sign has a problem."""
    table, page = parsed.table, parsed.raw_page
    quantities, problems = np.ones(len(parsed)), {}
    for name in filter(table.has_field, SIZE_FIELDS):
        quantities *= parsed.values[name].numbers
        for row, problem in parsed.values[name].problems.items():
            problems[row] = parsed.format_problem(row, name, problem)
    for index, column_name in _find_side_columns(table).items():
        texts, indices = page.cells[index].find_distinct()
        is_short = np.array([normalize_cell(text) in _SHORT_TOKENS for text in texts])[indices]
        for row in np.flatnonzero(is_short & (quantities > 0)).tolist():
            problem = f"is positive, but {column_name!r} says short: give signed quantities"
            problems[row] = parsed.format_problem(row, "quantity", problem)
    quantities[list(problems)] = np.nan
    if not table.has_field("underlying"):
        return Holdings(Cells.from_constant("", len(parsed)), quantities, problems)
    return Holdings(table.get_cells(page, "underlying"), quantities, problems)


def _find_side_columns(table: ColumnTable) -> dict[int, str]:
    """The names of the unread columns that hold only words such as "buy" and "sell", by index."""
    tokens = _LONG_TOKENS | _SHORT_TOKENS
    return {
        index: column_name
        for index, column_name in table.selector.find_unassigned().items()
        if tokens.issuperset(map(normalize_cell, set(table.sheet.sample[index])))
    }


def read_label_holdings(labels: Sequence[Mapping[str, str]]) -> Holdings:
    """Reads the labels of JSON trades."""
    quantities, problems = np.ones(len(labels)), {}
    for name, default in zip(SIZE_FIELDS, ("", "1"), strict=True):
        texts = [each.get(name, default) for each in labels]
        numbers = Cells.from_texts(texts).parse_numbers()[0]
        quantities *= numbers
        for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
            problems[row] = f"the label {name!r} must be a number, but is {texts[row]!r}"
    quantities[list(problems)] = np.nan
    underlyings = Cells.from_texts([each.get("underlying", "") for each in labels])
    return Holdings(underlyings, quantities, problems)
