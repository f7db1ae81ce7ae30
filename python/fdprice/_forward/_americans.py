"""Finds the American options of a chain that equal their European counterparts."""

import numpy as np

from fdprice._inputs import _checks
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._curves import ZeroCurve
from fdprice.models._equity import EquityModel
from fdprice.models._horizon import adapt_to_expiry
from fdprice.protocol import Contract, Model


def replace_unexercised_americans(options: Contract, model: Model) -> Contract:
    """Makes an American option European if early exercise is never optimal, for a forward solve.

    Waiting costs a call's holder the dividends and earns the interest on the strike, and a put's
    holder the reverse.
    """
    if type(options) is not Vanilla or not isinstance(model, EquityModel):
        return options
    if isinstance(options.exercise, tuple):
        return options
    rate, dividend_yield = (
        _compute_rate_bounds(model.rate),
        _compute_rate_bounds(model.dividend_yield),
    )
    expiry = options.expiry
    never_exercise_calls = (
        rate[0] >= 0 >= dividend_yield[1] and not adapt_to_expiry(model, lambda: expiry).dividends
    )
    never_exercise_puts = rate[1] <= 0 <= dividend_yield[0]
    is_call = np.greater(_checks.to_payoff_sign(options.kind), 0)
    is_european_equivalent = np.where(
        is_call, never_exercise_calls, never_exercise_puts
    ) & np.equal(options.exercise, "american")
    if not is_european_equivalent.any():
        return options
    if np.ndim(is_european_equivalent) == 0:
        return options.replace(exercise="european")
    return options.replace(exercise=np.where(is_european_equivalent, "european", options.exercise))


def _compute_rate_bounds(rate: object) -> tuple[float, float]:
    """Two numbers with the signs of the minimum and the maximum instantaneous forward `rate`."""
    if isinstance(rate, float):
        return rate, rate
    if isinstance(rate, ZeroCurve) and not rate._has_dates:
        _, forwards = rate._compute_forward_steps()
        return min(forwards), max(forwards)
    return -np.inf, np.inf
