"""Broadcasting of the closed forms' arguments, and conversion of their results."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number


def broadcast_arguments(**checked: Number) -> list[Floats]:
    """Return the arrays of `checked` broadcast to one shape, in the order given."""
    _checks.broadcast_shapes(
        {name: np.shape(value) for name, value in checked.items() if np.ndim(value)}
    )
    return list(np.broadcast_arrays(*checked.values()))


def check_sign(kind: ArrayLike) -> Number:
    """Validate `kind`, and return 1 for a call and -1 for a put."""
    return _checks.to_payoff_sign(_checks.check_kind(kind))


def unwrap_scalar(values: Number) -> Number:
    """Convert a zero-dimensional array to a float."""
    return values if np.ndim(values) else float(values)
