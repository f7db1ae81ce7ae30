"""Finds a table's header, and splits the rows below it into pages of columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from fdprice._files._source import Source
from fdprice._files._tables._cells import Cells, Integers, RowBlock, is_blank
from fdprice._files._tables._delimited import MAX_HEADER_ROWS, read_delimited
from fdprice._files._tables._workbook import Workbook

type Score = Callable[[Sequence[str]], int]
"""Counts the known columns that a row would name, if it were the header."""

_MIN_HEADER_SCORE = 2
# A column's contents are inferred from this many of its first cells.
_SAMPLE_ROWS = 200
# Short rows are padded to the page's width, so a wide table needs pages with few rows.
_MAX_PAGE_CELLS = 1 << 20
_EXCEL_EPOCH = datetime(1899, 12, 30)


@dataclass
class Page:
    lines: Integers
    cells: list[Cells]
    """One entry for each column of the header."""
    extra_columns: list[Cells]
    """The columns beyond the header, up to the last that is not blank."""
    problems: dict[int, str]
    """Error messages, by row."""
    sides: Integers | None = None
    """Where a line holds both a call and a put, each row's side: 0 or 1."""


@dataclass
class Sheet:
    header: list[str]
    origins: list[tuple[str, ...]]
    """Each column's location in the file, for messages: one entry, or one for each side."""
    first: Page
    others: Iterator[Page]
    above: list[list[str]] = field(default_factory=list)
    """The rows before the header."""
    delimiter: str | None = None
    """None for a workbook."""
    epoch: datetime = _EXCEL_EPOCH
    """The origin of serial dates."""

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first cells of each column."""
        return [cells.take(slice(_SAMPLE_ROWS)).to_texts() for cells in self.first.cells]

    def with_columns(
        self, header: list[str], origins: list[tuple[str, ...]], change: Callable[[Page], Page]
    ) -> Sheet:
        first, others = change(self.first), map(change, self.others)
        return replace(self, header=header, origins=origins, first=first, others=others)


class _HeaderMatch(NamedTuple):
    score: int
    top: list[list[str]]
    """The rows up to the header, which is the last."""
    blocks: Iterator[RowBlock]


def _find_header(blocks: Iterator[RowBlock], score: Score) -> _HeaderMatch:
    buffered: list[RowBlock] = []
    top: list[list[str]] = []
    while len(top) < MAX_HEADER_ROWS and (rows := next(blocks, None)) is not None:
        buffered.append(rows)
        top += map(rows.get_row_texts, range(min(len(rows.lines), MAX_HEADER_ROWS - len(top))))
    scores = list(map(score, top))
    if max(scores, default=0) < _MIN_HEADER_SCORE:
        return _HeaderMatch(0, [], blocks)
    count = scores.index(max(scores)) + 1
    if count < len(top) and scores[count] >= _MIN_HEADER_SCORE and _has_no_digits(top[count]):
        count += 1  # the lower row of a header that has two
    skipped = count
    for i, rows in enumerate(buffered):
        buffered[i], skipped = rows.take(slice(skipped, None)), max(skipped - len(rows.lines), 0)
    return _HeaderMatch(max(scores), top[:count], chain(buffered, blocks))


def _has_no_digits(cells: Sequence[str]) -> bool:
    return not any(character.isdigit() for cell in cells for character in cell)


def _choose_sheet(book: Workbook, score: Score, requested: str | None) -> _HeaderMatch:
    """A hidden sheet is read only if it is named."""
    titles = [title for title, visible in book.visible.items() if visible]
    if requested is not None:
        titles = [title for title in book.visible if title.casefold() == requested.casefold()]
        if not titles:
            raise ValueError(f"it has no sheet {requested!r}, only {', '.join(book.visible)}")
    found = {title: _find_header(book.iter_blocks(title), score) for title in titles}
    best = max((match.score for match in found.values()), default=0)
    if not best and requested is None:
        for title in book.visible.keys() - titles:
            if _find_header(book.iter_blocks(title), score).score:
                raise ValueError(f"only the hidden sheet {title!r} fits: name it with --sheet")
    title, *ties = [title for title, match in found.items() if match.score == best] or [""]
    if ties and best:
        raise ValueError(f"the sheets {title!r} and {ties[0]!r} both fit: choose with --sheet")
    return found.get(title, _HeaderMatch(0, [], iter(())))


def open_sheet(source: Source, score: Score, title: str | None, stack: ExitStack) -> Sheet | None:
    """Return None if no header is found. The pages can be read while `stack` is open."""
    if source.kind == "json":
        raise ValueError("it must be a table, in CSV or xlsx, but is JSON")
    delimiter, epoch = None, _EXCEL_EPOCH
    if source.kind == "xlsx":
        book = Workbook(source, stack)
        found, epoch = _choose_sheet(book, score, title), book.epoch
    else:
        delimiter, blocks = read_delimited(source, score)
        found = _find_header(blocks, score)
    if not found.score:
        return None
    *above, raw_header = found.top
    header = [column_name.strip().strip("\ufeff") for column_name in raw_header]
    for index, text in enumerate(above[-1][: len(header)] if above else ()):
        if not header[index] and score([text]):  # in a header of two rows, it is in the upper one
            header[index] = text.strip()
    while not header[-1]:
        header.pop()
    pages = _iter_pages(found.blocks, raw_header, len(header), delimiter)
    empty = Page(np.zeros(0, int), [Cells.from_texts([])] * len(header), [], {})
    origins: list[tuple[str, ...]] = [(f"column {i} ({x})",) for i, x in enumerate(header, 1)]
    return Sheet(header, origins, next(pages, empty), pages, above, delimiter, epoch)


def _iter_pages(
    blocks: Iterator[RowBlock], header: list[str], named_count: int, delimiter: str | None
) -> Iterator[Page]:
    for block in blocks:
        rows = _drop_comment_rows(block, header)
        width = max(int(rows.widths.max(initial=0)), named_count)
        size = _MAX_PAGE_CELLS // width
        for start in range(0, len(rows.lines), size):
            part = rows.take(slice(start, start + size))
            cells = [
                part.get_column(index) for index in range(max(int(part.widths.max()), named_count))
            ]
            problems = {}
            if delimiter is not None and len(cells) > len(header):
                filled = ~np.all([extra.find_blank() for extra in cells[len(header) :]], axis=0)
                problem = (
                    f"column {len(header) + 1}: the row has more cells than the header; "
                    f"put quotation marks around a cell that holds {delimiter!r}"
                )
                problems = dict.fromkeys(np.flatnonzero(filled).tolist(), problem)
                del cells[len(header) :]
            while len(cells) > named_count and cells[-1].find_blank().all():
                cells.pop()
            yield Page(part.lines, cells[:named_count], cells[named_count:], problems)


def _drop_comment_rows(rows: RowBlock, header: list[str]) -> RowBlock:
    """Drop comment lines, which start with #, and repeated headers of concatenated files."""
    repeated = rows.widths == len(header)
    for index, column_name in [pair for pair in enumerate(header) if pair[1]][:3]:
        cells, start = rows.get_column(index), column_name.encode()
        repeated &= (cells.lengths == len(start)) & cells.starts_with_any(start[:1])
    dropped = repeated | rows.get_column(0).starts_with_any(b"#")
    for row in np.flatnonzero(dropped).tolist():
        texts = rows.get_row_texts(row)
        dropped[row] = texts == header or (texts[0].startswith("#") and is_blank(texts[1:]))
    return rows.take(~dropped)
