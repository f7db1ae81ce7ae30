"""Coordinates in which correlated lognormal factors are independent.

That removes the mixed terms, and leaves a free rotation: the first axis is made normal to the
payoff's kink, so that the others need few nodes (Tavella and Randall, 2000, 5.43-5.51).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Floats, Number
from fdprice.protocol._algebra import evaluate_at_start, iter_subformulas, substitute_axes
from fdprice.protocol._coordinates import CoordinateTransform, build_log_jet, build_monomial_jet
from fdprice.protocol._formula import (
    AXES,
    GRID,
    Formula,
    Value,
    as_formula,
    depends_on,
    exp,
    make_axis,
    maximum,
    total,
)
from fdprice.protocol._model import PAIRS
from fdprice.protocol._problem import DynamicsData, FactorData, Focus, Problem, map_formulas
from fdprice.protocol._tracing import NotANumberError, Traced, evaluate_constant, is_variable

# Along the kink the value is smooth, and this fraction of the nodes is as accurate.
_TANGENTIAL_RESOLUTION = 0.6
# A forward is differenced exactly on the assets' own axes.
_FORWARD_RESOLUTION = 0.25
# With kinks along the assets' own axes, decorrelating helps only if the correlation matrix has an
# eigenvalue this small.
_MAX_EIGENVALUE = 0.25
# Above this standard deviation of an asset's logarithm, the kink curves toward the assets' own
# axes, and a payoff that is linear on those grows exponentially on any others. Rotation then helps
# only if the correlations cancel all but `_MAX_VARIANCE_FRACTION` of the variance: across the kink
# or, if the payoff is bounded, in any direction.
_MAX_LOG_STD_DEV = 1.2
_MAX_VARIANCE_FRACTION = 0.12
# The search for the kink's most likely point: its iteration count, range and step.
_SEARCH_ITERATIONS = 2
_SEARCH_STD_DEVS = 3.0
_DIFFERENCE_STEP = 1e-4
# The candidate shifts of the logarithms, of which the nearest to the kink is chosen.
_LOG_SHIFTS = np.linspace(-4, 4, 17)
_KINK_OPERATIONS = ("maximum", "minimum", "greater")


def can_rotate(problem: Problem) -> bool:
    terms, dynamics = problem
    constants = [
        *dynamics.correlations,
        *(x for f in dynamics.factors for x in (f.start, f.volatility)),
    ]
    return (
        len(dynamics.factors) > 1
        and all(f.domain == "price" and not depends_on(f.drift, AXES) for f in dynamics.factors)
        and not any(is_variable(x) for x in (*constants, terms.expiry))
        and not dynamics.jumps
        and not (dynamics.events or terms.states or any(layer.walls for layer in terms.layers))
    )


def _to_vector(entries: Sequence[Value]) -> Floats:
    """Stacks `entries` along the last axis, after the batch dimensions."""
    return np.stack(np.broadcast_arrays(*map(evaluate_constant, entries)), axis=-1)


def _build_correlation_matrix(dynamics: DynamicsData) -> Floats:
    count = len(dynamics.factors)
    given = _to_vector(dynamics.correlations or [0.0])
    matrix = np.zeros((*given.shape[:-1], count, count)) + np.eye(count)
    for pair, (i, j) in enumerate(PAIRS[: len(dynamics.correlations)]):
        matrix[..., i, j] = matrix[..., j, i] = given[..., pair]
    return matrix


def _compute_min_eigenvalue(dynamics: DynamicsData) -> Floats:
    return np.asarray(np.linalg.eigvalsh(_build_correlation_matrix(dynamics))[..., 0])


def _build_covariance_matrix(dynamics: DynamicsData) -> Floats:
    vols = _to_vector([factor.volatility for factor in dynamics.factors])
    return _build_correlation_matrix(dynamics) * vols[..., None] * vols[..., None, :]


def _compute_dot_product(a: Floats, b: Floats) -> Floats:
    product: Floats = np.sum(a * b, axis=-1, keepdims=True)
    return product


def _apply_matrix(matrix: Floats, vector: Floats) -> Floats:
    return _compute_dot_product(matrix, vector[..., None, :])[..., 0]


def _find_kink(problem: Problem) -> Formula | None:
    """The function that is zero on the payoff's kink, if that is one smooth surface."""
    events = problem.terms.events
    kinks = (
        [f for f in iter_subformulas(events[0].value, GRID) if f._operation in _KINK_OPERATIONS]
        if events
        else []
    )
    if len(kinks) != 1 or depends_on(kinks[0], GRID & ~AXES):
        return None
    return Formula("subtract", *kinks[0]._operands)


def _get_start_vector(dynamics: DynamicsData) -> Floats:
    return _to_vector([factor.start for factor in dynamics.factors])


def _build_kink_function(problem: Problem, kink: Formula) -> Callable[[Floats], Floats]:
    """`kink` as a function of how far the logarithms of the factors have moved."""
    starts = _get_start_vector(problem.dynamics)
    placed = evaluate_at_start(kink, [make_axis(i) for i in range(starts.shape[-1])])

    def evaluate_kink(point: Floats) -> Floats:
        levels = list(np.moveaxis(starts * np.exp(point), -1, 0))
        return np.asarray(evaluate_constant(substitute_axes(placed, levels)))[..., None]

    return evaluate_kink


def compute_kink_normal(problem: Problem) -> Floats | None:
    """The kink's normal in log coordinates, at the point where a path is most likely to cross."""
    kink = _find_kink(problem)
    if kink is None:
        return None
    count, evaluate_kink = len(problem.dynamics.factors), _build_kink_function(problem, kink)
    spread = (
        _build_covariance_matrix(problem.dynamics)
        * np.asarray(evaluate_constant(problem.terms.expiry))[..., None, None]
    )
    max_shift = _SEARCH_STD_DEVS * np.sqrt(np.diagonal(spread, axis1=-2, axis2=-1))
    point = np.zeros(count)
    try:
        with np.errstate(all="ignore"):
            for _ in range(_SEARCH_ITERATIONS):
                here = evaluate_kink(point)
                rises = [
                    evaluate_kink(point + step) - here for step in _DIFFERENCE_STEP * np.eye(count)
                ]
                normal: Floats = np.concatenate(rises, axis=-1) / _DIFFERENCE_STEP
                toward = _apply_matrix(spread, normal)
                distance = (_compute_dot_product(normal, point) - here) / _compute_dot_product(
                    normal, toward
                )
                point = np.clip(np.nan_to_num(toward * distance), -max_shift, max_shift)
    except NotANumberError:
        return None
    usable = np.isfinite(normal).all(axis=-1, keepdims=True) & normal.any(axis=-1, keepdims=True)
    return np.where(usable, normal, 1.0)


def build_kink_focuser(problem: Problem, normal: Floats) -> Callable[[Problem], Problem]:
    """Returns a function that adds focuses at the kink, on the assets' own axes."""
    kink = _find_kink(problem)
    assert kink is not None  # it has a normal
    evaluate_kink, moves = _build_kink_function(problem, kink), np.sign(normal)
    with np.errstate(all="ignore"):
        residuals = [
            np.nan_to_num(np.abs(evaluate_kink(moves * x)), nan=np.inf) for x in _LOG_SHIFTS
        ]
    levels = _get_start_vector(problem.dynamics) * np.exp(
        moves * _LOG_SHIFTS[np.argmin(residuals, axis=0)]
    )
    found = [Focus(i, x if x.ndim else float(x)) for i, x in enumerate(np.moveaxis(levels, -1, 0))]
    return lambda each: each._replace(
        terms=replace(each.terms, focuses=each.terms.focuses or found)
    )


def should_rotate(problem: Problem, normal: Floats | None) -> NDArray[np.bool_]:
    """For each row of a batch, whether rotation saves work."""
    covariances = _build_covariance_matrix(problem.dynamics)
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    narrow = variances.max(axis=-1) * evaluate_constant(problem.terms.expiry) <= _MAX_LOG_STD_DEV**2
    if normal is None:
        floor = _compute_min_eigenvalue(problem.dynamics)
        return np.asarray(floor < np.where(narrow, _MAX_EIGENVALUE, _MAX_VARIANCE_FRACTION))
    across, uncorrelated = (
        _compute_dot_product(normal, _apply_matrix(covariances, normal)),
        _compute_dot_product(normal**2, variances),
    )
    return np.asarray(narrow | (across < _MAX_VARIANCE_FRACTION * uncorrelated)[..., 0])


def should_split_by_parity(problem: Problem, normal: Floats) -> NDArray[np.bool_]:
    """For each row, whether rotation saves work once `split_by_parity` bounds the payoff."""
    terms = problem.terms
    (layer, *layers), (payoff, *events) = terms.layers, terms.events
    value = as_formula(payoff.value)
    only_pays = not (layers or events or layer.bounds) and layer.income is None
    is_option = payoff.action == "update" and value._operation == "maximum"
    if not (only_pays and is_option) or depends_on(value._operands[1], GRID):
        return np.array(False)
    one_way = (normal >= 0).all(axis=-1) | (normal <= 0).all(axis=-1)
    return np.asarray(
        one_way & (_compute_min_eigenvalue(problem.dynamics) < _MAX_VARIANCE_FRACTION)
    )


def split_by_parity(problem: Problem, normal: Floats) -> tuple[Problem, Problem]:
    """Splits a basket call into a put and a forward. For a put, the forward is zero."""
    terms, dynamics = problem
    payoff = terms.events[0]
    gain, floor = as_formula(payoff.value)._operands
    rises = np.where((normal >= 0).all(axis=-1), 1.0, 0.0)
    is_call: Number = rises if rises.ndim else float(rises)
    excess = as_formula(gain - floor)
    put, forward = maximum(excess * (1 - 2 * is_call), 0.0) + floor, excess * is_call
    coarse = [factor._replace(resolution=_FORWARD_RESOLUTION) for factor in dynamics.factors]
    return (
        Problem(replace(terms, events=[payoff._replace(value=put)]), dynamics),
        Problem(
            replace(terms, events=[payoff._replace(value=forward)]),
            dynamics._replace(factors=coarse),
        ),
    )


class Rotation:
    """y = M log(x / today's x). A bump of the model, or a new input, keeps M, and so the grid."""

    def __init__(self, problem: Problem, normal: Floats | None) -> None:
        self._planned_dynamics = problem.dynamics
        self._starts = [evaluate_constant(factor.start) for factor in problem.dynamics.factors]
        self._resolution = 1.0 if normal is None else _TANGENTIAL_RESOLUTION
        count = len(self._starts)
        first = np.eye(count)[0] if normal is None else normal
        rows = [first / np.abs(first).max(axis=-1, keepdims=True)]

        # Gram-Schmidt, with the covariance as the inner product, on the axes least like the first.
        covariances = _build_covariance_matrix(problem.dynamics)
        negligible = 1e-14 * np.trace(covariances, axis1=-2, axis2=-1)[..., None]
        others = np.argsort(np.abs(first), axis=-1)
        for k in range(count - 1):
            row = np.eye(count)[others[..., k]]
            for earlier in rows:
                moved = _apply_matrix(covariances, earlier)
                variance = _compute_dot_product(earlier, moved)
                row = row - earlier * _compute_dot_product(row, moved) / np.where(
                    variance > negligible, variance, np.inf
                )
            rows.append(row)
        self._matrix = np.stack(np.broadcast_arrays(*rows), axis=-2)

    @staticmethod
    def _to_nested_lists(matrix: Floats) -> list[list[Number]]:
        if matrix.ndim == 2:
            return list(matrix.tolist())
        return [list(row) for row in np.moveaxis(matrix, (-2, -1), (0, 1))]

    def build_transform(self) -> CoordinateTransform:
        starts = [factor.start for factor in self._planned_dynamics.factors]
        coordinates = [build_log_jet(row, starts) for row in self._to_nested_lists(self._matrix)]
        return CoordinateTransform(build_monomial_jet(1.0, [0] * len(starts), starts), coordinates)

    def _compute_volatility(self, dynamics: DynamicsData, k: int) -> Any:
        variance: Any = self._compute_covariance(dynamics, k, k)  # NumPy's functions trace too
        return np.sqrt(np.maximum(variance, 0.0))

    def _compute_covariance(self, dynamics: DynamicsData, k: int, m: int) -> Value:
        rows, vols = self._to_nested_lists(self._matrix), [f.volatility for f in dynamics.factors]
        own = (vol * vol * (a * b) for vol, a, b in zip(vols, rows[k], rows[m], strict=True))
        mixed = (
            vols[i] * vols[j] * rho * (rows[k][i] * rows[m][j] + rows[k][j] * rows[m][i])
            for (i, j), rho in zip(PAIRS, dynamics.correlations, strict=False)
        )
        return total([*own, *mixed])

    def transform_problem(self, problem: Problem) -> Problem:
        terms, dynamics = problem
        inverse = self._to_nested_lists(np.linalg.inv(self._matrix))
        levels = [
            exp(total(make_axis(k) * weight for k, weight in enumerate(row))) * start
            for row, start in zip(inverse, self._starts, strict=True)
        ]
        coefficients = [*dynamics.correlations, *(factor.volatility for factor in dynamics.factors)]
        independent = dynamics is self._planned_dynamics and not any(
            isinstance(x, Traced) for x in coefficients
        )
        growths = [factor.drift - factor.volatility**2 / 2 for factor in dynamics.factors]
        factors = [
            FactorData(
                "real",
                total(
                    w * np.log(f.start / x)
                    for w, f, x in zip(row, dynamics.factors, self._starts, strict=True)
                ),
                total(growth * weight for growth, weight in zip(growths, row, strict=True)),
                self._compute_volatility(dynamics, k),
                resolution=self._resolution if k else 1.0,
            )
            for k, row in enumerate(self._to_nested_lists(self._matrix))
        ]
        correlations = [
            self._compute_covariance(dynamics, i, j)
            / (factors[i].volatility * factors[j].volatility + 1e-300)
            for i, j in PAIRS
            if j < len(factors) and not independent
        ]
        return Problem(
            replace(map_formulas(terms, lambda value: substitute_axes(value, levels)), focuses=[]),
            DynamicsData(
                factors, correlations, substitute_axes(dynamics.discount_rate, levels), []
            ),
        )
