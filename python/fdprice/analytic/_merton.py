"""Merton's series for a diffusion with lognormal jumps."""

import numpy as np
from numpy.typing import ArrayLike
lazy from scipy.special import pdtr

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import unwrap_scalar
from fdprice.analytic._black_scholes import Lognormal
from fdprice.analytic._normal import compute_normal_cdf

# The sum has about 20 times the square root of this many terms.
_MAX_JUMPS = 1e8


def _compute_poisson_weights(mean: float) -> tuple[Floats, Floats]:
    """Return the Poisson counts that have non-negligible probability, and their probabilities."""
    # Ten standard deviations, plus forty terms for the long right tail when `mean` is small.
    half_width = 10 * np.sqrt(mean) + 40
    counts = np.arange(max(np.floor(mean - half_width), 0), mean + half_width)
    return counts, np.diff(pdtr(counts, mean), prepend=0.0)


@require_equal_indexes
def merton(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    intensity: ArrayLike,
    jump_mean: ArrayLike,
    jump_vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
) -> Number:
    """A European call or put under Black-Scholes with jumps whose logarithm is normal.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        intensity: The mean number of jumps a year.
        jump_mean: The mean of a jump's logarithm, a pure number: -0.1 is a fall of about 10%.
        jump_vol: The standard deviation of a jump's logarithm, a pure number.
        dividend_yield: As a continuously compounded fraction a year.
    """
    jumps = {
        "intensity": _checks.check_nonnegative("intensity", intensity),
        "jump_mean": _checks.check_number("jump_mean", jump_mean),
        "jump_vol": _checks.check_volatility("jump_vol", jump_vol),
    }
    option = Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield, **jumps)
    frequency, mean, spread = option.others
    growth = mean + spread**2 / 2
    # The number of jumps is Poisson, with one mean when cash is the numeraire and one for shares.
    in_cash = frequency * option.expiry
    in_shares = in_cash * np.exp(growth)
    rule = f"low enough for at most {_MAX_JUMPS:g} jumps, weighted by their size"
    _checks.check_condition(
        "intensity", frequency, np.maximum(in_cash, in_shares) <= _MAX_JUMPS, rule
    )
    with np.errstate(divide="ignore"):
        moneyness = np.log(option.asset / option.cash) + in_cash - in_shares

    def compute_exercise_probability(i: tuple[int, ...], expected: Floats, tilt: float) -> float:
        counts, weights = _compute_poisson_weights(float(expected[i]))
        std_dev = np.sqrt(option.std_dev[i] ** 2 + counts * spread[i] ** 2)
        d = (moneyness[i] + counts * growth[i]) / std_dev + tilt * std_dev
        return float(weights @ compute_normal_cdf(option.sign[i] * d))

    values = np.empty(option.sign.shape)
    for i in np.ndindex(values.shape):
        asset = option.asset[i] * compute_exercise_probability(i, in_shares, 0.5)
        values[i] = asset - option.cash[i] * compute_exercise_probability(i, in_cash, -0.5)
    return unwrap_scalar(np.maximum(option.sign * values, 0.0) + 0.0)
