"""Fits a model's parameters to instruments, and differentiates the fit by the quotes."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy from scipy.optimize import least_squares

from fdprice._fitting._fourier import FourierPrices
from fdprice._fitting._grids import FrozenGrids
from fdprice._fitting._instruments import Instruments
from fdprice._fitting._loss import MEDIAN_TO_STD_DEV, OUTLIER_DISTANCE
from fdprice._fitting._parameters import Parameters
from fdprice._inputs._checks import Floats
from fdprice._results._result import ConvergenceWarning
from fdprice.protocol import Contract

# Finite-difference steps, relative to each parameter's initial magnitude. Prices are smooth to
# rounding error, so first differences can use a tiny step. Second differences need a larger one.
_JACOBIAN_STEP, _HESSIAN_STEP = 1e-6, 1e-3
# The search starts at least this far inside the bounds, since SciPy converges slowly from a bound.
_BOUND_MARGIN = 1e-2
# The search stops once a step changes the cost by less than this fraction, or `vector` by a tenth
# of it.
_CLOSED_FORM_TOLERANCE, _GRID_TOLERANCE = 1e-7, 1e-6
# It also stops once the cost's gradient is below this, which is rounding error.
_GRADIENT_TOLERANCE = 1e-15
# Grids are replanned at the solution, until that changes no price by more than its tolerance.
_MAX_PLANS = 6
# The search has stalled if a relative step of at least `_STALL_STEP` in one entry is predicted to
# remove `_STALL_REDUCTION` of the cost. It then resumes from the best of these multiples.
_STALL_STEP, _STALL_REDUCTION = 1e-3, 1e-2
_ESCAPE_FACTORS = (1.0, 0.1, 10.0, 1e2, 1e3, 1e4)
# A parameter within this distance of a bound counts as on it.
_BOUND_TOLERANCE = 1e-5
# An argument is undetermined if doubling it would move no quote by `_MIN_SENSITIVITY` times the
# largest residual. That is not a failure if the residuals are below `_EXACT_FIT_TOLERANCE` times
# the quotes.
_MIN_SENSITIVITY, _EXACT_FIT_TOLERANCE = 1e-4, 1e-7
# The residuals' second derivatives cost a solve per pair of parameters. They are omitted if there
# are more parameters than this.
_MAX_HESSIAN_PARAMETERS = 16
# Directions in which the Hessian's singular value is below this fraction of the largest are held
# fixed.
_SINGULAR_CUTOFF = 1e-10
# With spreads, an outlier is also this many robust standard deviations from the model.
_OUTLIER_STD_DEVS = 6.0


class LeastSquares:
    """The constructor runs the search, and stores the best parameters in `vector`."""

    vector: Floats
    residuals: Floats
    failure: str
    outliers: NDArray[np.bool_]

    def __init__(
        self,
        instruments: Instruments,
        parameters: Parameters,
        max_evaluations: int,
        **keywords: Any,
    ) -> None:
        """`keywords` are those of `price`."""
        self._instruments, self._parameters, self._keywords = instruments, parameters, keywords
        weights = instruments.quoted.weights
        self._sqrt_weights = (
            np.sqrt(weights / weights.max())
            if weights is not None
            else np.ones(len(instruments.quoted.values))
        )
        self._lower, self._upper = parameters.find_bounds()
        margin = np.minimum(_BOUND_MARGIN, (self._upper - self._lower) / 4)
        self.vector = np.clip(parameters.start, self._lower + margin, self._upper - margin)
        if parameters.build_model(self.vector) is None:
            self.vector = parameters.start
        self.outliers = np.zeros(len(self._sqrt_weights), dtype=bool)
        self._dead_zones = np.zeros(len(self._sqrt_weights))
        """The half spread of each wide quote, within which its residual counts as zero."""
        self._evaluations_left = max_evaluations
        if (half_spreads := instruments.quoted.half_spreads) is not None:
            self._dead_zones = half_spreads * instruments.find_wide_spreads()
            self._reject_outliers(half_spreads)
        self._run_search()

    def _reject_outliers(self, half_spreads: Floats) -> None:
        """Fit by a loss that is linear beyond the spreads, and give its outliers zero weight. A
        model with few parameters may miss every spread, so the limit grows with the median miss."""
        is_quoted = self._sqrt_weights > 0
        self._run_search(loss="soft_l1", f_scale=np.max(self._sqrt_weights * half_spreads))
        distances = np.abs(self.residuals) / half_spreads
        scale = MEDIAN_TO_STD_DEV * np.median(distances[is_quoted])
        self.outliers = is_quoted & (distances > max(OUTLIER_DISTANCE, _OUTLIER_STD_DEVS * scale))
        self._sqrt_weights[self.outliers] = 0

    def _apply_weights(self, residuals: Floats) -> Floats:
        outside = residuals - np.clip(residuals, -self._dead_zones, self._dead_zones)
        return np.asarray(self._sqrt_weights * outside)

    def _build_pricer(self) -> Callable[[Any], Floats]:
        model, names = self._parameters.build_model(self.vector), list(self._parameters.slices)
        return self._instruments.build_closed_form() or self._instruments.build_frozen_grids(
            model, names, **self._keywords
        )

    def _compute_residuals(self, pricer: Callable[[Any], Floats], vector: Floats) -> Floats:
        """NaN if the model rejects `vector`, which makes SciPy take a shorter step."""
        if (model := self._parameters.build_model(vector)) is None:
            return np.full(len(self._sqrt_weights), np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(self._instruments.compute_residuals([model], pricer(model)[None])[0])

    def _build_bumped_models(self, vector: Floats) -> tuple[list[Any], Floats]:
        """Return the model at `vector` followed by one model per bumped entry, and the bump sizes.
        A bump that the model rejects is reversed."""
        models, steps = [self._parameters.build_model(vector)], []
        for step in np.diag(_JACOBIAN_STEP * np.maximum(np.abs(vector), 1)):
            bumped = self._parameters.build_model(vector + step)
            models.append(bumped or self._parameters.build_model(vector - step) or models[0])
            steps.append(step.sum() if bumped else -step.sum())
        return models, np.array(steps)

    def _compute_jacobian(self, pricer: Callable[[Any], Floats], vector: Floats) -> Floats:
        """Return the Jacobian of the weighted residuals. `vector` must be the one priced last."""
        models, steps = self._build_bumped_models(vector)
        with np.errstate(all="ignore"):
            if isinstance(pricer, FourierPrices):
                prices = pricer.price_perturbed(models)
            else:
                prices = np.array(list(map(pricer, models)))
            residuals = self._apply_weights(self._instruments.compute_residuals(models, prices))
        return np.asarray(np.nan_to_num(residuals[1:] - residuals[0]).T / steps)

    def _compute_weighted_residuals(
        self, pricer: Callable[[Any], Floats], vector: Floats
    ) -> Floats:
        return self._apply_weights(self._compute_residuals(pricer, vector))

    def _run_search(self, **loss_options: Any) -> None:
        pricer = self._build_pricer()
        for _ in range(_MAX_PLANS):
            tolerance = (
                _GRID_TOLERANCE if isinstance(pricer, FrozenGrids) else _CLOSED_FORM_TOLERANCE
            )
            solution = least_squares(
                functools.partial(self._compute_weighted_residuals, pricer),
                self.vector,
                functools.partial(self._compute_jacobian, pricer),
                (self._lower, self._upper),
                ftol=tolerance,
                xtol=tolerance / 10,
                gtol=_GRADIENT_TOLERANCE,
                max_nfev=max(self._evaluations_left, 1),
                **loss_options,
            )
            self.vector = solution.x
            self._evaluations_left -= solution.nfev
            self.failure = "" if solution.success else "max_evaluations was reached"
            if not self.failure and self._has_stalled(solution):
                self.failure = "the search stalled short of a minimum: start from other values"
                if self._evaluations_left > 0 and self._escape_stall(pricer):
                    pricer = self._build_pricer()
                    continue
            if not isinstance(pricer, FrozenGrids):
                break
            model = self._parameters.build_model(self.vector)
            previous_pricer, pricer = pricer, self._build_pricer()
            assert isinstance(pricer, FrozenGrids)
            if self.failure or pricer.matches_prices(previous_pricer, model):
                self.failure = self.failure or pricer.failure
                break
            self.failure = "the prices still changed when their grids were planned again"
            if self._evaluations_left < 1:
                break
        self.residuals = self._compute_residuals(pricer, self.vector)
        self.failure = self.failure or self._describe_failure(solution.jac)

    def _has_stalled(self, solution: Any) -> bool:
        """Whether SciPy stopped although moving one entry alone should reduce the cost. That
        happens where prices are too small to be smooth, so that every trial step fails."""
        curvatures = np.sum(solution.jac**2, axis=0) + np.finfo(float).tiny
        steps = np.clip(
            -solution.grad / curvatures, self._lower - self.vector, self._upper - self.vector
        )
        reductions = -steps * (solution.grad + curvatures * steps / 2)
        is_long = np.abs(steps) > _STALL_STEP * np.maximum(np.abs(self.vector), 1)
        return bool(np.any(is_long & (reductions > _STALL_REDUCTION * solution.cost)))

    def _escape_stall(self, pricer: Callable[[Any], Floats]) -> bool:
        """Rescale each entry in turn by the best of `_ESCAPE_FACTORS`. Return whether any moved."""
        start = self.vector
        for unit in np.eye(len(start)):
            trials = [self.vector * factor**unit for factor in _ESCAPE_FACTORS]
            trials = [x for x in trials if np.all((self._lower <= x) & (x <= self._upper))]
            costs = [np.sum(self._compute_weighted_residuals(pricer, x) ** 2) for x in trials]
            self.vector = trials[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]
            self._evaluations_left -= len(trials)
        return not np.array_equal(start, self.vector)

    def _describe_failure(self, jacobian: Floats) -> str:
        max_residual = np.abs(self._apply_weights(self.residuals)).max()
        if not math.isfinite(max_residual):
            return "some prices are not finite"
        if max_residual < _EXACT_FIT_TOLERANCE * np.abs(self._instruments.quoted.values).max():
            return ""
        threshold = _MIN_SENSITIVITY * max_residual
        sensitivities = np.abs(jacobian).max(axis=0) * np.maximum(np.abs(self.vector), 1)
        free = self._find_free_mask()
        undetermined = [
            name
            for name, entries in self._parameters.slices.items()
            if sensitivities[entries].max() <= threshold and free[entries].any()
        ]
        return f"the quotes do not depend on {' or '.join(undetermined)}" if undetermined else ""

    def _find_free_mask(self) -> Any:
        return np.minimum(self.vector - self._lower, self._upper - self.vector) > _BOUND_TOLERANCE

    def list_active_bounds(self) -> list[str]:
        free = self._find_free_mask()
        return [
            name for name, entries in self._parameters.slices.items() if not free[entries].all()
        ]

    def vega(self, contract: Contract, **keywords: Any) -> Floats:
        """Solve H dx = J' W dq, which holds at the minimum. Parameters on a bound stay fixed.

        H is J' W J plus the residuals' second-order term, which matters where the fit is inexact.
        """
        models, steps = self._build_bumped_models(self.vector)
        grids = FrozenGrids([contract], models[0], list(self._parameters.slices), **keywords)
        if grids.failure:
            warnings.warn(grids.failure, ConvergenceWarning, stacklevel=3)
        values = np.array(list(map(grids, models)))
        gradient = (values[1:] - values[0]) / steps[:, None]

        pricer, free = self._build_pricer(), self._find_free_mask()
        residuals = self._compute_weighted_residuals(pricer, self.vector)
        jacobian = self._compute_jacobian(pricer, self.vector)[:, free]
        hessian = jacobian.T @ jacobian
        if len(hessian) <= _MAX_HESSIAN_PARAMETERS:
            sizes = _HESSIAN_STEP * np.maximum(np.abs(self.vector), _BOUND_MARGIN)
            hessian += _estimate_hessian(
                lambda step: (
                    residuals @ self._compute_weighted_residuals(pricer, self.vector + step)
                ),
                np.diag(sizes)[free],
            )
        adjoint = np.linalg.lstsq(hessian, gradient[free], rcond=_SINGULAR_CUTOFF)[0]
        quote_gradient = (
            (jacobian @ adjoint).T
            * self._sqrt_weights
            * self._instruments.compute_quote_vegas(models[0])
        )
        return np.asarray(quote_gradient.reshape(*grids.shape, -1))


def _estimate_hessian(function: Callable[[Floats], Any], steps: Floats) -> Floats:
    """Return the Hessian of `function` at zero along the rows of `steps`. Entries are zero where a
    step leaves the valid range."""
    center, sizes = function(np.zeros(steps.shape[1])), steps.sum(axis=1)

    def compute_second_difference(step: Floats) -> float:
        return float(function(step) + function(-step) - 2 * center)

    differences = np.diag([compute_second_difference(step) for step in steps])
    for i, j in itertools.combinations(range(len(steps)), 2):
        differences[i, j] = differences[j, i] = (
            compute_second_difference(steps[i] + steps[j]) - differences[i, i] - differences[j, j]
        ) / 2
    return np.asarray(np.nan_to_num(differences) / np.outer(sizes, sizes))
