"""Validation and flattening of the quotes that a fit is given: prices, volatilities or spreads."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice._inputs import _checks
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats


class QuoteArguments(NamedTuple):
    """The arguments of a fit that hold its quotes, as the user gave them."""

    prices: ArrayLike | None = None
    vols: ArrayLike | None = None
    weights: ArrayLike | None = None
    bid: ArrayLike | None = None
    ask: ArrayLike | None = None
    vol_type: str | None = None


class Quoted(NamedTuple):
    """The `prices` or the `vols`, and the `weights`, with an entry for each contract."""

    name: Literal["prices", "vols"]
    values: Floats
    weights: Floats | None
    shape: tuple[int, ...]
    half_spreads: Floats | None = None
    """If not None, `values` are mid prices and `weights` are these to the power -2."""
    vol_type: str | None = None

    def flatten(self, array: ArrayLike) -> NDArray[Any]:
        return np.broadcast_to(array, self.shape).ravel()

    def get_half_spreads(self) -> Floats | float:
        return 0.0 if self.half_spreads is None else self.half_spreads

    def select_rows(self, rows: Rows) -> Quoted:
        fields = self._asdict().items()
        arrays: dict[str, Any] = {k: x[rows] for k, x in fields if isinstance(x, np.ndarray)}
        return self._replace(shape=rows.shape, **arrays)


def check_quoted(shapes: Mapping[str, tuple[int, ...]], arguments: QuoteArguments) -> Quoted:
    """`shapes` are those of the contracts' arrays."""
    given = _check_arrays(arguments)
    shape = _checks.broadcast_shapes({**shapes, **{name: np.shape(x) for name, x in given.items()}})
    for name, values in given.items():
        if math.prod(shape) > max(np.size(values), math.prod(_checks.broadcast_shapes(shapes))):
            raise ValueError(
                f"{name} must have an entry for each contract, but has shape {np.shape(values)} "
                f"and the contracts have {_checks.broadcast_shapes(shapes)}"
            )
    if "bid" in given:
        bid, ask = (np.broadcast_to(given[name], shape) for name in ("bid", "ask"))
        _checks.check_condition("ask", ask, ask >= bid, "at least bid")
        return _convert_spreads(bid.ravel(), ask.ravel(), shape)
    values, *weighted = (np.broadcast_to(x, shape).ravel() for x in given.values())
    weights = next(iter(weighted), None)
    return Quoted(
        "vols" if "vols" in given else "prices", values, weights, shape, None, arguments.vol_type
    )


def _check_arrays(arguments: QuoteArguments) -> dict[str, _checks.Number]:
    """Return the arrays that were given, by name."""
    prices, vols, weights, bid, ask, vol_type = arguments
    if vol_type is not None and vols is None:
        raise ValueError(f"vol_type describes vols, which were not given, but is {vol_type!r}")
    if bid is not None or ask is not None:
        if bid is None or ask is None:
            raise ValueError("give both bid and ask, or neither")
        if not (prices is None and vols is None and weights is None):
            raise ValueError("give bid and ask in place of prices, vols and weights, not with them")
        return {"bid": _checks.check_number("bid", bid), "ask": _checks.check_number("ask", ask)}
    if prices is not None and vols is not None:
        raise ValueError("give prices or vols, but not both")
    if vols is not None:
        given = {"vols": _checks.check_positive("vols", vols)}
        rule = "a fraction, such as 0.25 for 25%, and below 10"
        _checks.check_condition("vols", given["vols"], given["vols"] < 10, rule)
    elif prices is not None:
        given = {"prices": _checks.check_number("prices", prices)}
    else:
        raise ValueError("give the quotes, as bid and ask, as prices or as vols")
    if weights is not None:
        is_mask = np.asarray(weights).dtype == bool
        given["weights"] = _checks.check_nonnegative(
            "weights", np.asarray(weights, float) if is_mask else weights
        )
    return given


def _convert_spreads(bid: Floats, ask: Floats, shape: tuple[int, ...]) -> Quoted:
    """A locked quote (bid = ask) gets the narrowest other spread. Two zeros are no quote."""
    half_spreads, is_quoted = (ask - bid) / 2, (bid != 0) | (ask != 0)
    if not half_spreads.any():
        return Quoted("prices", bid, None if is_quoted.all() else is_quoted.astype(float), shape)
    half_spreads = np.maximum(half_spreads, half_spreads[half_spreads > 0].min())
    return Quoted("prices", (bid + ask) / 2, is_quoted / half_spreads**2, shape, half_spreads)
