"""`fdprice price` and `fdprice implied-vol`."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TextIO

import numpy as np

from fdprice._cli import _options
from fdprice._cli._books import SOME_ROWS_FAILED, UNCONVERGED, ProblemReporter, open_book
from fdprice._cli._messages import Progress
from fdprice._cli._output import TableWriter, Writer, choose_writer, open_output
from fdprice._cli._totals import Totals
from fdprice._files._quotes._book import TradePage
from fdprice._files._tables._cells import Cells
from fdprice._inputs._batch import Batch, map_arrays
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._workflows._implied import invert_prices
from fdprice._workflows._portfolio import BatchPricer

type Commands = argparse._SubParsersAction[argparse.ArgumentParser]


def add_price(commands: Commands) -> None:
    parser = _add_book_command(commands, "price", _PricingTask, "values and Greeks", "vol")
    _options.add_model_flag(parser)
    parser.add_argument(
        "--totals",
        metavar="FILE",
        help="for the totals by underlying of a quantity column (default: standard error)",
    )


def add_implied_vol(commands: Commands) -> None:
    _add_book_command(
        commands, "implied-vol", _ImpliedVolTask, "implied volatilities and Greeks", "price"
    )


def _add_book_command(
    commands: Commands, name: str, task: type[_PricingTask], outputs: str, column: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=f"add {outputs} to a book",
        description=f"Adds {outputs} to JSON trades, or to a CSV or xlsx book with the columns "
        f"kind, spot, strike, expiry, rate and {column}, and optionally dividend_yield, exercise "
        "and underlying. Other columns pass through.",
        epilog="The exit status is 0 if every row was done, 1 if some were not, and 2 if none was.",
    )
    _options.add_pricing_flags(parser)
    parser.add_argument(
        "--greeks",
        nargs="*",
        metavar="NAMES",
        help="also vega, rho, dividend_rho or all; vanna, volga",
    )
    _options.add_reading_flags(parser)
    parser.set_defaults(run=lambda arguments: _run_book_command(task, arguments))
    return parser


class _PricingTask:
    """Computes the results for one page. `names` are the result columns."""

    quoted: ClassVar = False
    outputs: ClassVar[tuple[str, ...]] = ("value", "error")

    def __init__(self, page: TradePage, pricer: BatchPricer, names: Sequence[str]) -> None:
        self._page, self._pricer = page, pricer
        self.results: dict[str, Floats] = {name: np.full(len(page.lines), np.nan) for name in names}

    def process_page(self, progress: Progress) -> list[Floats]:
        progress.done += len(self._page.problems)
        for batch in self._page.batches:
            for rows, outcome in batch.run_isolating_errors(self._process_batch):
                if isinstance(outcome, Exception):
                    self._page.problems[int(rows[0])] = f"it cannot be priced: {outcome}"
                progress.done += len(rows)
        return list(self.results.values())

    def _process_batch(self, batch: Batch) -> None:
        result = self._pricer(batch)
        errors = {f"{greek}_error": error for greek, error in result.errors.items()}
        for name, column in self.results.items():
            if (found := errors.get(name, getattr(result, name, None))) is not None:
                column[batch.rows] = found
        self._record_unconverged(batch, result.converged)

    def _record_unconverged(self, batch: Batch, converged: Any) -> None:
        for row in batch.rows[~np.broadcast_to(converged, len(batch))].tolist():
            self._page.problems[row] = UNCONVERGED


class _ImpliedVolTask(_PricingTask):
    quoted = True
    outputs = ("implied_vol",)

    def _process_batch(self, batch: Batch) -> None:
        pricer, rows = self._pricer, batch.rows
        contract = convert_to_years("contract", batch.contract, pricer.calendar)
        model = convert_to_years("model", batch.model, pricer.calendar)
        tol = pricer.tol.get("value") if isinstance(pricer.tol, Mapping) else pricer.tol
        chain = invert_prices(
            contract, model, self._page.quotes[rows], tol, pricer.method, pricer.threads
        )
        solved = np.isfinite(chain.vols)
        if solved.any():
            trade = (contract, model._replace_unchecked(vol=chain.vols))
            super()._process_batch(
                Batch(rows[solved], *map_arrays(trade, lambda array: array[solved]))
            )
        self.results["implied_vol"][rows] = chain.vols
        self._record_unconverged(batch, chain.converged)
        for index, (_, problem) in chain.failures.items():
            self._page.problems[int(rows[index])] = self._page.describe_quote_problem(
                rows[index], problem
            )


def _run_book_command(task: type[_PricingTask], arguments: argparse.Namespace) -> int:
    writer = choose_writer(arguments.format, arguments.output)
    totals_path = getattr(arguments, "totals", None)
    totals_writer = choose_writer(None, totals_path) if totals_path else TableWriter
    with open_book(arguments, task.quoted, needs_holdings=bool(totals_path)) as opened:
        book, pricer, source, progress = opened
        greeks = (*_options.FREE_GREEKS, *pricer.greeks)
        # To fit a terminal's width, a table shows only the errors of Greeks that have a tolerance.
        shown = _options.parse_tolerances(arguments) if writer is TableWriter else greeks
        names = (*task.outputs, *greeks, *(f"{x}_error" for x in greeks if x in shown))
        added = _make_unique_names((*names, "status"), book.header)
        if renamed := [name for name in added if name not in (*names, "status")]:
            source.report_note(
                f"it has columns named like the results, so see {', '.join(renamed)}"
            )
        reporter, totals = ProblemReporter(opened), Totals([x.endswith("error") for x in names])
        with open_output(arguments.output) as stream:
            output = writer(stream, [*book.header, *added])
            for page in book.pages:
                results = task(page, pricer, names).process_page(progress)
                if page.holdings is not None:
                    if totals_path:  # otherwise a bad quantity affects only the totals
                        page.problems.update(page.holdings.problems | page.problems)
                    totals.add_rows(page, np.arange(len(page.lines)), np.array(results))
                    totals.add_problems(page)
                reporter.add_page(page, has_result=not np.isnan(results[0]).all())
                with progress.clear_line():
                    output.write(page.cells, results, _build_status(page))
            with progress.clear_line():
                output.finish()
                reporter.require_result()
                if totals_path:
                    with open_output(totals_path) as totals_stream:
                        _write_totals(totals, names, totals_writer, totals_stream)
        if not totals_path and totals.list_totals():
            with progress.clear_line():
                source.report_note("totals by underlying (--totals FILE saves them)")
                _write_totals(totals, names[: 2 + len(greeks)], TableWriter, sys.stderr)
        reporter.report_count()
    return SOME_ROWS_FAILED if reporter.failed_count else 0


def _make_unique_names(names: Sequence[str], header: Sequence[str]) -> list[str]:
    """Return the result columns' `names`, prefixed where `header` already has that name."""
    taken = {column_name.casefold() for column_name in header}
    unique_names = []
    for name in names:
        while name in taken:
            name = "fdprice_" + name
        unique_names.append(name)
    return unique_names


def _build_status(page: TradePage) -> Cells:
    problems = Cells.from_texts(list(page.problems.values()))
    status = Cells.from_constant("ok", len(page.lines))
    return status.replace_rows(np.array(list(page.problems), int), problems)


def _write_totals(
    totals: Totals, names: Sequence[str], writer: type[Writer], stream: TextIO
) -> None:
    """Write the first columns of `totals`, which `names` names."""
    rows = totals.list_totals()
    output = writer(stream, ["underlying", *names, "status"])
    if rows:
        output.write(
            [Cells.from_texts([row.underlying for row in rows])],
            [np.array([row.sums[i] for row in rows]) for i in range(len(names))],
            Cells.from_texts([row.status for row in rows]),
        )
    output.finish()
