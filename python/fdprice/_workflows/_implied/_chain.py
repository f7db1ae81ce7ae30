"""Runs the core's volatility search on a batch of quotes, and describes the rows that fail."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdprice import _core
from fdprice._engine import _run
from fdprice._engine._pricing import compute_default_tol
from fdprice._engine._requests import DEFAULT_TOLERANCE
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import Method
from fdprice._workflows._implied._initial_guess import build_black_option, supports_black_guess
from fdprice._workflows._implied._trials import TrialPricer
from fdprice._workflows._implied._vol_argument import get_asset_model, replace_vol

BELOW = "below intrinsic value"
ABOVE = "above the upper bound"

_BOUND_AT_VOL = "{bound:.6g}, at a volatility of {vol:.3g}"
# The cause and the message for each of the core's `Outcome` values after the first (success).
_FAILURES = (
    ("missing", "but must be finite"),
    (BELOW, "below intrinsic value, which is {bound:.8g}"),
    (ABOVE, "at or above the upper bound, which is {bound:.8g}"),
    (BELOW, "below intrinsic value: the least that it is worth is " + _BOUND_AT_VOL),
    (ABOVE, "above the upper bound of the search, in which it is worth at most " + _BOUND_AT_VOL),
    ("no vega", "where there is no vega: many volatilities give that price"),
    ("not found", "for which the search found no volatility"),
)


class ImpliedVols(NamedTuple):
    """Quotes and their volatilities, flattened to rows."""

    shape: tuple[int, ...]
    quotes: Floats
    vols: Floats
    converged: NDArray[np.bool_]
    failures: dict[int, tuple[str, str]]
    """For a row with no solution: the cause, and a message that completes "price is 1.23, ..."."""


def search_vols(
    contract: Any,
    model: Any,
    quotes: Floats,
    tol: Number | None,
    method: Method | None,
    threads: int | None,
) -> ImpliedVols:
    shapes = {
        **collect_array_shapes("contract", contract),
        **collect_array_shapes("model", model),
        **collect_array_shapes("tol", tol),
        "price": quotes.shape,
    }
    if not isinstance(contract, Record):
        shapes["contract"] = _run.prepare_batch(contract, model, None, method, (), threads).shape
    shape = _checks.broadcast_shapes(shapes)

    def broadcast_to_rows(numbers: Any) -> Any:
        return numbers if isinstance(numbers, float) else np.broadcast_to(numbers, shape).ravel()

    start: tuple[Number, ...]
    if supports_black_guess(contract, model):
        start, default_tol = build_black_option(contract, model), DEFAULT_TOLERANCE * model.spot
    else:
        vol = get_asset_model(model).vol
        initial_vol = vol if isinstance(vol, float | np.ndarray) else math.nan
        start, default_tol = (initial_vol,), compute_default_tol(contract, model)
    quotes = quotes.ravel() if quotes.shape == shape else broadcast_to_rows(quotes)
    tol = broadcast_to_rows(default_tol if tol is None else tol)
    trials = TrialPricer(contract, replace_vol(model, 1.0), shape, tol, method, threads)
    vols, converged, failed_rows = _core.find_vols(
        len(quotes),
        (quotes, tol, broadcast_to_rows(default_tol)),
        tuple(map(broadcast_to_rows, start)),
        trials,
    )
    failures = {}
    for row, outcome, bound, vol in failed_rows:
        cause, message = _FAILURES[outcome - 1]
        failures[row] = cause, message.format(bound=bound, vol=vol)
    return ImpliedVols(shape, quotes, vols, converged, failures)
