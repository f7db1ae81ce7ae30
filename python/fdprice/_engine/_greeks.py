"""Resolves the requested Greeks and their tolerances, and traces the bumps that define them."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.protocol import Bump, Formula, Model
from fdprice.protocol._formula import Value
from fdprice.protocol._problem import Derivative
from fdprice.protocol._tracing import Trace

FREE_GREEKS = ("delta", "gamma", "theta")
FIT_THETA = "fit_theta"
"""The derivative by `Model.bump_fit_time`. It is solved as a Greek, and added to theta."""
STANDARD_GREEKS = ("vega", "rho", "dividend_rho")
VEGA_GREEKS = {"vanna": "delta", "volga": "vega"}
"""The derivatives of vega. Each is the derivative by the volatility of the Greek it maps to."""

type TolLike = ArrayLike | Mapping[str, ArrayLike] | None
"""The tolerance of the value, or a mapping from "value" and Greek names to tolerances."""


def check_tol(tol: TolLike) -> dict[str, Number]:
    """Validates `tol`, and returns it as a mapping from "value" and Greek names to tolerances."""
    if not isinstance(tol, Mapping):
        return {} if tol is None else {"value": _checks.check_positive("tol", tol)}
    names = _checks.check_instances("the keys of tol", tol, str, "the name of a Greek, or 'value'")
    return {name: _checks.check_positive(f"tol[{name!r}]", tol[name]) for name in names}


def list_bumped_greeks(greeks: Iterable[str], model: Model | None = None) -> list[str]:
    """The entries of `greeks` that need a bump. "all" expands to `model`'s standard Greeks."""
    if isinstance(greeks, tuple) and not greeks:
        return []
    names = (
        (greeks,)
        if isinstance(greeks, str)
        else _checks.check_instances("greeks", greeks, str, "a name")
    )
    if "all" in names:
        names = (*list_standard_greeks(model), *(name for name in names if name != "all"))
    return [name for name in dict.fromkeys(names) if name not in FREE_GREEKS]


def list_requested_greeks(
    greeks: Iterable[str], tols: Mapping[str, Number], model: Model
) -> list[str]:
    """The bumped Greeks that are named in `greeks` or as keys of `tols`."""
    names = list_bumped_greeks(greeks, model)
    for name in tols:
        if name not in ("value", *FREE_GREEKS, *names):
            if not has_greek(model, name):
                _checks.check_choice(
                    "tol's key", name, ("value", *FREE_GREEKS, *list_standard_greeks(model))
                )
            names.append(name)
    return add_fit_theta(names, model) if "theta" in tols else names


def has_greek(model: Model, greek: str) -> bool:
    return model.bump("vega" if greek in VEGA_GREEKS else greek) is not None


def has_vega_greeks(greeks: Iterable[str], tol: TolLike) -> bool:
    names = (*greeks, *tol) if isinstance(tol, Mapping) else greeks
    return not VEGA_GREEKS.keys().isdisjoint(names)


def add_fit_theta(greeks: Iterable[str], model: Model) -> list[str]:
    """`greeks`, and `FIT_THETA` if the theta of `model` has that term."""
    is_fitted = model.bump_fit_time() is not None
    return list(dict.fromkeys([*greeks, *[FIT_THETA] * is_fitted]))


def list_standard_greeks(model: Model | None) -> list[str]:
    return [name for name in STANDARD_GREEKS if model is None or model.bump(name) is not None]


def get_bump(model: Model, greek: str) -> Bump:
    bump = model.bump_fit_time() if greek == FIT_THETA else model.bump(greek)
    if bump is None:
        if greek in VEGA_GREEKS:
            raise ValueError(f"greeks can include {greek!r} only in price and price_many")
        _checks.check_choice("greeks", greek, (*FREE_GREEKS, *list_standard_greeks(model)))
        raise AssertionError  # `choice` has raised
    return bump


class UntraceableError(Exception):
    """A bump changes something other than numbers."""


class ShiftedModel(NamedTuple):
    model: Model
    derivatives: list[Derivative]


def add_shift_inputs(model: Model, bumps: Mapping[str, Bump], trace: Trace) -> ShiftedModel:
    """`model` with a new input for each of `bumps`, which shifts it in the bump's direction.

    Each input has the value zero, and its Greek is the derivative of the price by that input.
    """
    shifted, derivatives = model, []
    for name, (up, down, width) in bumps.items():
        shift = _Shift(trace.add_input(name, 0.0), width)
        shifted = shift.apply_bump(shifted, model, up, down)
        up_step = width * shift.up_fraction
        derivatives.append(Derivative(len(trace.values) - 1, 1, up_step, width - up_step))
    return ShiftedModel(shifted, derivatives)


class _Shift:
    def __init__(self, amount: Formula, width: Number) -> None:
        self._amount, self._width = amount, width
        self.up_fraction: Value = 0.5
        """The upward fraction of the bump's width: 0 or 1 at the limit of a parameter's range."""

    def apply_bump(self, target: Any, base: Any, up: Any, down: Any) -> Any:
        """Adds the shift from `down` to `up` to `target`, which is `base` with earlier shifts."""
        if up is down:
            return target
        if isinstance(up, (Formula, float, int, np.ndarray)):
            return self._shift_number(target, base, up, down)
        if isinstance(up, (tuple, list)) and len(up) == len(down):
            zeros: Sequence[Any] = [0.0] * len(up)  # None means zeros, as for dividend yields
            targets, bases = (zeros if x is None else x for x in (target, base))
            parts = [
                self.apply_bump(*values) for values in zip(targets, bases, up, down, strict=True)
            ]
            return getattr(type(up), "_make", type(up))(parts)
        if type(up) is type(down) is type(base) and hasattr(up, "__dict__") and not callable(up):
            shifted = (
                copy.copy(target)
                if not hasattr(target, "_replace_unchecked")
                else target._replace_unchecked()
            )
            for name in vars(up).keys() | vars(down).keys():
                values = (getattr(x, name, None) for x in (target, base, up, down))
                vars(shifted)[name] = self.apply_bump(*values)
            return shifted
        if isinstance(up, str) and up == down:
            return target
        raise UntraceableError

    def _shift_number(self, target: Value, base: Value, up: Value, down: Value) -> Value:
        change = up - down
        if not isinstance(change, Formula) and not np.any(change):
            return target
        fraction: Any = (up - base) * change / (change * change + np.finfo(float).tiny)
        self.up_fraction = np.minimum(np.maximum(fraction, 0.0), 1.0)
        return target + self._amount * (change / self._width)
