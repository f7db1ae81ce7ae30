"""Independently sampled parameters of contracts and models."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fdprice as fd

SPOT = 100.0
HOUR = 1 / (365 * 24)
# Limit on vol * sqrt(expiry): 150% for four years, or 55% for thirty.
MAX_STD_DEV = 3.0


class Case(NamedTuple):
    contract: fd.Contract
    model: fd.Model
    tol: float
    # Computes the value without the solver. None if the reference must be a tighter solve.
    formula: Callable[[], float] | None
    # The time scale and volatility from which the other parameters were sampled.
    expiry: float
    vol: float


def space_dates(count, expiry=1.0):
    """`count` evenly spaced times in (0, expiry]."""
    return [expiry * i / count for i in range(1, count + 1)]


class Ssvi(NamedTuple):
    """The SSVI surface of implied volatility, whose skew steepens as 1 / sqrt(t) near today."""

    drift: float
    vol: float
    rho: float
    eta: float

    def _compute_variance(self, moneyness, t):
        """The total implied variance, and its first two derivatives by the log-moneyness."""
        level = self.vol**2 * t
        phi = self.eta / np.sqrt(level * (1 + level))
        x = phi * moneyness + self.rho
        root = np.sqrt(x**2 + 1 - self.rho**2)
        return (
            level / 2 * (1 + self.rho * phi * moneyness + root),
            level * phi / 2 * (self.rho + x / root),
            level * phi**2 / 2 * (1 - self.rho**2) / root**3,
        )

    def compute_implied_vol(self, strike, t):
        return np.sqrt(self._compute_variance(np.log(strike / SPOT) - self.drift * t, t)[0] / t)

    def __call__(self, spots, t):
        """Dupire's local volatility."""
        t = max(t, 1e-12)
        k = np.log(np.maximum(spots, 1e-300) / SPOT) - self.drift * t
        w, slope, curvature = self._compute_variance(k, t)
        time_derivative = (
            self._compute_variance(k, 1.0001 * t)[0] - self._compute_variance(k, 0.9999 * t)[0]
        ) / (2e-4 * t)
        density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 0.25) + curvature / 2
        return np.sqrt(time_derivative / density)


class Sampler:
    """Samples parameters over realistic ranges, rounded so that a case prints briefly."""

    def __init__(self, seed, shifts=None):
        """`shifts` are added to "spot", "rate" or "vol", and do not change the random sequence."""
        self.shifts = shifts or {}
        self.rng = np.random.default_rng(seed)
        self.kind = self.choose_one("call", "put")
        typical_expiry = self.sample_log_uniform(0.02, 5)
        self.expiry = self.choose_one(
            *[typical_expiry] * 4,
            self.sample_log_uniform(HOUR, 0.02),
            self.sample_log_uniform(5, 30),
        )
        self.rate = self.sample_uniform(-0.02, 0.1)
        self.vol = self.sample_log_uniform(0.05, min(1.5, MAX_STD_DEV / self.expiry**0.5))
        self.std_dev = self.vol * self.expiry**0.5
        self.dividend_yield = self.choose_one(0.0, self.sample_uniform(0, 0.08))
        self.strike = self.sample_level(-1.5, 1.5)
        self.option = (self.kind, self.strike, self.expiry)
        self.spot = self.apply_shift("spot", SPOT)
        rate, vol = self.apply_shift("rate", self.rate), self.apply_shift("vol", self.vol)
        self.market = (self.spot, rate, vol, self.dividend_yield)

    def apply_shift(self, name, level):
        return level + self.shifts.get(name, 0.0)

    def choose_one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sample_uniform(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def sample_log_uniform(self, low, high):
        """A sample whose logarithm is uniform."""
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.4g}")

    def build_case(self, contract, formula=None, model=None, *, scale=SPOT, min_tol=1e-6):
        """The tolerance is log-uniform from `min_tol * scale` to 100 times that."""
        model = fd.BlackScholes(*self.market) if model is None else model
        tol = scale * self.sample_log_uniform(min_tol, 100 * min_tol)
        return Case(contract, model, tol, formula, self.expiry, self.vol)

    # Contract parameters

    def sample_level(self, low, high):
        """A spot level from `low` to `high` standard deviations away from SPOT."""
        return float(f"{SPOT * np.exp(self.sample_uniform(low, high) * self.std_dev):.7g}")

    def sample_barriers(self):
        lower, upper = (
            {"lower": self.sample_level(-2, -0.02)},
            {"upper": self.sample_level(0.02, 2)},
        )
        return self.choose_one(lower, upper, lower | upper)

    def sample_dates(self, *counts):
        return space_dates(self.choose_one(*counts), self.expiry)

    def sample_seasoned_dates(self, *counts):
        """As `sample_dates`, but the first period may be nearly over, or end today."""
        count, left = (
            self.choose_one(*counts),
            self.choose_one(1, 0, self.sample_log_uniform(0.01, 1)),
        )
        period = self.expiry / (count - 1 + left)
        return [max(self.expiry - i * period, 0.0) for i in reversed(range(count))]

    def sample_exercise(self):
        return self.choose_one("european", "american", self.sample_seasoned_dates(2, 4, 12))

    # Model parameters

    def sample_zero_curve(self, rate):
        times = sorted(
            {self.sample_log_uniform(0.05 * self.expiry, 1.5 * self.expiry) for _ in range(4)}
        )
        return fd.ZeroCurve(
            times, [round(rate + self.sample_uniform(-0.01, 0.01), 5) for _ in times]
        )

    def sample_vol_curve(self):
        """One period may hold much of the variance, as an earnings date does."""
        times = np.unique(
            [self.sample_log_uniform(0.02 * self.expiry, self.expiry) for _ in range(4)]
        )
        forward = self.vol**2 * np.array([self.sample_log_uniform(0.3, 2) for _ in times])
        variances = forward * np.diff(times, prepend=0)
        variances[self.rng.integers(len(times))] += self.choose_one(0, 0.3 * self.std_dev**2)
        return fd.VolCurve(times, np.sqrt(np.cumsum(variances) / times))

    def sample_ssvi(self):
        rho = self.sample_uniform(-0.85, 0.2)
        eta = self.sample_uniform(0.3, 1.9 / (1 + abs(rho)))  # free of arbitrage below 2
        return Ssvi(self.rate - self.dividend_yield, self.vol, rho, eta)

    def sample_vol_table(self):
        """A skewed local volatility table of 5 to 101 spots, possibly with noise or an outlier."""
        half_width = self.sample_uniform(1.5, 4) * self.std_dev
        spots = SPOT * np.exp(
            half_width
            * (
                np.linspace(-1, 1, self.choose_one(5, 9, 21, 41, 101))
                + self.sample_uniform(-0.1, 0.1)
            )
        )
        times = (
            self.expiry
            * np.geomspace(1.2, self.sample_log_uniform(0.01, 0.5), self.choose_one(1, 4, 10))[::-1]
        )
        surface = self.sample_ssvi()
        vols = np.array([np.minimum(surface(spots, t), 4 * self.vol) for t in times])
        vols *= np.exp(
            self.choose_one(0, 0, self.sample_log_uniform(0.01, 0.2))
            * self.rng.normal(size=vols.shape)
        )
        vols[:, self.rng.integers(len(spots))] *= self.choose_one(
            1, 1, self.sample_log_uniform(0.4, 2.5)
        )
        return fd.LocalVolTable(spots, times, np.minimum(vols, 4.5))

    def sample_dividend_time(self):
        """A time within the life, just after today, just before expiry, or at expiry."""
        offset = self.sample_log_uniform(1e-3, 0.05)
        return self.expiry * self.choose_one(
            *[self.sample_uniform(0.05, 0.95)] * 3, offset, 1 - offset, 1
        )

    def sample_dividends(self):
        """Zero to 20 dividends, cash or proportional, that total at most one standard deviation."""
        total_fraction = min(self.sample_log_uniform(0.02, 1) * self.std_dev, 0.3)
        count = self.choose_one(0, 1, 1, 2, self.choose_one(4, 8, 20))
        first = self.sample_uniform(0.01, 1)
        series = [self.expiry * (first + i) / count for i in range(count)]
        times = series if count > 2 else sorted(self.sample_dividend_time() for _ in range(count))
        kind, unit = self.choose_one(*[(fd.CashDividend, SPOT)] * 3, (fd.ProportionalDividend, 1))
        growth = self.choose_one(1, 1.02)
        return [
            kind(time, float(f"{unit * total_fraction / count * growth**i:.4g}"))
            for i, time in enumerate(times)
        ]

    def sample_carry(self):
        """Random `rate`, `dividend_yield` and `dividends`, which every single-asset model takes."""
        return {
            "rate": self.choose_one(self.rate, self.sample_zero_curve(self.rate)),
            "dividend_yield": self.dividend_yield,
            "dividends": self.sample_dividends(),
        }

    def sample_black_scholes(self):
        flat = functools.partial(float, self.vol)
        vol = self.choose_one(
            flat, flat, self.sample_vol_curve, self.sample_vol_table, self.sample_vol_table
        )()
        return fd.BlackScholes(SPOT, vol=vol, **self.sample_carry())

    def sample_heston_parameters(self):
        """Heston's v0, kappa, theta, sigma and rho. Many samples violate the Feller condition."""
        v0, theta = (self.sample_log_uniform(self.vol**2 / 2, 2 * self.vol**2) for _ in range(2))
        return (
            v0,
            self.sample_log_uniform(0.3, 6),
            theta,
            self.sample_log_uniform(0.1, 1.5),
            self.sample_uniform(-0.95, 0.5),
        )

    def sample_lognormal_jumps(self):
        return (
            self.sample_log_uniform(0.05, 5),
            self.sample_uniform(-0.4, 0.15),
            self.sample_log_uniform(0.01, 0.4),
        )

    def sample_multi_asset(self, count):
        loadings = self.rng.normal(size=(count, count + 2))
        correlation = (0.99 * np.corrcoef(loadings) + 0.01 * np.eye(count)).round(3)
        spots = [self.sample_level(-0.5, 0.5) for _ in range(count)]
        spots[0] = self.apply_shift("spot", spots[0])
        max_vol = min(1.5, MAX_STD_DEV / self.expiry**0.5)
        vols = [
            min(self.sample_log_uniform(self.vol / 1.5, self.vol * 1.5), max_vol)
            for _ in range(count)
        ]
        yields = [self.sample_uniform(0, 0.06) for _ in range(count)]
        return fd.MultiAsset(spots, self.rate, vols, correlation.tolist(), yields)
