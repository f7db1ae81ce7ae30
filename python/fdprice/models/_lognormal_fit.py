"""Fits a lognormal short rate to a curve, by forward induction.

The short rate is r = f(t) exp(x + c(t)), where f is today's forward rate and dx = -kappa x dt +
sigma dW. Bonds reprice the curve if E[exp(x + c)] = 1 under the measure whose numeraire is the bond
that matures at t. So c follows from the density of x, discounted along its paths.

That density is kept on the Gauss-Hermite nodes of x over its standard deviation. There a step of
diffusion is exact: it damps the n-th Hermite polynomial by the n-th power of the correlation of x
across the step. Discounting is split around it, which has an error in even powers of the step, and
Romberg's method removes the first two. Between the curve's pillars c is smooth, and is returned as
a polynomial on each of a few pieces.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Floats

DEGREE = 12
# In years. c has its highest curvature early, and is constant after the last breakpoint. A pillar
# replaces a breakpoint within the relative distance `_PILLAR_TOLERANCE`.
_BREAKPOINTS = (0.5, 2.0, 5.0, 10.0, 18.0, 30.0, 50.0, 75.0, 100.0)
_PILLAR_TOLERANCE = 0.15
# The standard deviation of x at this many years sets the count of nodes, and has a limit.
_DESIGN_YEARS = 40.0
_MAX_STD_DEV = 4.0
# With (this times the deviation)^2 nodes, the density's cut-off at high rates is resolved to 1e-7.
_NODES_PER_STD_DEV = 5.0
# The coarsest steps are at most this fraction of the model's shortest time scale. Beyond the design
# years, which weigh little in any price, they may be three times as long.
_MAX_STEP_FRACTION = 0.2
# Newton's last correction is below this, so that it leaves an error of its square.
_NEWTON_TOLERANCE = 3e-5
_MAX_ITERATIONS = 50
# In years. The one-sided difference has a relative error of about kappa times this.
_START_BUMP = 1e-5
_SAMPLES = np.linspace(-1, 1, DEGREE + 1)
_INTERPOLATION_MATRIX = np.linalg.inv(np.vander(_SAMPLES, increasing=True))


def _compute_unit_variance(kappa: float, time: Floats | float) -> Floats:
    """The variance of x at `time`, for a sigma of 1."""
    return np.asarray(-np.expm1(-2 * kappa * time) / (2 * kappa) if kappa else time)


def compute_std_dev(kappa: float, sigma: float) -> float:
    return sigma * math.sqrt(_compute_unit_variance(kappa, _DESIGN_YEARS))


def can_fit(kappa: float, sigma: float) -> bool:
    return compute_std_dev(kappa, sigma) <= _MAX_STD_DEV


@functools.lru_cache(maxsize=8)
def _compute_hermite_basis(count: int) -> tuple[Floats, Floats]:
    """The nodes, and the orthogonal matrix from weighted values there to Hermite coefficients."""
    off_diagonal = np.sqrt(np.arange(1.0, count))
    nodes, vectors = np.linalg.eigh(np.diag(off_diagonal, -1))
    return nodes, vectors


def choose_breakpoints(pillars: Sequence[float]) -> list[float]:
    """Edges between which c is close to a polynomial. They include the pillars.

    They do not depend on kappa or sigma, so no price depends on its neighbours in a batch.
    """
    given = [time for time in pillars if 0 < time < _BREAKPOINTS[-1]]
    needed = (
        edge
        for edge in _BREAKPOINTS[:-1]
        if all(abs(edge - time) > _PILLAR_TOLERANCE * edge for time in given)
    )
    return sorted({0.0, *given, *needed, _BREAKPOINTS[-1]})


@functools.lru_cache(maxsize=256)
def fit_shift(
    edges: tuple[float, ...],
    forwards: tuple[float, ...],
    kappa: float,
    sigma: float,
    start: float = 0.0,
) -> Floats:
    """For each piece, on which the forward rate is constant, the coefficients of c.

    They are from the constant up, in a time that runs from -1 to 1 across the piece.
    x is zero at `start`, which changes no step count, so that the result is smooth in it.
    """
    count = 16 * (2 + math.ceil((_NODES_PER_STD_DEV * compute_std_dev(kappa, sigma)) ** 2 / 16))
    time_scale_rate = np.maximum(max(kappa / 3, sigma**2), forwards) / np.where(
        np.array(edges[:-1]) < _DESIGN_YEARS, 1, 3
    )
    steps = np.ceil(np.diff(edges) / DEGREE * time_scale_rate / _MAX_STEP_FRACTION).astype(int)
    coarse, middle, fine = (
        _run_forward_induction((start, *edges[1:]), forwards, kappa, sigma, count, n * steps)
        for n in (1, 2, 4)
    )
    samples = (64 * fine - 20 * middle + coarse) / 45
    by_piece = np.lib.stride_tricks.sliding_window_view(samples, DEGREE + 1)[::DEGREE]
    coefficients: Floats = by_piece @ _INTERPOLATION_MATRIX.T
    if start:  # the first polynomial is over [start, edges[1]]: resample it over [0, edges[1]]
        points = 1 + (_SAMPLES - 1) * edges[1] / (edges[1] - start)
        coefficients[0] = _INTERPOLATION_MATRIX @ np.polyval(coefficients[0, ::-1], points)
    return coefficients


def differentiate_fit(
    edges: tuple[float, ...], forwards: tuple[float, ...], kappa: float, sigma: float
) -> Floats:
    """The derivative of `fit` by `start`, at zero."""
    earlier = fit_shift(edges, forwards, kappa, sigma, -_START_BUMP)
    return (fit_shift(edges, forwards, kappa, sigma) - earlier) / _START_BUMP


def _run_forward_induction(
    edges: Sequence[float],
    forwards: Sequence[float],
    kappa: float,
    sigma: float,
    count: int,
    steps: NDArray[np.int_],
) -> Floats:
    """c at the samples of each piece, which has its own `steps` from one to the next."""
    lengths = np.repeat(np.diff(edges) / (DEGREE * steps), DEGREE * steps)
    variances = _compute_unit_variance(kappa, np.append(0.0, np.cumsum(lengths)))
    correlations = np.exp(-kappa * lengths) * np.sqrt(variances[:-1] / variances[1:])
    nodes, to_hermite = _compute_hermite_basis(count)
    dampings = np.vander(correlations, count, increasing=True)
    growths = np.exp(sigma * np.sqrt(variances)[:, None] * nodes)
    halves = np.repeat(forwards, DEGREE * steps) * lengths / 2

    density = to_hermite[0]  # which also holds the weights that give a mean
    moments = np.stack([density + 0 * growths, density * growths, density * growths**2], axis=1)
    shifts, pending_half = [0.0], 0.0
    for k, half in enumerate(halves.tolist()):
        # This step's first half of discounting goes with the last step's second.
        density = density * np.exp(growths[k] * (-(pending_half + half) * math.exp(shifts[-1])))
        density = np.dot(np.dot(to_hermite, density) * dampings[k], to_hermite)
        guess = 3 * (shifts[-1] - shifts[-2]) + shifts[-3] if k > 1 else 0.0
        shifts.append(_solve_shift(moments[k + 1], density, growths[k + 1], half, guess))
        pending_half = half
    samples: Floats = np.take(shifts, np.append(0, np.cumsum(np.repeat(steps, DEGREE))))
    return samples


def _solve_shift(
    moments: Floats, density: Floats, growths: Floats, half: float, shift: float
) -> float:
    """The c for which the mean of exp(x + c) is 1, after discounting over half a step."""
    for _ in range(_MAX_ITERATIONS):
        exposure = half * math.exp(shift)
        mass, first, second = np.dot(moments, density * np.exp(growths * -exposure)).tolist()
        slope = 1 - exposure * (second / first - first / mass)
        correction = (shift + math.log(first / mass)) / slope
        shift -= correction
        if abs(correction) < _NEWTON_TOLERANCE:
            return float(shift)
    raise ValueError("sigma must be lower, or kappa higher: the curve cannot be fitted")
