"""Opens the book of a command, and reports the problems of its rows."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from fdprice._cli import _options
from fdprice._cli._messages import Progress
from fdprice._cli._paths import check_outputs
from fdprice._files._quotes._book import Book, BookRequest, TradePage, read_book
from fdprice._files._quotes._dividends import DividendFile
from fdprice._files._quotes._trades import read_trades
from fdprice._files._source import Source, open_source
from fdprice._files._spool import Spool
from fdprice._inputs._checks import InputWarning
from fdprice._workflows._portfolio import BatchPricer

SOME_ROWS_FAILED = 1
UNCONVERGED = "the tolerance was not met: loosen --tol, or raise --max-work"
# Further bad rows are reported only in the output's status column.
_MAX_MESSAGES = 100


class OpenBook(NamedTuple):
    book: Book
    pricer: BatchPricer
    source: Source
    progress: Progress


@contextmanager
def open_book(
    arguments: argparse.Namespace, is_quoted: bool, needs_holdings: bool
) -> Iterator[OpenBook]:
    """Check the flags and make the first pass over the file. The block reads its pages."""
    file = _options.get_input_path(arguments)
    reader_options = _options.parse_reader_options(arguments)
    check_outputs(file, arguments)
    pricer = _options.build_pricer(arguments, reader_options.calendar)
    model = _options.load_model(arguments)
    with Spool[Any]() as spool, Progress() as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the readers have their own checks
        dividends = None
        if arguments.dividends:
            dividends = DividendFile(arguments.dividends, reader_options, progress.report_note)
        request = BookRequest(reader_options, is_quoted, dividends, model, needs_holdings)
        with open_source(file, reader_options.encoding, progress.report_note) as source:
            book = (read_trades if source.kind == "json" else read_book)(source, request, spool)
        progress.total = book.rows
        yield OpenBook(book, pricer, source, progress)
        if dividends:
            dividends.report_unknown_names()


class ProblemReporter:
    """Reports the first rows that have a problem on standard error, and counts them all."""

    def __init__(self, opened: OpenBook) -> None:
        self._opened = opened
        self._message_count = self.failed_count = 0
        self._has_result = False

    def add_page(self, page: TradePage, has_result: bool) -> None:
        problems = (page.holdings.problems if page.holdings else {}) | page.problems
        for row in sorted(problems)[: max(_MAX_MESSAGES - self._message_count, 0)]:
            message = f"line {page.lines[row]}, {problems[row]}"
            self._opened.progress.report_note(self._opened.source.name, message)
        self._message_count += len(problems)
        self.failed_count += len(page.problems)
        self._has_result |= has_result

    def require_result(self) -> None:
        if self.failed_count and not self._has_result:
            raise ValueError(f"{self._opened.source.name}: no row has a result")

    def report_count(self) -> None:
        if self.failed_count:
            rest = "; the status column has the rest" * (self.failed_count > _MAX_MESSAGES)
            count = f"{self.failed_count:,} of {self._opened.book.rows:,}"
            self._opened.source.report_note(f"{count} rows have a problem{rest}")
