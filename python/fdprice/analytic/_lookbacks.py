"""Continuously monitored lookbacks under Black-Scholes."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import unwrap_scalar
from fdprice.analytic._black_scholes import Lognormal
from fdprice.analytic._normal import (
    compute_black_price,
    compute_mills_ratio,
    compute_normal_cdf,
    compute_normal_pdf,
)

# The formula divides by the rate less the yield. When that is below this many standard deviations,
# a derivative replaces the difference quotient. Both are then accurate to about 1e-11.
_MIN_CARRY = 2e-5


def _price_overshoot(option: Lognormal, side: Floats, level: Floats) -> Floats:
    """Return the value of the amount by which the maximum (`side` 1) or minimum (-1) passes
    `level`.

    It is a plain option, plus asset s (H(0) - H(y)) / y, where s is the deviation, y is twice the
    carry in deviations, and H(y) = exp(y^2 / 2 - y d) N(d - y).
    """
    s = option.std_dev
    carry = 2 * side * (option.rate - option.dividend_yield) * option.expiry / s
    gap = side * (np.log(level / option.spot) / s - s / 2)
    d = carry / 2 - gap

    def compute_reflection(y: Floats) -> Floats:
        tail = compute_normal_pdf(d) * compute_mills_ratio(np.abs(y - d))
        whole = np.exp(np.where(y < d, y * (gap + (y - carry) / 2), 0.0))
        return np.where(y < d, whole - tail, tail)

    small = np.abs(carry) < _MIN_CARRY
    derivative = compute_normal_pdf(d) - gap * compute_reflection(carry / 2)
    quotient = (compute_normal_cdf(d) - compute_reflection(carry)) / np.where(small, 1.0, carry)
    premium: Floats = option.asset * s * np.where(small, derivative, quotient)
    return compute_black_price(side, option.asset, level * option.discount, s) + premium


@require_equal_indexes
def lookback(
    kind: ArrayLike,
    strike: ArrayLike | None,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
    *,
    extreme: ArrayLike | None = None,
) -> Number:
    """A call on the maximum or a put on the minimum.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency. With None, a call is struck at the minimum and a put at the
            maximum.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
        extreme: The minimum or maximum so far, in the spot's currency. Today's spot counts towards
            it.
    """
    past_extreme = (
        _checks.check_positive("spot", spot)
        if extreme is None
        else _checks.check_positive("extreme", extreme)
    )
    fixed = 0 if strike is None else strike
    option = Lognormal(kind, fixed, expiry, spot, rate, vol, dividend_yield, extreme=past_extreme)
    side = -option.sign if strike is None else option.sign
    running_extreme = side * np.maximum(side * option.others[0], side * option.spot)
    if strike is None:
        return unwrap_scalar(
            side * (running_extreme * option.discount - option.asset)
            + _price_overshoot(option, side, running_extreme)
        )
    locked = np.maximum(side * (running_extreme - option.strike), 0)
    level = np.where(
        locked > 0, running_extreme, np.maximum(option.strike, 1e-100 * option.spot)
    )  # never log(0)
    return unwrap_scalar(locked * option.discount + _price_overshoot(option, side, level))
