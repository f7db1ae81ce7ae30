"""The flags of the commands that read a book."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from fdprice._engine._greeks import STANDARD_GREEKS, VEGA_GREEKS
from fdprice._engine._requests import resolve_thread_count
from fdprice._files._json import from_json
from fdprice._files._quotes._reader_options import (
    CHOICES,
    ReaderOptions,
    check_reader_options,
    split_names,
)
from fdprice._inputs import _checks
from fdprice._inputs._dates import ACTUAL_365, Calendar
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import FiniteDifference
from fdprice._workflows._portfolio import BatchPricer
from fdprice.protocol import Model

FREE_GREEKS = ("delta", "gamma", "theta")
_OPTIONAL_GREEKS = (*STANDARD_GREEKS, *VEGA_GREEKS)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the file argument, and the flags that say how to read it."""
    add = parser.add_argument
    add("file", nargs="?", help="the file to read (default: standard input)")
    add(
        "--as-of",
        metavar="DATE",
        help='the date or time that dates count from, or "today" (default: the quote dates)',
    )
    add(
        "--day-count",
        choices=CHOICES["day_count"],
        default=ACTUAL_365,
        metavar="NAME",
        help="actual/365 (the default), actual/360 or 30/360",
    )
    add = parser.add_argument_group("when the file does not say").add_argument
    add("--set", action="append", metavar="NAME=VALUE", help="a column with one value throughout")
    add("--column", action="append", metavar="NAME=HEADING", help="which column holds NAME")
    add(
        "--expiry-time",
        metavar="TIME",
        help="when options expire, as 16:00 or '16:00 America/New_York'",
    )
    add("--premium", choices=CHOICES["premium"], help="the unit of the prices")
    add(
        "--calls",
        choices=CHOICES["calls"],
        help="the side that calls are on, in a side-by-side chain",
    )
    add("--percent", action="append", metavar="NAMES", help="in these columns, 25 means 25%%")
    add("--fraction", action="append", metavar="NAMES", help="in these columns, 4 means 400%%")
    add(
        "--expiry-unit",
        choices=CHOICES["expiry_unit"],
        help="the unit of an expiry that is a bare number",
    )
    add("--strike-unit", choices=CHOICES["strike_unit"], help="the unit of the strikes")
    add(
        "--date-order", choices=CHOICES["date_order"], help="the order in a date such as 03/04/2027"
    )
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark in 1,250 or 1.250")
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet to read, in a workbook")


def add_pricing_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write here; a run that fails leaves the old file")
    add(
        "--format",
        choices=("csv", "json", "table"),
        help="default: JSON for a .json file, a table on a terminal, else CSV",
    )
    add(
        "--tol",
        action="append",
        metavar="[NAME=]X",
        help="the error allowed in a price (default: 1e-5 of the spot), or in the Greek NAME",
    )
    add("--max-work", type=float, metavar="N", help="maximum node-steps per grid (default: 1e9)")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--dividends", metavar="FILE", help="a table of underlying, date and amount")


def add_model_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", metavar="FILE", help="a model in JSON, for every row")


def _parse_assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    assigned = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{flag} must be of the form NAME=..., but is {text!r}")
        assigned[name.strip().lower()] = value
    return assigned


def parse_reader_options(arguments: argparse.Namespace) -> ReaderOptions:
    given = vars(arguments)
    return check_reader_options(
        given | {x: _parse_assignments(f"--{x}", given[x]) for x in ("set", "column")}
    )


def get_input_path(arguments: argparse.Namespace) -> str:
    """Return the input path, or "-" for standard input. In `--greeks vega book.csv`, argparse
    assigns the path to --greeks."""
    known = {"all", *FREE_GREEKS, *_OPTIONAL_GREEKS}
    listed = getattr(arguments, "greeks", None) or []
    if arguments.file is None and listed and known.isdisjoint(split_names(listed[-1:])):
        arguments.file = listed.pop()
    if arguments.file is None and sys.stdin.isatty():
        raise ValueError("give a file, or send one to standard input")
    file: str = arguments.file or "-"
    if file == getattr(arguments, "dividends", None) == "-":
        raise ValueError("standard input can hold the book or the dividends, but not both")
    return file


def parse_tolerances(arguments: argparse.Namespace) -> dict[str, float]:
    """Return the --tol values, keyed by the name of a Greek or "value"."""
    tolerances = {}
    for text in ",".join(arguments.tol or ()).replace(",", " ").split():
        name, _, number = text.rpartition("=")
        names = ("value", *FREE_GREEKS, *_OPTIONAL_GREEKS)
        name = _checks.check_choice("the name in --tol", name.lower() or "value", names)
        try:
            size = float(number)
        except ValueError:
            raise ValueError(f"--tol must be a number or NAME=NUMBER, but is {text!r}") from None
        tolerances[name] = _checks.check_scalar("--tol", size, _checks.check_positive)
    return tolerances


def build_pricer(arguments: argparse.Namespace, calendar: Calendar | None) -> BatchPricer:
    tolerances = parse_tolerances(arguments)
    tol = tolerances if tolerances.keys() - {"value"} else tolerances.get("value")
    known = (*FREE_GREEKS, *_OPTIONAL_GREEKS, "all")
    names = ["all"] if arguments.greeks == [] else split_names(arguments.greeks)
    requested = [*(_checks.check_choice("--greeks", name, known) for name in names), *tolerances]
    if "all" in requested:
        requested = [*STANDARD_GREEKS, *requested]
    greeks = tuple(name for name in dict.fromkeys(requested) if name in _OPTIONAL_GREEKS)
    method = None
    if arguments.max_work is not None:
        max_work = _checks.check_scalar("--max-work", arguments.max_work, _checks.check_positive)
        method = FiniteDifference(max_work=max_work)
    return BatchPricer(tol, method, greeks, resolve_thread_count(arguments.threads), calendar)


def load_model(arguments: argparse.Namespace) -> Model | None:
    if (path := getattr(arguments, "model", None)) is None:
        return None
    if arguments.dividends:
        raise ValueError("--model has its own dividends, so it cannot go with --dividends")
    try:
        model = from_json(Path(path).read_bytes())
    except (ValueError, TypeError) as error:
        raise ValueError(f"--model {path}: {error}") from None
    if not isinstance(model, Model) or collect_array_shapes("", model):
        raise ValueError(f"--model {path}: it must hold one model, as `to_json(model)` saves it")
    return model
