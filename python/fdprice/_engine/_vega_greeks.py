"""Vanna and volga, as differences of delta and of vega between shifted volatilities.

Each shifted model has its own grids, so the step is long enough to exceed their errors, and the
stencil is of a high enough order for that step.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdprice._engine._greeks import VEGA_GREEKS
from fdprice._engine._shifts import compute_mean_level, list_bumped_arguments, shift_model
from fdprice._inputs._checks import Number
from fdprice._results._result import Result
from fdprice.protocol import Model

# The step is this fraction of the volatility, or of `_MIN_VOL` if that is greater.
_STEP_FRACTION = 0.08
_MIN_VOL = 1e-4
# The fractions of a Greek's tolerance for the grids' errors and for the stencil's truncation.
_GRID_TOL_FRACTION = 0.5
_TRUNCATION_TOL_FRACTION = 0.4
# To meet a tolerance, the step is divided by at most this.
_MAX_STEP_REDUCTION = 30


class _Stencil(NamedTuple):
    """A first derivative from the values at `offsets` steps."""

    offsets: tuple[int, ...]
    weights: tuple[float, ...]
    lower_order_weights: tuple[float, ...]
    """The difference from this estimate bounds the truncation error."""


class _Derivative(NamedTuple):
    value: Number
    grid_error: Number
    truncation_error: Number


_CENTRAL = _Stencil((-2, -1, 1, 2), (1 / 12, -2 / 3, 2 / 3, -1 / 12), (0, -1 / 2, 1 / 2, 0))
_UPWARD = _Stencil((0, 1, 2, 3), (-11 / 6, 3, -3 / 2, 1 / 3), (-3 / 2, 2, -1 / 2, 0))

type PriceFunction = Callable[[Model, Mapping[str, Number], Sequence[str]], Result]
"""Prices the contract under a model, with tolerances and bumped Greeks by name."""


def price_with_vega_greeks(
    price: PriceFunction, model: Model, tols: Mapping[str, Number], greeks: Sequence[str]
) -> Result:
    """The result of `price`, with those of `VEGA_GREEKS` that are in `greeks` added."""
    names = [name for name in greeks if name in VEGA_GREEKS]
    result = price(
        model,
        {name: tol for name, tol in tols.items() if name not in names},
        [name for name in greeks if name not in names],
    )
    step = _choose_step(model)
    derivatives = _differentiate(price, model, tols, names, step)
    # The truncation error is proportional to the square of the step.
    ratios = [
        derivatives[x].truncation_error / tols[x] / _TRUNCATION_TOL_FRACTION
        for x in names
        if x in tols
    ]
    ratio: Any = np.max(np.broadcast_arrays(1.0, *ratios), axis=0)
    if np.any(ratio > 1):
        has_numbers = all(
            isinstance(x.value, float | np.ndarray) for x in list_bumped_arguments(model, "vega")
        )
        ratio = np.minimum(ratio if has_numbers else np.max(ratio), _MAX_STEP_REDUCTION**2)
        derivatives = _differentiate(price, model, tols, names, step / np.sqrt(ratio))

    sensitivities, errors, converged = {**result.sensitivities}, {**result.errors}, result.converged
    for name, (value, grid_error, truncation_error) in derivatives.items():
        sensitivities[name], errors[name] = (
            _to_builtin(value),
            _to_builtin(grid_error + truncation_error),
        )
        if name in tols:
            converged = _to_builtin(converged & (errors[name] <= tols[name]))
    changes = {"sensitivities": sensitivities, "errors": errors, "converged": converged}
    return Result._from_fields(vars(result) | changes)


def _differentiate(
    price: PriceFunction,
    model: Model,
    tols: Mapping[str, Number],
    names: Sequence[str],
    step: Number,
) -> dict[str, _Derivative]:
    try:
        stencil, models = _CENTRAL, [shift_model(model, "vega", x * step) for x in _CENTRAL.offsets]
    except ValueError:  # a lower volatility is invalid
        stencil, models = _UPWARD, [shift_model(model, "vega", x * step) for x in _UPWARD.offsets]
    tol_factor = _GRID_TOL_FRACTION * step / sum(map(abs, stencil.weights))
    shifted_tols = {VEGA_GREEKS[name]: tols[name] * tol_factor for name in names if name in tols}
    shifted_tols |= {"value": tols["value"]} if "value" in tols else {}
    results = [price(each, shifted_tols, ["vega"] * ("volga" in names)) for each in models]
    derivatives = {}
    for name in names:
        values = [getattr(result, VEGA_GREEKS[name]) for result in results]
        errors = [result.errors[VEGA_GREEKS[name]] for result in results]
        estimate = _sum_products(stencil.weights, values) / step
        lower_order = _sum_products(stencil.lower_order_weights, values) / step
        grid_error = _sum_products(np.abs(stencil.weights), errors) / step
        derivatives[name] = _Derivative(estimate, grid_error, np.abs(estimate - lower_order))
    return derivatives


def _choose_step(model: Model) -> Number:
    vols = [
        np.abs(argument.compute_shift(-compute_mean_level(model, argument.path, 1.0, model)))
        for argument in list_bumped_arguments(model, "vega")
    ]
    step: Number = _STEP_FRACTION * np.maximum(functools.reduce(np.minimum, vols), _MIN_VOL)
    return step


def _sum_products(weights: Any, values: Sequence[Number]) -> Any:
    """`sum` would round floats differently from arrays, so a batch would change the result."""
    return functools.reduce(operator.add, map(operator.mul, weights, values, strict=True))


def _to_builtin(value: Any) -> Any:
    return value if np.ndim(value) else np.asarray(value).item()
