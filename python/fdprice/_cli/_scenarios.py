"""`fdprice scenarios`."""

import argparse
import itertools
import math
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np

from fdprice._cli import _options
from fdprice._cli._books import SOME_ROWS_FAILED, UNCONVERGED, ProblemReporter, open_book
from fdprice._cli._commands import Commands
from fdprice._cli._figures import create_figure, save_figure
from fdprice._cli._messages import Progress
from fdprice._cli._output import choose_writer, open_output
from fdprice._cli._totals import Totals
from fdprice._files._quotes._book import TradePage
from fdprice._files._tables._cells import Cells
from fdprice._results._table import Table
from fdprice._workflows._portfolio._dispatch import run_locally
from fdprice._workflows._portfolio._scenario_pricer import SHIFT_FIELDS, ScenarioPricer, Shift
lazy from fdprice.plot._portfolios import draw_pnl_grid, find_grid_axes

_DEFAULT_GRID = {"spot": "-20%:20%:5%", "vol": "-5%:5%:5%"}
_MAX_SHIFT_COUNT = 10_000
_AMOUNT = re.compile(r"\s*([-+]?(?:\d{1,9}(?:\.\d{0,9})?|\.\d{1,9}))\s*(%|bp|)\s*", re.ASCII)
_UNIT_DIVISORS = {"%": 100, "bp": 10_000, "": 1}


def add_scenarios(commands: Commands) -> None:
    parser = commands.add_parser(
        "scenarios",
        help="write a book's P&L over a grid of market shifts",
        description="Revalues a book, as `price` reads it and with a quantity column, under every "
        "combination of the shifts. Each LIST is like -10%,0,10% or FIRST:LAST:STEP. With none, "
        "the spot moves by up to 20% and the volatility by 5 points.",
        epilog="The exit status is 0 if every row was done, 1 if some were not, and 2 if none was.",
    )
    add = parser.add_argument
    add("--spot", metavar="LIST", help="relative shifts of every spot, in %% or bp")
    add("--vol", metavar="LIST", help="parallel shifts of every volatility, in %% or bp")
    add("--rate", metavar="LIST", help="parallel shifts of every rate, in %% or bp")
    add("--days", metavar="LIST", help="calendar days that pass")
    add("--by", choices=("underlying",), help="a row for each underlying under each shift")
    add("--plot", metavar="FILE", help="draw the book's P&L as a heat map")
    _options.add_model_flag(parser)
    _options.add_pricing_flags(parser)
    _options.add_reading_flags(parser)
    parser.set_defaults(run=_run_scenarios_command, greeks=None)


def _parse_amount(name: str, text: str) -> Decimal:
    """A shift needs a unit, since 5 may mean 5% or 500%. `Decimal` keeps a range's steps exact."""
    match = _AMOUNT.fullmatch(text)
    if name == "days":
        if not match or match[2] or Decimal(match[1]) % 1:
            raise ValueError(f"--days must list whole numbers, but has {text!r}")
    elif not match or (not match[2] and Decimal(match[1])):
        raise ValueError(f"--{name} must list amounts such as -5% or 25bp, but has {text!r}")
    return Decimal(match[1]) / _UNIT_DIVISORS[match[2]]


def _parse_amounts(name: str, text: str) -> list[Decimal]:
    if ":" not in text:
        return list(dict.fromkeys(_parse_amount(name, part) for part in text.split(",")))
    if len(parts := text.split(":")) != 3:
        raise ValueError(f"--{name} must be a list, or FIRST:LAST:STEP, but is {text!r}")
    first, last, step = (_parse_amount(name, part) for part in parts)
    if not step or not 0 <= (last - first) / step < _MAX_SHIFT_COUNT:
        limit = f"fewer than {_MAX_SHIFT_COUNT:,} steps"
        raise ValueError(f"--{name} must go from FIRST to LAST in {limit}, but is {text!r}")
    return [first + i * step for i in range(int((last - first) / step) + 1)]


def _parse_shifts(arguments: argparse.Namespace) -> tuple[Shift, ...]:
    given = {x: text for x in SHIFT_FIELDS if (text := getattr(arguments, x)) is not None}
    amounts = [_parse_amounts(x, (given or _DEFAULT_GRID).get(x, "0")) for x in SHIFT_FIELDS]
    if (count := math.prod(map(len, amounts))) > _MAX_SHIFT_COUNT:
        raise ValueError(f"the grid may have {_MAX_SHIFT_COUNT:,} shifts, but has {count:,}")
    if (lowest := min(amounts[0])) <= -1:
        raise ValueError(f"--spot must be above -100%, but has {lowest:.0%}")
    return tuple(
        Shift(float(spot), float(vol), float(rate), int(days))
        for spot, vol, rate, days in itertools.product(*amounts)
    )


def _run_scenarios_command(arguments: argparse.Namespace) -> int:
    shifts = _parse_shifts(arguments)
    grid = {x: np.array([getattr(shift, x) for shift in shifts]) for x in SHIFT_FIELDS}
    figure = create_figure((6.4, 4.0)) if arguments.plot else None
    if figure is not None:
        find_grid_axes("the shifts of --plot", Table(grid))
    if _options.parse_tolerances(arguments).keys() - {"value"}:
        raise ValueError("--tol must be one number, since scenarios computes no Greek")
    writer = choose_writer(arguments.format, arguments.output)
    totals = Totals([False] * len(shifts) + [True] * len(shifts), bool(arguments.by))
    with open_book(arguments, is_quoted=False, needs_holdings=True) as opened:
        pricer = ScenarioPricer(
            replace(opened.pricer, defers_theta=True), shifts, arguments.day_count
        )
        reporter = ProblemReporter(opened)
        for page in opened.book.pages:
            priced_count = _process_page(page, pricer, totals, opened.progress)
            reporter.add_page(page, has_result=priced_count > 0)
        reporter.require_result()
        if not (groups := totals.list_totals()):
            raise ValueError("the book has no positions")
        with opened.progress.clear_line(), open_output(arguments.output) as stream:
            labels = ["underlying"] * bool(arguments.by)
            output = writer(stream, [*labels, *SHIFT_FIELDS, "pnl", "error", "status"])
            for total in groups:
                names = [Cells.from_constant(total.underlying, len(shifts))] * len(labels)
                numbers = [*(x.astype(float) for x in grid.values()), *np.split(total.sums, 2)]
                output.write(names, numbers, Cells.from_constant(total.status, len(shifts)))
            output.finish()
            if figure is not None:
                pnl = np.sum([total.sums[: len(shifts)] for total in groups], axis=0)
                if np.isnan(pnl).any():
                    opened.source.report_note("--plot is not drawn, since the book has no total")
                else:
                    draw_pnl_grid(Table({**grid, "pnl": pnl}), figure.subplots())
                    save_figure(figure, arguments.plot)
        reporter.report_count()
    return SOME_ROWS_FAILED if reporter.failed_count else 0


def _process_page(
    page: TradePage, pricer: ScenarioPricer, totals: Totals, progress: Progress
) -> int:
    """Add every row of `page` to `totals`. Return the number of rows that were priced."""
    assert page.holdings is not None
    progress.done += len(page.problems)
    is_priced = np.zeros(len(page.lines), bool)
    for rows, outcome in run_locally(page.batches, pricer, None):
        progress.done += len(rows)
        if isinstance(outcome, Exception):
            page.problems[int(rows[0])] = f"it cannot be priced: {outcome}"
            continue
        is_priced[rows] = True
        totals.add_rows(page, rows, np.concatenate([outcome.pnl, outcome.error]))
        page.problems.update(
            dict.fromkeys(rows[~np.asarray(outcome.converged)].tolist(), UNCONVERGED)
        )
    totals.add_rows(page, np.flatnonzero(~is_priced), np.full((2 * len(pricer.shifts), 1), np.nan))
    page.problems.update(page.holdings.problems | page.problems)
    totals.add_problems(page)
    return int(is_priced.sum())
