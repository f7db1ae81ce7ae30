"""The public `price` function, and the argument checks that other entry points share."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fdprice._engine import _run
from fdprice._engine._greeks import TolLike
from fdprice._engine._labels import add_plot_labels
from fdprice._engine._problems import build_problem
from fdprice._engine._requests import DEFAULT_TOLERANCE
from fdprice._engine._trade_cache import price_cached
from fdprice._inputs import _checks, _frames
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._record import convert_trade
from fdprice._methods._finite_difference import Method
from fdprice._results._result import ConvergenceWarning, Result
from fdprice.protocol import Contract, Formula, Model


def price(
    contract: Contract,
    model: Model,
    *,
    tol: TolLike = None,
    method: Method | None = None,
    greeks: Iterable[str] = (),
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
    solution: bool = False,
) -> Result:
    """Price a contract under a model, or a batch of them if their fields hold arrays.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: What it is priced under, such as a `BlackScholes`.
        tol: The absolute error allowed, in the price's units. The default is 1e-5 of the contract's
            scale. Where it cannot be met, the result has `converged=False` and a warning is given.
            A dict, such as {"value": 1e-3, "gamma": 1e-5}, also requests the named Greeks.
        method: How to solve. None chooses for you.
        greeks: Any of "vega", "rho" and "dividend_rho", or "all" for those that the model has.
            "vanna" and "volga" must be named. Delta, gamma and theta are always computed.
        threads: The maximum thread count, by default one per core. No result depends on it.
        as_of: Today's date, which a contract or a model with dates needs.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        solution: Whether to keep the values over the grid and the exercise boundary.
    """
    has_default_options = (
        method is None
        and as_of is None
        and solution is False
        and type(greeks) is tuple
        and not greeks
        and day_count is ACTUAL_365
    )
    # A cached trade needs none of the checks, which take longer than the cache lookup.
    result = price_cached(contract, model, tol, threads) if has_default_options else None
    if result is None:
        contract, model = check_trade(contract, model, as_of, day_count)
        check_method(method)
        result = _run.price_trade(contract, model, tol, method, greeks, threads, solution)
        if result.solution is not None:
            result = replace(result, solution=add_plot_labels(result.solution, contract, model))
    result = _run.defer_fit_theta(result, contract, model, tol, method, threads)
    if result.converged is True:
        return result
    if method is None or not method._has_fixed_grid:
        warn_if_unconverged(result)
    inputs = {"contract": contract, "model": model, "tol": tol}
    return result._with_index(
        _frames.find_common_index((k, _frames.find_series_index(x)) for k, x in inputs.items())
    )


def check_trade(
    contract: Contract, model: Model, as_of: DateLike | None, day_count: str
) -> tuple[Contract, Model]:
    """Checks the types of `contract` and `model`, and converts their dates to years."""
    if not (isinstance(contract, Contract) and isinstance(model, Model)):
        _checks.check_instance("contract", contract, Contract, "a contract, such as Vanilla")
        _checks.check_instance("model", model, Model, "a model, such as BlackScholes")
    return convert_trade(contract, model, build_calendar(as_of, day_count))


def check_method(method: Method | None) -> None:
    if method is not None:
        _checks.check_instance(
            "method", method, Method, "None or a method, such as FiniteDifference()"
        )


def compute_default_tol(contract: Contract, model: Any) -> Number:
    """The tolerance that `price` uses for `tol=None`. `model` must have a `spot`."""
    while alternatives := contract._split_batch():  # all alternatives have the same scale
        contract = alternatives[0][1]
    scale = build_problem(contract, model)[1].terms.scale
    tol: Number = DEFAULT_TOLERANCE * (model.spot if isinstance(scale, Formula) else scale)
    return tol


def warn_if_unconverged(result: Result, frozen: bool = False) -> None:
    unconverged = ~np.asarray(result.converged)
    if not np.count_nonzero(unconverged):
        return
    max_error = np.max(np.asarray(result.error)[unconverged])
    count_text = (
        f" for {unconverged.sum()} of {unconverged.size} options" if unconverged.ndim else ""
    )
    advice = "compile nearer to these inputs" if frozen else "raise FiniteDifference(max_work=...)"
    warnings.warn(
        f"tol was not met{count_text}: the estimated error is up to {max_error:.1e} in the value. "
        f"Loosen tol, or {advice}.",
        ConvergenceWarning,
        stacklevel=3,
    )
