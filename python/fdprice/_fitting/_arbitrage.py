"""Detection of static arbitrage among option quotes."""

import numpy as np
from numpy.typing import NDArray

from fdprice._fitting._quotes import OptionQuotes
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE

# A call is overpriced if it exceeds the convex hull by more than `_VOL_TOLERANCE` in volatility,
# the typical rounding of a quote...
_VOL_TOLERANCE = 1e-4
# ...plus this fraction of the forward, which is far above the rounding error of a deep in-the-money
# call.
_PRICE_TOLERANCE = 1e-9
# The error of an early-exercise premium, as a fraction of the spot.
_PREMIUM_ERROR = 1e-5


def find_conflicts(quotes: OptionQuotes, premiums: Floats) -> NDArray[np.bool_]:
    """Return a mask of the quotes in an arbitrage. Less `premiums`, each is a European price.

    A call on a martingale is convex and decreasing in its strike, and increasing in its expiry. So
    no call may lie above the lower convex hull of the calls with the same or a later expiry. A call
    that does is marked, with the two endpoints of the hull segment below it, whose convex
    combination costs less and pays at least as much. This covers butterflies, call spreads,
    calendar spreads and put-call parity.

    With spreads, bids are compared with the hull of the asks. An American ask then keeps its
    premium, so that an error in the premium cannot make a cheap option of it.
    """
    expiries, unit, levels = quotes.expiries, quotes.unit, quotes.levels
    time_values, half_spreads = quotes.time_values - premiums, quotes.quoted.get_half_spreads()
    vegas = quotes.black.compute_vega(quotes.black.imply_vol(time_values))
    margins = half_spreads + _VOL_TOLERANCE * vegas
    margins += _PREMIUM_ERROR * quotes.flat_model.spot * quotes.is_american
    bids = (time_values - margins) / unit + np.maximum(1 - levels, 0) - _PRICE_TOLERANCE
    if quotes.quoted.half_spreads is not None:
        time_values = time_values + half_spreads + np.maximum(premiums, 0) * quotes.is_american
    calls = time_values / unit + np.maximum(1 - levels, 0)
    # Append the asset itself, as a call struck at zero.
    levels, calls = np.append(levels, 0.0), np.append(calls, 1.0)
    hull = np.array([len(expiries)])
    in_conflict = np.zeros(len(levels), dtype=bool)

    order = np.argsort(-expiries)
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(expiries[order]) < -SAME_DATE)):
        hull = _find_decreasing_hull(levels, calls, np.concatenate([hull, rows]))
        overpriced = rows[bids[rows] > np.interp(levels[rows], levels[hull], calls[hull])]
        below = np.searchsorted(levels[hull], levels[overpriced], side="right") - 1
        above = np.minimum(np.searchsorted(levels[hull], levels[overpriced]), len(hull) - 1)
        in_conflict[np.concatenate([overpriced, hull[below], hull[above]])] = True
    return in_conflict[:-1]


def find_european_conflicts(quotes: OptionQuotes) -> NDArray[np.bool_]:
    """Return the arbitrage mask. American quotes are checked only against their price bounds, since
    comparing them with each other needs a local volatility."""
    in_conflict = quotes.out_of_bounds.copy()
    is_usable = ~in_conflict & (quotes.weights > 0) & ~quotes.is_american
    is_usable &= (quotes.paid == 0) | (not quotes.flat_model.escrowed)
    if len(rows := np.flatnonzero(is_usable)):
        in_conflict[rows] = find_conflicts(quotes.select_rows(rows), np.zeros(len(rows)))
    return in_conflict


def _find_decreasing_hull(x: Floats, y: Floats, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the `rows` that are vertices of the lower convex hull of (x, y), up to its minimum."""
    rows = rows[np.lexsort((y[rows], x[rows]))]
    hull: list[tuple[float, float, int]] = []
    for point in zip(x[rows].tolist(), y[rows].tolist(), rows.tolist(), strict=True):
        if hull and point[1] >= hull[-1][1]:
            continue
        while len(hull) > 1 and _is_concave(hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)
    return np.array([row for _, _, row in hull])


def _is_concave(a: tuple[float, ...], b: tuple[float, ...], c: tuple[float, ...]) -> bool:
    return (b[1] - a[1]) * (c[0] - b[0]) >= (c[1] - b[1]) * (b[0] - a[0])
