"""Fits a local volatility to all the quotes at once, by least squares with a roughness penalty.

Gauss-Newton steps use a coarse grid of the forward equation. Defect correction then shifts the
residuals by that grid's discretization error and the early-exercise premium, and repeats until the
shifts converge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdprice import _core
from fdprice._engine._risk import risk
from fdprice._fitting._exercise import VolRows
from fdprice._fitting._initial_vols import estimate_european_vols, remove_spikes
from fdprice._fitting._loss import MEDIAN_TO_STD_DEV, SpreadLoss, SquaredLoss
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._repricing import ModelValues, Repricer, price_quotes
from fdprice._fitting._surface import Surface
from fdprice._inputs._checks import Floats
from fdprice.models._black_scholes import BlackScholes

# A residual of one standard error of the quotes costs as much as this much roughness.
_ROUGHNESS_PER_RESIDUAL = 50.0
# The standard error (noise) is estimated from the median residual, between `_MIN_NOISE` and
# `_MAX_NOISE` in volatility. A larger residual indicates arbitrage. Most quotes can be matched
# exactly, so the RMS residual also counts, up to `_QUOTE_ROUNDING`.
_MIN_NOISE, _QUOTE_ROUNDING, _MAX_NOISE = 2e-5, 1e-4, 3e-3
# The noise is at least this fraction of the median half spread.
_MIN_NOISE_TO_SPREAD = 0.1
# Without the finest grids, American prices err by about this much in volatility. A closer fit would
# turn those errors into oscillations of the surface, which change the premiums.
_UNREFINED_NOISE = 3e-4
# The European Jacobian overstates how an American price responds to a narrow feature. So until the
# premiums settle, the noise is at least this multiple of their last shift, which keeps such
# features out. That bound at least halves in each round.
_NOISE_TO_SHIFT = 10.0
# Spreads are widened by the error of the prices: in volatility, and as a fraction of the spot for
# American options.
_VOL_ERROR, _AMERICAN_PRICE_ERROR = 1e-4, 5e-6
# Without weights, a price's weight decays as its vega falls below this fraction of the spot.
_LOW_VEGA = 2e-3
# An American quote less the model's premium is at least this fraction of the model's time value.
_MIN_TIME_VALUE_FRACTION = 0.2
# A quote's weight decays as its vega falls below this multiple of `quotes.min_time_value`, where
# the coarse grid is too inaccurate to guide the search.
_LOW_VEGA_RATIO = 2000

# The search ends once a step's predicted reduction is below `_MIN_RELATIVE_REDUCTION` times the
# cost, plus the cost of a negligible residual in each quote. American prices are less accurate, so
# their negligible residual is larger.
_MIN_RELATIVE_REDUCTION = 1e-2
_NEGLIGIBLE_RESIDUAL, _NEGLIGIBLE_AMERICAN_RESIDUAL = 2e-6, 1e-5
# In that test, the cost is capped as if each residual were this multiple of the noise. Otherwise
# one arbitrage would permit a loose fit of all other quotes.
_MAX_RESIDUAL_TO_NOISE = 3.0
# The offsets are corrected once the predicted reduction is below this fraction of the cost of their
# last correction. Further steps would only fit offsets that are still inaccurate.
_CORRECTION_THRESHOLD = 3e-3
MAX_CORRECTIONS, _MAX_ITERATIONS = 20, 50
# A step is damped if it would change a coefficient by more than this.
_MAX_STEP_SIZE = 1.5
# The damping decreases if the actual over the predicted reduction exceeds `_GOOD_GAIN`, and
# increases if it is below `_POOR_GAIN`.
_GOOD_GAIN, _POOR_GAIN = 0.6, 0.25
# The finest grid's correction is reused within this change of the coefficients. So is the Jacobian,
# while the gain exceeds `_GOOD_GAIN`.
_REUSE_DISTANCE = 0.5
# The Jacobian is rebuilt once the curvature of a quote's loss has changed by this factor.
_MAX_CURVATURE_CHANGE = 2.0
# The Jacobian drops effects of earlier expiries below these thresholds: see `NormalEquations`. The
# first suffices to approach the minimum, the second to find it, and the third gives vegas four
# digits.
_INITIAL_DROP_THRESHOLD, _SEARCH_DROP_THRESHOLD, _VEGA_DROP_THRESHOLD = 2e-2, 2e-3, 1e-4
# The derivatives of this many American quotes by the table's nodes are held at a time, each to this
# tolerance in volatility.
_RISK_BATCH_SIZE, _RISK_VOL_TOL = 256, 2e-5


class _Iterate(NamedTuple):
    coefficients: Floats
    rows: Floats
    """The local volatilities, with a row for each expiry."""
    values: Floats
    """The result of `Dupire.compute_time_values` on the coarse grid."""
    vols: Floats
    """The implied volatilities of `values`."""
    roughness_gradient: Floats
    """Half the gradient of the roughness."""


class _Step(NamedTuple):
    change: Floats
    predicted_reduction: float
    """The reduction in cost that the linearised equations predict."""


class LocalVolFit:
    """Fits `quotes`, which must be sorted by expiry, informative and of positive weight.

    A quote's residual is `_sqrt_weights * (_offsets + vega_ratios * _Iterate.vols)`, in which
    `_offsets` make it exact at the last correction.
    """

    def __init__(self, quotes: OptionQuotes, smoothing: float) -> None:
        self._quotes, self._smoothing = quotes, smoothing
        self._has_american = bool(quotes.is_american.any())
        vols = estimate_european_vols(quotes)
        self._surface = Surface(quotes, remove_spikes(quotes, vols))
        self.outliers = np.zeros(len(vols), dtype=bool)
        self._median_error = 0.0
        """The unit of the weights, set once. With spreads, it is the median half spread."""
        self._set_weights(vols)
        self._loss = SquaredLoss()
        self._min_noise = _MIN_NOISE
        if quotes.quoted.half_spreads is not None:
            self._loss = SpreadLoss(self._median_error, quotes.expiries)
            self._min_noise = _MIN_NOISE_TO_SPREAD * self._median_error
        self._damping, self._noise = 0.0, max(_MAX_NOISE, self._min_noise)
        self._shift_noise = math.inf
        self._equations: _core.NormalEquations | None = None
        self._distance_moved = 0.0
        """An upper bound on the change in the coefficients since `_equations` was built."""
        self._drop_threshold = _INITIAL_DROP_THRESHOLD
        self._quoted_vols = quotes.imply_regularized_vols(
            quotes.black.compute_time_value(vols), vols
        )
        """The regularized European volatilities that the quotes stand for."""
        self._offsets = -self._quoted_vols
        coefficients = self._surface.initial_coefficients
        rows = self._surface.compute_vol_rows(coefficients)
        self._repricer = Repricer(self._quotes, self._surface, rows)
        self._iterate = self._evaluate_iterate(coefficients)
        self._refined_at = np.full_like(coefficients, np.inf)
        """The coefficients at which `_repricer` last used its finest grids."""
        self._ratios_at = self._refined_at
        """The same, for its vega ratios."""

    def _set_weights(self, vols: Floats) -> None:
        """Set the weights of the residuals in volatility, given the quotes' European `vols`."""
        quotes, spot = self._quotes, self._quotes.flat_model.spot
        vegas = quotes.black.compute_vega(vols)
        if quotes.quoted.half_spreads is not None:
            widths = np.hypot(
                quotes.quoted.half_spreads, _AMERICAN_PRICE_ERROR * spot * quotes.is_american
            )
            precisions = vegas / np.hypot(widths, _VOL_ERROR * vegas)
        elif quotes.quoted.name == "vols":
            precisions = np.sqrt(quotes.weights)
        elif quotes.quoted.weights is None:
            precisions = vegas / np.hypot(vegas, _LOW_VEGA * spot)
        else:
            precisions = np.sqrt(quotes.weights) * vegas
        self._median_error = self._median_error or 1 / float(np.median(precisions))
        attenuation = vegas / np.hypot(vegas, _LOW_VEGA_RATIO * quotes.min_time_value)
        self._sqrt_weights = attenuation * precisions * self._median_error * ~self.outliers
        self._is_resolved = attenuation >= attenuation.max() / 2
        """The quotes with enough vega to estimate the noise from."""

    @property
    def _penalty(self) -> float:
        return self._smoothing * self._noise**2 / _ROUGHNESS_PER_RESIDUAL

    @property
    def _negligible_cost(self) -> float:
        is_inexact = self._has_american or self._quotes.flat_model.escrowed
        residual = _NEGLIGIBLE_AMERICAN_RESIDUAL if is_inexact else _NEGLIGIBLE_RESIDUAL
        return float(np.sum(np.minimum(self._sqrt_weights, 1) ** 2)) * residual**2

    @property
    def vol_rows(self) -> VolRows:
        return self._surface.to_vol_rows(self._iterate.rows)

    def build_model(self) -> BlackScholes:
        return self._quotes.flat_model.replace(vol=self._surface.build_table(self._iterate.rows))

    def price_quotes(self, quotes: OptionQuotes) -> ModelValues:
        """Price other `quotes`, which must be sorted by expiry and expire with fitted ones."""
        return price_quotes(quotes, self._surface, self._iterate.rows)

    def run_search(self, report_round: Callable[[], object] = lambda: None) -> bool:
        """Fit, and set `values` and `outliers`. Return whether the search converged."""
        correction_cost = self._correct_offsets(skip_finest=True)
        converged = False
        for iteration in range(MAX_CORRECTIONS):
            self._minimize_cost(max(self._negligible_cost, _CORRECTION_THRESHOLD * correction_cost))
            correction_cost = self._correct_offsets(skip_finest=iteration == 0)
            report_round()
            if iteration == 0:
                self._equations, self._drop_threshold = None, _SEARCH_DROP_THRESHOLD
            elif self._compute_step(self._negligible_cost) is None and not self._reject_outliers():
                converged = math.isfinite(self._compute_cost(self._iterate) + self._damping)
                break
        self._equations = None  # `NormalEquations` cannot be pickled
        return converged

    def follow_market(self, flat_model: BlackScholes) -> None:
        """Move the fit to the curves of `flat_model`, by one round of `run_search`."""
        self._quotes = self._quotes.replace_market(flat_model)
        self._min_noise = max(self._min_noise, _UNREFINED_NOISE)
        self._repricer.set_quotes(self._quotes)
        self._iterate = self._evaluate_iterate(self._iterate.coefficients)
        self._correct_offsets(skip_finest=True)
        self._minimize_cost(self._negligible_cost)

    def _reject_outliers(self) -> bool:
        """Give any new outliers zero weight, and return whether there were some."""
        if not isinstance(self._loss, SpreadLoss):
            return False
        rejected = self._loss.find_outliers(self._compute_residuals(self._iterate))
        self.outliers |= rejected
        self._sqrt_weights[rejected] = 0
        self._equations = None
        return bool(rejected.any())

    def _evaluate_iterate(self, coefficients: Floats) -> _Iterate:
        rows = self._surface.compute_vol_rows(coefficients)
        values = self._repricer.grids[0].compute_time_values(rows)
        vols = self._quotes.imply_regularized_vols(values[0], self._quoted_vols)
        return _Iterate(
            coefficients, rows, values, vols, self._surface.compute_roughness_gradient(coefficients)
        )

    def _compute_residuals(self, iterate: _Iterate) -> Floats:
        vols = self._repricer.vega_ratios * iterate.vols
        return np.asarray(self._sqrt_weights * (self._offsets + vols))

    def _compute_cost(self, iterate: _Iterate) -> float:
        roughness = float(iterate.coefficients @ iterate.roughness_gradient)
        return (
            self._loss.compute_cost(self._compute_residuals(iterate))
            + self._penalty * roughness / 2
        )

    def _update_equations(self, curvatures: Floats) -> _core.NormalEquations:
        """Return the normal equations, rebuilt if they are stale for the loss's `curvatures`."""
        if self._equations is not None:
            changes = np.abs(np.log(curvatures / self._curvatures))
            if changes.max() <= math.log(_MAX_CURVATURE_CHANGE):
                return self._equations
        vegas = self._quotes.black.compute_vega(self._iterate.vols)
        scales = self._sqrt_weights * np.sqrt(curvatures) * self._repricer.vega_ratios / vegas
        self._curvatures: Floats = curvatures
        self._equations = self._repricer.grids[0].build_normal_equations(
            self._iterate.rows, scales, self._drop_threshold
        )
        self._distance_moved = 0.0
        return self._equations

    def _compute_step(self, negligible_cost: float) -> _Step | None:
        """Return the damped Gauss-Newton step, or None if its predicted reduction is too small."""
        slopes, curvatures = self._loss.compute_derivatives(self._compute_residuals(self._iterate))
        equations = self._update_equations(curvatures)
        residuals = slopes / np.sqrt(self._curvatures)
        gradient = self._penalty * self._iterate.roughness_gradient
        cost_cap = len(residuals) * (_MAX_RESIDUAL_TO_NOISE * self._noise) ** 2 / 2
        min_reduction = (
            _MIN_RELATIVE_REDUCTION * min(self._compute_cost(self._iterate), cost_cap)
            + negligible_cost
        )
        while True:
            change, residual_changes = equations.solve(
                residuals, gradient, self._penalty, self._damping
            )
            step = _Step(
                change,
                float(change @ (self._damping * change - gradient) - residuals @ residual_changes)
                / 2,
            )
            if step.predicted_reduction <= min_reduction or not math.isfinite(
                residuals @ residuals + self._damping
            ):
                return None
            if np.abs(change).max() <= _MAX_STEP_SIZE:
                return step
            self._increase_damping(step)

    def _increase_damping(self, step: _Step) -> None:
        """Increase `_damping` by about enough to halve `step`."""
        required = step.predicted_reduction / float(step.change @ step.change) / 4
        self._damping = max(
            4 * self._damping, required if math.isfinite(required) else self._penalty
        )

    def _update_noise(self) -> None:
        residuals = self._compute_residuals(self._iterate)
        self._loss.update_scales(residuals)
        sizes = np.abs(residuals[self._is_resolved])
        rounding = min(math.sqrt(sizes @ sizes / len(sizes)), _QUOTE_ROUNDING)
        noise = max(MEDIAN_TO_STD_DEV * float(np.median(sizes)), rounding, self._min_noise)
        if self._has_american:
            noise = max(noise, self._shift_noise)
        self._noise = min(self._noise, noise)

    def _minimize_cost(self, negligible_cost: float) -> None:
        """Take Levenberg-Marquardt steps. The roughness penalty decreases with the residuals."""
        for _ in range(_MAX_ITERATIONS):
            self._update_noise()
            if (step := self._compute_step(negligible_cost)) is None:
                return
            trial = self._evaluate_iterate(self._iterate.coefficients + step.change)
            gain = (
                self._compute_cost(self._iterate) - self._compute_cost(trial)
            ) / step.predicted_reduction
            if gain > _GOOD_GAIN:
                self._damping /= 10
            elif not gain > _POOR_GAIN:
                self._increase_damping(step)
            if gain > 0:
                self._iterate = trial
                self._distance_moved += np.abs(step.change).max()
            if self._distance_moved > (_REUSE_DISTANCE if gain > _GOOD_GAIN else 0):
                self._equations = None

    def _correct_offsets(self, skip_finest: bool) -> float:
        """Compute accurate `values`, and shift `_offsets` so that the coarse grid has the same
        residuals. Return the cost of residuals equal to that shift."""
        quotes, iterate = self._quotes, self._iterate
        previous_residuals = self._compute_residuals(iterate)
        has_moved, is_refinement_stale = (
            bool(np.abs(iterate.coefficients - earlier).max() > _REUSE_DISTANCE)
            for earlier in (self._ratios_at, self._refined_at)
        )
        if has_moved:
            self._ratios_at = iterate.coefficients
        if refine := is_refinement_stale and not skip_finest:
            self._refined_at = iterate.coefficients
        self.values = time_values, premiums = self._repricer.compute_values(
            iterate.rows, iterate.values, update_ratios=has_moved, refine=refine
        )
        quoted = quotes.time_values - premiums
        if self._has_american:
            floor = _MIN_TIME_VALUE_FRACTION * np.minimum(time_values, quotes.time_values)
            quoted = np.where(quotes.is_american, np.maximum(quoted, floor), quoted)
            if has_moved:
                self._set_weights(quotes.black.imply_vol(quoted, self._quoted_vols))
                self._equations = None
        self._quoted_vols = quotes.imply_regularized_vols(quoted, self._quoted_vols)
        residuals = quotes.imply_regularized_vols(time_values, iterate.vols) - self._quoted_vols
        self._offsets = residuals - self._repricer.vega_ratios * iterate.vols
        shifts = self._compute_residuals(iterate) - previous_residuals
        rms_shift = math.sqrt(shifts @ shifts / len(shifts))
        self._shift_noise = min(_NOISE_TO_SHIFT * rms_shift, self._shift_noise / 2)
        self._update_noise()
        return float(shifts @ shifts) / 2

    def compute_price_gradient(self, node_gradient: Floats) -> Floats:
        """Convert derivatives by the table's nodes (last two axes) to derivatives by the prices.

        At the minimum H dc = J' W dp, for coefficients c and quoted prices p. So one adjoint solve,
        with `node_gradient` on the right-hand side, gives all of them.
        """
        gradients = self._project_node_gradient(node_gradient)
        _, curvatures = self._loss.compute_derivatives(self._compute_residuals(self._iterate))
        sqrt_weights = self._sqrt_weights * np.sqrt(curvatures)
        black = self._quotes.black
        model_vols = self._quotes.imply_regularized_vols(self.values.time_values, self._quoted_vols)
        solve = self._solve_american_adjoint if self._has_american else self._solve_european_adjoint
        changes = solve(
            gradients.reshape(-1, gradients.shape[-1]),
            sqrt_weights / black.compute_vega(model_vols),
        )
        changes *= sqrt_weights / black.compute_vega(self._quoted_vols)
        return changes.reshape(*gradients.shape[:-1], -1)

    def _project_node_gradient(self, node_gradient: Floats) -> Floats:
        """Return the derivatives by the coefficients, on the last axis."""
        jacobians = self._surface.compute_jacobians(self._iterate.rows)
        parts = [node_gradient[..., i, :] @ jacobian for i, jacobian in enumerate(jacobians)]
        return np.concatenate(parts, axis=-1)

    def _solve_european_adjoint(self, gradients: Floats, scales: Floats) -> Floats:
        """Return J H^-1 g for each row g of `gradients`, where J is the Jacobian of the prices
        times `scales`. The results of two grids are extrapolated."""
        coarse, fine = (
            grid.build_normal_equations(self._iterate.rows, scales, _VEGA_DROP_THRESHOLD)
            for grid in (self._repricer.grids[0], self._repricer.grids[1])
        )
        terms = [(np.zeros(len(scales)), -gradient, self._penalty, 0.0) for gradient in gradients]
        return np.array([(4 * fine.solve(*x)[1] - coarse.solve(*x)[1]) / 3 for x in terms])

    def _solve_american_adjoint(self, gradients: Floats, scales: Floats) -> Floats:
        """As `_solve_european_adjoint`. The forward equation has no early exercise, so J comes from
        the backward solver's adjoint, and is dense."""
        model, jacobian = self.build_model(), np.empty((len(scales), gradients.shape[1]))
        styles = np.where(self._quotes.is_american, "american", "european")
        for style in np.unique(styles).tolist():  # `risk` takes one style at a time
            own = np.flatnonzero(styles == style)
            for rows in np.array_split(own, 1 + len(own) // _RISK_BATCH_SIZE):
                quotes = self._quotes.select_rows(rows)
                options = quotes.options.replace(exercise=style)
                tol = quotes.compute_price_tolerances(_RISK_VOL_TOL)
                nodes = risk(options, model, "vol", tol=tol, threads=quotes.threads)["vol"]
                jacobian[rows] = scales[rows, None] * self._project_node_gradient(np.asarray(nodes))
        hessian = jacobian.T @ jacobian + self._penalty * self._surface.build_roughness_matrix()
        return np.asarray(jacobian @ np.linalg.solve(hessian, gradients.T)).T
