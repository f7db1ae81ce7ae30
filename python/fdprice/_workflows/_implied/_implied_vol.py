"""The public `implied_vol` function."""

import warnings
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from fdprice._engine._pricing import check_method, check_trade
from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._record import Record
from fdprice._methods._finite_difference import Method
from fdprice._results._result import ConvergenceWarning
from fdprice._workflows._implied._chain import ImpliedVols, search_vols
from fdprice._workflows._implied._vol_argument import get_asset_model
from fdprice.protocol import Contract, Model


@set_public_module
class ImpliedVolWarning(RuntimeWarning):
    """Some quotes in an array have no implied volatility, and were given NaN."""


@require_equal_indexes
def implied_vol(
    contract: Contract,
    model: Model,
    price: ArrayLike,
    *,
    tol: ArrayLike | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Number:
    """The flat volatility that, in place of the model's, makes the contract worth `price`.

    It inverts the solver itself, so early exercise, dividends and curves all count. The search
    adds about a fifth of `tol` to the error of a price at `tol`, so the result is off by at most
    about `tol` / vega. Where vega is small `tol` is tightened, to keep that below 0.001 (in
    proportion more, if `tol` is looser than the default).

    Where two volatilities fit, as they can for a barrier option, the search returns the first one
    that it brackets, moving outward from `model.vol`.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: Has a spot and a `vol`, as `BlackScholes` and `Black` have, or is a `JumpToDefault`
            of such a model.
        price: The quotes, in the spot's currency: a number or an array.
        tol: The error allowed in a price, in its currency. The default is that of `price`.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".

    Raises:
        ValueError: If a single quote is below intrinsic value, is above the upper bound, or has no
            vega. In an array such quotes, and NaN, give NaN and one `ImpliedVolWarning`.
    """
    contract, model = check_trade(contract, model, as_of, day_count)
    check_method(method)
    inversion = invert_prices(contract, model, price, tol, method, threads)
    count = len(inversion.vols)
    if inversion.failures and not inversion.shape:
        raise ValueError(_describe_failure(inversion, 0))
    if inversion.failures:
        causes = Counter(cause for cause, _ in inversion.failures.values())
        warnings.warn(
            f"{len(inversion.failures)} of {count} quotes have no implied volatility, and get NaN "
            f"({', '.join(f'{cause}: {n}' for cause, n in causes.items())}). "
            f"First, {_describe_failure(inversion, min(inversion.failures))}",
            ImpliedVolWarning,
            stacklevel=2,
        )
    if not inversion.converged.all():
        warnings.warn(
            f"tol was not met for {np.sum(~inversion.converged)} of {count} quotes. "
            "Loosen tol, or raise FiniteDifference(max_work=...).",
            ConvergenceWarning,
            stacklevel=2,
        )
    return inversion.vols.reshape(inversion.shape) if inversion.shape else float(inversion.vols[0])


def invert_prices(
    contract: Contract,
    model: Model,
    price: ArrayLike,
    tol: ArrayLike | None = None,
    method: Method | None = None,
    threads: int | None = None,
) -> ImpliedVols:
    """`implied_vol` for dates in years. Rows with no solution go in `failures`, with no error."""
    asset = get_asset_model(model)
    if not (isinstance(asset, Record) and "vol" in asset._parameters and hasattr(asset, "spot")):
        raise TypeError(
            f"model must have a spot and a vol, as BlackScholes has, but is {type(asset).__name__}"
        )
    quotes = _checks.to_float_array("price", price)
    checked_tol = None if tol is None else _checks.check_positive("tol", tol)
    return search_vols(contract, model, quotes, checked_tol, method, threads)


def _describe_failure(inversion: ImpliedVols, row: int) -> str:
    index = ", ".join(map(str, np.unravel_index(row, inversion.shape)))
    name = f"price[{index}]" if index else "price"
    return f"{name} is {inversion.quotes[row]:.10g}, {inversion.failures[row][1]}"
