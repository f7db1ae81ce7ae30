"""Value semantics: immutability, equality, hashing, pickling and repr."""

import inspect
from typing import Any, ClassVar, NoReturn, Self

import numpy as np


def _compare_values(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return type(a) is type(b) and np.array_equal(np.asarray(a), np.asarray(b))
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_compare_values, a, b, strict=True))
    return bool(a == b)


def _to_hashable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.flat[:16].tolist())
    return tuple(map(_to_hashable, value)) if isinstance(value, tuple) else value


def _format_value(value: object) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 1000 else repr(value)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_format_value, value))}]"
    return repr(value)


class Immutable:
    """An object that is defined by its constructor's arguments, stored under the same names."""

    _parameters: ClassVar[dict[str, inspect.Parameter]]

    def __init_subclass__(cls) -> None:
        cls._parameters = dict(list(inspect.signature(cls.__init__).parameters.items())[1:])

    def _get_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters}

    def _replace_unchecked(self, **changes: object) -> Self:
        """A copy with `changes` applied without validation, as a bump may leave the valid range."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: use .replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Immutable) or type(other) is not type(self):
            return NotImplemented
        return _compare_values(
            tuple(self._get_arguments().values()), tuple(other._get_arguments().values())
        )

    def __hash__(self) -> int:
        return hash((type(self), _to_hashable(tuple(self._get_arguments().values()))))

    def __getstate__(self) -> dict[str, Any]:
        return self._get_arguments()

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        type(self).__init__(self, **arguments)

    def __repr__(self) -> str:
        shown = [
            f"{name}={_format_value(value)}"
            for name, value in self._get_arguments().items()
            if not _compare_values(value, self._parameters[name].default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"
