"""Curran's (1994) approximation for options on an arithmetic average."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
lazy from scipy.optimize.elementwise import find_root

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import unwrap_scalar
from fdprice.analytic._black_scholes import Lognormal
from fdprice.analytic._normal import compute_normal_cdf

# The number of Gauss-Legendre points in time for a continuous average.
_CONTINUOUS_POINTS = 48
# The root search for the critical standard normal value is limited to this distance from zero.
_BRACKET = 40.0


def _build_fixings(
    fixings: ArrayLike, weights: ArrayLike | None, expiry: Floats
) -> tuple[Floats, ...]:
    """Return the fixing times, their weights, and the covariance of Brownian motion at each time
    with its weighted average."""
    if isinstance(fixings, str):
        _checks.check_choice("fixings", fixings, ("continuous",))
        if weights is not None:
            raise ValueError(f"weights must be None for continuous fixings, but is {weights!r}")
        points, fixing_weights = np.polynomial.legendre.leggauss(_CONTINUOUS_POINTS)
        fractions = (points + 1) / 2
        times = expiry[..., None] * fractions
        return times, fixing_weights / 2, times * (1 - fractions / 2)
    times = np.array(_checks.check_event_times("fixings", fixings, expiry))
    given = np.ones(len(times)) if weights is None else weights
    listed = _checks.check_sequence("weights", given, _checks.check_positive)
    _checks.check_length("weights", listed, "fixings", len(times))
    fixing_weights = np.array(listed) / sum(listed)
    return (
        times,
        fixing_weights,
        np.cumsum(fixing_weights * times) + times * (1 - np.cumsum(fixing_weights)),
    )


def _find_critical_value(forwards: Floats, b: Floats, strikes: Floats) -> Floats:
    """Solve sum(forwards exp(b z - b^2 / 2)) = strikes for z, clipped to +-`_BRACKET`."""
    forwards, b = (x.reshape(-1, x.shape[-1]) for x in (forwards, b))

    def compute_excess(z: Floats, rows: NDArray[np.intp], strike: Floats) -> Floats:
        terms = forwards[rows] * np.exp(b[rows] * (z[..., None] - b[rows] / 2))
        return np.asarray(terms.sum(axis=-1) - strike)

    indices = np.arange(strikes.size).reshape(strikes.shape)
    root = find_root(compute_excess, (-_BRACKET, _BRACKET), args=(indices, strikes))
    nearest_end = np.where(root.f_bracket[0] < 0, _BRACKET, -_BRACKET)
    return np.asarray(np.where(root.success, root.x, nearest_end))


@require_equal_indexes
def curran(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    fixings: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
    *,
    weights: ArrayLike | None = None,
) -> Number:
    """A tight lower bound on the value of a fixed-strike Asian option.

    It values the option as if exercise had to be decided from the geometric average alone.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        fixings: When the spot is sampled, in years, or "continuous".
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
        weights: One for each fixing, pure numbers in proportion. The default is equal weights.
    """
    option = Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield)
    times, fixing_weights, covariances = _build_fixings(fixings, weights, option.expiry)
    variance = np.maximum(np.sum(fixing_weights * covariances, axis=-1, keepdims=True), 1e-200)
    # Given the standardised geometric average z, a fixing's mean is forward exp(b z - b^2 / 2).
    b = option.vol[..., None] * covariances / np.sqrt(variance)
    forwards = (
        fixing_weights
        * option.spot[..., None]
        * np.exp((option.rate - option.dividend_yield)[..., None] * times)
    )
    z = _find_critical_value(forwards, b, option.strike)
    asset = np.sum(
        forwards * compute_normal_cdf(option.sign[..., None] * (b - z[..., None])), axis=-1
    )
    return unwrap_scalar(
        option.discount
        * np.maximum(
            option.sign * (asset - option.strike * compute_normal_cdf(-option.sign * z)), 0
        )
    )
