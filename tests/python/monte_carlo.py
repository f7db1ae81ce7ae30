"""Seeded Monte Carlo under the equity models, which reads only their constructor arguments."""

import itertools
import math
from typing import NamedTuple

import numpy as np

import fdprice as fd
from quadrature import compute_carry, compute_discount, compute_total_variance


class Estimate(NamedTuple):
    value: float
    error: float
    """One standard error."""

    def check_result(self, result, resolution=0.01):
        """Asserts that `result` agrees, and that the test resolves `resolution * value`."""
        tolerance = 4 * self.error + result.error
        assert result.converged
        assert abs(result.value - self.value) <= tolerance, (result.value, self)
        assert tolerance <= resolution * abs(self.value), (result.error, self)


def estimate_mean(samples, *controls):
    """The mean of `samples` with control variates.

    Each of `controls` has an expectation of zero.
    """
    design = np.column_stack([np.ones(len(samples)), *controls])
    fit = np.linalg.lstsq(design, samples, rcond=None)[0]
    return Estimate(fit[0], np.std(samples - design @ fit) / math.sqrt(len(samples)))


def _step_heston(model, variance, dt, rng):
    """The next variance, sampled exactly, and the log-return given the trapezoidal variance."""
    decay = math.exp(-model.kappa * dt)
    unit = model.sigma**2 * (1 - decay) / (4 * model.kappa)
    degrees_of_freedom = 4 * model.kappa * model.theta / model.sigma**2
    next_variance = unit * rng.noncentral_chisquare(degrees_of_freedom, variance * decay / unit)
    total = (variance + next_variance) * dt / 2
    shock = (next_variance - variance + model.kappa * (total - model.theta * dt)) / model.sigma
    independent_shock = np.sqrt((1 - model.rho**2) * total) * rng.standard_normal(len(total))
    return next_variance, model.rho * shock + independent_shock - total / 2


def _sample_jumps(model, dt, path_count, rng):
    """The sum of the log jump sizes over `dt`, minus the compensator."""
    if hasattr(model, "nu"):
        gamma_time = rng.gamma(dt / model.nu, model.nu, path_count)
        drift = math.log(1 - model.nu * (model.theta + model.sigma**2 / 2)) / model.nu
        noise = model.sigma * np.sqrt(gamma_time) * rng.standard_normal(path_count)
        return drift * dt + model.theta * gamma_time + noise
    mean_count = getattr(model, "intensity", 0) * dt
    if not mean_count:
        return 0.0
    path_indexes = rng.integers(path_count, size=rng.poisson(mean_count * path_count))
    if hasattr(model, "up_rate"):
        p, up, down = model.up_probability, model.up_rate, model.down_rate
        sizes = rng.exponential(size=len(path_indexes)) / np.where(
            rng.random(len(path_indexes)) < p, up, -down
        )
        growth = p / (up - 1) - (1 - p) / (down + 1)
    else:
        sizes = rng.normal(model.jump_mean, model.jump_vol, len(path_indexes))
        growth = math.expm1(model.jump_mean + model.jump_vol**2 / 2)
    return np.bincount(path_indexes, sizes, path_count) - mean_count * growth


class Paths:
    """Simulated spots, one row for each of `dates`. `dt` limits the step length."""

    def __init__(self, model, dates, path_count=100_000, *, dt=np.inf, seed=1):
        rng = np.random.default_rng(seed)
        dividends = [dividend for dividend in model.dividends if 0 < dividend.time <= dates[-1]]
        spots, variance = (
            np.full(path_count, model.spot),
            np.full(path_count, getattr(model, "v0", 0.0)),
        )
        rows, self._gains, gain = [], [], np.zeros(path_count)
        for start, end in itertools.pairwise(
            sorted({0, *dates, *(dividend.time for dividend in dividends)})
        ):
            count = max(math.ceil((end - start) / dt - 1e-9), 1)
            for a, b in itertools.pairwise(np.linspace(start, end, count + 1)):
                if hasattr(model, "v0"):
                    variance, log_return = _step_heston(model, variance, b - a, rng)
                else:
                    log_return = self._sample_diffusion(
                        getattr(model, "vol", 0.0), spots, a, b, rng
                    )
                growth = np.exp(log_return + _sample_jumps(model, b - a, path_count, rng))
                gain += spots * (growth - 1)
                spots = spots * growth * compute_carry(model, a, b)
            for dividend in (dividend for dividend in dividends if dividend.time == end):
                drop = (
                    dividend.amount
                    if isinstance(dividend, fd.CashDividend)
                    else dividend.fraction * spots
                )
                spots = np.maximum(spots - drop, 0)
            if end in dates:
                rows.append(spots)
                self._gains.append(gain.copy())
        self.spots = np.array(rows)
        self.discounts = compute_discount(model.rate, np.array(dates))

    @staticmethod
    def _sample_diffusion(vol, spots, start, end, rng):
        if isinstance(vol, fd.LocalVol):
            variance = vol.function(spots, (start + end) / 2) ** 2 * (end - start)
        else:
            variance = compute_total_variance(vol, end) - compute_total_variance(vol, start)
        return np.sqrt(variance) * rng.standard_normal(len(spots)) - variance / 2

    def estimate_value(self, present_values, *controls):
        """The mean over the paths, with the gains from holding the asset as extra controls."""
        hedges = self._gains[:: -max(len(self._gains) // 4, 1)]
        return estimate_mean(present_values, *hedges, *controls)

    def estimate_payoff(self, payoffs, *controls):
        return self.estimate_value(self.discounts[-1] * payoffs, *controls)
