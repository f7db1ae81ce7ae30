"""The coupons of a bond, or of a batch of bonds, and the interest that accrues between them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from fdprice._inputs._checks import Number
from fdprice._inputs._dates import NEVER, SAME_DATE, DatedYearsArray, list_date_entries
from fdprice.contracts._leg import DatedLeg, Leg
from fdprice.protocol import PIECE, TIME, Formula, Value, as_formula, steps, total

NO_COUPONS = Leg([0.0], [], [])


def find_distinct_times(times: Number) -> tuple[list[float], Any]:
    """The distinct entries of `times`, with their dates, and each row's index among them."""
    if isinstance(times, float):
        return [times], 0
    if not isinstance(times, DatedYearsArray) or times.dates is None:
        distinct, index = np.unique(np.asarray(times), return_inverse=True)
        return distinct.tolist(), index.reshape(times.shape)
    indexes: dict[Any, int] = {}
    rows = [
        indexes.setdefault(entry, len(indexes)) for entry in list_date_entries("dates", times.dates)
    ]
    years = [x if isinstance(x, float) else times.calendar.years("dates", x) for x in indexes]
    return years, np.reshape(rows, times.shape).astype(int)  # type: ignore[return-value]


class Coupons:
    """The distinct coupon legs of a batch. `rows` indexes them, and is 0 for a scalar bond.

    Amounts are in years of interest: multiply them by the face and the coupon rate.
    """

    def __init__(self, legs: Sequence[Leg], rows: Any) -> None:
        self.legs, self._rows = legs, rows
        self._is_scalar = isinstance(rows, int)

    def _expand_to_rows(self, numbers: Sequence[float]) -> Any:
        return np.array(numbers, dtype=float)[self._rows]

    def iter_payments(self) -> Iterator[tuple[Formula | list[float], Number]]:
        """Yields payment times and accruals. Shorter legs are padded with past times."""
        if self._is_scalar:
            by_size: dict[float, list[float]] = {}
            for time, accrual in zip(self.legs[0].payments, self.legs[0].accruals, strict=True):
                by_size.setdefault(accrual, []).append(time)
            yield from ((times, accrual) for accrual, times in by_size.items())
            return
        times = zip_longest(*(leg.payments for leg in self.legs), fillvalue=-1.0)
        sizes = zip_longest(*(leg.accruals for leg in self.legs), fillvalue=0.0)
        for due, size in zip(times, sizes, strict=True):
            yield as_formula(self._expand_to_rows(due)), self._expand_to_rows(size)

    def compute_accrued(self, time: Number, *, unpaid: bool = False) -> Number:
        """As `Leg.accrued`, for each bond."""
        if self._is_scalar and isinstance(time, float):
            return self.legs[0].compute_accrued(time, unpaid=unpaid)
        rows, times = np.broadcast_arrays(self._rows, time)
        pairs = zip(rows.ravel().tolist(), times.ravel().tolist(), strict=True)
        return np.reshape(
            [self.legs[i].compute_accrued(t, unpaid=unpaid) for i, t in pairs], rows.shape
        )

    def build_accrued_formula(self, exact_at: Iterable[float] = ()) -> Value:
        """The accrued interest as a formula of time, which falls as each coupon is paid.

        It is exact today, on each coupon date and at `exact_at`, and linear in between.
        """
        knots = [0.0, *exact_at]
        lines = [_compute_accrual_segments(leg, knots) for leg in self.legs]
        if not any(lines):
            return 0.0
        return TIME * self._build_step_function(lines, 1) + self._build_step_function(lines, 2)

    def _build_step_function(
        self, lines: Sequence[list[tuple[float, float, float]]], field: int
    ) -> Value:
        """For each bond, the step function whose levels are one field of its lines."""
        starts = [[line[0] for line in each] for each in lines]
        levels = [[line[field] for line in each] for each in lines]
        if all(each and len(set(each)) == 1 and each[0] == levels[0][0] for each in levels):
            return levels[0][0]
        if self._is_scalar:
            return steps([*starts[0][1:], NEVER], levels[0], switch_on_date=True)
        rises = ([b - a for a, b in pairwise([0.0, *each])] for each in levels)
        columns = zip(
            zip_longest(*starts, fillvalue=NEVER), zip_longest(*rises, fillvalue=0.0), strict=True
        )
        return total(
            (PIECE > self._expand_to_rows(start) - SAME_DATE) * self._expand_to_rows(rise)  # noqa: SIM300
            for start, rise in columns
        )


def _compute_accrual_segments(leg: Leg, exact_at: list[float]) -> list[tuple[float, float, float]]:
    """The start, the slope and the intercept of each straight piece of the accrued interest."""
    if not leg.payments:
        return []
    last = leg.payments[-1]
    if not isinstance(leg, DatedLeg):
        unissued = [(0.0, 0.0, 0.0)] if leg.edges[0] > 0 else []
        return [*unissued, *((edge, 1.0, -edge) for edge in leg.edges)]
    knots: list[float] = []
    for time in sorted({*exact_at, *leg.edges, *leg.payments}):
        if 0 <= time <= last and (not knots or time > knots[-1] + SAME_DATE):
            knots.append(time)
    lines = []
    for start, end in pairwise(knots):
        first = leg.compute_accrued(start)
        slope = (leg.compute_accrued(end, unpaid=True) - first) / (end - start)
        lines.append((start, slope, first - slope * start))
    return [*lines, (last, 0.0, 0.0)]
