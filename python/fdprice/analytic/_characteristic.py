"""Characteristic functions of ln(S / F), where F is the forward: so each is 1 at u = -i."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice.analytic._ratios import compute_annuity, compute_log1p_ratio

type Complexes = NDArray[Any]
type Characteristic = Callable[[Complexes, float], Complexes]
"""From an array of complex u and a time t, to the mean of exp(i u ln(S_t / F_t))."""


def _check_nonnegative(**parameters: float) -> None:
    for name, value in parameters.items():
        _checks.check_scalar(name, value, _checks.check_nonnegative)


def _build_levy_characteristic(
    vol: float, jumps: Callable[[Complexes], Complexes]
) -> Characteristic:
    """Combine Brownian motion with compensated jumps J, where E exp(z J_t) = exp(t jumps(z))."""
    growth = jumps(np.ones(1, dtype=complex))[0].real

    def evaluate_characteristic(u: Complexes, time: float) -> Complexes:
        z = 1j * np.asarray(u)
        values: Complexes = np.exp(time * (vol**2 * z * (z - 1) / 2 + jumps(z) - z * growth))
        return values

    return evaluate_characteristic


def merton_characteristic(
    vol: float, intensity: float, jump_mean: float, jump_vol: float
) -> Characteristic:
    """Black-Scholes, with jumps whose logarithm is normal.

    Args:
        vol: The volatility, a fraction a year: 0.2 for 20%.
        intensity: The mean number of jumps a year.
        jump_mean: The mean of a jump's logarithm, a pure number: -0.1 is a fall of about 10%.
        jump_vol: The standard deviation of a jump's logarithm, a pure number.
    """
    _check_nonnegative(vol=vol, intensity=intensity, jump_vol=jump_vol)
    _checks.check_scalar("jump_mean", jump_mean)
    return _build_levy_characteristic(
        vol, lambda z: intensity * np.expm1(z * (jump_mean + z * jump_vol**2 / 2))
    )


def kou_characteristic(
    vol: float, intensity: float, up_probability: float, up_rate: float, down_rate: float
) -> Characteristic:
    """Black-Scholes, with jumps whose logarithm is exponential on each side of zero.

    Args:
        vol: The volatility, a fraction a year: 0.2 for 20%.
        intensity: The mean number of jumps a year.
        up_probability: The probability that a jump is up.
        up_rate: One over the mean logarithm of a jump up, a pure number.
        down_rate: One over the mean size of the logarithm of a jump down, a pure number.
    """
    _check_nonnegative(vol=vol, intensity=intensity)
    p = _checks.check_scalar(
        "up_probability", _checks.check_range("up_probability", up_probability, 0, 1)
    )
    up = _checks.check_scalar("up_rate", up_rate)
    down = _checks.check_scalar("down_rate", down_rate, _checks.check_positive)
    _checks.check_condition("up_rate", up, up > 1, "above 1, for the jumps to have a finite mean")
    return _build_levy_characteristic(
        vol, lambda z: intensity * z * (p / (up - z) - (1 - p) / (down + z))
    )


def variance_gamma_characteristic(sigma: float, nu: float, theta: float) -> Characteristic:
    """Brownian motion with drift `theta`, on a gamma clock whose variance is `nu` a year.

    Args:
        sigma: The volatility of the Brownian motion, a fraction a year.
        nu: The variance of the gamma clock, in years squared a year.
        theta: Its drift, a fraction a year.
    """
    _check_nonnegative(sigma=sigma, nu=nu)
    growth = _checks.check_scalar("theta", theta) + sigma**2 / 2
    rule = "below 1 / (theta + sigma^2 / 2), for the spot to have a finite mean"
    _checks.check_condition("nu", nu, nu * growth < 1, rule)

    def compute_exponent(z: Complexes) -> Complexes:
        brownian = z * (theta + z * sigma**2 / 2)
        return np.asarray(brownian * compute_log1p_ratio(-nu * brownian))

    return _build_levy_characteristic(0.0, compute_exponent)


def heston_characteristic(
    v0: float, kappa: float, theta: float, sigma: float, rho: float
) -> Characteristic:
    """A variance that follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.

    Args:
        v0: Today's variance, a year: 0.04 for a volatility of 20%.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance, in the units of the formula: with time in years.
        rho: The correlation of the variance with the spot.
    """
    _check_nonnegative(v0=v0, kappa=kappa, theta=theta, sigma=sigma)
    _checks.check_scalar("rho", _checks.check_range("rho", rho, -1, 1))

    def evaluate_characteristic(u: Complexes, time: float) -> Complexes:
        # The root d whose exponential decays keeps the logarithm on its principal branch. Nothing
        # is divided by sigma, since b - d = -sigma^2 a / (b + d).
        z = 1j * np.asarray(u)
        a = z * (1 - z)
        b = kappa - rho * sigma * z
        # b^2 + sigma^2 a, with the terms in z^2 gathered: they cancel as |rho| goes to 1.
        d = np.sqrt(kappa**2 + sigma * z * (sigma - 2 * kappa * rho - sigma * (1 - rho**2) * z))
        ratio = a / np.where(b + d == 0, 1.0, b + d)
        decayed = compute_annuity(d, time)
        x = -(sigma**2) * ratio * decayed / 2
        level = kappa * theta * ratio * (decayed * compute_log1p_ratio(x) - time)
        values: Complexes = np.exp(level - v0 * a * decayed / (2 * (1 + x)))
        return values

    return evaluate_characteristic


def bates_characteristic(
    v0: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
    intensity: float,
    jump_mean: float,
    jump_vol: float,
) -> Characteristic:
    """Heston's variance with Merton's jumps.

    Args:
        v0: Today's variance, a year: 0.04 for a volatility of 20%.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance, as in `Heston`, with time in years.
        rho: The correlation of the variance with the spot.
        intensity: The mean number of jumps a year.
        jump_mean: The mean of a jump's logarithm, a pure number: -0.1 is a fall of about 10%.
        jump_vol: The standard deviation of a jump's logarithm, a pure number.
    """
    diffusion = heston_characteristic(v0, kappa, theta, sigma, rho)
    jumps = merton_characteristic(0.0, intensity, jump_mean, jump_vol)
    return lambda u, time: diffusion(u, time) * jumps(u, time)
