"""`fdprice smile`: from a file of quotes to a model."""

import argparse
import sys
import warnings
from typing import Any

import numpy as np

from fdprice import plot
from fdprice._cli import _options
from fdprice._cli._commands import Commands
from fdprice._cli._figures import create_figure, save_figure
from fdprice._cli._messages import report_note
from fdprice._cli._output import open_output
from fdprice._cli._paths import check_outputs
from fdprice._files._json import to_json
from fdprice._files._quotes._chain import QuoteChain, read_chain
from fdprice._files._quotes._dividends import DividendFile
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._fitting._calibration import Calibration
from fdprice._fitting._carry import Carry
from fdprice._fitting._parity import fit_parity
from fdprice._fitting._parity_fit import NoPairsError
from fdprice._fitting._smile import fit_smile
from fdprice._inputs._checks import Floats, InputWarning
from fdprice._results._result import ConvergenceWarning
from fdprice._results._table import Table
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import Dividend

_NOT_CONVERGED = 1
_MAX_LINES_LISTED = 20


def add_smile(commands: Commands) -> None:
    parser = commands.add_parser(
        "smile",
        help="fit a local volatility to a chain of quotes",
        description="Fits a local volatility to the calls and puts of one underlying, and saves "
        "the model for `fdprice price --model`. The file needs kind, spot, strike, expiry, and a "
        "bid and an ask, a price or a vol. A missing rate or yield comes from put-call parity.",
        epilog="The exit status is 0 if the fit converged, 1 if not, and 2 if there is none.",
    )
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="for the model, in JSON (default: standard output)")
    add("--plot", metavar="FILE", help="draw the quotes, the fit and the local volatility")
    add(
        "--smoothing",
        type=float,
        metavar="X",
        help="more for a smoother, looser fit (default: 30 with spreads, else 1)",
    )
    add(
        "--vol-type",
        choices=("black", "model"),
        help="whether a column of vols is Black's on the forward, or that of implied-vol",
    )
    add("--dividends", metavar="FILE", help="a table of underlying, date and amount")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    _options.add_reading_flags(parser)
    parser.set_defaults(run=_run_smile_command)


def _run_smile_command(arguments: argparse.Namespace) -> int:
    figure = create_figure((15, 4.4)) if arguments.plot else None
    reader_options = _options.parse_reader_options(arguments)
    file = _options.get_input_path(arguments)
    check_outputs(file, arguments)
    chain = read_chain(file, reader_options, report_note)
    quotes = _get_quote_arguments(chain)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", InputWarning)  # the reader has its own checks
        warnings.simplefilter("always", ConvergenceWarning)
        dividends = _load_dividends(chain, arguments.dividends, reader_options)
        market = _build_market(chain, dividends, quotes, arguments.threads)
        try:
            fit = fit_smile(
                market,
                chain.options,
                **quotes,
                vol_type=arguments.vol_type,
                smoothing=arguments.smoothing,
                threads=arguments.threads,
                as_of=chain.as_of,
                day_count=reader_options.day_count,
            )
        except ValueError as error:
            raise ValueError(str(error).replace("vol_type", "--vol-type")) from None
    for warning in caught:
        chain.source.report_note(str(warning.message), True)
    _report_rejections(chain, fit)

    with open_output(arguments.output) as stream:
        if figure is not None:
            _plot_fit(figure, fit)
            save_figure(figure, arguments.plot)
        print(to_json(fit.model), file=stream)
    to_file = arguments.output not in (None, "-")
    print(
        _summarize_by_expiry(chain, fit, Carry(market)), file=sys.stdout if to_file else sys.stderr
    )
    failed = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    return _NOT_CONVERGED if failed else 0


def _get_quote_arguments(chain: QuoteChain) -> dict[str, Any]:
    """Return the keywords that give a fit the quotes: spreads if there are any.

    A row that has a price and lacks a spread gets the widest spread of the others.
    """
    columns = chain.columns
    if "price" not in columns:
        return {"vols": columns["vol"]}
    spreads = columns.get("ask", np.nan) - columns.get("bid", np.full(1, np.nan))
    if not np.any(spreads > 0):
        return {"prices": columns["price"]}
    is_known, half_spread = np.isfinite(spreads), np.nanmax(spreads) / 2
    return {
        "bid": np.where(is_known, columns["bid"], columns["price"] - half_spread),
        "ask": np.where(is_known, columns["ask"], columns["price"] + half_spread),
    }


def _load_dividends(
    chain: QuoteChain, path: str | None, reader_options: ReaderOptions
) -> list[Dividend]:
    if path is None:
        return []
    if not chain.underlying:
        raise ValueError("--dividends needs the underlying's name: give --set underlying=NAME")
    dividend_file = DividendFile(path, reader_options, report_note)
    is_timed = dividend_file.has_partial_day(chain.options.expiry)
    dividends = dividend_file.get_schedule(chain.underlying, chain.start, has_timed_expiry=is_timed)
    dividend_file.report_unknown_names()
    return dividends


def _build_market(
    chain: QuoteChain, dividends: list[Dividend], quotes: dict[str, Any], threads: int | None
) -> BlackScholes:
    """Build a model with the file's curves, and any missing ones from put-call parity."""
    columns, name = chain.columns, chain.source.name
    times, indices = np.unique(chain.options.expiry, return_inverse=True)
    given = {
        x: np.bincount(indices, columns[x]) / np.bincount(indices)
        for x in ("spot", "rate", "dividend_yield")
        if x in columns
    }
    missing = [x for x in ("rate", "dividend_yield") if x not in given]
    if "spot" not in given:
        raise ValueError(f"{name}: it has no spot: give --set spot=NUMBER")
    # An expiry that has its own spot, as on a future, keeps its own forward.
    spot = float(columns["spot"][np.argmin(chain.options.expiry)])
    yields = given.get("dividend_yield", 0.0) - np.log(given["spot"] / spot).round(12) / times
    rates = given.get("rate", np.zeros(len(times)))
    # A curve records the date of the quotes, which `price --model` falls back on.
    rate = ZeroCurve(times, rates) if chain.as_of else _build_curve(times, rates)
    market = BlackScholes(spot, rate, 0.0, _build_curve(times, yields), dividends)
    if not missing:
        return market
    try:
        if "price" not in columns:
            raise NoPairsError("put-call parity needs prices")
        market = fit_parity(market, chain.options, **quotes, parameters=missing, threads=threads)
    except NoPairsError as reason:
        if "rate" in missing:
            raise ValueError(f"{name}: it has no rate, and {reason}: give --set rate=4%") from None
        chain.source.report_note(f"it has no dividend_yield, and {reason}, so it is taken as zero")
    else:
        chain.source.report_note(
            f"put-call parity gives the {' and the '.join(missing)} of each expiry"
        )
    return market


def _build_curve(times: Floats, rates: Floats) -> float | ZeroCurve:
    rounded = rates.round(12)
    return float(rounded[0]) if np.all(rounded == rounded[0]) else ZeroCurve(times, rates)


def _report_rejections(chain: QuoteChain, fit: Calibration) -> None:
    """Report the outliers. Quotes that conflict only with those are sound, so the others in an
    arbitrage are reported only if the fit misses them."""
    outside = _find_outside_spreads(fit)
    is_missed = fit.conflicts & ~fit.outliers & (True if outside is None else outside)
    for rows, problem in (
        (is_missed, "quotes conflict by an arbitrage, and cannot all be matched"),
        (fit.outliers, "quotes conflict with the others, and are left out of the fit"),
    ):
        if lines := np.unique(chain.columns["line"][rows]).tolist():
            listed = ", ".join(map(str, lines[:_MAX_LINES_LISTED]))
            extra_count = len(lines) - _MAX_LINES_LISTED
            more = f" and {extra_count:,} more" * (extra_count > 0)
            chain.source.report_note(f"{problem}: line {listed}{more}", True)


def _find_outside_spreads(fit: Calibration) -> Any:
    """Return a mask of model prices outside their bid and ask, or None without spreads."""
    half_spreads = fit._quoted.half_spreads
    return None if half_spreads is None else np.abs(fit.residuals) > half_spreads


def _summarize_by_expiry(chain: QuoteChain, fit: Calibration, carry: Carry) -> Table:
    times, indices = np.unique(chain.options.expiry, return_inverse=True)
    quotes = fit._get_option_quotes()
    weights, residuals = quotes.weights * quotes.is_informative * ~fit.outliers, fit.residuals
    if "price" in chain.columns:
        # Weight the residuals as the fit does, so that deep in-the-money quotes count little.
        vegas = quotes.estimate_vegas() + quotes.min_time_value
        weights, residuals = weights * vegas**2, residuals / vegas
    squares = np.bincount(indices, np.nan_to_num(weights * residuals**2))
    columns = {
        "expiry": times,
        "rate": -np.log(carry.compute_discount(times)) / times,
        "forward": carry.compute_growth(times) * (1 - carry.compute_paid_dividends(times)),
        "quotes": np.bincount(indices),
        "rms_bp": 1e4 * np.sqrt(squares / np.maximum(np.bincount(indices, weights), 1e-300)),
    }
    if (outside := _find_outside_spreads(fit)) is not None:
        columns["outside_spread"] = np.bincount(indices, outside).astype(int)
    return Table(columns, formats={"expiry": ".4f", "rate": ".5f", "rms_bp": ".1f"})


def _plot_fit(figure: Any, fit: Calibration) -> None:
    *smile_axes, last = figure.subplots(1, 3)
    plot.smile(fit, ax=smile_axes)
    plot.local_vol(fit, ax=last)
