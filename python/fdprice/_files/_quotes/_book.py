"""Pages of trades, the input of the commands, and their construction from a table of options."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdprice._files._quotes._columns import BOOK
from fdprice._files._quotes._dividends import DividendFile
from fdprice._files._quotes._holdings import Holdings, read_holdings
from fdprice._files._quotes._options import OptionPage, OptionTable
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._source import Source
from fdprice._files._spool import Spool
from fdprice._files._tables._cells import Cells, Integers
from fdprice._inputs._batch import Batch, Rows
from fdprice._inputs._checks import KINDS, Floats
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._dividends import Dividend
from fdprice.protocol import Model


class BookRequest(NamedTuple):
    """What a command requires from a file."""

    reader_options: ReaderOptions
    quoted: bool
    """Whether the trades have prices in place of volatilities."""
    dividends: DividendFile | None = None
    model: Model | None = None
    """Applies to every trade, instead of the file's market data."""
    needs_holdings: bool = False
    """Whether the rows must have quantities. Otherwise those of unquoted trades are optional."""


class TradePage(NamedTuple):
    """One page of a book."""

    lines: Sequence[int] | Integers
    cells: Sequence[Cells]
    """The columns that are copied to the output."""
    batches: list[Batch]
    """Together they hold every row that has no problem."""
    quotes: Floats
    problems: dict[int, str]
    describe_quote_problem: Callable[[int, str], str]
    """Formats the message for a problem with a row's quote."""
    holdings: Holdings | None
    """None if the book has no quantities."""


class Book(NamedTuple):
    header: list[str]
    rows: int
    pages: Iterator[TradePage]


def read_book(source: Source, request: BookRequest, spool: Spool[Any]) -> Book:
    market = [] if request.model else ["spot", "rate", "price" if request.quoted else "vol"]
    required = market + ["underlying"] * bool(request.dividends)
    optional = ["dividend_yield"] * bool(market) + ["quote_date"] * _needs_date(request)
    (required if request.needs_holdings else optional).extend(["quantity"] * (not request.quoted))
    options = OptionTable(source, request.reader_options, spool, required, optional)
    if request.model:
        unused = [
            x for x in ("spot", "rate", "vol", "dividend_yield") if options.table.has_candidate(x)
        ]
        if unused:
            source.report_note(f"--model is used, and not the book's {', '.join(unused)}")
    pages = (_build_trade_page(page, request) for page in options.iter_pages())
    return Book(options.table.header, options.table.rows, pages)


def _needs_date(request: BookRequest) -> bool:
    """Whether the model has dates, and there is no `--as-of` to count them from."""
    return getattr(request.model, "_has_dates", False) and not request.reader_options.calendar


def _convert_model_dates(options: OptionPage, request: BookRequest) -> tuple[list[Any], Integers]:
    """Return the model in years for each distinct quote date, and each row's index among them. A
    row with no quote date takes the model's own."""
    model: Any = request.model
    own_date = getattr(getattr(model, "rate", None), "as_of", None)
    _, first_rows, indices = np.unique(options.starts.days, return_index=True, return_inverse=True)
    models = []
    for index, row in enumerate(first_rows.tolist()):
        as_of = options.starts.get_timestamp(row) or own_date
        if as_of is None:
            raise ValueError("--model has dates: give the day to count from with --as-of")
        if as_of is own_date:
            note = f"the model is priced on its own date, {own_date} (or give --as-of)"
            options.parsed.table.source.report_note(note)
        try:
            models.append(model.in_years(as_of, request.reader_options.day_count))
        except ValueError as error:
            options.parsed.reject_rows(
                indices == index, "quote_date", f"does not suit --model: {error}"
            )
            models.append(None)
    return models, indices


def _build_trade_page(options: OptionPage, request: BookRequest) -> TradePage:
    parsed = options.parsed
    zeros = np.zeros(len(parsed))
    columns = dict.fromkeys(("vol", "price", "dividend_yield", "exercise"), zeros) | options.columns
    schedules: list[list[Dividend]] = [[]]
    indices: Integers = np.zeros(len(parsed), int)
    if request.dividends:
        schedules, indices = request.dividends.get_page_schedules(
            parsed, options.starts, columns["expiry"]
        )

    # Options are batched if they have the same exercise style and sequence of dividend types.
    forms: dict[object, int] = {}
    codes = np.array(
        [forms.setdefault(tuple(map(type, schedule)), len(forms)) for schedule in schedules]
    )
    models, model_indices = [request.model], np.zeros_like(indices)
    if _needs_date(request):
        models, model_indices = _convert_model_dates(options, request)
    groups = 2 * (codes[indices] + len(forms) * model_indices) + columns["exercise"]
    groups[list(parsed.problems)] = -1
    batches = []
    for group in np.unique(groups[groups >= 0]):
        rows = np.flatnonzero(groups == group)
        batches.append(
            _build_batch(
                rows,
                columns,
                _stack_dividends(schedules, indices[rows]),
                models[model_indices[rows[0]]],
            )
        )
    cells = parsed.raw_page.cells + parsed.raw_page.extra_columns
    lines, quotes = parsed.raw_page.lines, columns["price"]
    holdings = read_holdings(parsed) if parsed.table.has_field("quantity") else None
    return TradePage(
        lines, cells, batches, quotes, parsed.problems, options.describe_quote_problem, holdings
    )


def _stack_dividends(schedules: list[list[Dividend]], indices: Integers) -> list[Dividend]:
    """Stack the lists `schedules[indices]`, of equal types, into one list of batched dividends."""
    if not schedules[indices[0]] or np.all(indices == indices[0]):
        return schedules[indices[0]]
    used, inverse = np.unique(indices, return_inverse=True)
    stacked = []
    for dividends in zip(*(schedules[index] for index in used), strict=True):
        fields = np.array([list(dividend._get_arguments().values()) for dividend in dividends])
        stacked.append(type(dividends[0])(*fields[inverse].T))
    return stacked


def _build_batch(
    rows: Rows, columns: dict[str, Floats], dividends: list[Dividend], model: Model | None
) -> Batch:
    def get_column(name: str) -> Floats:
        return columns[name][rows]

    kinds = np.array(KINDS)[get_column("kind").astype(int)]
    exercise = BOOK["exercise"].choices[int(columns["exercise"][rows[0]])]
    if model is None:
        model = BlackScholes(
            get_column("spot"),
            get_column("rate"),
            get_column("vol"),
            get_column("dividend_yield"),
            dividends,
        )
    return Batch(rows, Vanilla(kinds, get_column("strike"), get_column("expiry"), exercise), model)
