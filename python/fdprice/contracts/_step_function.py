"""A bond's terms that change on dates: its coupon rate and its face outstanding."""

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from fdprice._inputs._checks import Number
from fdprice._inputs._dates import NEVER, SAME_DATE
from fdprice.protocol import steps


class StepFunction(NamedTuple):
    """Starts at `levels[0]`, and changes to `levels[i + 1]` on `times[i]`."""

    times: Sequence[float]
    levels: Sequence[Any]

    def evaluate_at(self, time: Number, *, before: bool = False) -> Any:
        """The level at `time` or, with `before`, just before any change then."""
        if not self.times:
            return self.levels[0]
        time = time - SAME_DATE if before else time + SAME_DATE
        if isinstance(time, float):
            return self.levels[bisect(self.times, time)]
        changes = zip(self.times, pairwise(self.levels), strict=True)
        return sum(((time > t) * (new - old) for t, (old, new) in changes), self.levels[0])

    def build_formula(self) -> Any:
        past = bisect(self.times, SAME_DATE)
        if past == len(self.times):
            return self.levels[-1]
        return steps([*self.times[past:], NEVER], self.levels[past:], switch_on_date=True)
