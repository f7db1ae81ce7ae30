"""The parameters of Black's formula that give the volatility search its initial guess."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._black import Black
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._curves import ZeroCurve, compute_discount_factor
from fdprice.models._dividends import CashDividend, Dividend

# Cash dividends above this fraction of the spot may reduce it to zero, which distorts the payoff.
_MAX_DIVIDEND_FRACTION = 0.5


class BlackOption(NamedTuple):
    """The fields of the core's `BlackOption`, in the same order."""

    sign: Number
    expiry: Number
    asset: Number
    cash: Number
    early_exercise_value: Number
    upper_bound: Number
    exact: Number


def supports_black_guess(contract: Any, model: Any) -> bool:
    """Whether the value increases with the volatility, from a lower bound in closed form."""
    if type(contract) is not Vanilla or type(model) not in (BlackScholes, Black):
        return False
    if not isinstance(model.rate, float | np.ndarray | ZeroCurve):
        return False
    if type(model) is Black or not model.dividends:
        return True
    times = [dividend.time for dividend in _sort_dividends(model.dividends)]
    cash = sum(d.amount for d in model.dividends if isinstance(d, CashDividend))
    return bool(
        not (model.escrowed and np.any(model.dividend_yield != 0))
        and np.all(cash < _MAX_DIVIDEND_FRACTION * model.spot)
        and np.all(np.diff(np.broadcast_arrays(*times), axis=0) >= 0)
    )


def _sort_dividends(dividends: Iterable[Dividend]) -> list[Dividend]:
    return sorted(dividends, key=lambda d: d.time if isinstance(d.time, float) else d.time.min())


def build_black_option(option: Any, model: Any) -> BlackOption:
    """`early_exercise_value` is the maximum over today and the dividend dates only."""
    is_future = type(model) is Black  # equivalent to a stock whose yield is the interest rate
    dividend_yield = model.rate if is_future else model.dividend_yield
    dividends = () if is_future else _sort_dividends(model.dividends)
    sign, strike, expiry = _checks.to_payoff_sign(option.kind), option.strike, option.expiry
    is_call, european = sign > 0, option.exercise == "european"

    net_spot = model.spot  # less the present value of past dividends, with the yield reinvested
    early_exercise_value = sign * (net_spot - strike)
    for dividend in dividends:
        paid = (dividend.time > 0) & (dividend.time <= expiry)
        discount = compute_discount_factor(model.rate, dividend.time)
        carry = compute_discount_factor(dividend_yield, dividend.time)
        before = net_spot
        if isinstance(dividend, CashDividend):
            net_spot = net_spot - paid * (dividend.amount * discount / carry)
        else:
            net_spot = net_spot * (1 - paid * dividend.fraction)
        gain = sign * (_select_where(is_call, before, net_spot) * carry - strike * discount)
        early_exercise_value = _select_where(
            paid & (gain > early_exercise_value), gain, early_exercise_value
        )

    discount, carry = (
        compute_discount_factor(model.rate, expiry),
        compute_discount_factor(dividend_yield, expiry),
    )
    # The upper bound is the value of receiving the asset or the strike, at expiry or today.
    received, factor = (
        _select_where(is_call, model.spot, strike),
        _select_where(is_call, carry, discount),
    )
    return BlackOption(
        sign,
        expiry,
        asset=net_spot * carry,
        cash=strike * discount,
        early_exercise_value=_select_where(
            option.exercise == "american", early_exercise_value, 0.0
        ),
        upper_bound=received * _select_where(european | (factor > 1), factor, 1.0),
        exact=european * float(not dividends),
    )


def _select_where(condition: Any, a: Number, b: Number) -> Number:
    """`np.where`, with a faster path for a scalar `condition`."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, b)
    return a if condition else b
