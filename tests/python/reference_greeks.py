"""Reference Greeks of a random case, by finite differences of its formula."""

from typing import NamedTuple

import numpy as np

import fdprice as fd
from families import draw_case
from sampling import SPOT

# The bump size, as a fraction of the scale over which the value changes by its own magnitude.
STEP = 0.004
# Families whose PDE has terms beyond the Black-Scholes equation.
NO_THETA = ("continuous_asian", "shout")


class Greek(NamedTuple):
    value: float
    # The error estimate of the finite difference.
    error: float
    # abs(value), but at least a tenth of the magnitude that the other Greeks imply.
    size: float


def _get_first_spot(model):
    inner = getattr(model, "model", model)
    return getattr(inner, "spots", [getattr(inner, "spot", getattr(inner, "forward", None))])[0]


def _compute_differences(family, seed, argument, step):
    """The first and second derivatives with errors. None unless only the model is shifted."""
    cases = [draw_case(family, seed, {argument: k * step}) for k in (-2, -1, 0, 1, 2)]
    if cases[0].model == cases[2].model or cases[0].contract != cases[2].contract:
        return None
    far_down, down, middle, up, far_up = (float(case.formula()) for case in cases)
    slopes = (up - down) / (2 * step), (far_up - far_down) / (4 * step)
    curvatures = (
        (up - 2 * middle + down) / step**2,
        (far_up - 2 * middle + far_down) / (4 * step**2),
    )
    return [
        (fine + (fine - coarse) / 3, abs(fine - coarse)) for fine, coarse in (slopes, curvatures)
    ]


def _compute_theta(case, value, delta, gamma):
    """Theta from the Black-Scholes equation, or zero in the exercise region."""
    spot, rate, vol = SPOT, case.model.rate, case.model.vol
    drift, diffusion = (rate - case.model.dividend_yield) * spot, (vol * spot) ** 2 / 2
    american = getattr(case.contract, "exercise", None) == "american"
    if american and value == abs(spot - case.contract.strike):
        return 0.0, diffusion * gamma[1]
    theta = rate * value - drift * delta[0] - diffusion * gamma[0]
    return theta, abs(drift) * delta[1] + diffusion * gamma[1]


def compute_reference_greeks(family, seed):
    """The Greeks that the family's formula can give, by name."""
    case = draw_case(family, seed)
    if case.formula is None:
        return {}
    value, expiry, vol = float(case.formula()), case.expiry, case.vol
    # A short-rate model has no spot, and its volatility is absolute.
    spot = _get_first_spot(case.model)
    width = (spot or 1) * min(vol * expiry**0.5, 1)
    scales = {
        "delta": width,
        "gamma": width**2,
        "theta": 2 * expiry,
        "vega": vol,
        "rho": min(vol / expiry**0.5, 1 / expiry, 0.2 if spot else width),
    }
    greeks = {}
    if spot_derivatives := _compute_differences(family, seed, "spot", STEP * width):
        greeks["delta"], greeks["gamma"] = spot_derivatives
    is_flat = type(case.model) is fd.BlackScholes and type(case.model.vol) is float
    if is_flat and not case.model.dividends and spot_derivatives and family not in NO_THETA:
        greeks["theta"] = _compute_theta(case, value, *spot_derivatives)
    for name, argument in (("vega", "vol"), ("rho", "rate")):
        if slope := _compute_differences(family, seed, argument, STEP * scales[name]):
            greeks[name] = slope[0]
    # The formula shifts the extreme with the spot.
    if getattr(case.contract, "extreme", 0) is None:
        greeks = {name: x for name, x in greeks.items() if name not in ("gamma", "theta")}
    value_scale = max([100 * case.tol, *(abs(x) * scales[name] for name, (x, _) in greeks.items())])
    return {
        name: Greek(x, error, max(abs(x), 0.1 * value_scale / scales[name]))
        for name, (x, error) in greeks.items()
        if np.isfinite(x)
    }
