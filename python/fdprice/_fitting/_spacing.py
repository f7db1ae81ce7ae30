"""Generation of points that satisfy the spacing requirements of several expiries."""

import numpy as np

from fdprice._inputs._checks import Floats

# Away from the requested positions, each gap exceeds the previous one by this fraction.
_GAP_GROWTH = 0.15
_SAMPLE_COUNT = 400


def build_spaced_points(positions: Floats, gaps: Floats, lowest: float, highest: float) -> Floats:
    """Return points from `lowest` through zero to `highest`, at most about `gaps` apart at
    `positions`."""
    min_gap = gaps.min()
    samples = min_gap * np.sinh(
        np.linspace(np.arcsinh(lowest / min_gap), np.arcsinh(highest / min_gap), _SAMPLE_COUNT)
    )
    x = np.concatenate([positions, samples, [0.0]])
    order = np.argsort(x)
    x, requested = x[order], np.concatenate([gaps, np.full(_SAMPLE_COUNT + 1, np.inf)])[order]
    growth = _GAP_GROWTH * x
    from_below = np.minimum.accumulate(requested - growth) + growth
    from_above = np.minimum.accumulate((requested + growth)[::-1])[::-1] - growth
    density = 1 / np.minimum(from_below, from_above)
    count = np.append(0.0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    first, zero, last = np.interp([lowest, 0, highest], x, count)
    below, above = (
        np.interp(np.linspace(zero, end, 2 + int(abs(end - zero)))[1:], count, x)
        for end in (first, last)
    )
    return np.concatenate([below[::-1], [0.0], above])
