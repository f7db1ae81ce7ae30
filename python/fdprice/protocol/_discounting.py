"""Discount factors between two future times, as a contract's formulas need them."""

from dataclasses import replace

from fdprice._inputs._dates import SAME_DATE
from fdprice.protocol._algebra import shift_layer_indexes
from fdprice.protocol._formula import CLOCK, GRID, Formula, Value, depends_on, exp, total
from fdprice.protocol._problem import Event, LayerRules, TermsData, map_formulas

type Period = tuple[float, float]


def compute_known_discount(rate: Value, start: float, end: float) -> Formula | None:
    """The discount factor if `rate` is a constant or a step function of time. Otherwise None."""
    if not depends_on(rate, GRID | CLOCK):
        return exp(rate * (start - end))
    if not isinstance(rate, Formula) or rate._operation != "steps":
        return None
    levels = rate._operands or rate._data[1]
    if any(depends_on(level, GRID | CLOCK) for level in levels):
        return None
    edges = [start, *(min(max(edge, start), end) for edge in rate._data[0][:-1]), end]
    spans = zip(levels, edges, edges[1:], strict=False)
    return exp(total(level * (early - late) for level, early, late in spans if late > early))


class DiscountLayers:
    """Zero-coupon bonds on the grid. Those whose periods do not overlap share a layer.

    The layers have negative indexes until `prepend_to` puts them before the contract's own. So
    they may be requested at any point, and the contract's last layer remains its price.
    """

    def __init__(self) -> None:
        self._periods: list[list[Period]] = []

    def request_bond(self, start: float, end: float) -> Formula:
        """The value, from `start` until just before `end`, of 1 that is paid at `end`."""

        def is_compatible(period: Period) -> bool:
            overlap = min(end, period[1]) - max(start, period[0])
            return overlap < SAME_DATE or abs(end - period[1]) < SAME_DATE

        free = (i for i, periods in enumerate(self._periods) if all(map(is_compatible, periods)))
        index = next(free, len(self._periods))
        if index == len(self._periods):
            self._periods.append([])
        self._periods[index].append((start, end))
        return Formula("layer", data=(-1 - index,))

    def prepend_to(self, terms: TermsData) -> TermsData:
        """A copy of `terms` with these layers first. Each is reset after its date's other rules."""
        count = len(self._periods)
        shifted = map_formulas(terms, lambda value: shift_layer_indexes(value, count))
        events = [
            event if event.action == "move" else event._replace(target=event.target + count)
            for event in shifted.events
        ]
        events += [
            Event(end, "update", count - 1 - index, 1.0)
            for index, periods in enumerate(self._periods)
            for end in sorted({end for _, end in periods})
        ]
        layers = [*(LayerRules() for _ in range(count)), *shifted.layers]
        return replace(shifted, layers=layers, events=events)
