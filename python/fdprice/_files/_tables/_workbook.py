"""The rows of an xlsx workbook's sheets, as the texts that their cells show."""

import functools
import re
import shutil
import tempfile
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import chain, repeat
from typing import Any

import numpy as np

from fdprice._files._source import Source
from fdprice._files._tables._cells import Cells, ExactNumber, RowBlock, is_blank
from fdprice._files._tables._delimited import MAX_COLUMNS, check_limits

# openpyxl holds all of a workbook but its sheets in memory, at several times this size in bytes.
_MAX_PART_BYTES = 64 << 20
# A block ends at about this many bytes. A cell counts as its characters plus `_CELL_BYTES`.
_BLOCK = 2 << 20
_CELL_BYTES = 16
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')
_UNIT_IN_FORMAT = re.compile(r"d|days?|w|weeks?|months?|y|yrs?|years?|bps?")
# Matches, in a sheet's XML, the start of a formula or the range of a merged cell. No match exceeds
# `_MAX_MARKUP_LENGTH`.
_MARKUP = re.compile(rb"""<(?:\w+:)?(?:(f)[ />]|mergeCell [^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+))""")
_MAX_MARKUP_LENGTH = 256


@contextmanager
def _translate_parser_errors() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # openpyxl propagates any exception of its parsers
        raise ValueError(f"it is not a valid xlsx workbook ({error})") from None


class Workbook:
    """An xlsx workbook, which stays open while `stack` does."""

    def __init__(self, source: Source, stack: ExitStack) -> None:
        try:
            import openpyxl
        except ImportError:
            raise ValueError("reading xlsx needs openpyxl: pip install 'fdprice[xlsx]'") from None
        self._openpyxl: Any = openpyxl
        self._stack = stack
        self._copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source.bytes, self._copy)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        with _translate_parser_errors(), zipfile.ZipFile(self._copy) as archive:
            parts = [x for x in archive.infolist() if x.filename.endswith((".xml", ".rels"))]
        for part in parts:
            if "worksheets/" not in part.filename and part.file_size > _MAX_PART_BYTES:
                limit = _MAX_PART_BYTES >> 20
                raise ValueError(f"its {part.filename} unpacks to over {limit} MB: save it as CSV")
        self._values = self._load_workbook(data_only=True)
        self.epoch: datetime = self._values.epoch
        self.visible = {x.title: x.sheet_state == "visible" for x in self._values.worksheets}
        """Whether each sheet is visible, by its title."""

    def _load_workbook(self, data_only: bool) -> Any:
        with _translate_parser_errors():
            book = self._openpyxl.load_workbook(
                self._copy, read_only=True, data_only=data_only, keep_links=False
            )
        self._stack.callback(book.close)
        return book

    @functools.cached_property
    def _formulas(self) -> Any:
        return self._load_workbook(data_only=False)

    def iter_blocks(self, title: str) -> Iterator[RowBlock]:
        block: dict[int, list[str]] = {}
        size = 0
        for line, texts in self._iter_rows(title):
            block[line] = texts
            size += sum(map(len, texts)) + _CELL_BYTES * len(texts)
            if size > _BLOCK:
                yield _pack_rows(block)
                block, size = {}, 0
        if block:
            yield _pack_rows(block)

    def _iter_rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        with _translate_parser_errors():
            has_formulas, ranges = _scan_markup(self._values[title])
            merged = _MergedCells([self._openpyxl.utils.range_boundaries(x) for x in ranges])
            formulas = _iter_cell_rows(self._formulas[title]) if has_formulas else repeat(())
            rows = zip(_iter_cell_rows(self._values[title]), formulas, strict=False)
            for line, (cells, formula_cell) in enumerate(rows, 1):
                texts = list(
                    map(_format_cell, cells, chain(formula_cell, repeat(None)), strict=False)
                )
                empty = is_blank(texts)
                merged.fill_row(line, texts)
                if not empty:
                    yield line, texts


def _pack_rows(block: dict[int, list[str]]) -> RowBlock:
    widths = np.array([len(texts) for texts in block.values()])
    rows = RowBlock.from_packed(
        np.array([*block]), widths, Cells.from_texts([*chain(*block.values())])
    )
    check_limits(rows)
    return rows


def _iter_cell_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # stored dimensions may be wrong, which would drop rows
    rows: Iterator[Any] = sheet.iter_rows()
    return rows


def _scan_markup(sheet: Any) -> tuple[bool, set[str]]:
    """Return whether `sheet` has formulas, and its merged ranges. Read-only openpyxl gives
    neither."""
    has_formulas, ranges, text = False, set(), b""
    with sheet._get_source() as xml:
        while more := xml.read(_BLOCK):
            text = text[-_MAX_MARKUP_LENGTH:] + more
            for match in _MARKUP.finditer(text):
                has_formulas = has_formulas or bool(match[1])
                if match[2] and match.end() < len(text):
                    ranges.add(match[2].decode())
    return has_formulas, ranges


@functools.lru_cache(256)
def _find_unit(number_format: str) -> str:
    """Return the unit that `number_format` shows as literal text, as in `0 "days"`, or ""."""
    literals = "".join(_LITERAL_IN_FORMAT.findall(number_format.partition(";")[0]))
    text = literals.replace('"', "").replace("\\", "").strip().lower()
    if "%" in number_format:
        return "%"
    return f" {text}" if _UNIT_IN_FORMAT.fullmatch(text) else ""


def _format_cell(cell: Any, formula_cell: Any) -> str:
    """`formula_cell` is `cell` loaded with its formula, which is returned if it has no saved
    value."""
    value = cell.value
    if type(value) in (int, float):
        number_format = cell.number_format or ""
        if "%" in _LITERAL_IN_FORMAT.sub("", number_format):
            return ExactNumber(f"{100 * value:.15g}%")
        return ExactNumber(f"{value}{_find_unit(number_format)}")
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if value is None and formula_cell is not None and formula_cell.data_type == "f":
        formula = formula_cell.value if isinstance(formula_cell.value, str) else "=..."
        if cell.data_type != "str":  # "str" marks a saved result of ""
            return f"=({formula[1:]})"  # unbracketed, ="put" would be parsed as text
    return "" if value is None else str(value)


class _MergedCells:
    """Repeats a merged cell's value down its rows, and if it is a number across its columns too.

    Text merged across columns is a title, and repeating it would duplicate column names.
    """

    def __init__(self, ranges: list[Any]) -> None:
        self._pending: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for left, top, right, bottom in ranges:
            self._pending[top].append((left - 1, min(right, MAX_COLUMNS), bottom))
        self._active: list[tuple[int, int, int, str]] = []

    def fill_row(self, line: int, texts: list[str]) -> None:
        for left, right, bottom in self._pending.pop(line, ()):
            if left < len(texts):
                across = type(texts[left]) is ExactNumber
                self._active.append((left, right if across else left + 1, bottom, texts[left]))
        self._active = [cell_range for cell_range in self._active if cell_range[2] >= line]
        for left, right, _, text in self._active:
            texts += [""] * (right - len(texts))
            texts[left:right] = [text] * (right - left)
