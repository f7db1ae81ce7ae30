"""The time argument of a user's function that is discontinuous in time."""

from collections.abc import Sequence

from fdprice._inputs._dates import NEVER, SAME_DATE
from fdprice.protocol._formula import TIME, Formula, maximum, minimum, steps


def build_piecewise_time(breakpoints: Sequence[float]) -> Formula:
    """The time, clamped to the interior of each interval between increasing `breakpoints`.

    The solver steps to each breakpoint, and a step that ends on one evaluates the function on its
    own side of the discontinuity.
    """
    if not breakpoints:
        return TIME
    ends = [*breakpoints, NEVER]
    earliest = steps(ends, [0.0, *(time + SAME_DATE for time in breakpoints)])
    latest = steps(ends, [max(end - SAME_DATE, 0.0) for end in ends])
    return maximum(minimum(TIME, latest), earliest)
