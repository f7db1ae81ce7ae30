"""Named columns that print as aligned text, render as HTML and convert to pandas."""

import html
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice._inputs._exports import set_public_module
from fdprice._results._extras import import_extra

MAX_PRINTED_ROWS = 20
_NOTE_WIDTH = 88
_ELLIPSIS = "..."


def _format_cell(entry: Any, spec: str) -> str:
    if isinstance(entry, float) and math.isnan(entry):
        return "-"
    text = format(entry, spec) if isinstance(entry, float) else str(entry)
    return text.lstrip("-") if isinstance(entry, float) and float(text) == 0 else text


def _choose_format(numbers: Sequence[float]) -> str:
    """A format with seven significant digits for the largest of `numbers`, for alignment."""
    largest = max((abs(number) for number in numbers if math.isfinite(number)), default=0) or 1
    return f".{max(6 - math.floor(math.log10(largest)), 0)}f" if 1e-3 <= largest < 1e12 else ".3e"


@set_public_module
class Table:
    """Columns of equal length. `table["name"]` is one of them, as an array. NaN prints as a dash.

    Args:
        columns: The values of each column, by its name, in any units.
        title: Printed above.
        note: Printed below.
        formats: A format, such as ".2e", for any column of floats, by its name.
        most_rows: The maximum number of rows to print. A longer table prints its head and tail.
        index: Labels the rows of `to_pandas()`.
    """

    _index: Any = None

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        *,
        title: str = "",
        note: str = "",
        formats: Mapping[str, str] | None = None,
        most_rows: int | None = None,
        index: Any = None,
    ) -> None:
        self.columns = {name: np.asarray(column) for name, column in columns.items()}
        shapes = {column.shape for column in self.columns.values()}
        if len(shapes) != 1 or len(min(shapes)) != 1:
            raise ValueError(f"columns must be lists of one length, but have shapes {shapes}")
        self.title = title
        self.note = note
        self._formats = dict(formats or {})
        self._most_rows = most_rows
        self._index = index

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.columns:
            raise KeyError(f"{name!r} is not one of the columns {list(self.columns)}")
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        """The names of the columns, as for a DataFrame."""
        return iter(self.columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def to_pandas(self) -> Any:
        """A DataFrame with the same columns."""
        return import_extra("pandas", "pandas").DataFrame(self.columns, index=self._index)

    def _format_column(self, name: str) -> list[str]:
        column = self.columns[name]
        half = self._most_rows // 2 if self._most_rows and len(self) > self._most_rows else 0
        entries = (np.concatenate([column[:half], column[-half:]]) if half else column).tolist()
        spec = self._formats.get(name) or _choose_format([x for x in entries if type(x) is float])
        cells = [_format_cell(entry, spec) for entry in entries]
        return [*cells[:half], _ELLIPSIS, *cells[half:]] if half else cells

    def __repr__(self) -> str:
        padded = []
        for name, column in self.columns.items():
            cells = self._format_column(name)
            width = max(map(len, [name, *cells]))
            pad = str.ljust if column.dtype.kind == "U" else str.rjust
            padded.append([pad(cell, width) for cell in (name, "-" * width, *cells)])
        rows = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        notes = [textwrap.fill(line, _NOTE_WIDTH) for line in self.note.splitlines()]
        return "\n".join(filter(None, [self.title, *rows, *notes]))

    def _repr_html_(self) -> str:
        def format_row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(x)}</{tag}>" for x in cells) + "</tr>"

        rows = zip(*map(self._format_column, self.columns), strict=True)
        body = "".join(format_row("td", cells) for cells in rows)
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        notes = "".join(f"<p>{html.escape(line)}</p>" for line in self.note.splitlines())
        head = format_row("th", list(self.columns))
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>{notes}"
