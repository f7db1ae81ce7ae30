"""Coordinates for a square-root variance that spends much of its time near zero.

There the spot hardly diffuses, so the payoff's kink stays sharp. It drifts with the spot, and
leaves zero variance along the line on which the correlation moves the two together. On the model's
own axes that line is slanted and moving, and refinement gains little for a long time. So the first
factor becomes

    Y = S exp(-slope (v - v0) - growth t),  with slope = rho / sigma.

Y is uncorrelated with v, and `growth` stops it from drifting where the variance usually is.
"""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Number
from fdprice.protocol._algebra import evaluate_at_start, is_axis, iter_subformulas, substitute_axes
from fdprice.protocol._coordinates import (
    CoordinateTransform,
    Jet,
    build_factor_jet,
    build_monomial_jet,
)
from fdprice.protocol._formula import (
    CLOCK,
    GRID,
    LAYERS,
    TIME,
    Formula,
    Value,
    as_formula,
    depends_on,
    exp,
    is_constant,
    make_axis,
    maximum,
    sqrt,
)
from fdprice.protocol._problem import DynamicsData, Problem, map_formulas
from fdprice.protocol._tracing import NotANumberError, Traced, evaluate_constant, is_variable

# The Feller ratio is 2 kappa theta / sigma^2. Below this the shear saves work, as measured: a tenth
# of it is left at 0.03. Above, it takes up to twice as much.
_MAX_FELLER_RATIO = 0.2
# With early exercise the grid cannot follow the drift, and the gain is that of removing a strong
# correlation: up to ten times near the exercise boundary, for twice the work far from it.
_MIN_CORRELATION = 0.65
_MAX_FELLER_RATIO_WITH_OBSTACLE = 2.0
# The median variance is about the mean times ratio / (ratio + this).
_HALVING_RATIO = 0.3
# The variance's share of the nodes. It needs more than before, since the payoff now depends on it.
_RESOLUTION = 0.7


def _is_sqrt_variance(value: Value) -> bool:
    """Whether it is the square root of the second factor, or of its positive part."""
    if not isinstance(value, Formula) or value._operation != "sqrt":
        return False
    inner = value._operands[0]
    if isinstance(inner, Formula) and inner._operation == "maximum":
        return is_axis(inner._operands[0], 1) and is_constant(inner._operands[1], 0)
    return is_axis(inner, 1)


def _find_sqrt_coefficient(value: Value) -> Value | None:
    if _is_sqrt_variance(value):
        return 1.0
    if isinstance(value, Formula) and value._operation == "multiply":
        for root, multiple in (value._operands, value._operands[::-1]):
            if _is_sqrt_variance(root) and not is_variable(multiple):
                return multiple
    return None


class _VarianceProcess(NamedTuple):
    """The numbers in dv = (inflow - kappa v) dt + sigma sqrt(v) dZ. They may be traced."""

    start: Number
    drift_at_zero: Number
    kappa: Number
    sigma: Number
    rho: Number

    @property
    def feller_ratio(self) -> Number:
        return 2 * self.drift_at_zero / np.maximum(self.sigma**2, 1e-300)

    def should_shear(self, expiry: Number, has_obstacles: bool) -> Any:
        reaches_zero = self.sigma**2 * expiry > self.start
        # With a positive correlation the sheared payoff grows exponentially in the variance, and
        # the grid's end in the variance then leaves an error that no estimate sees.
        if has_obstacles:
            strong = self.rho < -_MIN_CORRELATION
            return reaches_zero & strong & (self.feller_ratio < _MAX_FELLER_RATIO_WITH_OBSTACLE)
        return reaches_zero & (self.rho <= 0) & (self.feller_ratio < _MAX_FELLER_RATIO)

    def estimate_median(self, expiry: Number) -> Number:
        """Approximates the median variance over the time to `expiry`."""
        memory = 1 / (1 + np.maximum(self.kappa, 0) * expiry / 2)
        mean: Number = (self.start + self.drift_at_zero * expiry / 2) * memory
        return mean * self.feller_ratio / (self.feller_ratio + _HALVING_RATIO)


def _match_variance_process(problem: Problem) -> _VarianceProcess | None:
    """None unless the model has the form of Heston's, with or without jumps."""
    terms, dynamics = problem
    if len(dynamics.factors) != 2 or is_variable(terms.expiry):
        return None
    spot, variance = dynamics.factors
    sigma = _find_sqrt_coefficient(variance.volatility)
    forms = (spot.domain, variance.domain, spot.reflection) == ("price", "nonnegative", None)
    if sigma is None or not forms or not _is_sqrt_variance(spot.volatility):
        return None
    if depends_on(spot.drift, GRID) or depends_on(variance.drift, CLOCK | 1):
        return None
    inflow, at_one = (substitute_axes(variance.drift, [0.0, v]) for v in (0.0, 1.0))
    rho = dynamics.correlations[0] if dynamics.correlations else 0.0
    numbers: list[Any] = [variance.start, inflow, inflow - at_one, sigma, rho]
    try:
        numbers = [x if isinstance(x, Traced) else evaluate_constant(x) for x in numbers]
    except NotANumberError:
        return None
    return _VarianceProcess(*numbers)


def _has_obstacles(problem: Problem) -> bool:
    return any(layer.bounds for layer in problem.terms.layers)


def _can_move_nodes(problem: Problem) -> bool:
    """Whether no rule of `problem` needs a node at a given spot, or reads a layer at one."""
    terms, dynamics = problem
    if terms.states or any(layer.walls for layer in terms.layers):
        return False
    if any(focus.axis != 0 or focus.dates > 1 or focus.gathers for focus in terms.focuses):
        return False
    formulas = [event.value for event in terms.events]
    for layer in terms.layers:
        formulas += [bound.value for bound in layer.bounds]
        formulas += [x for x in (layer.income, layer.spread, layer.drift) if x is not None]
    return all(event.target == 0 for event in dynamics.events) and not any(
        part._operation == "layer_at"
        for formula in formulas
        for part in iter_subformulas(formula, LAYERS)
    )


def should_shear(problem: Problem) -> Any:
    """Whether the shear is chosen for a problem. With traced numbers it is a formula of them."""
    variance, expiry = _match_variance_process(problem), cast("Number", problem.terms.expiry)
    if variance is None or not _can_move_nodes(problem):
        return False
    return variance.should_shear(expiry, _has_obstacles(problem))


class Shear:
    """The shear transform. Its slope and growth, and so the grid, are fixed under bumps."""

    row_mask: NDArray[np.bool_]
    """The rows for which the shear saves work. The others keep their coordinates."""

    def __init__(
        self, problem: Problem, variance: _VarianceProcess, row_mask: NDArray[np.bool_]
    ) -> None:
        terms, self._planned_dynamics = problem
        self.row_mask = row_mask
        self._initial_variance = variance.start
        slope = variance.rho / np.where(row_mask, variance.sigma, np.inf)
        self._slope: Number = slope if slope.ndim else float(slope)
        self._growth: Number = 0.0
        # An obstacle would move, and have to be evaluated again at every step.
        if not _has_obstacles(problem):
            median = variance.estimate_median(evaluate_constant(terms.expiry))
            variance_drift = slope * (variance.drift_at_zero - variance.kappa * median)
            growth = row_mask * (
                self._get_initial_drift() - variance_drift - median * variance.rho**2 / 2
            )
            self._growth = growth if growth.ndim else float(growth)

    @classmethod
    def from_problem(cls, problem: Problem, always: bool) -> Shear | None:
        """None if `problem` cannot be sheared or, unless `always`, no row would benefit."""
        traced = _match_variance_process(problem)
        if traced is None:
            return None
        variance = _VarianceProcess(*map(evaluate_constant, traced))
        is_beneficial = variance.should_shear(
            evaluate_constant(problem.terms.expiry), _has_obstacles(problem)
        )
        row_mask = np.asarray(variance.sigma > 0 if always else is_beneficial)
        if not (always or row_mask.any()) or not _can_move_nodes(problem):
            return None
        return cls(problem, variance, row_mask)

    def _get_initial_drift(self) -> Number:
        """The spot's drift today, or zero if that is not a plain number."""
        try:
            return evaluate_constant(evaluate_at_start(self._planned_dynamics.factors[0].drift, ()))
        except NotANumberError:
            return 0.0

    def _build_spot_ratio(self, variance: Value, time: Value) -> Formula:
        """S / Y"""
        exponent = as_formula(variance - self._initial_variance) * self._slope
        return as_formula(
            exp(exponent if is_constant(self._growth, 0) else exponent + time * self._growth)
        )

    def build_transform(self) -> CoordinateTransform:
        starts = [evaluate_at_start(each.start, ()) for each in self._planned_dynamics.factors]
        spot, slope = starts[0], self._slope
        share = 1 / self._build_spot_ratio(starts[1], 0.0)
        cross = share * -slope
        sheared = Jet(
            share * spot, [share, cross * spot], [[0.0, cross], [cross, cross * spot * -slope]]
        )
        return CoordinateTransform(
            build_monomial_jet(1.0, [0, 0], starts), [sheared, build_factor_jet(1, starts)]
        )

    def transform_problem(self, problem: Problem) -> Problem:
        terms, dynamics = problem
        ratio = self._build_spot_ratio(make_axis(1), TIME)
        levels = [make_axis(0) * ratio, make_axis(1)]
        terms = map_formulas(terms, lambda value: substitute_axes(value, levels))
        # A kink stays sharpest at zero variance, and no node can stay on it.
        at_zero = self._build_spot_ratio(0.0, terms.expiry)
        focuses = [x._replace(level=x.level / at_zero, pinned=False) for x in terms.focuses]
        moves = [
            x._replace(value=substitute_axes(x.value, levels) / ratio) for x in dynamics.events
        ]
        return Problem(
            replace(terms, focuses=focuses), self._apply_to_factors(dynamics)._replace(events=moves)
        )

    def _apply_to_factors(self, dynamics: DynamicsData) -> DynamicsData:
        spot, variance = dynamics.factors
        sigma = _find_sqrt_coefficient(variance.volatility)
        assert sigma is not None  # a bump keeps the form of the model
        rho = dynamics.correlations[0] if dynamics.correlations else 0.0
        taken = sigma * self._slope  # of the correlation
        left = maximum(1 - taken * (2 * rho - taken), 0.0)  # of the spot's variance
        scale = sqrt(left)
        sheared = spot._replace(
            start=spot.start / self._build_spot_ratio(variance.start, TIME),
            drift=make_axis(1) * ((left - 1) / 2)
            - variance.drift * self._slope
            + spot.drift
            - self._growth,
            volatility=spot.volatility * scale,
        )
        fixed = not isinstance(sigma, Traced) and not isinstance(rho, Traced)
        independent = fixed and dynamics is self._planned_dynamics and self.row_mask.all()
        return dynamics._replace(
            factors=[sheared, variance._replace(resolution=_RESOLUTION)],
            correlations=[] if independent else [(rho - taken) / (scale + 1e-300)],
            discount_rate=substitute_axes(
                dynamics.discount_rate,
                [make_axis(0) * self._build_spot_ratio(make_axis(1), TIME), make_axis(1)],
            ),
        )
