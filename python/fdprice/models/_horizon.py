"""Adapts a model to the expiry of what is priced under it."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._inputs._dates import SAME_DATE
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice.models._dividends import CashDividend, Dividend
from fdprice.models._volatility import LocalVol
from fdprice.protocol import Formula, Model, Value


def adapt_to_expiry[M: Model](model: M, get_expiry: Callable[[], Value]) -> M:
    """An equivalent model up to the expiry, which is only computed if it is needed.

    Dividends that are zero, past or after the expiry are removed, since any dividend rules out the
    cheaper coordinates. Each `LocalVol` gets the breakpoints that daily sampling finds.
    """
    if not isinstance(model, Record):
        return model
    fields = vars(model)
    changes: dict[str, Any] = {}
    if isinstance(inner := fields.get("model"), Model):
        changes = {"model": adapt_to_expiry(inner, get_expiry)}
    elif "spots" in fields:
        get_expiry = functools.cache(get_expiry)
        dividends = fields["dividends"] or [()] * len(fields["spots"])
        assets = [
            {"spot": spot, "vol": vol, "dividends": own_dividends}
            for spot, vol, own_dividends in zip(
                fields["spots"], fields["vols"], dividends, strict=True
            )
        ]
        assets = [asset | _adapt_asset(asset, get_expiry) for asset in assets]
        for name, key in (("spots", "spot"), ("vols", "vol"), ("dividends", "dividends")):
            changes[name] = tuple(asset[key] for asset in assets)
    else:
        changes = _adapt_asset(fields, get_expiry)
    return model._replace_unchecked(**changes) if changes else model


def _adapt_asset(fields: dict[str, Any], get_expiry: Callable[[], Value]) -> dict[str, Any]:
    """The changes to the arguments that describe one asset."""
    changes: dict[str, Any] = {}
    for name in ("vol", "leverage"):
        if type(vol := fields.get(name)) is LocalVol:
            spot = fields["spot" if "spot" in fields else "forward"]
            changes[name] = vol._with_breakpoints(spot, get_expiry())
    if dividends := fields.get("dividends"):
        expiry, is_escrowed = get_expiry(), fields.get("escrowed", False)
        remaining = []
        for dividend in dividends:
            is_paid = _is_paid(dividend, expiry)
            if is_paid is True:
                remaining.append(dividend)
            elif is_paid is not False and is_paid.any():
                remaining.append(dividend if is_escrowed else _skip_zero_rows(dividend))
            elif shapes := collect_array_shapes(
                "", dividend
            ):  # the spot takes over its batch shape
                zeros = np.zeros(_checks.broadcast_shapes(shapes))
                changes["spot"] = changes.get("spot", fields["spot"]) + zeros
        changes["dividends"] = tuple(remaining)
    return changes


def find_rows_with_dividends(model: Model, expiry: Value) -> NDArray[np.bool_]:
    """For each row of a batch, whether `adapt_to_expiry` would leave it any dividend."""
    fields = vars(model) if isinstance(model, Record) else {}
    if isinstance(inner := fields.get("model"), Model):
        return find_rows_with_dividends(inner, expiry)
    dividends = fields.get("dividends") or ()
    has_dividends = np.array(False)
    for dividend in itertools.chain(*dividends) if "spots" in fields else dividends:
        has_dividends = has_dividends | _is_paid(dividend, expiry)
    return has_dividends


def _get_size(dividend: Dividend) -> Value:
    return dividend.amount if isinstance(dividend, CashDividend) else dividend.fraction


def _is_paid(dividend: Dividend, expiry: Value) -> Any:
    """For each row, whether it can move the spot by `expiry`. A traced input can take any value."""
    time, size = dividend.time, _get_size(dividend)
    is_paid: Any = isinstance(size, Formula) or size != 0
    if not isinstance(time, Formula):
        is_paid = is_paid & (time > SAME_DATE)
        if not isinstance(expiry, Formula):
            is_paid = is_paid & (time <= expiry + SAME_DATE)
    return is_paid


def _skip_zero_rows(dividend: Dividend) -> Dividend:
    """Moves the dividend to time zero, where the core skips it, in rows whose size is zero."""
    size = _get_size(dividend)
    if not isinstance(size, np.ndarray) or size.all():
        return dividend
    return dividend._replace_unchecked(time=dividend.time * (size != 0).astype(float))
