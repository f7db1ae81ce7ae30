"""Quotients with a removable singularity at zero. Each takes real or complex arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Below this, 1 - x / 2 is either quotient to rounding error.
_NEGLIGIBLE = 1e-8


def compute_annuity(speed: NDArray[Any], time: NDArray[Any] | float) -> NDArray[Any]:
    """(1 - exp(-speed time)) / speed."""
    x = speed * time
    small = np.abs(x) < _NEGLIGIBLE
    return np.asarray(time * np.where(small, 1 - x / 2, -np.expm1(-x) / np.where(small, 1.0, x)))


def compute_log1p_ratio(x: NDArray[Any]) -> NDArray[Any]:
    """ln(1 + x) / x."""
    # Dividing by the rounded (1 + x) - 1 cancels the rounding error of that sum. NumPy's log1p does
    # not do so for complex numbers.
    small = np.abs(x) < _NEGLIGIBLE
    total = np.where(small, 2.0, 1 + x)
    return np.asarray(np.where(small, 1 - x / 2, np.log(total) / (total - 1)))
