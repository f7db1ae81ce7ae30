"""The fixed rate at which a swap has zero value."""

from typing import Any

from numpy.typing import ArrayLike

from fdprice._engine._pricing import price
from fdprice._inputs import _checks
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._steps import Steps
from fdprice._methods._finite_difference import Method
from fdprice.contracts._swap import Swap
from fdprice.protocol import Model


@require_equal_indexes
def par_rate(
    swap: Swap,
    model: Model,
    *,
    tol: ArrayLike = 1e-8,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Any:
    """The fixed rate that gives `swap` zero value: a float, or an array for a batch of models.

    Args:
        swap: A `Swap`, whose own fixed rate is ignored.
        model: A model of interest rates.
        tol: The error allowed in the rate, as a fraction a year.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance("swap", swap, Swap, "a Swap")
    rate_tol = _checks.check_positive("tol", tol)

    def price_swap(fixed_rate: float, value_tol: ArrayLike | None) -> Any:
        notional = swap.notional if isinstance(swap.notional, Steps) else 1
        unit = swap.replace(fixed_rate=fixed_rate, notional=notional, payer=True)
        return price(
            unit,
            model,
            tol=value_tol,
            method=method,
            threads=threads,
            as_of=as_of,
            day_count=day_count,
        ).value

    # The value is linear in the fixed rate, with slope -annuity. An approximate annuity converts
    # `rate_tol` to a tolerance for the two values.
    annuity = price_swap(0, None) - price_swap(1, None)
    _checks.check_condition(
        "the annuity of swap", annuity, annuity > 0, "positive, with a period to come"
    )
    floating = price_swap(0, rate_tol * annuity / 2)
    return floating / (floating - price_swap(1, rate_tol * annuity / 2))
