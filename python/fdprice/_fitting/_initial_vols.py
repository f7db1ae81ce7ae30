"""Rough European volatilities of option quotes, from which a fit starts."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdprice._fitting._exercise import ExerciseGrids, VolRows
from fdprice._fitting._quotes import OptionQuotes
from fdprice._inputs._checks import Floats

# The at-the-money volatility is the median of this many quotes nearest the forward...
_NEAREST_COUNT = 3
# ...where an in-the-money quote, with its larger early-exercise premium, counts as this many times
# as far.
_IN_THE_MONEY_PENALTY = 3.0
# A running median over this many strikes removes up to two stale quotes in a row.
_MEDIAN_WINDOW = 5


def estimate_term_structure(quotes: OptionQuotes) -> VolRows:
    """Return forward volatilities that match the quotes at the money, with no skew."""
    distances = quotes.signs * np.log(quotes.strikes / quotes.forwards)
    distances = np.maximum(distances, -_IN_THE_MONEY_PENALTY * distances)
    order = np.lexsort((distances, quotes.expiries))
    times, starts = np.unique(quotes.expiries[order], return_index=True)
    groups = np.split(quotes.black.imply_vol(quotes.time_values)[order], starts[1:])
    variances = np.array([np.median(vols[:_NEAREST_COUNT]) for vols in groups]) ** 2
    forward_variances = np.diff(variances * times, prepend=0) / np.diff(times, prepend=0)
    vols = np.sqrt(np.maximum(forward_variances, variances / 4))
    return VolRows(np.array([quotes.flat_model.spot]), times, vols[:, None])


def estimate_european_vols(quotes: OptionQuotes) -> Floats:
    """Return Black's volatilities, less the early-exercise premiums under no skew."""
    time_values = quotes.time_values
    if quotes.is_american.any():
        surface = estimate_term_structure(quotes)
        values = ExerciseGrids(quotes, surface).compute_values(surface, quotes.carry)
        european = np.maximum(values.european - quotes.intrinsic, quotes.min_time_value)
        premiums = np.maximum(values.prices - values.european, 0)
        # Scale rather than subtract, since the true premium may be smaller.
        time_values = time_values * european / (european + premiums)
    return quotes.black.imply_vol(time_values)


def remove_spikes(quotes: OptionQuotes, vols: Floats) -> Floats:
    """Return `vols` with one value for each strike and expiry: that of the option out of the money.
    With spreads, it is also a running median over the strikes."""
    order = np.lexsort((quotes.intrinsic, quotes.strikes, quotes.expiries))
    keys = (quotes.expiries + 1j * quotes.strikes)[order]
    points, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    distinct = vols[order][first]
    if quotes.quoted.half_spreads is not None:
        starts = np.unique(points.real, return_index=True)[1]
        for start, end in itertools.pairwise([*starts, len(points)]):
            padded = np.pad(distinct[start:end], _MEDIAN_WINDOW // 2, mode="reflect")
            distinct[start:end] = np.median(sliding_window_view(padded, _MEDIAN_WINDOW), axis=1)
    result = np.empty_like(vols)
    result[order] = distinct[indices]
    return result
