"""Each scheme's step as a matrix, whose eigenvalues are its amplification factors.

The matrices are built from the stages or the splitting that the core's steppers run. The
arguments are stacks of square matrices, so that one formula serves a whole operator and, with
matrices of one entry, single eigenvalues and Fourier modes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
lazy from scipy.optimize import bisect

from fdprice._inputs import _checks
from fdprice._methods._schemes import (
    SCHEMES,
    Scheme,
    Splitting,
    Stage,
    check_theta,
    describe_scheme,
)

type Complexes = NDArray[np.complex128]
type _Matrices = NDArray[Any]

# The schemes that use only the whole operator, so that each eigenvalue has its own factor.
UNSPLIT = tuple(name for name in SCHEMES if describe_scheme(name).parts == {"whole"})
# A stable factor may exceed 1 by the rounding error of an eigenvalue.
_MAX_STABLE_FACTOR = 1 + 1e-9
_STEP_TOLERANCE = 1e-9  # relative


class Step(NamedTuple):
    """The operator times the step length, split into the parts that schemes treat separately."""

    factors: Sequence[_Matrices]
    """The terms of each factor."""
    mixed: _Matrices | float = 0.0
    diagonal: _Matrices | float = 0.0
    """The whole operator's diagonal, for DuFort-Frankel."""
    odd_lines: _Matrices | float = 0.0
    """The projection onto every other line, for hopscotch."""


def check_scheme(scheme: str, theta: float | None) -> float | None:
    return check_theta(theta, _checks.check_choice("scheme", scheme, SCHEMES))


def _build_adi_matrix(splitting: Splitting, step: Step) -> _Matrices:
    identity = np.eye(step.factors[0].shape[-1])
    directional: _Matrices = np.sum(step.factors, axis=0)
    whole = directional + step.mixed

    def solve_directions(change: _Matrices) -> _Matrices:
        for factor in step.factors:
            change = np.linalg.solve(identity - splitting.theta * factor, change)
        return change

    predicted = solve_directions(whole)
    correction = (splitting.directional * directional + splitting.mixed * step.mixed) @ predicted
    if splitting.defect:
        correction = correction + whole - predicted
    matrix: _Matrices = identity + predicted + solve_directions(correction)
    return matrix


def _apply_stage(stage: Stage, step: Step, newest: _Matrices, older: _Matrices) -> _Matrices:
    """Return the slice after `stage`. Each slice is a matrix acting on the step's initial
    slices."""
    whole = np.sum(step.factors, axis=0) + step.mixed
    known = stage.current * newest + stage.previous * older + stage.explicit * whole @ newest
    part = whole
    if stage.part != "whole":
        identity = np.eye(whole.shape[-1])
        if stage.part == "diagonal":
            part = step.diagonal * identity
        else:
            part = (
                step.odd_lines if stage.part == "odd_lines" else identity - step.odd_lines
            ) @ whole
        known = known - stage.implicit * part @ (newest + stage.extrapolation * (newest - older))
    if stage.implicit == 0:
        return np.asarray(known)
    return np.linalg.solve(np.eye(whole.shape[-1]) - stage.implicit * part, known)


def _build_staged_matrix(scheme: Scheme, step: Step) -> _Matrices:
    """Return the matrix of one cycle of steps. For a three-level scheme it acts on two slices."""
    size = step.factors[0].shape[-1]
    columns = 2 * size if scheme.has_three_levels else size
    shape = (*step.factors[0].shape[:-1], columns)
    newest, older = (np.broadcast_to(np.eye(size, columns, k), shape) for k in (0, size))
    for stages in scheme.cycle:
        for stage in stages:
            newest, older = _apply_stage(stage, step, newest, older), newest
    return np.concatenate([newest, older], axis=-2) if scheme.has_three_levels else newest


def compute_step_factors(name: str, theta: float | None, step: Step) -> Complexes:
    """Return the amplification factors of one step, along the last axis."""
    scheme = describe_scheme(name, theta, len(step.factors))
    matrix = (
        _build_adi_matrix(scheme.splitting, step)
        if scheme.splitting
        else _build_staged_matrix(scheme, step)
    )
    roots = np.linalg.eigvals(matrix).astype(complex)
    return np.sqrt(roots) if len(scheme.cycle) == 2 else roots


def select_smallest(keys: NDArray[Any], factors: Complexes) -> Complexes:
    """Return the entries of `factors` that have the smallest `keys`, along the last axis."""
    return np.take_along_axis(factors, np.argmin(keys, axis=-1)[..., None], axis=-1)[..., 0]


def amplification(scheme: str, z: ArrayLike, *, theta: float | None = None) -> Any:
    """The amplification factor of one step, where `z` is a mode's eigenvalue times the step.

    The equation itself multiplies it by exp(z). Of the two factors of "bdf2" this is the larger.
    Schemes that split the operator have no such function: see `Operator.amplification`.

    Args:
        scheme: The name of a scheme, as `FiniteDifference` takes it.
        z: Pure numbers, which may be complex.
        theta: The weight of the implicit part, a fraction, for a scheme that has one. None is its
            default.
    """
    theta = check_scheme(scheme, theta)
    _checks.check_choice("scheme", scheme, UNSPLIT)
    if np.asarray(z).dtype.kind not in "iufc":
        raise TypeError(f"z must be a real or a complex number, or an array of them, but is {z!r}")
    modes = np.asarray(z, dtype=complex)
    _checks.check_condition("z", modes, np.isfinite(modes), "finite")
    factors = compute_step_factors(scheme, theta, Step([modes[..., None, None]]))
    return select_smallest(-np.abs(factors), factors)[()]


def find_stability_limit(
    factors_at: Callable[[float], Complexes], shortest: float, longest: float
) -> float:
    """Return the stability limit: 0 if below `shortest`, and infinity if above `longest`."""

    def is_stable(dt: float) -> bool:
        return bool(np.abs(factors_at(dt)).max() <= _MAX_STABLE_FACTOR)

    if not is_stable(shortest):
        return 0.0
    stable = shortest
    while is_stable(unstable := min(4 * stable, longest)):
        if unstable == longest:
            return math.inf
        stable = unstable
    tolerance = _STEP_TOLERANCE * stable
    limit: float = bisect(lambda dt: is_stable(dt) - 0.5, stable, unstable, xtol=tolerance)
    return limit - tolerance  # on the stable side
