"""Hull and White's Gaussian short rate, fitted to today's curve."""

import functools
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._dates import NEVER
from fdprice._inputs._steps import Steps, check_step_levels
from fdprice.models._curves import (
    ZeroCurve,
    build_forward_rate,
)
from fdprice.models._short_rate import FittedToCurve, RateProcess, bump_field
from fdprice.models._volatility import bump_vol
from fdprice.protocol import TIME, Bump, Factor, Value, exp, level, steps
from fdprice.protocol._algebra import evaluate_at_start
from fdprice.protocol._tracing import can_be_nonzero

# (1 - exp(-kappa t)) / kappa is taken with at least this kappa, where its distance from the limit
# at zero is no larger than its rounding.
_MIN_REVERSION = 1e-8


def ensure_nonzero_reversion(kappa: Number) -> Number:
    """`kappa`, shifted if it is nearly zero, so that it can be a divisor."""
    return kappa + 2 * _MIN_REVERSION * (kappa * kappa < _MIN_REVERSION**2)


class HullWhite(FittedToCurve):
    """dr = (theta(t) - kappa r) dt + sigma dW, with theta such that bonds reprice `curve`.

    The factor is the short rate less its expected path, so it starts at zero.

    Args:
        curve: Which discounts: a `ZeroCurve`, or a flat rate as a continuously compounded fraction
            a year.
        kappa: The speed of reversion, a year. Zero is the model of Ho and Lee.
        sigma: The volatility of the short rate, a fraction a year (0.01 for 100 basis points): a
            number, or `Steps`. Vega shifts all the steps.
        projection: The curve on which floating rates are set, in the same units, if it is not
            `curve`. Its bonds keep today's ratio to those of `curve`. Rho shifts both curves.
    """

    kappa: Number
    sigma: Number | Steps

    def __init__(
        self,
        curve: ArrayLike | ZeroCurve,
        kappa: ArrayLike,
        sigma: ArrayLike | Steps,
        *,
        projection: ArrayLike | ZeroCurve | None = None,
    ) -> None:
        self._set_curve_fields(
            curve,
            projection,
            kappa=_checks.check_number("kappa", kappa),
            sigma=check_step_levels("sigma", sigma, _checks.check_normal_vol)
            if isinstance(sigma, Steps)
            else _checks.check_normal_vol("sigma", sigma),
        )

    def _build_process(self, first: int) -> RateProcess:
        excess, kappa = level(first), ensure_nonzero_reversion(self.kappa)
        sigma: Value
        if isinstance(self.sigma, Steps):
            sigma, convexity = _build_stepped_convexity(self.sigma, kappa)
        else:
            sigma = self.sigma
            convexity = (1.0 - exp(TIME * -kappa)) ** 2.0 * (0.5 * (sigma / kappa) ** 2)
        if can_be_nonzero(self._fit_time):
            # The variance that accrues before the fit time is not part of the convexity.
            decay = exp(TIME * -kappa)
            variance = evaluate_at_start(sigma, []) ** 2 * self._fit_time
            convexity = convexity - decay * (1.0 - decay) * (variance / kappa)
        return RateProcess(
            excess + (convexity + build_forward_rate(self.curve)),
            [Factor(0.0, excess * -self.kappa, sigma)],
            basis=self._basis,
        )

    def bump(self, greek: str) -> Bump | None:
        if greek != "vega" or not isinstance(self.sigma, Steps):
            return super().bump(greek)
        sigmas = [x for x in self.sigma.levels if x is not None]
        width = bump_vol(functools.reduce(np.minimum, sigmas))[2]
        up, down = (
            self.sigma._replace_unchecked(levels=tuple(x + shift for x in sigmas))
            for shift in (width / 2, -width / 2)
        )
        return bump_field(self, "sigma", up, down, width)


def _build_stepped_convexity(sigma: Steps, kappa: Number) -> tuple[Value, Value]:
    """The volatility, and how far the expected short rate is above today's forward rate.

    That convexity, c, is the covariance of the factor with its own integral. At a time s into a
    step that starts with c0 and with the variance v0, and with B = (1 - exp(-kappa s)) / kappa,

        c = (c0 + v0 B) exp(-kappa s) + (sigma B)^2 / 2
    """
    future_steps = [
        (end, x) for end, x in zip((*sigma.ends[:-1], NEVER), sigma.levels, strict=True) if end > 0
    ]
    ends = [end for end, _ in future_steps]
    sigmas: list[Value] = [x for _, x in future_steps if x is not None]
    starts = [0.0, *ends[:-1]]

    def compute_convexity(c0: Value, v0: Value, vol: Value, decay: Value) -> Value:
        duration = (1.0 - decay) / kappa
        return (duration * v0 + c0) * decay + (duration * vol) ** 2.0 * 0.5

    convexities: list[Value] = [0.0]
    variances: list[Value] = [0.0]
    for (start, end), vol in zip(pairwise(starts), sigmas, strict=False):
        decay = np.exp(kappa * (start - end))
        convexities.append(compute_convexity(convexities[-1], variances[-1], vol, decay))
        variances.append(variances[-1] * decay**2 + vol * vol * (1.0 - decay**2) / (2 * kappa))
    c0, v0, vols = (steps(ends, levels) for levels in (convexities, variances, sigmas))
    return vols, compute_convexity(c0, v0, vols, exp((steps(ends, starts) - TIME) * kappa))
