"""A sum of capped and floored periodic returns."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import check_observation_dates, check_past_fixings
from fdprice.protocol import (
    SAME_DATE,
    Contract,
    Formula,
    Market,
    Terms,
    Value,
    maximum,
    sqrt,
    total,
)
from fdprice.protocol._terms import Alternatives

# With more periods, each kink of the value in the sum carries too little weight to need a node.
_MAX_PINNED_KINKS = 120
# The sum's grid extends above its maximum by this fraction of one period's range, since a kink
# next to the end of a grid gets no node.
_GRID_MARGIN = 0.5
# A return cannot reach -100%, so a lower floor gets its node at this multiple of the fixing.
_MIN_GROWTH = 1e-6
# Added to a square, so that its reciprocal and the derivative of its root are finite at zero.
_SQUARE_EPSILON = 1e-60


class Cliquet(Record, Contract):
    """Pays on the last date `notional` times the sum of the clipped returns, floored.

    A return is the spot on one of `dates` over that on the one before, less 1.

    Args:
        dates: Dates, or years from today. The first is the initial fixing.
        local_floor: The minimum that one return counts for, as a fraction: -0.03 for -3%.
        local_cap: The maximum that one return counts for, as a fraction.
        global_floor: The minimum of the sum, as a fraction.
        notional: In currency.
        past_fixings: The spot on each of `dates` before today, in its currency. Today's may be
            included, or is the model's spot.
    """

    dates: tuple[float, ...]
    local_floor: Number
    local_cap: Number
    global_floor: Number
    notional: Number
    past_fixings: tuple[float, ...]

    def __init__(
        self,
        dates: TimeLike,
        local_floor: ArrayLike,
        local_cap: ArrayLike,
        *,
        global_floor: ArrayLike = 0,
        notional: ArrayLike = 100,
        past_fixings: ArrayLike = (),
    ) -> None:
        times = check_observation_dates(dates)
        if len(times) < 2:
            raise ValueError("dates must hold the initial fixing and at least one later date")
        self._set_fields(
            dates=times,
            local_floor=_checks.check_rate("local_floor", local_floor),
            local_cap=_checks.check_rate("local_cap", local_cap),
            global_floor=_checks.check_number("global_floor", global_floor),
            notional=_checks.check_positive("notional", notional),
            past_fixings=_checks.check_sequence(
                "past_fixings", past_fixings, _checks.check_positive
            ),
        )
        is_ordered = self.local_floor <= self.local_cap
        _checks.check_condition("local_floor", self.local_floor, is_ordered, "at most local_cap")
        check_past_fixings(self.past_fixings, times, "dates")

    def _awaits_fixing_today(self) -> bool:
        later = self.dates[len(self.past_fixings) :]
        return bool(later) and later[0] < SAME_DATE

    def _fix_initial_levels(self, market: Market) -> Contract:
        if not self._awaits_fixing_today():
            return self
        spot = market._evaluate_today(market.spot, self.dates[-1])
        if not isinstance(spot, float):  # `past_fixings` cannot hold a batch of spots
            raise ValueError("past_fixings must include today's fixing for a batch of spots")
        return self.replace(past_fixings=(*self.past_fixings, spot))

    def _compute_threshold(self, fixings: Sequence[Value]) -> Value:
        """The sum of the excesses over `local_floor`, after `fixings`, that reaches the floor."""
        excesses = (self._build_excess(end / start - 1.0) for start, end in pairwise(fixings))
        return self.global_floor - (len(self.dates) - 1) * self.local_floor - total(excesses)

    def _is_linear(self) -> Any:
        """For each row, whether `global_floor` is out of reach, whatever the returns to come."""
        return self._compute_threshold(self.past_fixings) <= 0

    def _split_batch(self) -> Alternatives:
        is_linear = np.asarray(self._is_linear())
        is_mixed = is_linear.any() and not is_linear.all()
        return [(is_linear, self), (~is_linear, self)] if is_mixed else ()

    def _build_excess(self, growth: Value, offset: Value = 0.0) -> Value:
        """The return `growth`, clipped, less `local_floor`: the part above `offset`."""
        above_floor = np.maximum(growth - self.local_floor - offset, 0.0)
        return above_floor - np.maximum(growth - self.local_cap, 0.0)

    def terms(self, market: Market) -> Terms:
        terms, spot = Terms(market, self.dates[-1], scale=self.notional), market.spot
        known: list[Value] = [*self.past_fixings]
        known += [market.today(spot)] if self._awaits_fixing_today() else []
        threshold, layer = self._compute_threshold(known), terms.layer()
        if len(known) == len(self.dates):
            layer.set(terms.expiry, (maximum(-threshold, 0.0) + self.global_floor) * self.notional)
            return terms

        level = known[-1] if known else market.today(spot)
        resets, ends = self.dates[len(known) : -1], self.dates[max(len(known), 1) : -1]
        is_linear, width = np.all(self._is_linear()), self.local_cap - self.local_floor
        fixing = terms.state(level, positive=True, copies_spot=True) if resets else None
        excesses = terms.state(0.0, levels=(0, 1) if is_linear else ()) if ends else None
        growth = _build_return(level if fixing is None else fixing, market)
        gap = threshold - (0.0 if excesses is None else excesses)
        if is_linear:
            above_floor = self._build_excess(growth) - gap
        else:
            needed = _build_unsmoothed_ramp(gap) - _build_unsmoothed_ramp(gap - width)
            above_floor = self._build_excess(growth, needed) + _build_unsmoothed_ramp(-gap)
        layer.set(terms.expiry, (above_floor + self.global_floor) * self.notional)
        for local_limit in (self.local_floor, self.local_cap):
            terms.focus(level * np.maximum(1 + local_limit, _MIN_GROWTH), pinned=True)
        if fixing is not None:
            fixing.move(resets, spot)
        if excesses is None:
            return terms

        updated = excesses + self._build_excess(growth)
        if is_linear:
            excesses.move(ends, updated)
            return terms
        # Capped and floored returns have positive probability, so the payoff's kink never smooths
        # out: it recurs at multiples of `width`. Unlike `move`, `at` keeps the nodes fixed on them.
        layer.set(ends, layer.at(excesses, updated))
        terms.focus(width * _GRID_MARGIN, excesses, reachable=True)
        for index in range(len(ends) + 1 if len(ends) < _MAX_PINNED_KINKS else 0):
            terms.focus(threshold - width * index, excesses, pinned=True)
        return terms


def _build_return(fixing: Value, market: Market) -> Formula:
    """The spot's return since `fixing`. It is -100% once the spot has been absorbed at zero."""
    if market.has_positive_spot:
        return market.spot / fixing - 1.0
    return market.spot * (fixing / (fixing * fixing + _SQUARE_EPSILON)) - 1.0


def _build_unsmoothed_ramp(x: Value) -> Formula:
    """max(x, 0), written so that the solver does not average it over the cells at its kink."""
    return (sqrt(x * x + _SQUARE_EPSILON) + x) * 0.5
