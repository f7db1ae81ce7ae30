"""Writes the layers of a bond, with its calls and puts."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from fdprice._inputs._dates import SAME_DATE
from fdprice.contracts._close_count import CloseCount, list_close_times
from fdprice.contracts._notice import NoticeLayers, Right
from fdprice.contracts._window import Window
from fdprice.protocol import Layer, Terms, Value, as_formula, maximum, minimum, where

if TYPE_CHECKING:
    from fdprice.contracts._bond import Bond

# A node that is pinned on a trigger may be below it by rounding.
_TRIGGER_MARGIN = 1 - 1e-9


def add_bond_layer(
    bond: Bond,
    terms: Terms,
    *,
    calls: Sequence[Window] | None = None,
    shares: Value | None = None,
    finish: Callable[[Layer], object] = lambda layer: None,
) -> Layer:
    """The layer of `bond`, with `calls` in place of its own if they are given.

    A holder who is called may take `shares` in place of the cash. `finish` adds further rules to
    each layer that holds the bond. They see the value on a coupon date with its coupon.
    """
    payments = list(bond._iter_payments())

    def add_holding_rules(layer: Layer) -> None:
        if isinstance(bond.frequency, str):
            layer.earn(bond._build_yearly_interest_formula())
        for times, amount in payments:
            layer.pay(times, amount)
        finish(layer)

    notices = NoticeLayers(bond, terms, shares, add_holding_rules)
    call_rights = _build_rights(bond, bond.calls if calls is None else calls, notices)
    put_rights = _build_rights(bond, bond.puts, notices)
    counted = [right for right in call_rights if right.window.days is not None]
    count = CloseCount(terms, list(map(_get_span, counted))) if counted else None

    def add_layer(rights: Sequence[Right], free: Value) -> Layer:
        layer = terms.layer()
        layer.set(as_formula(bond._redemption_time), bond._final_redemption)
        for right in rights:
            _add_call(terms, layer, right, shares, free, count)
        for right in put_rights:
            layer.at_least(right.value, right.times, start=right.start, end=right.end)
        if count is not None:
            count.add_rules(layer)
        add_holding_rules(layer)
        return layer

    # Below its trigger a soft call imposes no bound. An infinite bound has a jump that cannot be
    # smoothed, so use the bond without soft calls, which is never an active bound.
    others = [right for right in call_rights if not _is_continuous_soft_call(right)]
    free = add_layer(others, 0.0) if len(others) < len(call_rights) else 0.0
    layer = add_layer(call_rights, free)
    notices.add_rules()
    return layer


def _get_span(right: Right) -> tuple[Window, float, float]:
    first, *_, last = [right.start, right.end] if right.times is None else right.times * 2
    return right.window, first, last


def _is_continuous_soft_call(right: Right) -> bool:
    return right.times is None and right.window.trigger is not None and right.window.days is None


def _build_rights(bond: Bond, windows: Sequence[Window], notices: NoticeLayers) -> list[Right]:
    """The rights that `windows` still give. Single dates of one value are grouped into one rule."""
    spans = [(w, *span) for w in windows if (span := w._find_remaining_span(bond._last_exercise))]
    rights = [
        *_iter_immediate_rights(bond, [span for span in spans if not span[0].notice]),
        *notices.build_rights([span for span in spans if span[0].notice]),
    ]
    groups: dict[object, Right] = {}
    for i, right in enumerate(rights):
        if right.times is None or right.window.trigger is not None:
            groups[i] = right
            continue
        key = ("cash", right.value) if type(right.value) is float else ("id", id(right.value))
        times = groups.setdefault(key, right._replace(times=[])).times
        assert times is not None
        times += [time for time in right.times if time not in times[-1:]]
    return list(groups.values())


def _iter_immediate_rights(
    bond: Bond, spans: Sequence[tuple[Window, float, float]]
) -> Iterator[Right]:
    for window, first, last in spans:
        if not window._is_interval:
            yield Right(window, bond._compute_dirty_price(window.price, first), [first])
            continue
        start, end = (window.start, window.end) if window._is_continuous else (first, last)
        yield Right(window, bond._build_dirty_price_formula(window.price), None, start, end)


def _add_call(
    terms: Terms,
    layer: Layer,
    right: Right,
    shares: Value | None,
    free: Value,
    count: CloseCount | None,
) -> None:
    window, value, times, start, end = right
    if window.notice:  # `value` includes the conversion
        shares = None
    proceeds = value if shares is None else maximum(value, shares)
    if window.days is not None:
        assert count is not None
        times = times or [start, *list_close_times(start + 2 * SAME_DATE, end)]
        layer.set(times, where(count.is_open, minimum(layer, proceeds), layer))
    elif window.trigger is None and times is not None and shares is not None:
        # The same as one bound, but a kink inside a bound would not be smoothed.
        layer.at_most(value, times)
        layer.at_least(shares, times)
    elif window.trigger is None:
        layer.at_most(proceeds, times, start=start, end=end)
    elif times is not None:
        is_open = terms.market.spot >= window.trigger
        layer.set(times, where(is_open, minimum(layer, proceeds), layer))
    else:
        is_open = terms.market.spot >= window.trigger * _TRIGGER_MARGIN
        layer.at_most(where(is_open, proceeds, free), start=start, end=end)
        terms.focus(window.trigger, pinned=True)
