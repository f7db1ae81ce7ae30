"""Coordinate transforms, through which the core maps the value and the Greeks back."""

from collections.abc import Sequence
from typing import NamedTuple

from fdprice.protocol._formula import Value


class Jet(NamedTuple):
    """A function of the factors at today's point, with its first and second derivatives."""

    value: Value
    gradient: Sequence[Value]
    hessian: Sequence[Sequence[Value]]


def _divide_by_starts(powers: Sequence[Value], starts: Sequence[Value]) -> list[Value]:
    return [
        0.0 if isinstance(p, int) and p == 0 else p / x for p, x in zip(powers, starts, strict=True)
    ]


def build_factor_jet(index: int, starts: Sequence[Value]) -> Jet:
    """The jet of the factor at `index`."""
    count = range(len(starts))
    return Jet(
        starts[index], [float(i == index) for i in count], [[0.0 for _ in count] for _ in count]
    )


def build_log_jet(weights: Sequence[Value], starts: Sequence[Value]) -> Jet:
    """The sum of each weight times the logarithm of a factor's growth from today."""
    slopes = _divide_by_starts(weights, starts)
    curvatures = [-slope for slope in _divide_by_starts(weights, [x * x for x in starts])]
    count = range(len(starts))
    return Jet(0.0, slopes, [[curvatures[i] if i == j else 0.0 for j in count] for i in count])


def build_monomial_jet(value: Value, powers: Sequence[int], starts: Sequence[Value]) -> Jet:
    """The product of the factors' powers, scaled to be `value` today."""
    _, slopes, curvatures = build_log_jet(powers, starts)
    return Jet(
        value,
        [value * slope for slope in slopes],
        [
            [value * (a * b + c) for b, c in zip(slopes, row, strict=True)]
            for a, row in zip(slopes, curvatures, strict=True)
        ],
    )


class CoordinateTransform(NamedTuple):
    """V(x) = unit(x) W(coordinates(x)), where W is what was solved for."""

    unit: Jet
    coordinates: Sequence[Jet]
