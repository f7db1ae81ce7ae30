"""Shifts a model by a finite amount, in the direction that defines one of its Greeks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fdprice._engine._arguments import get_arguments, replace_arguments
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._record import Record
from fdprice._inputs._steps import Steps
from fdprice.models._curves import VolCurve, ZeroCurve
from fdprice.models._volatility import LocalVol, LocalVolTable
from fdprice.protocol import Model

type _Path = tuple[str | int, ...]
"""The argument names and list indexes that lead from a model to one of its parts."""

_TERM_STRUCTURES = (ZeroCurve, VolCurve, LocalVol, LocalVolTable, Steps)
_SPOT_ARGUMENTS = ("spot", "forward", "spots")
# A second difference below this fraction of the value is rounding error.
_ROUNDING = 1e-13


class BumpedArgument(NamedTuple):
    """An argument that a shift of size x raises by `slope * x + curvature * x**2`.

    The curvature is nonzero for a variance, whose square root is shifted.
    """

    path: _Path
    value: Any
    slope: Number = 1.0
    curvature: Number = 0.0

    def compute_shift(self, change: Number) -> Number:
        """The size of the shift that raises the argument by `change`."""
        discriminant = np.maximum(self.slope**2 + 4 * self.curvature * change, 0.0)
        divisor = self.slope + np.copysign(np.sqrt(discriminant), self.slope)
        shift: Number = 2 * change / np.where(divisor == 0, 1.0, divisor)
        return shift


def list_bumped_arguments(model: Model, greek: str) -> list[BumpedArgument]:
    """The numbers, curves and tables of `model` that `model.bump(greek)` changes."""
    if (bump := model.bump(greek)) is None:
        raise TypeError(f"model {type(model).__name__} has no {greek}, which defines the shift")

    def iter_arguments(path: _Path, base: Any, up: Any, down: Any) -> Iterator[BumpedArgument]:
        if up is down:
            return
        if isinstance(base, _TERM_STRUCTURES):
            yield BumpedArgument(path, base)
        elif isinstance(base, float | int | np.ndarray):
            if np.any(up != base) or np.any(down != base):
                second = up - 2 * base + down
                is_curved = (np.abs(second) > _ROUNDING * np.abs(base)) & (greek == "vega")
                is_curved &= (up != base) & (down != base)  # a one-sided bump is linear
                curvature = is_curved * 2 * second / bump.width**2
                yield BumpedArgument(path, base, (up - down) / bump.width, curvature)
        elif isinstance(base, tuple | list):
            for index, entries in enumerate(zip(base, up, down, strict=True)):
                yield from iter_arguments((*path, index), *entries)
        elif isinstance(base, Record | Model):
            bases, ups, downs = map(get_arguments, (base, up, down))
            for name, value in bases.items():
                yield from iter_arguments((*path, name), value, ups[name], downs[name])

    if not (arguments := list(iter_arguments((), model, bump.up, bump.down))):
        raise TypeError(
            f"model {type(model).__name__} must keep the argument that its {greek} bumps under "
            "that argument's name, as a number, a curve or a table"
        )
    return arguments


def get_argument(owner: Any, path: _Path) -> Any:
    for key in path:
        owner = owner[key] if isinstance(key, int) else getattr(owner, key)
    return owner


def _replace_argument(owner: Any, path: _Path, value: Any) -> Any:
    if not path:
        return value
    key, part = path[0], _replace_argument(get_argument(owner, path[:1]), path[1:], value)
    if isinstance(key, int):
        return (*owner[:key], part, *owner[key + 1 :])
    return replace_arguments(owner, {key: part}, checked=True)


def shift_model[M: Model](model: M, greek: str, amount: Number) -> M:
    """`model`, whose times are in years, with the input of `greek` raised by `amount`.

    Raises ValueError if the result is invalid, as a negative volatility is.
    """
    for argument in list_bumped_arguments(model, greek):
        model = _replace_argument(model, argument.path, _shift_argument(argument, amount))
    return model


def _shift_argument(argument: BumpedArgument, amount: Number) -> Any:
    path, value, slope, curvature = argument
    if isinstance(value, LocalVol):
        function = value.function

        def evaluate_shifted(spots: Floats, time: float) -> Any:
            return np.add(function(spots, time), amount)

        return value.replace(function=evaluate_shifted)
    if isinstance(value, _TERM_STRUCTURES):
        name = str(value._levels_field)
        return value.replace(**{name: np.add(getattr(value, name), amount)})
    if np.any(curvature):
        root = slope / 2 + curvature * amount
        _checks.check_condition(f"the square root of {path[-1]}", root, root >= 0, "zero or more")
    return value + amount * (slope + curvature * amount)


def find_spot_path(model: Model) -> _Path | None:
    """The argument that holds the spot, or the list of spots. None if the model has no asset."""
    arguments = get_arguments(model)
    for name in _SPOT_ARGUMENTS:
        if name in arguments:
            return (name,)
    for name, value in arguments.items():
        if isinstance(value, Model) and (path := find_spot_path(value)):
            return (name, *path)
    if not isinstance(model, Record) and {"spot", "spot_0"} & model.dynamics().observables.keys():
        raise TypeError(
            f"model {type(model).__name__} must have an argument named spot, and keep it under "
            "that name, for its spot to be shifted"
        )
    return None


def scale_spot[M: Model](model: M, factor: Number) -> M:
    """`model` with the spot of each asset multiplied by `factor`."""
    if (path := find_spot_path(model)) is None:
        return model
    spot = get_argument(model, path)
    scaled = tuple(x * factor for x in spot) if path[-1] == "spots" else spot * factor
    shifted: M = _replace_argument(model, path, scaled)
    return shifted


def compute_mean_level(model: Model, path: _Path, expiry: Number, spot_model: Model) -> Number:
    """The flat level that stands for `model`'s argument at `path`, from today until `expiry`.

    That is a curve's zero rate or implied volatility, or a surface's mean at `spot_model`'s spot.
    """
    value = get_argument(model, path)
    if not isinstance(value, _TERM_STRUCTURES):
        level: Number = value
        return level
    horizon = np.maximum(expiry, 1 / 365)
    if isinstance(value, LocalVol | LocalVolTable):
        spot = get_argument(spot_model, find_spot_path(spot_model) or ())
        spot = spot[int(path[-1])] if isinstance(spot, tuple) else spot
        means: Floats = np.vectorize(lambda x, t: _compute_surface_mean(value, x, t))(spot, horizon)
        return means[()]
    if isinstance(value, Steps):
        ends, levels = [*value.ends[:-1], np.inf], list(value.levels)
    else:
        ends, levels = value._compute_forward_steps()
    durations = np.diff(np.clip([0.0, *ends], 0.0, np.expand_dims(horizon, -1)))
    mean: Number = durations @ np.array(levels, float) / horizon
    return np.sqrt(np.maximum(mean, 0.0)) if isinstance(value, VolCurve) else mean


def _compute_surface_mean(surface: LocalVol | LocalVolTable, spot: float, expiry: float) -> float:
    times = expiry * (np.arange(16) + 0.5) / 16  # the midpoint rule
    if isinstance(surface, LocalVol):
        return float(np.mean([surface.function(np.array([spot]), float(t)) for t in times]))
    column = np.array([np.interp(spot, surface.spots, row) for row in surface.vols])
    if surface.stepped:
        return float(column[np.searchsorted(surface.times[:-1], times)].mean())
    return float(np.interp(times, surface.times, column).mean())
