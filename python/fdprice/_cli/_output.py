"""Writes results as CSV, JSON or a table, to standard output or atomically to a file."""

import io
import json
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import numpy as np

from fdprice import _core
from fdprice._files._atomic import write_atomically
from fdprice._files._tables._cells import Cells, Mask
from fdprice._inputs._checks import Floats

# Matches text that a spreadsheet would evaluate as a formula. Signed numbers are harmless, and are
# not escaped.
_FORMULA = re.compile(r"[\t\r]|\s*[-+=@\uff0b\uff0d\uff1d\uff20]")
_SIGNED_NUMBER = re.compile(r" *[-+][\d.,' \xa0]*(?:[eE][-+]?\d+)? ?%? *")
_CONTROLS = bytes(range(ord(" ")))
_FORMULA_STARTS = _CONTROLS + b" -+=@" + bytes(range(128, 256))
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_DIGITS = 12
_MAX_PADDING = 40


def _rewrite_cells(cells: Cells, rows: Mask, rewrite: Callable[[str], str]) -> Cells:
    if not rows.any():
        return cells
    texts, indices = cells.take(rows).find_distinct()
    return cells.replace_rows(rows, Cells.from_texts(list(map(rewrite, texts))).take(indices))


def _escape_for_csv(cells: Cells) -> Cells:
    """Quote cells for CSV, and prefix formulas with an apostrophe so that they stay text."""

    def escape_text(text: str) -> str:
        if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text

    may_be_formula = cells.starts_with_any(_FORMULA_STARTS)
    may_be_formula[may_be_formula] = np.isnan(cells.take(may_be_formula).parse_numbers()[0])
    return _rewrite_cells(cells, may_be_formula | cells.contains_any(b'",\r\n'), escape_text)


class Writer(ABC):
    """A row is the cells that pass through, then the results, then the status."""

    def __init__(self, stream: TextIO, header: Sequence[str]) -> None:
        self._stream, self._header = stream, header
        self._started = False

    @abstractmethod
    def write(self, cells: Sequence[Cells], results: Sequence[Floats], status: Cells) -> None:
        """Each of `cells` and of `results` is a column."""

    def finish(self) -> None:
        if not self._started:
            self.write([], [], Cells.from_texts([]))


class CsvWriter(Writer):
    def write(self, cells: Sequence[Cells], results: Sequence[Floats], status: Cells) -> None:
        if not self._started:
            self._stream.write(
                ",".join(_escape_for_csv(Cells.from_texts(self._header)).to_texts()) + "\n"
            )
        self._started = True
        numbers = (Cells.from_numbers(column, _DIGITS) for column in results)
        columns = [*map(_escape_for_csv, cells), *numbers, _escape_for_csv(status)]
        self._stream.write(_core.join_cells([*columns], [*"," * (len(columns) - 1), "\n"]).decode())


class JsonWriter(Writer):
    def write(self, cells: Sequence[Cells], results: Sequence[Floats], status: Cells) -> None:
        def escape_column(column: Cells) -> Cells:
            return _rewrite_cells(
                column, column.contains_any(_CONTROLS + b'"\\'), lambda x: quote(x)[1:-1]
            )

        quote = json.JSONEncoder(ensure_ascii=False).encode
        numbers = (Cells.from_numbers(column, _DIGITS, "null") for column in results)
        columns = [*map(escape_column, cells), *numbers, escape_column(status)]
        marks = ['"'] * len(cells) + [""] * len(results) + ['"']
        keys = [
            f"{quote(x)}: {mark}"
            for x, mark in zip(_make_unique_keys(self._header), marks, strict=True)
        ]
        after = [f"{mark}, {key}" for mark, key in zip(marks, keys[1:], strict=False)]
        opening = Cells.from_constant(",\n  {" + keys[0], len(status))
        text = _core.join_cells([opening, *columns], ["", *after, '"}']).decode()
        self._stream.write(text if self._started else "[" + text[1:])
        self._started = True

    def finish(self) -> None:
        self._stream.write("\n]\n" if self._started else "[]\n")


def _make_unique_keys(names: Sequence[str]) -> list[str]:
    """Append the column number to each repeated name, since JSON keys must be unique."""
    taken: dict[str, None] = {}
    for index, name in enumerate(names, 1):
        while name in taken:
            name += f"_{index}"
        taken[name] = None
    return list(taken)


class TableWriter(Writer):
    """The first page determines the column widths."""

    def write(self, cells: Sequence[Cells], results: Sequence[Floats], status: Cells) -> None:
        columns = [*cells, *(Cells.from_numbers(column, 7) for column in results)]
        brief = [text if text == "ok" else "see message" for text in status.to_texts()]
        rows = [] if self._started else [self._header]
        rows += zip(*(column.to_texts() for column in columns), brief, strict=True)
        shown = [[_UNPRINTABLE.sub(" ", cell).strip() for cell in row] for row in rows]
        if not self._started:
            longest = (max(map(len, column)) for column in zip(*shown, strict=True))
            self._widths = [min(length, _MAX_PADDING) for length in longest]
        self._started = True
        for row in shown:
            print("  ".join(map(str.rjust, row, self._widths, strict=True)), file=self._stream)


def choose_writer(output_format: str | None, path: str | None) -> type[Writer]:
    if path in (None, "-"):
        output_format = output_format or ("table" if sys.stdout.isatty() else "csv")
    elif path and path.lower().endswith((".xlsx", ".xls")):
        raise ValueError(f"-o {path}: the output is CSV or JSON, so name it .csv or .json")
    elif path:
        output_format = output_format or ("json" if path.lower().endswith(".json") else "csv")
    return {"json": JsonWriter, "table": TableWriter}.get(output_format or "", CsvWriter)


@contextmanager
def open_output(path: str | None) -> Iterator[TextIO]:
    """A file is replaced atomically at the end of the block, and is unchanged on an error."""
    if path is None or path == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace", newline="")
        yield sys.stdout
        sys.stdout.flush()
    else:
        with write_atomically(path) as binary:
            stream = io.TextIOWrapper(binary, "utf-8", "backslashreplace", "", write_through=True)
            yield stream
            stream.detach()  # `write_atomically` closes `binary`
