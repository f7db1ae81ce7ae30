"""Cells stored in one buffer, so that a long file does not cost a Python object per cell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdprice import _core
from fdprice._inputs._checks import Floats

type Mask = NDArray[np.bool_]
type Integers = NDArray[np.integer[Any]]

BLANK = " \t\r\n\xa0\x1a\x00\ufeff\u200b"
_VISIBLE = bytes(range(ord("!"), ord("~") + 1))


class ExactNumber(str):
    """A number from a workbook or a symbol, in which a point is known to be a decimal point."""


def is_blank(texts: Iterable[str]) -> bool:
    return not "".join(texts).strip(BLANK)


@dataclass(frozen=True, slots=True)
class Cells:
    """Cell i is `data[starts[i]:ends[i]]`, in UTF-8. The columns of a page share their `data`."""

    data: bytes
    starts: Integers
    ends: Integers
    exact: Mask
    """A mask of the cells that were given as `ExactNumber`."""

    @classmethod
    def from_packed(cls, data: bytes, ends: Integers) -> Cells:
        """Build from contiguous cells: each starts where the previous one ends."""
        starts = np.zeros_like(ends)
        starts[1:] = ends[:-1]
        return cls(data, starts, ends, np.zeros(len(ends), bool))

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> Cells:
        encoded = [text.encode(errors="backslashreplace") for text in texts]
        lengths = np.fromiter(map(len, encoded), np.int32, len(texts))
        cells = cls.from_packed(b"".join(encoded), np.cumsum(lengths, dtype=np.int32))
        cells.exact[:] = [type(text) is ExactNumber for text in texts]
        return cells

    @classmethod
    def from_constant(cls, text: str, count: int) -> Cells:
        return cls.from_texts([text]).take(np.zeros(count, np.intp))

    @classmethod
    def from_numbers(cls, numbers: Floats, digits: int, missing: str = "") -> Cells:
        return cls.from_packed(*_core.write_numbers(numbers, digits, missing))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> str:
        return self.data[self.starts[row] : self.ends[row]].decode()

    @property
    def lengths(self) -> Integers:
        """In bytes."""
        return self.ends - self.starts

    def to_texts(self) -> list[str]:
        data, spans = self.data, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [data[start:end].decode() for start, end in spans]

    def take(self, rows: Integers | Mask | slice) -> Cells:
        return Cells(self.data, self.starts[rows], self.ends[rows], self.exact[rows])

    def replace_rows(self, rows: Integers | Mask, new: Cells) -> Cells:
        """Return a copy with `new` at `rows`."""
        shared = new.data is self.data
        shift = 0 if shared else len(self.data)
        starts, ends, exact = self.starts.copy(), self.ends.copy(), self.exact.copy()
        starts[rows], ends[rows], exact[rows] = new.starts + shift, new.ends + shift, new.exact
        return Cells(self.data if shared else self.data + new.data, starts, ends, exact)

    def find_distinct(self) -> tuple[list[str], Integers]:
        """Return the distinct texts, and each cell's index among them."""
        first_indices, indices = _core.find_distinct_cells(self)
        return self.take(first_indices).to_texts(), indices

    def parse_numbers(self) -> tuple[Floats, Floats]:
        """Parse plain numbers twice: with a decimal point, and with a decimal comma.

        An invalid number is NaN. The two values differ only for cells such as 1.250.
        """
        return _core.read_numbers(self)

    def contains_any(self, characters: bytes) -> Mask:
        return _core.find_cells_containing(self, characters)

    def starts_with_any(self, characters: bytes) -> Mask:
        first_indices = Cells(
            self.data, self.starts, np.minimum(self.starts + 1, self.ends), self.exact
        )
        return first_indices.contains_any(characters)

    def find_blank(self) -> Mask:
        blank = ~self.contains_any(_VISIBLE)
        candidates = np.flatnonzero(blank & (self.lengths > 0))
        texts, indices = self.take(candidates).find_distinct()
        blank[candidates] = np.array([is_blank(text) for text in texts], bool)[indices]
        return blank


class RowBlock(NamedTuple):
    """Consecutive rows of a file, which may differ in length."""

    lines: Integers
    first_indices: Integers
    """The index in `cells` of each row's first cell."""
    widths: Integers
    cells: Cells

    @classmethod
    def from_packed(cls, lines: Integers, widths: Integers, cells: Cells) -> RowBlock:
        """Build from contiguous rows of at least one cell each, dropping blank rows."""
        rows = cls(lines, np.cumsum(widths) - widths, widths, cells)
        return rows.take(~np.logical_and.reduceat(cells.find_blank(), rows.first_indices))

    def take(self, rows: Mask | slice) -> RowBlock:
        return RowBlock(self.lines[rows], self.first_indices[rows], self.widths[rows], self.cells)

    def get_row_texts(self, row: int) -> list[str]:
        return self.cells.take(
            slice(self.first_indices[row], self.first_indices[row] + self.widths[row])
        ).to_texts()

    def get_column(self, index: int) -> Cells:
        """Return column `index`, with an empty cell for a row that is too short."""
        short = self.widths <= index
        cells = self.cells.take(np.where(short, 0, self.first_indices + index))
        cells.ends[short] = cells.starts[short]
        return cells
