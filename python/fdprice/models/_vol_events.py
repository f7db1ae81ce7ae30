"""Finds short events, such as an earnings day, in a volatility function by sampling it daily."""

import math
from collections.abc import Callable

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE

_DAY = 1 / 365
_MAX_HORIZON = 100.0  # years, which bounds the number of calls
# A smooth function's fourth difference from day to day is far below this fraction of its value. An
# event whose fourth difference is below it changes a one-year option by under 1e-7 of the spot.
_MAX_SMOOTH_DIFFERENCE = 1e-3
# The least change between two samples that can produce such a fourth difference.
_MIN_RELATIVE_CHANGE = _MAX_SMOOTH_DIFFERENCE / 8
_STENCIL_SIZE = 5
# The function may be singular today, so sampling starts at this fraction of the first midpoint.
_END_MARGIN = 1e-3
# Bisection is converging on a discontinuity while one half holds this fraction of the change.
_MIN_JUMP_FRACTION = 0.75


def find_breakpoints(get_vols: Callable[[float], Floats], horizon: float) -> list[float]:
    """The times before `horizon` that the solver must step to in order to resolve `get_vols`.

    These are its discontinuities, and each sample time at which it changes steeply but
    continuously. `get_vols(time)` returns the volatilities at a fixed array of spots.
    """
    horizon = min(horizon, _MAX_HORIZON)
    if horizon <= SAME_DATE:
        return []
    # Midpoints never coincide with a discontinuity at the start of a day.
    sample_count = max(math.ceil(horizon / _DAY - 1e-6), _STENCIL_SIZE)
    times = ((np.arange(sample_count) + 0.5) * (horizon / sample_count)).tolist()
    vols = np.array([get_vols(time) for time in times])
    with np.errstate(all="ignore"):
        mean_vols = np.abs(vols).mean(axis=0)
        threshold = _MAX_SMOOTH_DIFFERENCE * mean_vols
        is_rough = (np.abs(np.diff(vols, _STENCIL_SIZE - 1, axis=0)) > threshold).any(axis=1)
        is_changing = (np.abs(np.diff(vols, axis=0)) > _MIN_RELATIVE_CHANGE * mean_vols).any(axis=1)
    is_in_rough_stencil = np.convolve(is_rough, np.ones(_STENCIL_SIZE - 1)) > 0

    breakpoints: set[float] = set()
    for index in np.flatnonzero(is_in_rough_stencil & is_changing):
        start, end = times[index : index + 2]
        jump_time = _find_discontinuity(get_vols, start, end)
        breakpoints.update((start, end) if jump_time is None else (jump_time,))
    # No stencil covers the half intervals at the two ends.
    margin = _END_MARGIN * times[0]
    for start, end in ((margin, times[0]), (times[-1], horizon - margin)):
        if (jump_time := _find_discontinuity(get_vols, start, end)) is not None:
            breakpoints.add(jump_time)
    return sorted(breakpoints)


def _find_discontinuity(
    get_vols: Callable[[float], Floats], start: float, end: float
) -> float | None:
    """The time of a single jump from `start` to `end`, or None if the change is spread out."""
    start_vols, end_vols = get_vols(start), get_vols(end)
    if np.allclose(start_vols, end_vols, rtol=_MIN_RELATIVE_CHANGE, atol=0, equal_nan=True):
        return None
    while end - start > SAME_DATE / 10:
        middle = (start + end) / 2
        middle_vols = get_vols(middle)
        early_change = np.nansum(np.abs(middle_vols - start_vols))
        late_change = np.nansum(np.abs(end_vols - middle_vols))
        if not max(early_change, late_change) > _MIN_JUMP_FRACTION * (early_change + late_change):
            return None
        if early_change > late_change:
            end, end_vols = middle, middle_vols
        else:
            start, start_vols = middle, middle_vols
    return (start + end) / 2
