"""Fits the rate and the dividend yield to pairs of a call and a put, by Gauss-Newton steps.

A pair's residual is the combination of its two price residuals that does not depend on the
volatility at its strike. For European options that is put-call parity. American options are priced
under a local volatility, which is refitted after each step, so the early-exercise premiums are
those of the fitted model.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdprice._fitting._carry import Carry
from fdprice._fitting._exercise import ExerciseGrids, ExerciseValues, VolRows
from fdprice._fitting._initial_vols import estimate_term_structure
from fdprice._fitting._local_vol import LocalVolFit
from fdprice._fitting._quotes import OptionQuotes
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._curves import ZeroCurve

CURVES = ("rate", "dividend_yield")
MAX_ROUNDS = 20

# The search starts from this rate. From zero or below, where a put has no premium, American quotes
# lead to a false minimum.
_TYPICAL_RATE = 0.03
# A short expiry determines its rate poorly, so forward rates have a prior: a random walk, with this
# standard deviation at the start, at each pillar, and per square root of a year.
_FIRST_RATE_STD_DEV, _RATE_JUMP_STD_DEV, _RATE_DRIFT_STD_DEV = 0.1, 0.002, 0.015
# The curve that sets the forward may hold discrete dividends, so its prior only keeps it finite.
_FORWARD_STD_DEV = 10.0
# A pair whose residual from its expiry's regression exceeds `_OUTLIER_RATIO` times the noise is
# dropped as stale, if the expiry has at least `_MIN_PAIRS_FOR_OUTLIERS` pairs.
_OUTLIER_RATIO, _MIN_PAIRS_FOR_OUTLIERS = 6.0, 5
# An expiry's noise is shrunk toward the median of all expiries, as if by this many more pairs.
_POOLED_PAIR_COUNT = 2
# The least noise: as a fraction of the spot for European and for American prices, and of a spread.
_EUROPEAN_NOISE, _AMERICAN_NOISE, _SPREAD_NOISE = 1e-9, 1e-6, 0.1
# Sensitivities are differences under this parallel shift of a curve.
_RATE_BUMP = 1e-3
# The premiums are far from linear, so an American step changes no zero rate by more than this.
_MAX_RATE_STEP = 0.02
# A step is negligible if it moves the curves by this fraction of their standard error...
_NEGLIGIBLE_STEP = 0.25
# ...or no log discount factor by more than this, for European and for American quotes.
_EUROPEAN_TOLERANCE, _AMERICAN_TOLERANCE = 1e-9, 1e-5
# Sensitivities and the fine grid's correction are reused until a zero rate has moved this far.
_RELINEARIZE_DISTANCE = 0.005
# Option prices do not determine a premium exactly: its standard error is this fraction of it.
_PREMIUM_ERROR = 0.01
# The local volatility is fitted to at most this many quotes of each expiry.
_MAX_SMILE_QUOTES = 16
# The local volatility only supplies the premiums, so it is kept smooth.
_SMOOTHING = 30.0
# No log discount factor of a real market exceeds this.
_MAX_LOG_DISCOUNT = 10.0


class NoPairsError(ValueError):
    """Too few strikes have both a call and a put."""


class _Linearization(NamedTuple):
    """Each array's last axis is the quotes'. Slopes have a row for each fitted curve."""

    prices: Floats
    vegas: Floats
    """Up to a factor that a call and a put of one strike share."""
    european_slopes: Floats
    """The derivatives of the European prices by a parallel shift."""
    premium_slopes: Floats
    premiums: Floats


class ParityFit:
    def __init__(self, chain: OptionQuotes, pairs: Rows, names: Sequence[str]) -> None:
        """`pairs` are rows of `chain`, sorted by expiry: each call, and then its put. `names` are
        the curves to fit, in the order of `CURVES`."""
        self._chain, self._names = chain, names
        self._quotes = quotes = chain.select_rows(pairs)
        self._is_american = bool(quotes.is_american.any())
        self._times, starts = np.unique(quotes.expiries[::2], return_index=True)
        self._groups = np.split(np.arange(len(quotes.expiries) // 2), starts[1:])
        self._durations = np.diff(self._times, prepend=0.0)
        self._prior_means = np.array([[_TYPICAL_RATE * (name == "rate")] for name in names])
        self._forwards = self._prior_means * np.ones(len(self._times))
        """The forward rates up to each expiry, with a row for each of `names`."""
        self._prior_precision = self._build_prior_precision()

    def build_model(self, shifts: Floats | float = 0.0) -> BlackScholes:
        """`shifts` are added to the forward rates."""
        rates = np.cumsum((self._forwards + shifts) * self._durations, axis=1) / self._times
        curves = {
            name: ZeroCurve(self._times, x) for name, x in zip(self._names, rates, strict=True)
        }
        return self._quotes.flat_model._replace_unchecked(**curves)

    def run_search(self, report_round: Callable[[], object]) -> bool:
        """Return whether the search converged."""
        if not self._is_american:
            return any(self._take_step(self._linearize_european()) for _ in range(MAX_ROUNDS))
        self._take_step(self._linearize_european(), holds_rate=True)
        quotes = _select_smile_quotes(self._chain.replace_market(self.build_model()))
        surface = estimate_term_structure(quotes)
        grids = ExerciseGrids(self._quotes, surface)
        self._take_step(self._linearize_american(surface, grids))
        local = LocalVolFit(quotes.replace_market(self.build_model()), _SMOOTHING)
        linearized_at = np.full_like(self._forwards, np.inf)
        for round_index in range(MAX_ROUNDS):
            model = self.build_model()
            local.follow_market(model)
            changes = np.cumsum((self._forwards - linearized_at) * self._durations, axis=1)
            if np.abs(changes / self._times).max() > _RELINEARIZE_DISTANCE:
                linear = self._linearize_american(local.vol_rows, grids)
                prices = grids.compute_values(local.vol_rows, Carry(model), 2).prices
                prices += (prices - linear.prices) / 3
                correction, linearized_at = prices - linear.prices, self._forwards.copy()
            else:
                prices = grids.compute_values(local.vol_rows, Carry(model)).prices + correction
            is_negligible = self._take_step(linear._replace(prices=prices))
            report_round()
            if is_negligible and round_index:
                return True
        return False

    def _build_carries(self) -> list[Carry]:
        """Return the carry under the current curves, and then with each one bumped."""
        shifts = _RATE_BUMP * np.eye(len(self._names))[:, :, None]
        return [Carry(self.build_model(shift)) for shift in (0.0, *shifts)]

    def _linearize_european(self) -> _Linearization:
        """Parity needs only a call's price less a put's, so each gets half of the forward value."""
        quotes, prices = self._quotes, []
        for carry in self._build_carries():
            growth, times = carry.compute_growth(quotes.expiries), quotes.expiries
            forwards = growth * (1 - carry.compute_paid_dividends(times))
            gains = carry.compute_discount(times) * (forwards - quotes.strikes)
            prices.append(quotes.signs * gains / 2)
        slopes = (np.array(prices[1:]) - prices[0]) / _RATE_BUMP
        zeros = np.zeros_like(slopes)
        return _Linearization(prices[0], np.ones(len(prices[0])), slopes, zeros, zeros[0])

    def _linearize_american(self, surface: VolRows, grids: ExerciseGrids) -> _Linearization:
        carry, *bumped_carries = self._build_carries()
        values = grids.compute_values(surface, carry)
        bumped = grids.compute_values(surface.bump(), carry)
        vegas = values.compute_vega_ratios(bumped, float(self._quotes.flat_model.spot))
        changes = [np.subtract(grids.compute_values(surface, x), values) for x in bumped_carries]
        slopes = ExerciseValues(*np.swapaxes(changes, 0, 1) / _RATE_BUMP)
        return _Linearization(
            values.prices,
            vegas,
            slopes.european,
            slopes.prices - slopes.european,
            values.prices - values.european,
        )

    def _take_step(self, linear: _Linearization, *, holds_rate: bool = False) -> bool:
        """Update the forward rates, and return whether the step was negligible. With `holds_rate`
        only the last curve moves."""
        quotes = self._quotes
        # Each option is multiplied by its counterpart's vega, so the pair's sum has none.
        factors = quotes.signs * (linear.vegas.reshape(-1, 2)[:, ::-1].ravel() + 1e-9)
        factors /= np.repeat(np.sqrt(_sum_pairs(factors**2 / quotes.weights)), 2)
        residuals = _sum_pairs(factors * (linear.prices - quotes.prices))
        european, premium = (
            _sum_pairs(factors * x) for x in (linear.european_slopes, linear.premium_slopes)
        )
        weights = self._compute_pair_weights(residuals, (european + premium).T)
        weights /= 1 + weights * _sum_pairs((_PREMIUM_ERROR * factors * linear.premiums) ** 2)

        # A forward rate's effect on a European price is uniform in time up to the expiry. Its
        # effect on the premium follows the chance of having exercised, taken as linear in time.
        fractions = np.minimum(self._times / quotes.expiries[::2, None], 1)
        uniform, linear_shape = (np.diff(fractions**n, prepend=0.0) for n in (1, 2))
        jacobian = np.hstack(european[:, :, None] * uniform + premium[:, :, None] * linear_shape)
        hessian = jacobian.T @ (weights[:, None] * jacobian) + self._prior_precision
        gradient = jacobian.T @ (weights * residuals)
        gradient += self._prior_precision @ (self._forwards - self._prior_means).ravel()
        free = np.s_[-len(self._times) if holds_rate else 0 :]
        step = np.zeros(self._forwards.shape)
        step.ravel()[free] = -np.linalg.solve(hessian[free, free], gradient[free])

        log_changes = np.abs(np.cumsum(step * self._durations, axis=1))
        if self._is_american and len(self._names) > 1:
            step /= max(1, np.max(log_changes[0] / self._times) / _MAX_RATE_STEP)
        self._forwards += step / max(1, log_changes.max())
        if (
            not np.abs(np.cumsum(self._forwards * self._durations, axis=1)).max()
            < _MAX_LOG_DISCOUNT
        ):
            raise ValueError("prices break put-call parity: no positive forward fits them")
        if not self._is_american:
            return bool(log_changes.max() < _EUROPEAN_TOLERANCE)
        is_within_noise = -gradient @ step.ravel() < step.size * _NEGLIGIBLE_STEP**2
        return bool(is_within_noise or log_changes.max() < _AMERICAN_TOLERANCE)

    def _compute_pair_weights(self, residuals: Floats, slopes: Floats) -> Floats:
        """Return one over each pair's variance, or zero if it is stale. Both are judged by a
        separate regression on `slopes` for each expiry, so the prior does not affect them."""
        quotes = self._quotes
        accuracy = float(quotes.flat_model.spot) * (
            _AMERICAN_NOISE if self._is_american else _EUROPEAN_NOISE
        )
        has_spreads = quotes.quoted.half_spreads is not None
        min_noise = max(accuracy * np.sqrt(np.median(quotes.weights)), _SPREAD_NOISE * has_spreads)
        weights, squares, freedoms = np.zeros(len(residuals)), [], []
        for rows in self._groups:
            inliers, errors = _regress_robustly(
                slopes[rows], residuals[rows], max(min_noise, has_spreads)
            )
            weights[rows[inliers]] = 1
            squares.append(errors @ errors)
            freedoms.append(max(len(errors) - len(self._names), 0))
        known = [x / n for x, n in zip(squares, freedoms, strict=True) if n]
        pooled = _POOLED_PAIR_COUNT * (np.median(known) if known else 0.0)
        variances = np.add(squares, pooled) / np.add(freedoms, _POOLED_PAIR_COUNT) + min_noise**2
        return np.asarray(weights / np.repeat(variances, list(map(len, self._groups))))

    def _build_prior_precision(self) -> Floats:
        count = len(self._times)
        precision = np.eye(len(self._names) * count) / _FORWARD_STD_DEV**2
        if len(self._names) > 1:
            gaps = (self._durations[1:] + self._durations[:-1]) / 2
            variances = _RATE_JUMP_STD_DEV**2 + _RATE_DRIFT_STD_DEV**2 * gaps
            increments = np.diff(np.eye(count), axis=0, prepend=0)
            precision[:count, :count] = increments.T @ (
                increments / np.append(_FIRST_RATE_STD_DEV**2, variances)[:, None]
            )
        return precision


def thin_evenly(rows: Rows, max_count: int) -> Rows:
    """Return at most `max_count` of `rows`, evenly spaced, with the first and the last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), max_count)).round().astype(int)]


def _select_smile_quotes(chain: OptionQuotes) -> OptionQuotes:
    """Return quotes out of the money, which depend least on the curves, over all strikes. The wings
    of early expiries matter, since that is where later options are exercised."""
    rows = np.flatnonzero(chain.is_informative)
    if not len(rows):
        raise NoPairsError("put-call parity needs a call and a put that both have a volatility")
    rows = rows[np.lexsort((chain.strikes[rows], chain.expiries[rows]))]
    selected = []
    for group in np.split(rows, np.unique(chain.expiries[rows], return_index=True)[1][1:]):
        is_out = chain.intrinsic[group] == 0
        selected.append(thin_evenly(group[is_out] if is_out.any() else group, _MAX_SMILE_QUOTES))
    return chain.select_rows(np.concatenate(selected))


def _sum_pairs(values: Any) -> Floats:
    return np.asarray(values[..., ::2] + values[..., 1::2])


def _regress_robustly(design: Floats, values: Floats, min_outlier: float) -> tuple[Rows, Floats]:
    """Fit by least squares, dropping the worst outlier until none is left. Return the indices of
    the inliers, and their residuals. No residual below `min_outlier` is an outlier."""

    def compute_errors(rows: Rows) -> Floats:
        x, y = design[rows], values[rows]
        return np.asarray(np.abs(y - x @ np.linalg.lstsq(x, y)[0]))

    inliers = np.arange(len(values))
    errors = compute_errors(inliers)
    while len(inliers) >= _MIN_PAIRS_FOR_OUTLIERS and errors.max() > min_outlier:
        others = np.delete(inliers, np.argmax(errors))
        other_errors = compute_errors(others)
        # An outlier inflates the median of a few residuals, and a second one inflates the RMS.
        rms = np.sqrt(other_errors @ other_errors / (len(others) - design.shape[1]))
        if errors.max() <= _OUTLIER_RATIO * min(np.median(errors), rms):
            break
        inliers, errors = others, other_errors
    return inliers, errors
