"""Zero-coupon bonds that pay 1, and European options on them, under one-factor short rates."""

import math

import numpy as np
from numpy.typing import ArrayLike
lazy from scipy.stats import ncx2

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import broadcast_arguments, check_sign, unwrap_scalar
from fdprice.analytic._normal import compute_black_price
from fdprice.analytic._ratios import compute_annuity, compute_log1p_ratio
from fdprice.models._curves import ZeroCurve, check_rate_or_curve, compute_discount_factor

# Above this mean, the normal approximation to a chi-square variable changes an option's value by
# less than the rounding error of the exact sum.
_NORMAL_APPROXIMATION_MEAN = 1e9


def _check_option(
    kind: ArrayLike, strike: ArrayLike, expiry: ArrayLike, maturity: ArrayLike, **model: Number
) -> list[Floats]:
    """Validate an option's arguments, and broadcast them with those in `model`."""
    arrays = broadcast_arguments(
        kind=check_sign(kind),
        strike=_checks.check_nonnegative("strike", strike),
        expiry=_checks.check_nonnegative("expiry", expiry),
        maturity=_checks.check_nonnegative("maturity", maturity),
        **model,
    )
    _checks.check_condition(
        "expiry", arrays[2], arrays[2] <= arrays[3], "no later than the maturity"
    )
    return arrays


def _check_mean_reversion(
    rate: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    risk_premium: ArrayLike,
    *,
    signed: bool,
) -> dict[str, Number]:
    level = _checks.check_rate if signed else _checks.check_nonnegative_rate
    return {
        "rate": level("rate", rate),
        "kappa": _checks.check_nonnegative("kappa", kappa),
        "theta": level("theta", theta),
        "sigma": (_checks.check_normal_vol if signed else _checks.check_volatility)("sigma", sigma),
        "risk_premium": _checks.check_number("risk_premium", risk_premium),
    }


def _compute_bond_std_dev(expiry: Floats, maturity: Floats, kappa: Floats, sigma: Floats) -> Floats:
    """Return the standard deviation of the logarithm of the bond's price at `expiry`."""
    std_dev: Floats = compute_annuity(kappa, maturity - expiry) * np.sqrt(
        compute_annuity(2 * kappa, expiry)
    )
    return sigma * std_dev


def _price_vasicek_bond(
    time: Floats, rate: Floats, kappa: Floats, theta: Floats, sigma: Floats, premium: Floats
) -> Floats:
    """ln P = -r B - (kappa theta - premium sigma) int B + sigma^2 int B^2 / 2, B the annuity."""
    x = kappa * time
    duration = compute_annuity(kappa, time)
    # The closed forms of the integrals cancel as x goes to zero, so small x uses their series.
    small = x < 0.5
    powers = [(-np.minimum(x, 0.5)) ** n / math.factorial(n + 2) for n in range(18)]
    speed = np.where(small, 1.0, kappa)
    first = np.where(small, time**2 * sum(powers), (time - duration) / speed)
    second = np.where(
        small,
        time**3 * sum(power * (2 ** (n + 2) - 2) / (n + 3) for n, power in enumerate(powers)),
        (first - duration**2 / 2) / speed,
    )
    drift_constant = kappa * theta - premium * sigma
    bond: Floats = np.exp(-rate * duration - drift_constant * first + sigma**2 * second / 2)
    return bond


@require_equal_indexes
def vasicek_bond(
    maturity: ArrayLike,
    rate: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    risk_premium: ArrayLike = 0,
) -> Number:
    """The value of 1 at `maturity`, when the rate drifts at kappa (theta - r) - premium sigma.

    Args:
        maturity: Of the bond, in years.
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The volatility of the short rate, a fraction a year: 0.01 for 100 basis points.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """
    model = _check_mean_reversion(rate, kappa, theta, sigma, risk_premium, signed=True)
    return unwrap_scalar(
        _price_vasicek_bond(
            *broadcast_arguments(maturity=_checks.check_nonnegative("maturity", maturity), **model)
        )
    )


@require_equal_indexes
def vasicek_bond_option(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    risk_premium: ArrayLike = 0,
) -> Number:
    """A European option on `vasicek_bond`.

    Args:
        kind: "call" or "put".
        strike: As a fraction of the bond's face.
        expiry: In years.
        maturity: Of the bond, in years.
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The volatility of the short rate, a fraction a year: 0.01 for 100 basis points.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """
    checked = _check_mean_reversion(rate, kappa, theta, sigma, risk_premium, signed=True)
    sign, cash, start, end, *model = _check_option(kind, strike, expiry, maturity, **checked)
    std_dev = _compute_bond_std_dev(start, end, model[1], model[3])
    return unwrap_scalar(
        compute_black_price(
            sign,
            _price_vasicek_bond(end, *model),
            cash * _price_vasicek_bond(start, *model),
            std_dev,
        )
    )


class _SquareRootProcess:
    """dr = (pull - speed r) dt + sigma sqrt(r) dW, in forms that hold as sigma goes to zero."""

    def __init__(
        self, rate: Floats, kappa: Floats, theta: Floats, sigma: Floats, premium: Floats
    ) -> None:
        self.rate = rate
        self.drift_constant = kappa * theta
        self.speed = kappa + premium * sigma
        self.sigma = np.maximum(sigma, 1e-50)  # effectively zero, and safe to divide by
        self.gamma = np.sqrt(self.speed**2 + 2 * self.sigma**2)

    def compute_affine_terms(self, time: Floats) -> tuple[Floats, Floats]:
        """ln A and B, where the bond is A exp(-B r)."""
        decayed = compute_annuity(self.gamma, time)
        correction = self.sigma**2 * decayed / (self.gamma + self.speed)
        log_a = 2 * self.drift_constant * (decayed * compute_log1p_ratio(-correction) - time)
        return log_a / (self.gamma + self.speed), decayed / (1 - correction)

    def price_bond(self, time: Floats) -> Floats:
        log_a, b = self.compute_affine_terms(time)
        bond: Floats = np.exp(log_a - b * self.rate)
        return bond

    def compute_distribution(self, time: Floats, tilt: Number) -> tuple[Floats, Floats, Floats]:
        """(s, f, n) such that the rate at `time` is s times a noncentral chi-square (f, n).

        The numeraire is the bond whose B is then `tilt`.
        """
        decayed = np.maximum(compute_annuity(self.gamma, time), 1e-50)
        decay = np.exp(-self.gamma * time)
        weight = 2 * decay + (self.speed + self.gamma + tilt * self.sigma**2) * decayed
        spread = self.sigma**2 * decayed
        degrees = 4 * self.drift_constant / self.sigma**2
        return spread / (2 * weight), degrees, 8 * decay * self.rate / (spread * weight)


def _compute_noncentral_cdf(x: Floats, degrees: Floats, noncentrality: Floats) -> Floats:
    """SciPy requires `degrees` > 0. The CDF for 0 degrees is the complement of one for 2."""
    has_zero_degrees = degrees == 0
    swapped = has_zero_degrees & (x > 0)
    at, centre = np.where(swapped, noncentrality, x), np.where(swapped, x, noncentrality)
    # SciPy's own complement, `sf`, overflows near zero.
    below = ncx2.cdf(at, np.where(has_zero_degrees, 2, degrees), centre)
    return np.asarray(np.where(swapped, 1 - below, below))


@require_equal_indexes
def cir_bond(
    maturity: ArrayLike,
    rate: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    risk_premium: ArrayLike = 0,
) -> Number:
    """The value of 1 at `maturity`, when the rate drifts at kappa (theta - r) - premium sigma r.

    Args:
        maturity: Of the bond, in years.
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The volatility of the short rate over the root of that rate, with rates as fractions
            a year.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """
    checked = _check_mean_reversion(rate, kappa, theta, sigma, risk_premium, signed=False)
    time, *model = broadcast_arguments(
        maturity=_checks.check_nonnegative("maturity", maturity), **checked
    )
    return unwrap_scalar(_SquareRootProcess(*model).price_bond(time))


@require_equal_indexes
def cir_bond_option(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    risk_premium: ArrayLike = 0,
) -> Number:
    """A European option on `cir_bond`. The Feller condition need not hold.

    Args:
        kind: "call" or "put".
        strike: As a fraction of the bond's face.
        expiry: In years.
        maturity: Of the bond, in years.
        rate: Today's short rate, a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        theta: The long-run rate, a fraction a year.
        sigma: The volatility of the short rate over the root of that rate, with rates as fractions
            a year.
        risk_premium: The market price of risk, in the units of the formula, with time in years.
    """
    checked = _check_mean_reversion(rate, kappa, theta, sigma, risk_premium, signed=False)
    sign, price, start, end, *arrays = _check_option(kind, strike, expiry, maturity, **checked)
    model = _SquareRootProcess(*arrays)
    bond, cash = model.price_bond(end), price * model.price_bond(start)
    log_a, b = model.compute_affine_terms(end - start)
    scale, degrees, noncentrality = model.compute_distribution(start, 0.0)
    normal = (degrees + noncentrality > _NORMAL_APPROXIMATION_MEAN) | (b * price == 0)
    # The call is exercised when the rate is below this.
    critical = (log_a - np.log(np.where(normal, 1.0, price))) / np.where(normal, 1.0, b)

    def compute_exercise_probability(tilt: Number) -> Floats:
        unit, *shape = (np.where(normal, 1.0, x) for x in model.compute_distribution(start, tilt))
        return _compute_noncentral_cdf(critical / unit, *shape)

    is_put = sign < 0
    exact = np.maximum(
        bond * (compute_exercise_probability(b) - is_put)
        - cash * (compute_exercise_probability(0.0) - is_put),
        0.0,
    )
    std_dev = b * scale * np.sqrt(2 * degrees + 4 * noncentrality)
    return unwrap_scalar(np.where(normal, compute_black_price(sign, bond, cash, std_dev), exact))


@require_equal_indexes
def hull_white_bond(
    maturity: ArrayLike,
    curve: ArrayLike | ZeroCurve,
    kappa: ArrayLike,
    sigma: ArrayLike,
    *,
    time: ArrayLike = 0,
    excess: ArrayLike = 0,
) -> Number:
    """The value at `time` of 1 at `maturity`, which today is the curve's discount factor.

    Args:
        maturity: Of the bond, in years.
        curve: A `ZeroCurve`, or a flat rate as a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        sigma: The volatility of the short rate, a fraction a year: 0.01 for 100 basis points.
        time: In years from today.
        excess: The short rate at `time`, less today's forward rate for that time, as a fraction a
            year.
    """
    rates = check_rate_or_curve("curve", curve)
    end, start, speed, vol, gap, _ = broadcast_arguments(
        maturity=_checks.check_nonnegative("maturity", maturity),
        time=_checks.check_nonnegative("time", time),
        kappa=_checks.check_nonnegative("kappa", kappa),
        sigma=_checks.check_normal_vol("sigma", sigma),
        excess=_checks.check_number("excess", excess),
        curve=compute_discount_factor(rates, 0.0),
    )
    _checks.check_condition("time", start, start <= end, "no later than the maturity")
    forward = compute_discount_factor(rates, end) / compute_discount_factor(rates, start)
    convexity = _compute_bond_std_dev(start, end, speed, vol) ** 2 / 2
    return unwrap_scalar(forward * np.exp(-compute_annuity(speed, end - start) * gap - convexity))


@require_equal_indexes
def hull_white_bond_option(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    maturity: ArrayLike,
    curve: ArrayLike | ZeroCurve,
    kappa: ArrayLike,
    sigma: ArrayLike,
) -> Number:
    """A European option on `hull_white_bond`.

    Args:
        kind: "call" or "put".
        strike: As a fraction of the bond's face.
        expiry: In years.
        maturity: Of the bond, in years.
        curve: A `ZeroCurve`, or a flat rate as a continuously compounded fraction a year.
        kappa: The speed of mean reversion, a year.
        sigma: The volatility of the short rate, a fraction a year: 0.01 for 100 basis points.
    """
    rates = check_rate_or_curve("curve", curve)
    sign, price, start, end, speed, vol, _ = _check_option(
        kind,
        strike,
        expiry,
        maturity,
        kappa=_checks.check_nonnegative("kappa", kappa),
        sigma=_checks.check_normal_vol("sigma", sigma),
        curve=compute_discount_factor(rates, 0.0),
    )
    bond, cash = compute_discount_factor(rates, end), price * compute_discount_factor(rates, start)
    return unwrap_scalar(
        compute_black_price(sign, bond, cash, _compute_bond_std_dev(start, end, speed, vol))
    )
