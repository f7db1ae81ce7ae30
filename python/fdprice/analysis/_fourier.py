"""Von Neumann analysis: the effect of a scheme on the Fourier modes of an infinite uniform grid.

The equation is dV/dtau = vol^2 / 2 V_xx + drift V_x - rate V with constant coefficients, by central
differences. Under Black-Scholes x is the log of the spot, and the drift r - q - vol^2 / 2. A mode
is identified by its angle, the wavenumber times dx: 0 for a constant, up to pi for a saw-tooth.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module
from fdprice._methods._schemes import describe_scheme
from fdprice.analysis._schemes import (
    Complexes,
    Step,
    check_scheme,
    compute_step_factors,
    find_stability_limit,
    select_smallest,
)

# The range of the step search, in multiples of the time to cross a cell.
_SEARCH_RANGE = (1e-3, 1e4)
# Instability caused by drift appears first in the modes with the smallest angles.
_ANGLES = np.concatenate([np.geomspace(1e-2, 0.2, 20), np.linspace(0, math.pi, 129)])


class _Equation(NamedTuple):
    dx: float
    vol: float
    drift: float
    rate: float

    @classmethod
    def from_arguments(cls, dx: float, vol: float, drift: float, rate: float) -> _Equation:
        return cls(
            _checks.check_scalar("dx", dx, _checks.check_positive),
            _checks.check_scalar("vol", vol, _checks.check_nonnegative),
            _checks.check_scalar("drift", drift),
            _checks.check_scalar("rate", rate),
        )

    def compute_eigenvalues(self, angles: Floats) -> Any:
        dx, vol, drift, rate = self
        return -2 * (vol / dx * np.sin(angles / 2)) ** 2 + 1j * drift / dx * np.sin(angles) - rate

    def compute_factors(
        self, scheme: str, theta: float | None, angles: Floats, dt: float
    ) -> Complexes:
        if "odd_lines" in describe_scheme(scheme).parts:
            # Hopscotch couples each mode with the mode whose angle differs by pi.
            pair = dt * self.compute_eigenvalues(angles[..., None] + np.array([0, math.pi]))
            step = Step([pair[..., None] * np.eye(2)], odd_lines=np.full((2, 2), 0.5))
        else:
            z = np.asarray(dt * self.compute_eigenvalues(angles))[..., None, None]
            step = Step([z], diagonal=-dt * ((self.vol / self.dx) ** 2 + self.rate))
        return compute_step_factors(scheme, theta, step)


def von_neumann(
    scheme: str,
    angles: ArrayLike,
    *,
    dt: float,
    dx: float,
    vol: float,
    drift: float = 0.0,
    rate: float = 0.0,
    theta: float | None = None,
) -> Any:
    """The complex amplification factor of each Fourier mode. If a mode has two, it is the larger.

    Args:
        scheme: The name of a scheme, as `FiniteDifference` takes it.
        angles: Of the Fourier modes, in radians for each cell, from 0 to pi.
        dt: The time step, in years.
        dx: The spacing of the nodes, in the units of x.
        vol: The volatility of x, in its units and a year.
        drift: Of x, in its units a year.
        rate: The discount rate, a fraction a year.
        theta: The weight of the implicit part, a fraction, for a scheme that has one. None is its
            default.
    """
    factors = _Equation.from_arguments(dx, vol, drift, rate).compute_factors(
        scheme,
        check_scheme(scheme, theta),
        np.asarray(_checks.check_number("angles", angles)),
        _checks.check_scalar("dt", dt, _checks.check_positive),
    )
    return select_smallest(-np.abs(factors), factors)[()]


def largest_stable_step(
    scheme: str,
    *,
    dx: float,
    vol: float,
    drift: float = 0.0,
    rate: float = 0.0,
    theta: float | None = None,
) -> float:
    """The largest step at which no mode grows: infinite if every step is stable, 0 if none is.

    Growth caused by a negative rate belongs to the equation, and is not counted as instability.

    Args:
        scheme: The name of a scheme, as `FiniteDifference` takes it.
        dx: The spacing of the nodes, in the units of x.
        vol: The volatility of x, in its units and a year.
        drift: Of x, in its units a year.
        rate: The discount rate, a fraction a year.
        theta: The weight of the implicit part, a fraction, for a scheme that has one. None is its
            default.
    """
    theta = check_scheme(scheme, theta)
    given = _Equation.from_arguments(dx, vol, drift, rate)
    equation = given._replace(rate=max(given.rate, 0))
    speed = (given.vol / given.dx) ** 2 + abs(given.drift) / given.dx + equation.rate
    if speed == 0:
        return math.inf
    shortest, longest = (multiple / speed for multiple in _SEARCH_RANGE)
    return find_stability_limit(
        lambda dt: equation.compute_factors(scheme, theta, _ANGLES, dt), shortest, longest
    )


@set_public_module
class Distortion(NamedTuple):
    """Ratios of each mode's numerical behaviour to the exact one. Both are 1 for an exact scheme.

    Attributes:
        dissipation: Its rate of decay: about 1 - angle^2 / 12 from the differences in space.
        dispersion: Its speed: about 1 - angle^2 / 6.
    """

    dissipation: Any
    dispersion: Any


def distortion(
    angles: ArrayLike,
    *,
    dx: float,
    vol: float,
    drift: float,
    scheme: str | None = None,
    dt: float | None = None,
    theta: float | None = None,
) -> Distortion:
    """Numerical dissipation and dispersion (Tavella and Randall, 2000, 3.153-3.154).

    With no `scheme` they are those of the differences in space alone. With a scheme and `dt` they
    include its steps. A ratio is NaN where the true decay or the true speed is zero.

    Args:
        angles: Of the Fourier modes, in radians for each cell, from 0 to pi.
        dx: The spacing of the nodes, in the units of x.
        vol: The volatility of x, in its units and a year.
        drift: Of x, in its units a year.
        scheme: The name of a scheme, as `FiniteDifference` takes it.
        dt: The time step, in years.
        theta: The weight of the implicit part, a fraction, for a scheme that has one. None is its
            default.
    """
    equation = _Equation.from_arguments(dx, vol, drift, 0.0)
    modes = np.asarray(_checks.check_range("angles", angles, 0, math.pi))
    if (scheme is None) != (dt is None):
        raise ValueError(f"scheme and dt must be given together, but are {scheme!r} and {dt!r}")
    growth = np.asarray(equation.compute_eigenvalues(modes))
    if scheme is not None and dt is not None:
        dt = _checks.check_scalar("dt", dt, _checks.check_positive)
        factors = equation.compute_factors(scheme, check_scheme(scheme, theta), modes, dt)
        principal = select_smallest(np.abs(factors - np.exp(dt * growth)[..., None]), factors)
        with np.errstate(divide="ignore"):  # a step may damp a mode to zero
            decay = -np.log(np.abs(principal)) / dt
        frequency = np.angle(principal) / dt
    else:
        decay, frequency = -growth.real, growth.imag

    def compute_ratio(numerical: Floats, true: Floats) -> Any:
        return np.divide(numerical, true, out=np.full(modes.shape, np.nan), where=true != 0)[()]

    wavenumbers = modes / equation.dx
    return Distortion(
        compute_ratio(decay, (equation.vol * wavenumbers) ** 2 / 2),
        compute_ratio(frequency, equation.drift * wavenumbers),
    )
