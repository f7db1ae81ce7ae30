"""Continuous barriers under Black-Scholes, by the method of images.

Below, x is the logarithm of the spot at expiry over today's: normal, with mean m and deviation s.
The textbook formulas multiply a huge power by a tiny probability, and so fail at low volatility.
Here each such product is one density times Mills' ratio.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import unwrap_scalar
from fdprice.analytic._black_scholes import Lognormal
from fdprice.analytic._normal import compute_mills_ratio

# The distance in x that stands for a missing barrier, which no path reaches.
_NO_BARRIER = 1e5
# Once s exceeds this many corridor widths, only exp(-44) of the paths survive, so later times
# contribute nothing. That bounds the number of images.
_MAX_CORRIDOR_WIDTHS = 3.0
# Images beyond this many standard deviations are negligible.
_MAX_IMAGE_STD_DEVS = 9.0


def _check_levels(lower: ArrayLike | None, upper: ArrayLike | None) -> dict[str, Number]:
    if lower is None and upper is None:
        raise ValueError("lower or upper must be given, but both are None")
    return {
        "lower": 0.0 if lower is None else _checks.check_positive("lower", lower),
        "upper": math.inf if upper is None else _checks.check_positive("upper", upper),
    }


class _Corridor:
    """The paths of x between two absorbing levels."""

    def __init__(self, option: Lognormal, lower: Floats, upper: Floats) -> None:
        _checks.check_condition("lower", lower, lower < upper, "below upper")
        self.breached = (option.spot <= lower) | (option.spot >= upper)
        self._spot = option.spot
        self.low = np.where(self.breached, -_NO_BARRIER, self.to_log_distance(lower))
        self.high = np.where(self.breached, _NO_BARRIER, self.to_log_distance(upper))
        width = self.high - self.low
        self._std_dev = np.minimum(option.std_dev, _MAX_CORRIDOR_WIDTHS * width)
        self._is_fully_absorbed = self._std_dev < option.std_dev
        time = option.expiry * (self._std_dev / option.std_dev) ** 2
        self._interest = option.rate * time
        self._mean = (option.rate - option.dividend_yield) * time - self._std_dev**2 / 2
        reflections = math.ceil(_MAX_IMAGE_STD_DEVS * np.max(self._std_dev / width, initial=0) / 2)
        self._shifts = np.multiply.outer(np.arange(-reflections, reflections + 1), 2 * width)

    def to_log_distance(self, level: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            position: Floats = np.clip(np.log(level / self._spot), -_NO_BARRIER, _NO_BARRIER)
        return position

    def compute_survival(self, start: Floats, end: Floats, *, in_shares: bool = False) -> Floats:
        """Return the probability that x stays inside, and ends between `start` and `end`."""
        s = self._std_dev
        m = self._mean + in_shares * s**2
        start, end = np.clip(start, self.low, self.high), np.clip(end, self.low, self.high)

        def integrate_image(c: Floats) -> Floats:
            """Integrate the image that starts from c, with density exp(m c / s^2) n((x - c - m) /
            s)."""

            def integrate_tail(x: Floats) -> Floats:
                z = (x - m - c) / s
                density = np.exp(-((x - m) ** 2 + np.maximum(c * (c - 2 * x), 0)) / (2 * s**2))
                beyond: Floats = density * compute_mills_ratio(np.abs(z)) / math.sqrt(2 * math.pi)
                return np.where(z < 0, -beyond, beyond)

            peak_inside = (start - m - c < 0) & (end - m - c >= 0)
            whole = peak_inside * np.exp(np.minimum(m * c / s**2, 0))
            return np.asarray(np.sum(whole + integrate_tail(start) - integrate_tail(end), axis=0))

        nearer = np.where(self.high < -self.low, self.high, self.low)
        probability = integrate_image(self._shifts) - integrate_image(2 * nearer + self._shifts)
        return np.where(self.breached | self._is_fully_absorbed, 0.0, np.clip(probability, 0, 1))

    def compute_hit_value(self) -> Floats:
        """Return the value of 1, paid when x first reaches either level."""
        value = self._compute_first_hit_value(
            self.high, self._mean
        ) + self._compute_first_hit_value(-self.low, -self._mean)
        return np.where(self.breached, 1.0, value)

    def _compute_first_hit_value(self, b: Floats, m: Floats) -> Floats:
        """Return the value of 1, paid when x reaches the level b > 0 before the other level."""
        s = self._std_dev
        images = b + self._shifts
        d = np.abs(images)
        # Discounting turns the drift m into this speed, which a negative rate can make imaginary.
        speed = np.sqrt(m**2 + 2 * self._interest * s**2 + 0j)
        exponent = ((b - m) ** 2 + np.maximum(d**2 - b**2, 0)) / (2 * s**2) + self._interest
        density = np.exp(-exponent) / math.sqrt(2 * math.pi)
        passed = speed.real > d
        side = np.where(passed, -1.0, 1.0)
        tails = density * (
            compute_mills_ratio((d + speed) / s)
            + side * compute_mills_ratio(side * (d - speed) / s)
        )
        # (speed - m) / s^2, without cancellation.
        gain = np.where(
            m > 0,
            2 * self._interest / (speed.real + np.where(m > 0, m, 1)),
            (speed.real - m) / s**2,
        )
        whole = np.exp(np.where(passed, -b * gain - speed.real * (d - b) / s**2, -np.inf))
        return np.asarray(np.sum(np.sign(images) * (whole + tails), axis=0))


@require_equal_indexes
def barrier(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    knock: str = "out",
    rebate: ArrayLike = 0,
) -> Number:
    """A European call or put with one or two continuously monitored barriers.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
        lower: The level below the spot, in the spot's currency, or None.
        upper: The level above the spot, in the spot's currency, or None.
        knock: "out" or "in".
        rebate: A knock-out's is paid on the hit, and a knock-in's at expiry if there was none. It
            is in the spot's currency.
    """
    _checks.check_choice("knock", knock, ("out", "in"))
    others = {**_check_levels(lower, upper), "rebate": _checks.check_number("rebate", rebate)}
    option = Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield, **others)
    low, high, rebates = option.others
    corridor = _Corridor(option, low, high)
    start = np.where(option.sign > 0, corridor.to_log_distance(option.strike), corridor.low)
    end = np.where(option.sign > 0, corridor.high, corridor.to_log_distance(option.strike))
    asset = option.asset * corridor.compute_survival(start, end, in_shares=True)
    knock_out_value = np.clip(
        option.sign * (asset - option.cash * corridor.compute_survival(start, end)), 0, None
    )
    if knock == "out":
        return unwrap_scalar(knock_out_value + rebates * corridor.compute_hit_value())
    no_touch_value = option.discount * corridor.compute_survival(corridor.low, corridor.high)
    return unwrap_scalar(
        np.maximum(option.compute_value() - knock_out_value, 0) + rebates * no_touch_value
    )


@require_equal_indexes
def no_touch(
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Number:
    """Pays 1 at expiry unless the spot has reached a level.

    Args:
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
        lower: The level below the spot, in the spot's currency, or None.
        upper: The level above the spot, in the spot's currency, or None.
    """
    option = Lognormal(
        "call", 0, expiry, spot, rate, vol, dividend_yield, **_check_levels(lower, upper)
    )
    corridor = _Corridor(option, *option.others)
    return unwrap_scalar(option.discount * corridor.compute_survival(corridor.low, corridor.high))


@require_equal_indexes
def one_touch(
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    paid: str = "hit",
) -> Number:
    """Pays 1 if the spot reaches a level.

    Args:
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
        lower: The level below the spot, in the spot's currency, or None.
        upper: The level above the spot, in the spot's currency, or None.
        paid: On the "hit", or at "expiry".
    """
    _checks.check_choice("paid", paid, ("hit", "expiry"))
    option = Lognormal(
        "call", 0, expiry, spot, rate, vol, dividend_yield, **_check_levels(lower, upper)
    )
    corridor = _Corridor(option, *option.others)
    if paid == "hit":
        return unwrap_scalar(corridor.compute_hit_value())
    return unwrap_scalar(
        option.discount * (1 - corridor.compute_survival(corridor.low, corridor.high))
    )
