"""Finite-difference weights on any stencil."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats


def weights(nodes: ArrayLike, derivative: int = 1, at: float = 0.0) -> Floats:
    """The weights w for which `w @ f(nodes)` approximates a derivative of f at the point `at`.

    They are exact for polynomials of degree below the number of nodes, which may be uneven and in
    any order. Derivative 0 interpolates.

    Args:
        nodes: Distinct points, in any unit.
        derivative: Its order, a whole number.
        at: In the units of the nodes.
    """
    x = np.array(_checks.check_sequence("nodes", nodes)) - _checks.check_scalar("at", at)
    if len(x) == 0 or len(np.unique(x)) < len(x):
        raise ValueError(f"nodes must be one or more distinct numbers, but are {nodes!r}")
    order = _checks.check_integer("derivative", derivative, 0, len(x) - 1)

    # Column j holds the derivatives at zero of node j's Lagrange polynomial, factor by factor.
    derivatives = np.zeros((order + 1, len(x)))
    derivatives[0] = 1
    for k, root in enumerate(x):
        others = np.arange(len(x)) != k
        old = derivatives[:, others]
        new = -root * old
        new[1:] += np.arange(1, order + 1)[:, None] * old[:-1]
        derivatives[:, others] = new / (x[others] - root)
    result: Floats = derivatives[order] + 0.0  # with no negative zeros
    return result
