"""European options from a characteristic function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import unwrap_scalar
from fdprice.analytic._black_scholes import Lognormal
from fdprice.analytic._characteristic import Characteristic, Complexes, heston_characteristic
from fdprice.analytic._oscillatory import integrate_fourier


def _price_minimum(
    characteristic: Characteristic, time: float, asset: Floats, cash: Floats
) -> Floats:
    """Return the value of min(asset, cash) at `time`, by Lewis's integral along Im u = -1/2.

    On that line the characteristic function of any model with a finite forward is bounded by 1.
    """

    def evaluate_integrand(u: Floats) -> Complexes:
        values = characteristic(u - 0.5j, time)
        if not np.all(np.abs(values) <= 1 + 1e-9):
            raise ValueError(
                "characteristic must be that of ln(S / F), and so at most 1 in size along "
                f"Im u = -1/2, but reaches {np.max(np.abs(values))}"
            )
        return np.asarray(values / (u**2 + 0.25))

    moneyness = np.log(asset / np.where(cash > 0, cash, asset))
    value = np.sqrt(asset * cash) / np.pi * integrate_fourier(evaluate_integrand, moneyness)
    return np.asarray(np.clip(value, 0, np.minimum(asset, cash)))


def _price_by_inversion(option: Lognormal, family: Callable[..., Characteristic]) -> Number:
    """Price under `family(*option.others)`, with one integration per expiry and parameter set."""
    settings = np.stack([array.ravel() for array in (option.expiry, *option.others)], axis=1)
    distinct, groups = np.unique(settings, axis=0, return_inverse=True)
    asset, cash = np.ravel(option.asset), np.ravel(option.cash)
    minimum_values = np.empty(asset.size)
    for group, (time, *parameters) in enumerate(distinct.tolist()):
        rows = groups.ravel() == group
        minimum_values[rows] = _price_minimum(family(*parameters), time, asset[rows], cash[rows])
    return unwrap_scalar(
        np.where(option.sign > 0, option.asset, option.cash)
        - minimum_values.reshape(option.sign.shape)
    )


@require_equal_indexes
def fourier(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    characteristic: Characteristic,
    dividend_yield: ArrayLike = 0,
) -> Number:
    """A European call or put, under any model whose characteristic function is known.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        characteristic: Takes an array of complex u and the years t, and gives the mean of exp(i u
            ln(S_t / F_t)), with F the forward.
        dividend_yield: As a continuously compounded fraction a year.
    """
    if not callable(characteristic):
        raise TypeError(f"characteristic must be a function of (u, t), but is {characteristic!r}")
    option = Lognormal(kind, strike, expiry, spot, rate, 0, dividend_yield)
    return _price_by_inversion(option, lambda: characteristic)


@require_equal_indexes
def heston(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    v0: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    dividend_yield: ArrayLike = 0,
) -> Number:
    """A European call or put under Heston's model. The Feller condition need not hold.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        v0: Today's variance, a year: 0.04 for a volatility of 20%.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance, as in `Heston`, with time in years.
        rho: The correlation of the variance with the spot.
        dividend_yield: As a continuously compounded fraction a year.
    """
    variance = {
        "v0": _checks.check_variance("v0", v0),
        "kappa": _checks.check_nonnegative("kappa", kappa),
        "theta": _checks.check_variance("theta", theta),
        "sigma": _checks.check_vol_of_vol("sigma", sigma),
        "rho": _checks.check_range("rho", rho, -1, 1),
    }
    option = Lognormal(kind, strike, expiry, spot, rate, 0, dividend_yield, **variance)
    return _price_by_inversion(option, heston_characteristic)
