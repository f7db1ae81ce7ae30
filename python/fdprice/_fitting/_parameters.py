"""The named arguments of a model as one vector of numbers, each with its range."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdprice._engine import _arguments
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice.models._curves import VolCurve
from fdprice.protocol import Model

# The scale of a parameter whose initial value is zero.
_DEFAULT_SCALE = 0.1
# If a model accepts a value this far from the initial one, that side is unbounded.
_UNBOUNDED_DISTANCE = 1e4
# Bounds are bisected to `_BOUND_ACCURACY`, and used only if they are round to `_BOUND_DECIMALS`.
# Any other bound depends on the model's other parameters.
_BOUND_ACCURACY, _BOUND_DECIMALS = 1e-7, 3


class _FlatArgument(NamedTuple):
    """The initial values of one argument, and a function that rebuilds it from new values."""

    start: Floats
    rebuild: Callable[[Floats], object]


def _with_levels(value: Any, numbers: Floats) -> Any:
    return _arguments.replace_numbers(value, iter(numbers.tolist()).__next__, checked=True)


def _from_forward_vols(curve: VolCurve, vols: Floats) -> VolCurve:
    """Rebuild `curve` from forward `vols`, which unlike implied ones do not constrain each
    other."""
    _checks.check_nonnegative("vols", vols)
    times = np.maximum(curve.times, 0.0)
    variances = np.cumsum(vols**2 * np.diff(times, prepend=0.0))
    return curve.replace(vols=np.sqrt(np.divide(variances, times, out=vols**2, where=times > 0)))


def _build_correlation_matrix(size: int, numbers: Floats) -> Floats:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = numbers
    return upper + upper.T + np.eye(size)


def _flatten_argument(name: str, value: Any) -> _FlatArgument:
    if isinstance(value, Model):
        inner = next(iter(_arguments.get_arguments(value)))
        raise TypeError(f"{name} is a model: name an argument of it, such as '{name}.{inner}'")
    if isinstance(value, VolCurve):
        times = np.maximum(value.times, 0.0)
        durations = np.diff(times, prepend=0.0)
        increments = np.maximum(np.diff(np.square(value.vols) * times, prepend=0.0), 0)
        forward = np.sqrt(
            np.divide(increments, durations, out=np.square(value.vols), where=durations > 0)
        )
        return _FlatArgument(forward, functools.partial(_from_forward_vols, value))
    numbers = _arguments.flatten_argument(value).numbers
    if not all(isinstance(number, float) for number in numbers):
        raise TypeError(f"{name} must be the same for all contracts to be fitted, but is {value!r}")
    if name.endswith("correlation") and np.ndim(value) == 2:
        pairs = np.array(value)[np.triu_indices(len(value), 1)]
        return _FlatArgument(pairs, functools.partial(_build_correlation_matrix, len(value)))
    return _FlatArgument(np.array(numbers), functools.partial(_with_levels, value))


def _split_name(name: str) -> _arguments.Path:
    return tuple(name.split("."))


def get_argument(model: Any, name: str) -> Any:
    return _arguments.get_at_path({"model": model}, ("model", *_split_name(name)))


def check_names(model: Model, given: str | Iterable[str]) -> list[str]:
    """Return the full name of each parameter in `given`, such as "rate.sigma"."""
    listed = _checks.check_instances(
        "parameters", [given] if isinstance(given, str) else given, str, "a name"
    )
    names = [".".join(_arguments.find_path(x, {"model": model}, "parameters")[1:]) for x in listed]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"parameters must name one or more arguments, once each, but is {listed}")
    return names


class Parameters:
    """Each entry is scaled by its initial magnitude, so that the vector starts at about 1."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model = model
        self._flat_arguments = {
            name: _flatten_argument(name, get_argument(model, name)) for name in names
        }
        starts = [numbers.start for numbers in self._flat_arguments.values()]
        ends = itertools.pairwise([0, *itertools.accumulate(map(len, starts))])
        self.slices = {name: slice(*pair) for name, pair in zip(names, ends, strict=True)}
        start = np.concatenate(starts)
        self._scales = np.where(start == 0, _DEFAULT_SCALE, np.abs(start))
        self.start: Floats = start / self._scales

    def _build_arguments(self, vector: Floats) -> dict[_arguments.Path, Any]:
        numbers = vector * self._scales
        return {
            _split_name(k): self._flat_arguments[k].rebuild(numbers[entries])
            for k, entries in self.slices.items()
        }

    def build_model(self, vector: Floats) -> Any:
        """Return the model for `vector`, or None if the model rejects those values."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", _checks.InputWarning)
                return _arguments.replace_at_paths(self._model, self._build_arguments(vector))
        except ValueError:
            return None

    def find_bounds(self) -> tuple[Floats, Floats]:
        """Probe the model's own validation for the bounds, so that no model has to list them."""
        lower, upper = np.empty((2, len(self.start)))
        for entries in self.slices.values():
            # All entries of a curve or a table have the same bounds, so probe only the first.
            lower[entries], upper[entries] = (
                self._find_bound(entries.start, side) for side in (-1, 1)
            )
        start = self.start * self._scales
        return np.minimum(lower, start) / self._scales, np.maximum(upper, start) / self._scales

    def _find_bound(self, index: int, side: int) -> float:
        def is_valid(number: float) -> bool:
            vector = self.start.copy()
            vector[index] = number / self._scales[index]
            return self.build_model(vector) is not None

        inside = float(self.start[index] * self._scales[index])
        outside = inside + side * _UNBOUNDED_DISTANCE * (1 + abs(inside))
        if is_valid(outside):
            return side * np.inf
        candidates = [x + side * d * _BOUND_ACCURACY / 2.5 for x in (0, side) for d in (-1, 1)]
        while abs(outside - inside) > _BOUND_ACCURACY * (1 + abs(inside)):
            candidates = [x for x in candidates if (x - inside) * (outside - x) > 0]
            middle = candidates[0] if candidates else (inside + outside) / 2
            inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
        bound = round(inside, _BOUND_DECIMALS)
        return (
            bound
            if abs(bound - inside) < 2 * _BOUND_ACCURACY * (1 + abs(inside))
            else side * np.inf
        )

    def apply_vector(self, model: Model, vector: Floats) -> Any:
        """Return the user's original `model`, which may have dates, with the values of `vector`."""
        changes = self._build_arguments(vector)
        for name in self.slices:
            numbers = np.array(_arguments.flatten_argument(changes[_split_name(name)]).numbers)
            changes[_split_name(name)] = _with_levels(get_argument(model, name), numbers)
        return _arguments.replace_at_paths(model, changes)
