"""Prices a batch of options under one model, with one forward solve where possible."""

from collections.abc import Iterable, Mapping

import numpy as np

from fdprice import _core
from fdprice._engine._greeks import TolLike
from fdprice._engine._pricing import check_method, check_trade, price
from fdprice._forward._americans import replace_unexercised_americans
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._results._result import Result
from fdprice.protocol import Contract, Model
from fdprice.protocol._problem import Request


class ForwardMethod(FiniteDifference):
    """Solves forward for the rows that allow it, and backward for the rest."""

    _for_fitting = False
    """Whether to omit the Greeks, and accept a forward value whose error exceeds `tol`."""

    def _price_batch(
        self, request: Request, rows: int, flatten: _core._Flatten
    ) -> _core._ResultArrays:
        output, remaining = _core.price_forward(request, rows, flatten, self._for_fitting)
        if len(remaining) == rows:
            return super()._price_batch(request, rows, flatten)
        if not len(remaining):
            return output

        def select_remaining(array: Floats) -> Floats:
            return np.ravel(flatten(array))[remaining]

        *arrays, scheme = super()._price_batch(request, len(remaining), select_remaining)
        for full, part in zip(output[:-1], arrays, strict=True):
            full[..., remaining] = part
        return (*output[:-1], scheme)


def price_chain(
    options: Contract,
    model: Model,
    *,
    tol: TolLike = None,
    method: Method | None = None,
    greeks: Iterable[str] = (),
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Result:
    """As `price`, for a batch of options under one model, which share their solves.

    Every strike and expiry of a European contract comes from one solve of the forward equation,
    each with its own error and Greeks. So a result may depend on the rest of the batch, within
    `tol`. An option that cannot share the solve is priced as by `price`.

    Args:
        options: A contract whose arguments hold arrays, such as a `Vanilla` with many strikes.
        model: One model for all of them.
        tol: The absolute error allowed for each, in the price's units, or a dict, as for `price`.
        method: How to solve. None chooses for you.
        greeks: Any of "vega", "rho" and "dividend_rho", or "all" for those that the model has.
        threads: The maximum thread count, by default one per core. No result depends on it.
        as_of: Today's date, which options or a model with dates need.
        day_count: How dates become years.
    """
    _checks.check_instance("options", options, Contract, "a contract, such as Vanilla")
    options, model = check_trade(options, model, as_of, day_count)
    check_method(method)
    if method is None or isinstance(method, FiniteDifference):
        method = ForwardMethod(**({} if method is None else method._get_arguments()))
        # Early exercise may be optimal under a bumped model, so Greeks exclude the replacement.
        if not (method._has_fixed_grid or greeks or isinstance(tol, Mapping)):
            options = replace_unexercised_americans(options, model)
    return price(
        options,
        model,
        tol=tol,
        method=method,
        greeks=greeks,
        threads=threads,
        as_of=as_of,
        day_count=day_count,
    )
