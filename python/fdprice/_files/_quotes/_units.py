"""Detects strikes and premiums that are not in the spot's currency."""

import numpy as np

from fdprice._files._tables._cells import Mask
from fdprice._inputs._checks import Floats

MAX_STRIKE_RATIO = 100
"""No market lists a strike this many times the spot."""
# Nor has any chain half of its strikes above this multiple of the spot.
_MAX_MEDIAN_STRIKE_RATIO = 20
# Below this spot, a premium in cash is indistinguishable from one in units of the underlying.
_MIN_SPOT_FOR_UNIT_CHECK = 3
# No market has a volatility below `_MIN_VOL`, or cash premiums that are all below `_MIN_PREMIUM`
# times the spot.
_MIN_VOL = 0.01
_MIN_PREMIUM = 2e-6


def are_strikes_scaled(columns: dict[str, Floats]) -> bool:
    """Whether the strikes as a whole seem to be in cents or thousandths."""
    ratios = columns["strike"] / columns["spot"]
    return bool(2 * np.sum(ratios > _MAX_MEDIAN_STRIKE_RATIO) > np.sum(np.isfinite(ratios)))


def are_premiums_in_underlying(columns: dict[str, Floats], rows: Mask, is_crypto: bool) -> bool:
    """Whether the prices of `rows` are all valid in units of the underlying, and too small to be in
    cash."""
    table = np.array([columns[x][rows] for x in ("kind", "spot", "strike", "expiry", "price")])
    puts, spot, strike, years, price = table[:, np.all(table >= 0, axis=0) & (table[-1] > 0)]
    upper_bound = np.where(puts, strike / spot, 1)
    if not len(price) or np.any(price >= upper_bound) or np.any(spot < _MIN_SPOT_FOR_UNIT_CHECK):
        return False
    intrinsic = np.where(puts, strike - spot, spot - strike)
    # At the money, an option is worth about 0.4 of the spot's standard deviation.
    lower_bound = np.maximum(0.4 * _MIN_VOL * np.sqrt(years) * spot, intrinsic / 2)
    near = intrinsic >= -0.4 * _MIN_VOL * np.sqrt(years) * spot
    too_cheap = near & (price < lower_bound) & (price * spot > intrinsic / 2)
    tiny = np.all(price < _MIN_PREMIUM * spot)
    return bool(is_crypto or tiny or 2 * too_cheap.sum() > near.sum())
