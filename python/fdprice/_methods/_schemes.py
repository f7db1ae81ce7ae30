"""The properties of the time-stepping schemes that the core defines."""

import functools
from typing import NamedTuple

from fdprice import _core
from fdprice._inputs import _checks

SCHEMES = tuple(_core.list_scheme_names())


class Stage(NamedTuple):
    """The weights of schemes/stage.hpp, for a step of unit length."""

    implicit: float
    explicit: float
    current: float
    previous: float
    part: str
    extrapolation: float


class Splitting(NamedTuple):
    """The weights of schemes/adi.hpp."""

    theta: float
    directional: float
    mixed: float
    defect: bool


class Scheme(NamedTuple):
    min_theta: float | None
    """None if the scheme has no `theta` parameter."""
    needs_theta: bool
    parabolic: bool
    """Whether the time step must be proportional to the square of the cell size."""
    takes_three_factors: bool
    cycle: tuple[tuple[Stage, ...], ...]
    """The stages of each step until they repeat: one step, or two that alternate. Empty for ADI."""
    splitting: Splitting | None

    @property
    def parts(self) -> set[str]:
        """The parts of the operator in which its stages are implicit."""
        return {stage.part for stages in self.cycle for stage in stages}

    @property
    def has_three_levels(self) -> bool:
        """Whether a step reads the slice before the one that it starts from."""
        return any(first.previous != 0 or first.extrapolation != 0 for first, *_ in self.cycle)


@functools.lru_cache(maxsize=256)
def describe_scheme(name: str, theta: float | None = None, factors: int = 1) -> Scheme:
    min_theta, needs_theta, parabolic, takes_three_factors, steps, weights = _core.describe_scheme(
        name, theta, factors
    )
    cycle = dict.fromkeys(tuple(Stage(*stage) for stage in stages) for stages in steps)
    splitting = None if weights is None else Splitting(*weights)
    return Scheme(min_theta, needs_theta, parabolic, takes_three_factors, tuple(cycle), splitting)


def check_theta(theta: float | None, name: str | None) -> float | None:
    scheme = None if name is None else describe_scheme(name)
    if theta is None:
        if scheme is not None and scheme.needs_theta:
            raise ValueError(f"theta must be given with scheme={name!r}")
        return None
    if scheme is None or scheme.min_theta is None:
        raise ValueError(f"theta needs scheme='theta' or an ADI scheme, but scheme is {name!r}")
    return _checks.check_scalar("theta", _checks.check_range("theta", theta, scheme.min_theta, 1))
