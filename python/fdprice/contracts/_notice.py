"""The value of a bond once notice of its redemption has been given.

For one redemption date that value is a layer. A window has a continuum of dates, so between its
first and its last, which have layers, the value is approximated.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from fdprice._inputs._dates import SAME_DATE
from fdprice.contracts._layer_pool import LayerPool
from fdprice.contracts._window import Window
from fdprice.protocol import TIME, Layer, Terms, Value, steps, total

if TYPE_CHECKING:
    from fdprice.contracts._bond import Bond

# A convertible's redemption dates in each notice period. The error falls with its square.
_DATES_PER_NOTICE = 4
# In years. It keeps a layer from being reused on the very date on which a bound last reads it.
_REUSE_MARGIN = 1e-6


class Right(NamedTuple):
    """The bond may be exchanged for `value` on `times`, or if None from `start` to `end`."""

    window: Window
    value: Value
    times: list[float] | None
    start: float = 0.0
    end: float = 0.0


class _Redemption(NamedTuple):
    time: float
    decision: float
    is_before_coupon: bool = False
    """Whether a coupon due at `time` is paid as accrued interest, which conversion forfeits."""


class NoticeLayers:
    """Builds the rights of windows with notice. Call `add_rules` after the rules that use them.

    `shares` is what a holder may take in place of the cash, and `add_holding_rules` adds to a layer
    what the bond pays, and its risks, for as long as it is held.
    """

    def __init__(
        self,
        bond: Bond,
        terms: Terms,
        shares: Value | None,
        add_holding_rules: Callable[[Layer], object],
    ) -> None:
        self._bond, self._terms, self._shares = bond, terms, shares
        self._add_holding_rules = add_holding_rules
        self._pool = LayerPool(terms)
        self._redemptions: dict[int, list[tuple[Window, _Redemption]]] = defaultdict(list)
        self._exponential_layers: list[Layer] = []

    def build_rights(self, spans: Sequence[tuple[Window, float, float]]) -> list[Right]:
        """`spans` are the calls or the puts, each with its first and last redemption times."""
        rights = []
        intervals: dict[int, list[Right]] = defaultdict(list)
        for window, first, last in sorted(spans, key=lambda span: span[1:]):
            ends = [_Redemption(t, window._compute_decision_time(t)) for t in (first, last)]
            if ends[1].decision - ends[0].decision < SAME_DATE:
                rights.append(self._build_single_right(window, ends[1]))
            elif self._shares is not None:
                rights.append(self._build_interpolated_right(window, first, last))
            else:
                rights += [self._build_single_right(window, end) for end in ends]
                start = window._add_days(ends[0].decision, 1)
                if start < ends[1].decision - SAME_DATE:
                    interval = Right(window, rights[-1].value, None, start, ends[1].decision)
                    intervals[window.notice].append(interval)
        for same_notice in intervals.values():
            rights += self._build_extrapolated_rights(same_notice)
        return rights

    def _add_redemption(self, window: Window, redemption: _Redemption, first_read: float) -> Layer:
        layer = self._pool.allocate_layer(first_read, redemption.time)
        self._redemptions[id(layer)].append((window, redemption))
        return layer

    def _build_single_right(self, window: Window, redemption: _Redemption) -> Right:
        layer = self._add_redemption(window, redemption, redemption.decision)
        return Right(window, layer, [redemption.decision])

    def _build_extrapolated_rights(self, intervals: Sequence[Right]) -> list[Right]:
        """The rights of a straight bond, whose value f is smooth in the time to its redemption.

        A layer redeems the bond at a random time, at the rate 2 / notice. Twice its value less f(0)
        is f(notice), to second order in the notice. The `value` of each of `intervals` is exact at
        its `end`, where it initializes the layer.
        """
        window = intervals[0].window
        rate = 2 / window.notice * 365 / window._add_days(0.0, 365)
        prices = steps([x.end for x in intervals], [x.window.price for x in intervals])
        immediate = self._bond._build_dirty_price_formula(prices)
        layer = self._terms.layer(spread=rate)
        layer.earn(immediate * rate)
        for interval in intervals:
            layer.set(interval.end, (interval.value + immediate) * 0.5)
        self._exponential_layers.append(layer)
        return [interval._replace(value=layer * 2.0 - immediate) for interval in intervals]

    def _build_interpolated_right(self, window: Window, first: float, last: float) -> Right:
        """The right of a convertible: linear between layers with staggered redemption dates."""
        ends: list[float] = []
        segments: list[tuple[Layer, Layer, float, float]] = []
        for knots in self._iter_knots(window, first, last):
            reads = [knots[0].decision - _REUSE_MARGIN, *(knot.decision for knot in knots[:-1])]
            layers = [self._add_redemption(window, *x) for x in zip(knots, reads, strict=True)]
            for pair, (a, b) in zip(pairwise(layers), pairwise(knots), strict=True):
                ends.append(b.decision)
                segments.append((*pair, a.decision, b.decision))

        def build_term(layer: Layer) -> Value:
            """`layer` times its weight, which is (TIME - zero) * slope in each segment."""
            zeros = [end if layer is left else start for left, _, start, end in segments]
            slopes = [
                ((layer is right) - (layer is left)) / (end - start)
                for left, right, start, end in segments
            ]
            return layer * ((TIME - steps(ends, zeros)) * steps(ends, slopes))

        used = {id(layer): layer for segment in segments for layer in segment[:2]}
        return Right(window, total(map(build_term, used.values())), None, segments[0][2], ends[-1])

    def _iter_knots(self, window: Window, first: float, last: float) -> Iterator[list[_Redemption]]:
        """For each coupon period, the redemptions between which the value is interpolated."""
        spacing = max(window.notice / _DATES_PER_NOTICE, 1)
        times = (window._add_days(first, int(k * spacing + 0.5)) for k in count(1))
        time = next(times)
        payments = {t for leg in self._bond._coupons.legs for t in leg.payments}
        inside = sorted(t for t in payments if first + SAME_DATE < t < last - SAME_DATE)
        for start, end in pairwise([first, *inside, last]):
            knots = [_Redemption(start, window._compute_decision_time(start))]
            final = _Redemption(end, window._compute_decision_time(end), is_before_coupon=True)
            while time < end:
                decision = window._compute_decision_time(time)
                if knots[-1].decision + _REUSE_MARGIN < decision < final.decision - _REUSE_MARGIN:
                    knots.append(_Redemption(time, decision))
                time = next(times)
            if final.decision > knots[-1].decision + SAME_DATE:
                yield [*knots, final]

    def add_rules(self) -> None:
        for layer in self._pool.layers:
            redemptions = self._redemptions[id(layer)]
            self._add_redemption_rules(layer, redemptions, is_before_coupon=False)
            self._add_holding_rules(layer)
            self._add_redemption_rules(layer, redemptions, is_before_coupon=True)
        for layer in self._exponential_layers:
            self._add_holding_rules(layer)

    def _add_redemption_rules(
        self, layer: Layer, redemptions: list[tuple[Window, _Redemption]], is_before_coupon: bool
    ) -> None:
        selected = [(w, x.time) for w, x in redemptions if x.is_before_coupon == is_before_coupon]
        groups: dict[object, tuple[Any, list[float]]] = {}
        for i, (window, time) in enumerate(selected):
            cash = self._bond._compute_dirty_price(window.price, time, unpaid=is_before_coupon)
            groups.setdefault((cash,) if type(cash) is float else i, (cash, []))[1].append(time)
        for cash, times in groups.values():
            layer.set(times, cash)
        if self._shares is not None:
            layer.at_least(self._shares, [time for _, time in selected])
