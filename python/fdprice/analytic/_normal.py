"""The normal distribution and Black's formula, on arrays."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
lazy from scipy.special import erfcx, ndtr

from fdprice._inputs._checks import Floats, Number

# Replaces a zero standard deviation, which gives every formula its deterministic limit. Its
# reciprocal can be squared without overflow.
MIN_STD_DEV = 1e-100


def compute_normal_cdf(x: Number) -> Floats:
    return cast(Floats, ndtr(x))


def compute_normal_pdf(x: Number) -> Floats:
    return cast(Floats, np.exp(-0.5 * np.square(x)) / math.sqrt(2 * math.pi))


def compute_mills_ratio(z: NDArray[Any]) -> Floats:
    """The real part of Mills' ratio N(-z) / n(z), for z in the right half of the complex plane.

    It neither overflows nor underflows there.
    """
    ratios: Floats = math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2)).real
    return ratios


def compute_d1(asset: Number, cash: Number, std_dev: Number) -> Floats:
    """Return d1 of Black's formula. It is infinite where `cash` is zero."""
    with np.errstate(divide="ignore", over="ignore"):
        return cast(Floats, np.log(np.divide(asset, cash)) / std_dev + std_dev / 2)


def compute_black_price(sign: Number, asset: Number, cash: Number, std_dev: Number) -> Floats:
    """The right to buy (sign 1) or sell (-1) a lognormal asset for cash, from their present values.

    `std_dev` is the standard deviation of the logarithm of their ratio at expiry.
    """
    std_dev = np.maximum(std_dev, MIN_STD_DEV)
    d1 = compute_d1(asset, cash, std_dev)
    asset_leg = asset * compute_normal_cdf(sign * d1)
    value: Floats = sign * (asset_leg - cash * compute_normal_cdf(sign * (d1 - std_dev))) + 0.0
    return value
