"""Black and Karasinski's lognormal short rate, fitted to today's curve."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice.models import _lognormal_fit
from fdprice.models._curves import ZeroCurve
from fdprice.models._short_rate import FittedToCurve, RateProcess
from fdprice.protocol import NEVER, TIME, Factor, Value, exp, level, log, steps
from fdprice.protocol._tracing import can_be_nonzero


class BlackKarasinski(FittedToCurve):
    """d log r = (theta(t) - kappa log r) dt + sigma dW, with theta such that bonds reprice `curve`.

    The rate stays positive, so the curve's forward rates must be. It is fitted for 100 years.

    Args:
        curve: Which discounts: a `ZeroCurve`, or a flat rate as a continuously compounded fraction
            a year.
        kappa: The speed at which the logarithm reverts, from 0 to 3 a year.
        sigma: The volatility of the logarithm: 0.2 is 20% of the rate a year.
        projection: The curve on which floating rates are set, in the same units. See `HullWhite`.
    """

    kappa: Number
    sigma: Number

    def __init__(
        self,
        curve: ArrayLike | ZeroCurve,
        kappa: ArrayLike,
        sigma: ArrayLike,
        *,
        projection: ArrayLike | ZeroCurve | None = None,
    ) -> None:
        self._set_curve_fields(
            curve,
            projection,
            kappa=_checks.check_range("kappa", kappa, 0, 3),
            sigma=_checks.check_volatility("sigma", sigma),
        )
        pillars = (
            [t for t in self.curve.times if t > 0] if isinstance(self.curve, ZeroCurve) else []
        )
        lowest = self._compute_forward_rates(
            sorted({0.0, *pillars, max(pillars, default=0.0) + 1})
        ).min(axis=-1)
        rule = "positive (for negative rates, use HullWhite)"
        _checks.check_condition("the lowest forward rate of curve", lowest, lowest > 0, rule)
        fits = np.vectorize(_lognormal_fit.can_fit, otypes=[bool])(self.kappa, self.sigma)
        rule = "lower, or kappa higher, as the logarithm of the rate would spread by more than 4"
        _checks.check_condition("sigma", self.sigma, fits, rule)

    def _compute_forward_rates(self, edges: list[float]) -> Floats:
        """The forward rate between each two edges, along the last axis."""
        if isinstance(self.curve, ZeroCurve):
            return np.asarray(-np.diff(np.log(self.curve.discount(edges))) / np.diff(edges))
        return np.multiply.outer(self.curve, np.ones(len(edges) - 1))

    def _build_process(self, first: int) -> RateProcess:
        edges = _lognormal_fit.choose_breakpoints(
            self.curve.times if isinstance(self.curve, ZeroCurve) else ()
        )
        forwards = self._compute_forward_rates(edges)
        today = _checks.check_number("curve", forwards[..., 0])
        # The factor is today's rate times exp(x), so that delta is by the short rate.
        factor = level(first)
        drift = log(factor / today) * -self.kappa + 0.5 * self.sigma**2
        # log(rate / factor) is the fitted c(t), plus the log of the forward rate over today's.
        coefficients = self._fit_batch(_lognormal_fit.fit_shift, edges, forwards)
        growths = forwards / forwards[..., :1]
        coefficients[..., 0] += np.log(np.append(growths, growths[..., -1:], axis=-1))
        shift = _build_piecewise_polynomial(edges, coefficients)
        if can_be_nonzero(self._fit_time):
            slopes = self._fit_batch(_lognormal_fit.differentiate_fit, edges, forwards)
            shift = shift + _build_piecewise_polynomial(edges, slopes) * self._fit_time
        process = [Factor(today, drift, self.sigma, "price")]
        return RateProcess(factor * exp(shift), process, basis=self._basis)

    def _fit_batch(
        self, fit: Callable[..., Floats], edges: list[float], forwards: Floats
    ) -> Floats:
        """The result of `fit`, shaped (*batch, piece, power), with a constant last piece."""

        def fit_row(row_forwards: Floats, kappa: float, sigma: float) -> Floats:
            pieces = fit(tuple(edges), tuple(row_forwards), kappa, sigma)
            return np.vstack([pieces, np.eye(1, pieces.shape[1]) * pieces[-1].sum()])

        tabulate_batch = np.vectorize(fit_row, signature="(n),(),()->(m,k)")
        return np.asarray(tabulate_batch(forwards, self.kappa, self.sigma))


def _build_piecewise_polynomial(edges: list[float], coefficients: Floats) -> Value:
    """A function of time. Each piece's polynomial is in a time that runs from -1 to 1 across it."""
    ends = [*edges[1:], NEVER]
    rates = [*(2 / (end - start) for start, end in pairwise(edges)), 0.0]
    local_time = (TIME - steps(ends, edges)) * steps(ends, rates) - 1.0
    polynomial: Value = 0.0
    for levels in np.moveaxis(coefficients, (-1, -2), (0, 1))[::-1]:
        by_piece = levels.tolist() if levels.ndim == 1 else list(levels)
        polynomial = local_time * polynomial + steps(ends, by_piece)
    return polynomial
