"""Reads text whose cells are delimited by commas, semicolons, tabs or vertical bars."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from fdprice import _core
from fdprice._files._json import MAX_FIELD_LENGTH
from fdprice._files._source import Source
from fdprice._files._tables._cells import BLANK, Cells, RowBlock

MAX_ROW_LENGTH = 1 << 20
"""In characters."""
MAX_COLUMNS = 16_384  # Excel's own limit
MAX_HEADER_ROWS = 50
"""The number of non-empty rows that are searched for the header."""

# In characters: enough rows to fill every thread's SIMD lanes.
_BLOCK = 1 << 20
_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]+")


def read_delimited(
    source: Source, score: Callable[[Sequence[str]], int]
) -> tuple[str, Iterator[RowBlock]]:
    """Return the delimiter that gives some row the best header `score`, and the row blocks."""
    head = source.read(_BLOCK)
    lines = (match[0] for match in _LINE.finditer(head))
    first_lines = list(
        islice((line for line in lines if line.strip(BLANK + _DELIMITERS)), MAX_HEADER_ROWS)
    )
    if not head:
        raise ValueError("it is empty")

    def score_delimiter(delimiter: str) -> int:
        rows = (line[:MAX_FIELD_LENGTH].split(delimiter, MAX_COLUMNS) for line in first_lines)
        return max((score(cells) for cells in rows if len(cells) > 1), default=0)

    delimiter = max(_DELIMITERS, key=score_delimiter)
    has_space_before_quote = any(f'{delimiter} "' in line for line in first_lines)
    return delimiter, _iter_blocks(source, head, delimiter, has_space_before_quote)


def _iter_blocks(
    source: Source, text: str, delimiter: str, has_space_before_quote: bool
) -> Iterator[RowBlock]:
    unused, line = b"", 1
    while text:
        data, text = unused + text.encode(), source.read(_BLOCK)
        joined, ends, widths, lines, used, line = _core.split_rows(
            data, delimiter, has_space_before_quote, not text, line
        )
        if len(lines):
            rows = RowBlock.from_packed(lines, widths, Cells.from_packed(joined, ends))
            check_limits(rows)
            yield rows
        unused = data[used:]
        if len(unused) > MAX_ROW_LENGTH and len(unused.decode()) > MAX_ROW_LENGTH:
            raise ValueError(f"line {line}: a row may have at most {MAX_ROW_LENGTH:,} characters")
    if unused:
        raise ValueError(f"line {line}: a quotation mark is never closed")


def check_limits(rows: RowBlock) -> None:
    sizes = (
        rows.cells.ends[rows.first_indices + rows.widths - 1]
        - rows.cells.starts[rows.first_indices]
    )
    for row in np.flatnonzero((sizes > MAX_FIELD_LENGTH) | (rows.widths > MAX_COLUMNS)):
        lengths = list(map(len, rows.get_row_texts(int(row))))
        for item, size, limit, unit in (
            ("row", sum(lengths) + len(lengths), MAX_ROW_LENGTH, "characters"),
            ("field", max(lengths), MAX_FIELD_LENGTH, "characters"),
            ("row", len(lengths), MAX_COLUMNS, "columns"),
        ):
            if size > limit:
                problem = f"a {item} may have at most {limit:,} {unit}"
                raise ValueError(f"line {rows.lines[row]}: {problem}")
