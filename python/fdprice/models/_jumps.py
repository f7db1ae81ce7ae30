"""Models with jumps. In each, the drift is compensated so that the forward price is fair."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.models._curves import ZeroCurve
from fdprice.models._dividends import Dividend
from fdprice.models._equity import EquityModel
from fdprice.models._heston import StochasticVariance
from fdprice.models._short_rate import RatesLike, bump_field
from fdprice.models._volatility import Vol, VolLike, build_instantaneous_vol, bump_vol, check_vol
from fdprice.protocol import Bump, Dynamics, exp, level

_Z = level(0)  # in a density
# Nearer to 1, the mean of e^x comes from jumps too large for a double to hold.
_MIN_UP_RATE = 1.05


def _check_normal_jumps(
    intensity: ArrayLike, jump_mean: ArrayLike, jump_vol: ArrayLike
) -> dict[str, Number]:
    return {
        "intensity": _checks.check_nonnegative("intensity", intensity),
        "jump_mean": _checks.check_range("jump_mean", jump_mean, -50, 5),
        "jump_vol": _checks.check_range("jump_vol", jump_vol, 0, 5),
    }


def _add_normal_jumps(dynamics: Dynamics, model: Merton | Bates) -> Dynamics:
    density = exp(_Z * _Z * -0.5) * (model.intensity / math.sqrt(2 * math.pi))
    for sign in (-1.0, 1.0):
        dynamics.jump_tail(model.jump_mean, sign * model.jump_vol, density)
    return dynamics


class _JumpDiffusion(EquityModel):
    vol: Vol
    intensity: Number

    def _build_diffusion(self) -> Dynamics:
        return self._build_dynamics(build_instantaneous_vol(self.vol, self._build_spot()))

    def bump(self, greek: str) -> Bump | None:
        return (
            bump_field(self, "vol", *bump_vol(self.vol)) if greek == "vega" else super().bump(greek)
        )


class Merton(_JumpDiffusion):
    """Black-Scholes with `intensity` jumps a year, whose logarithms are normal.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        vol: The volatility, a fraction a year (0.2 for 20%): a number, a `VolCurve`, a `LocalVol`
            or a `LocalVolTable`.
        intensity: The mean number of jumps a year.
        jump_mean: The mean of a jump's logarithm, a pure number: -0.1 is a fall of about 10%.
        jump_vol: The standard deviation of a jump's logarithm, a pure number.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
        rate_correlation: The correlation of the spot with the short rate, if `rate` is a model.
    """

    jump_mean: Number
    jump_vol: Number

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        vol: VolLike,
        intensity: ArrayLike,
        jump_mean: ArrayLike,
        jump_vol: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
        rate_correlation: ArrayLike = 0,
    ) -> None:
        jumps = _check_normal_jumps(intensity, jump_mean, jump_vol)
        self._set_equity_fields(
            spot,
            rate,
            dividend_yield,
            dividends,
            rate_correlation,
            vol=check_vol("vol", vol),
            **jumps,
        )

    def dynamics(self) -> Dynamics:
        return _add_normal_jumps(self._build_diffusion(), self)


class Kou(_JumpDiffusion):
    """Black-Scholes with jumps whose logarithms are exponential, on each side of zero.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        vol: The volatility, a fraction a year (0.2 for 20%): a number, a `VolCurve`, a `LocalVol`
            or a `LocalVolTable`.
        intensity: The mean number of jumps a year.
        up_probability: The probability that a jump is up.
        up_rate: One over the mean logarithm of a jump up, a pure number.
        down_rate: One over the mean size of the logarithm of a jump down, a pure number.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
        rate_correlation: The correlation of the spot with the short rate, if `rate` is a model.
    """

    up_probability: Number
    up_rate: Number
    down_rate: Number

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        vol: VolLike,
        intensity: ArrayLike,
        up_probability: ArrayLike,
        up_rate: ArrayLike,
        down_rate: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
        rate_correlation: ArrayLike = 0,
    ) -> None:
        self._set_equity_fields(
            spot,
            rate,
            dividend_yield,
            dividends,
            rate_correlation,
            vol=check_vol("vol", vol),
            intensity=_checks.check_nonnegative("intensity", intensity),
            up_probability=_checks.check_range("up_probability", up_probability, 0, 1),
            up_rate=_checks.check_number("up_rate", up_rate),
            down_rate=_checks.check_number("down_rate", down_rate),
        )
        rule = f"at least {_MIN_UP_RATE}, as at 1 the jumps have no finite mean"
        _checks.check_condition("up_rate", self.up_rate, self.up_rate >= _MIN_UP_RATE, rule)
        _checks.check_condition(
            "down_rate", self.down_rate, self.down_rate >= 0.05, "at least 0.05"
        )

    def dynamics(self) -> Dynamics:
        dynamics = self._build_diffusion()
        ups = self.intensity * self.up_probability
        dynamics.jump_tail(0.0, 1 / self.up_rate, exp(-_Z) * ups)
        dynamics.jump_tail(0.0, -1 / self.down_rate, exp(-_Z) * (self.intensity - ups))
        return dynamics


class VarianceGamma(EquityModel):
    """Brownian motion with drift `theta` and volatility `sigma`, on a gamma clock of variance `nu`.

    It moves by jumps alone (Tavella and Randall, 2000, 4.48). Vega is the derivative by `sigma`.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number or a
            `ZeroCurve`.
        sigma: The volatility of the Brownian motion, a fraction a year.
        nu: The variance of the gamma clock, in years squared a year.
        theta: Its drift, a fraction a year.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
    """

    sigma: Number
    nu: Number
    theta: Number

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        sigma: ArrayLike,
        nu: ArrayLike,
        theta: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
    ) -> None:
        self._set_equity_fields(
            spot,
            rate,
            dividend_yield,
            dividends,
            sigma=_checks.check_volatility("sigma", sigma),
            nu=_checks.check_positive("nu", nu),
            theta=_checks.check_number("theta", theta),
        )
        rule = "such that nu (theta + sigma^2 / 2) is well below 1, for a martingale drift to exist"
        _checks.check_condition(
            "nu", self.nu, self._compute_mean_jump(1.0) <= 1 / _MIN_UP_RATE, rule
        )

    def _compute_mean_jump(self, sign: float) -> Number:
        """The scale of the exponential tail on one side."""
        skew = self.theta * self.nu / 2
        scale: Number = np.sqrt(skew**2 + self.sigma**2 * self.nu / 2) + sign * skew
        return scale

    def dynamics(self) -> Dynamics:
        dynamics = self._build_dynamics(0.0)
        for sign in (-1.0, 1.0):
            dynamics.jump_tail(0.0, sign * self._compute_mean_jump(sign), exp(-_Z) / (_Z * self.nu))
        return dynamics

    def bump(self, greek: str) -> Bump | None:
        return (
            bump_field(self, "sigma", *bump_vol(self.sigma))
            if greek == "vega"
            else super().bump(greek)
        )


class Bates(StochasticVariance):
    """`Heston` with the jumps of `Merton`.

    Args:
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year: a number, a `ZeroCurve`
            or a short-rate model.
        v0: Today's variance, a year: 0.04 for a volatility of 20%.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance, as in `Heston`, with time in years.
        rho: The correlation of the variance with the spot.
        intensity: The mean number of jumps a year.
        jump_mean: The mean of a jump's logarithm, a pure number: -0.1 is a fall of about 10%.
        jump_vol: The standard deviation of a jump's logarithm, a pure number.
        dividend_yield: As a continuously compounded fraction a year: a number or a `ZeroCurve`.
        dividends: A list of `CashDividend` and `ProportionalDividend`.
        rate_correlation: The correlation of the spot with the short rate, if `rate` is a model.
    """

    intensity: Number
    jump_mean: Number
    jump_vol: Number

    def __init__(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        v0: ArrayLike,
        kappa: ArrayLike,
        theta: ArrayLike,
        sigma: ArrayLike,
        rho: ArrayLike,
        intensity: ArrayLike,
        jump_mean: ArrayLike,
        jump_vol: ArrayLike,
        *,
        dividend_yield: ArrayLike | ZeroCurve = 0,
        dividends: Iterable[Dividend] = (),
        rate_correlation: ArrayLike = 0,
    ) -> None:
        others = self._check_variance_parameters(
            v0, kappa, theta, sigma, rho
        ) | _check_normal_jumps(intensity, jump_mean, jump_vol)
        self._set_equity_fields(spot, rate, dividend_yield, dividends, rate_correlation, **others)
        self._check_rates()

    def dynamics(self) -> Dynamics:
        return _add_normal_jumps(super().dynamics(), self)
