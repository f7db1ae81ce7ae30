"""The count behind a soft call that needs m of the last n closes at or above its trigger.

The state is the number of such closes since the (n - m + 1)th latest close below the trigger, up to
m. The call is open at m, and a close at or above the trigger adds exactly 1. A close below it drops
the oldest of the n - m + 1 runs that make up the count. While that run is among the past closes its
length is known. Otherwise the whole count is taken to be one run, which is the oldest with
probability 1 / (n - m + 1). That is exact if m equals n.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE
from fdprice.contracts._window import Window
from fdprice.protocol import Formula, Layer, Terms, minimum, where

CLOSES_PER_YEAR = 252
# Counting starts this many times n closes before a window opens, when the start is forgotten.
_LEAD_FACTOR = 2


def list_close_times(start: float, end: float) -> list[float]:
    """The closes from `start` to `end`. The first to come is a business day from now."""
    first = max(math.ceil((start - SAME_DATE) * CLOSES_PER_YEAR), 1)
    last = math.floor((end + SAME_DATE) * CLOSES_PER_YEAR)
    return [min(k / CLOSES_PER_YEAR, end) for k in range(first, last + 1)]


def _count_past_closes(is_above: Sequence[bool], run_count: int) -> list[int]:
    """For each i up to `run_count`, the closes above the trigger since the ith latest below it."""
    counts = [0, 0]
    for above in reversed(is_above):
        if above:
            counts[-1] += 1
        else:
            counts.append(counts[-1])
    return (counts + counts[-1:] * run_count)[: run_count + 1]


def _tabulate_drop(past_counts: list[int], required: int, elapsed: int) -> Floats:
    """The effect of a close below the trigger, for each count after `elapsed` closes.

    Returns two rows: the new count, and the probability that it is reset to zero instead.
    """
    run_count = len(past_counts) - 1
    table = np.array([np.arange(required + 1), np.full(required + 1, 1 / run_count)])
    # With i of the elapsed closes below the trigger, the count has `run_count` - i past runs.
    for i in range(min(run_count, elapsed + 1)):
        count, dropped = (elapsed - i + past_counts[run_count - i - j] for j in (0, 1))
        if count <= required:
            table[:, count] = dropped, (i == run_count - 1) / run_count
    return table


class CloseCount:
    """One count for all of `spans`: each window, with its first and last decision times."""

    def __init__(self, terms: Terms, spans: Sequence[tuple[Window, float, float]]) -> None:
        self._spot = terms.market.spot
        spans = sorted(spans, key=lambda span: span[1:])
        window, first_decision, _ = spans[0]
        assert window.days is not None
        self._required, length = window.days
        lead = _LEAD_FACTOR * length / CLOSES_PER_YEAR
        closes = window.closes[-length:] if first_decision < lead else ()
        is_above = [bool(close >= window.trigger) for close in closes]  # type: ignore[operator]
        past_counts = _count_past_closes(is_above, length - self._required + 1)
        levels = range(self._required + 1)
        self._count = terms.state(min(past_counts[-1], self._required), levels=levels)
        # A row for each close, until no past run is left. The last row serves from then on.
        known = range(length + 1) if first_decision < lead else [length]
        tables = np.array([_tabulate_drop(past_counts, self._required, k) for k in known])
        axes = tuple(map(float, levels)), tuple((k + 1) / CLOSES_PER_YEAR for k in known)
        self._dropped_count, self._reset_probability = (
            Formula("table", self._count, data=(*axes, tables[:, i].ravel().tolist(), True))
            for i in (0, 1)
        )
        self._is_consecutive = self._required == length
        # A close is compared with the trigger of the window that is open, or that opens next.
        self._closes: list[tuple[Any, list[float]]] = []
        counted_until = 0.0
        for window, first, last in spans:
            times = list_close_times(max(first - lead, counted_until + 2 * SAME_DATE), last)
            self._closes.append((window.trigger, times))
            counted_until = max(last, counted_until)

    @property
    def is_open(self) -> Formula:
        return self._count > self._required - 0.5

    def add_rules(self, layer: Layer) -> None:
        """Counts each close. The rules that read `is_open` on its date must be written first."""
        count = self._count
        above = layer.at(count, minimum(count + 1, self._required))
        below = layer.at(count, 0.0)
        if not self._is_consecutive:
            kept = layer.at(count, self._dropped_count)
            below = kept + (below - kept) * self._reset_probability
        for trigger, times in self._closes:
            layer.set(times, where(self._spot >= trigger, above, below))
