"""Bonds that convert into shares."""

import functools
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._dates import ACTUAL_365, NEVER, SAME_DATE, DateLike
from fdprice._inputs._record import Record
from fdprice._results._table import Table
from fdprice.contracts._bond import Bond, check_bond
from fdprice.contracts._bond_layers import add_bond_layer
from fdprice.contracts._cash_flows import (
    CashFlowRow,
    build_cash_flow_table,
    convert_single_contract,
    to_display_time,
)
from fdprice.contracts._window import Window
from fdprice.protocol import (
    PIECE,
    Contract,
    Formula,
    Layer,
    Market,
    Terms,
    Value,
    maximum,
    steps,
    total,
)

# Above this ratio, accrued interest would stretch the nodes between trigger and call level.
_MAX_TRIGGER_TO_CALL_RATIO = 0.97


def _check_conversion(conversion: TimeLike, bond: Bond) -> tuple[float, ...]:
    times = _checks.check_sequence("conversion", conversion, _checks.check_time)
    if len(times) != 2 or times[1] < times[0]:
        raise ValueError(
            f"conversion must be a start and an end that is no earlier, but is {times}"
        )
    latest = np.maximum(bond.maturity, bond._redemption_time) + SAME_DATE
    _checks.check_condition("conversion[1]", times[1], times[1] < latest, "by the bond's maturity")
    return times


class Convertible(Record, Contract):
    """A bond that its holder may swap for `ratio` shares, even once it is called.

    Converting forfeits the accrued interest, and at maturity the last coupon. The value is dirty.

    Args:
        bond: The `Bond`, with its coupons, calls and puts.
        ratio: The number of shares for one bond.
        conversion: The start and the end of the period in which the holder may convert, in years
            from today, or dates. None is any time.
    """

    bond: Bond
    ratio: Number
    conversion: tuple[float, ...] | None
    _added_fields = ("conversion",)

    def __init__(self, bond: Bond, ratio: ArrayLike, *, conversion: TimeLike | None = None) -> None:
        self._set_fields(
            bond=check_bond("bond", bond),
            ratio=_checks.check_nonnegative("ratio", ratio),
            conversion=None if conversion is None else _check_conversion(conversion, bond),
        )
        if bond.redemptions is not None:
            raise ValueError(
                "bond.redemptions must be None, since ratio could be the shares for the original "
                "face or for the face outstanding"
            )

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """Those of the bond, and any conversion period with its number of shares.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        single: Any = convert_single_contract(self, as_of, day_count, self.bond.issue)
        rows = []
        if single.conversion is not None and single.conversion[1] >= 0:
            leg = single.bond._build_leg()
            start, end = (to_display_time(leg, time) for time in single.conversion)
            rows = [CashFlowRow("conversion", start, end, start, amount=single.ratio)]
        return build_cash_flow_table(chain(single.bond._iter_cash_flow_rows(), rows))

    @functools.cached_property
    def _conversion_span(self) -> tuple[float, float]:
        """`conversion`, with no end if it lasts until the maturity, before or after its roll."""
        if self.conversion is None:
            return -NEVER, NEVER
        start, end = map(float, self.conversion)
        maturity = np.max(np.minimum(self.bond.maturity, self.bond._redemption_time))
        return start, NEVER if end > maturity - SAME_DATE else end

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.bond._redemption_time, scale=self.bond.face)
        start, end = self._conversion_span
        shares = market.spot * self.ratio
        ratio: Value = self.ratio
        if self.conversion is not None:
            ratio = (PIECE > start - SAME_DATE) * (PIECE < end + SAME_DATE) * ratio  # noqa: SIM300
        left = market.observe("spot_after_default") if market.offers("spot_after_default") else None

        def add_conversion(value: Layer) -> None:
            self.bond._add_default_risk(value, market, None if left is None else left * ratio)
            if end >= 0:
                last: Any = terms.expiry if end == NEVER else min(end, self.bond._last_exercise)
                value.at_least(shares, last)
                value.at_least(shares, start=max(start, 0.0), end=last)

        calls, barrier_calls = [], []
        for call in self._iter_split_calls():
            is_convertible = start - SAME_DATE < call.start and call.end < end + SAME_DATE
            if market.allows_barriers and call._is_continuous and is_convertible:
                barrier_calls += [call] * (call.end > SAME_DATE)
                if self._is_forced_conversion(call):
                    continue
            calls.append(call)
        self._add_trigger_node(terms, barrier_calls)
        value = add_bond_layer(
            self.bond, terms, calls=calls, shares=market.spot * ratio, finish=add_conversion
        )
        self._add_conversion_barrier(value, shares, barrier_calls)
        return terms

    def _iter_split_calls(self) -> Iterator[Window]:
        """The calls, with each continuous one split where the conversion period starts or ends."""
        for call in self.bond.calls:
            cuts = {
                t
                for t in self._conversion_span
                if call.start + SAME_DATE < t < call.end - SAME_DATE
            }
            if not (cuts and call._is_continuous):
                yield call
                continue
            for start, end in pairwise([call.start, *sorted(cuts), call.end]):
                yield call._replace_unchecked(start=start, end=end)

    def _is_forced_conversion(self, call: Window) -> bool:
        """Whether `call` is a soft call at whose trigger the shares exceed the call price."""
        if call.trigger is None:
            return False
        longest = max(
            (max(leg.accruals, default=0.0) for leg in self.bond._coupons.legs), default=0.0
        )
        highest = functools.reduce(np.maximum, self.bond._coupon_rate.levels, 0.0)
        max_cash = call.price + self.bond.face * longest * highest
        return bool(np.all(call.trigger * self.ratio >= max_cash))

    def _add_trigger_node(self, terms: Terms, windows: Sequence[Window]) -> None:
        """Keep a node on a trigger that is below the level at which conversion is forced.

        The conversion level moves with the accrued interest, and the nodes stretch between it and
        any lower barrier. So a zero-valued layer gets a lower barrier at the trigger.
        """
        trigger = next((call.trigger for call in windows if call.trigger is not None), None)
        if trigger is None:
            return
        if all(
            np.all(trigger * self.ratio < _MAX_TRIGGER_TO_CALL_RATIO * call.price)
            for call in windows
        ):
            marker = terms.layer()
            marker.knock(lower=trigger)
            marker.on_default(0.0)
            terms.as_underlying()

    def _add_conversion_barrier(self, value: Layer, shares: Formula, windows: list[Window]) -> None:
        """Once the shares are worth the call price, the two bounds meet and the value has a kink.

        The bounds alone would leave it between nodes, at first order. A barrier keeps a node on it.
        Under a soft call it is at the trigger, if that is higher.
        """
        if not windows:
            return
        windows.sort(key=lambda window: window.start)
        latest = np.max(self.bond._redemption_time, initial=0) - SAME_DATE
        opens = [
            steps((w.start, w.end + (w.end > latest), NEVER), (0, 1, 0), switch_on_date=True)
            for w in windows
        ]
        is_open = total(opens)

        def select_by_window(first: Value, *later: Value) -> Value:
            changes = zip(opens[1:], later, strict=True)
            return first + total(now * (amount - first) for now, amount in changes)

        cash = select_by_window(*(window.price for window in windows))
        if isinstance(self.bond._accrued_formula, Formula):
            cash = cash + is_open * self.bond._accrued_formula
        converts: Any = 1.0 * (self.ratio > 0)
        level = cash / (self.ratio + 1 - converts)
        if any(window.trigger is not None for window in windows):
            triggers = (0.0 if window.trigger is None else window.trigger for window in windows)
            level = maximum(level, select_by_window(*triggers))
        value.knock(upper=level, value=shares, active=is_open * converts)
