"""A sheet whose columns are assigned to the fields of a schema, parsed into pages of values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from fdprice._files._quotes._column_names import (
    EXACT_NAME,
    WEAK_SYNONYM,
    ColumnMatcher,
    ColumnSelector,
)
from fdprice._files._quotes._columns import Schema
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._quotes._sides import strip_side_marker
from fdprice._files._quotes._values import (
    ColumnReader,
    ColumnValues,
    FileContext,
    FormatCounts,
    ParsedCell,
    ParsedColumn,
)
from fdprice._files._source import Source
from fdprice._files._spool import Spool
from fdprice._files._tables._cells import Cells, Mask
from fdprice._files._tables._sheet import Page, Sheet, open_sheet

_MAX_SHOWN_LENGTH = 40
# These name no field, but a column that may hold all of an option's terms.
_TERMS_COLUMN_NAMES = ("description", "contract", "instrument")


def find_sheet(
    source: Source, matcher: ColumnMatcher, title: str | None, stack: ExitStack
) -> Sheet:
    def score_header(cells: Sequence[str]) -> int:
        texts = {x for x in cells if matcher.chosen or not x.lstrip()[:1].isdigit()}
        matches = (
            matcher.match_fields(cell) or matcher.match_fields(strip_side_marker(cell))
            for cell in texts
        )
        fields = {min(ranks, key=ranks.__getitem__) for ranks in matches if ranks}
        return len(fields) + any(x.strip().casefold() in _TERMS_COLUMN_NAMES for x in texts)

    sheet = open_sheet(source, score_header, title, stack)
    if sheet is None:
        names = ", ".join(list(matcher.schema)[:6])
        raise ValueError(f"found no header: expected a row that names columns such as {names}")
    return sheet


class ColumnTable:
    """Call `select_column` and `require_columns`, then `scan_pages` (the first pass), then
    `iter_pages` (the second)."""

    def __init__(
        self, sheet: Sheet, schema: Schema, reader_options: ReaderOptions, source: Source
    ) -> None:
        self.sheet, self.reader_options, self.source, self._schema = (
            sheet,
            reader_options,
            source,
            schema,
        )
        self.selector = ColumnSelector(
            ColumnMatcher(schema, reader_options.columns), sheet, self._can_parse
        )
        self.indices = self.selector.indices
        self.constants: dict[str, str] = {}
        self._readers: dict[str, ColumnReader] = {}
        self._extra_column_count = self.rows = 0

    @property
    def header(self) -> list[str]:
        return self.sheet.header + [""] * self._extra_column_count

    def _build_reader(self, name: str, column_name: str) -> ColumnReader:
        return ColumnReader(
            name, self._schema[name], column_name, self.reader_options, self.sheet.epoch
        )

    def parse_sample(self, name: str, index: int) -> Iterator[ParsedCell]:
        """Parse the sample of column `index` as the field `name`, skipping invalid cells."""
        reader = self._build_reader(name, self.sheet.header[index])
        outcomes = (
            reader.parse_cell(x) for x in dict.fromkeys(self.sheet.sample[index]) if x.strip()
        )
        return (outcome for outcome in outcomes if not isinstance(outcome, str))

    def _can_parse(self, name: str, index: int) -> bool:
        if self._schema[name].value_type == "name" or not len(self.sheet.first.lines):
            return True
        return next(self.parse_sample(name, index), None) is not None

    def can_parse_most(self, name: str, index: int) -> bool:
        """Whether most of the sample of column `index` is valid as the field `name`."""
        reader, cells = self._build_reader(name, self.sheet.header[index]), self.sheet.sample[index]
        return 2 * sum(not isinstance(reader.parse_cell(x), str) for x in cells) >= len(cells)

    def has_candidate(self, name: str) -> bool:
        return name in self.reader_options.constants or bool(self.selector.find_candidates(name))

    def has_field(self, name: str) -> bool:
        return name in self.indices or name in self.constants

    def select_column(
        self, name: str, sort_key: Callable[[int, int], Any] = lambda _, rank: rank
    ) -> bool:
        """Select the constant or the column for `name`. See `ColumnSelector.select_column`."""
        if name not in self.reader_options.constants:
            return self.selector.select_column(name, sort_key)
        self.constants[name] = self.reader_options.constants[name]
        for index, rank in self.selector.find_candidates(name).items():
            column_name = self.sheet.header[index]
            if rank == EXACT_NAME:
                advice = f"to ignore that, add --column {name}="
                raise ValueError(f"--set {name} clashes with the column {column_name!r}: {advice}")
            if rank != WEAK_SYNONYM:
                self.source.report_note(f"--set {name} is used, and not the column {column_name!r}")
        return True

    def require_columns(self, required: Collection[str], optional: Collection[str] = ()) -> None:
        for name in (*required, *optional):
            if not self.has_field(name):
                self.selector.check_missing(name, name in required)

    def get_column_name(self, name: str) -> str:
        return self.sheet.header[self.indices[name]] if name in self.indices else ""

    def get_cells(self, page: Page, name: str) -> Cells:
        if name in self.constants:
            return Cells.from_constant(self.constants[name], len(page.lines))
        return page.cells[self.indices[name]]

    def scan_pages(self, spool: Spool[Any]) -> None:
        self._spool = spool
        for name, column in self._schema.items():
            if self.has_field(name) and column.value_type != "name":
                self._readers[name] = self._build_reader(name, self.get_column_name(name))
        for page in chain([self.sheet.first], self.sheet.others):
            parsed_columns = {
                k: x.scan_cells(self.get_cells(page, k)) for k, x in self._readers.items()
            }
            if len(page.lines):
                spool.add_page((page, parsed_columns))
            self.rows += len(page.lines)
            self._extra_column_count = max(self._extra_column_count, len(page.extra_columns))

    def iter_pages(self, lenient: Collection[str] = ()) -> Iterator[ParsedPage]:
        """An invalid cell is a problem for its row, unless its field is in `lenient`."""
        readers = self._readers.values()
        format_counts = FormatCounts()
        for reader in readers:
            format_counts.separators += reader.format_counts.separators
            format_counts.orders += reader.format_counts.orders
        percents = {reader.name: reader.column_name for reader in readers if reader.is_in_percent}
        context = FileContext(
            format_counts, self.sheet.delimiter == ",", percents, self.source.report_note
        )
        page: Page
        parsed_columns: dict[str, ParsedColumn]
        for page, parsed_columns in self._spool:
            missing = self._extra_column_count - len(page.extra_columns)
            page.extra_columns += [Cells.from_constant("", len(page.lines))] * missing
            values = {x.name: x.resolve_values(parsed_columns[x.name], context) for x in readers}
            parsed = ParsedPage(self, page, values, {})
            for name in values:
                if name not in lenient:
                    parsed.add_cell_errors(name)
            parsed.problems |= page.problems
            yield parsed


@dataclass
class ParsedPage:
    table: ColumnTable
    raw_page: Page
    values: dict[str, ColumnValues]
    problems: dict[int, str]
    """Error messages, by row."""

    def __len__(self) -> int:
        return len(self.raw_page.lines)

    def format_problem(self, row: int, name: str, problem: str) -> str:
        location = f"--set {name}"
        if name in self.table.indices:
            origins = self.table.sheet.origins[self.table.indices[name]]
            location = origins[
                0 if self.raw_page.sides is None else self.raw_page.sides[row] % len(origins)
            ]
        text = self.table.constants.get(name)
        text = (self.table.get_cells(self.raw_page, name)[row] if text is None else text).strip()
        shown = text if len(text) <= _MAX_SHOWN_LENGTH else text[:_MAX_SHOWN_LENGTH] + "..."
        return f"{location}: {f'{shown!r}' if text else 'the cell'} {problem}"

    def add_cell_errors(self, name: str, rows: Mask | None = None) -> None:
        """Append the errors in the cells of the field `name` to their rows' problems."""
        for row, problem in self.values[name].problems.items():
            if rows is None or rows[row]:
                before = self.problems[row] + "; " if row in self.problems else ""
                self.problems[row] = before + self.format_problem(row, name, problem)

    def reject_rows(self, rows: Mask, name: str, problem: str) -> None:
        """Record `problem` for those of `rows` that have no problem yet."""
        for row in np.flatnonzero(rows).tolist():
            if row not in self.problems:
                self.problems[row] = self.format_problem(row, name, problem)
