"""The batch shapes of array arguments."""

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._immutable import Immutable

SCALAR_TYPES = frozenset({float, int, str, bool, type(None), np.float64})
"""Types that contain neither dates nor arrays."""


def collect_array_shapes(name: str, value: object) -> dict[str, tuple[int, ...]]:
    """The shape of each array in an argument, by name. Lists of dates are tuples, not arrays."""
    if isinstance(value, np.ndarray):
        return {name: value.shape}
    shapes: dict[str, tuple[int, ...]] = {}
    if isinstance(value, Immutable):
        for field in value._parameters:
            if type(part := getattr(value, field)) not in SCALAR_TYPES:
                shapes |= collect_array_shapes(f"{name}.{field}" if name else field, part)
    elif isinstance(value, tuple):
        for i, part in enumerate(value):
            if type(part) not in SCALAR_TYPES:
                shapes |= collect_array_shapes(f"{name}[{i}]", part)
    return shapes


class Broadcastable(Immutable):
    """An object whose array fields broadcast together."""

    _shape: tuple[int, ...] = ()
    """The broadcast shape of the fields, if any is an array. Nested records may have their own."""

    def _set_fields(self, **fields: object) -> None:
        vars(self).update(fields)
        if np.ndarray in map(type, fields.values()):
            shapes: dict[str, tuple[int, ...]] = {}
            for name, value in fields.items():
                if type(value) not in SCALAR_TYPES:
                    shapes |= collect_array_shapes(name, value)
            vars(self)["_shape"] = _checks.broadcast_shapes(shapes)
