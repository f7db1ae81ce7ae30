"""Black and Scholes (1973), with Merton's continuous yield."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import broadcast_arguments, check_sign, unwrap_scalar
from fdprice.analytic._normal import (
    MIN_STD_DEV,
    compute_black_price,
    compute_d1,
    compute_normal_cdf,
    compute_normal_pdf,
)


@set_public_module
class Greeks(NamedTuple):
    """In the units of `Result`.

    Attributes:
        delta: By the spot.
        gamma: The second derivative by the spot.
        theta: By calendar time, a year.
        vega: For 1.00 of volatility.
        rho: For 1.00 of the rate.
        dividend_rho: For 1.00 of the yield.
    """

    delta: Number
    gamma: Number
    theta: Number
    vega: Number
    rho: Number
    dividend_rho: Number


class Lognormal:
    """The validated arguments of a European option, and the terms that its formulas share.

    `others` are further arguments, already validated, which are broadcast with the rest.
    """

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: ArrayLike,
        spot: ArrayLike,
        rate: ArrayLike,
        vol: ArrayLike,
        dividend_yield: ArrayLike,
        **others: Number,
    ) -> None:
        arrays = broadcast_arguments(
            kind=check_sign(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=_checks.check_nonnegative("expiry", expiry),
            spot=_checks.check_positive("spot", spot),
            rate=_checks.check_rate("rate", rate),
            vol=_checks.check_volatility("vol", vol),
            dividend_yield=_checks.check_rate("dividend_yield", dividend_yield),
            **others,
        )
        self.sign, self.strike, self.expiry, self.spot, self.rate, self.vol = arrays[:6]
        self.dividend_yield, *self.others = arrays[6:]
        self.discount: Floats = np.exp(-self.rate * self.expiry)
        self.asset: Floats = self.spot * np.exp(-self.dividend_yield * self.expiry)
        self.cash: Floats = self.strike * self.discount
        self.std_dev: Floats = np.maximum(self.vol * np.sqrt(self.expiry), MIN_STD_DEV)
        self.d1 = compute_d1(self.asset, self.cash, self.std_dev)
        self.d2: Floats = self.d1 - self.std_dev

    def compute_value(self) -> Floats:
        return compute_black_price(self.sign, self.asset, self.cash, self.std_dev)


@require_equal_indexes
def black_scholes(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
) -> Number:
    """A European call or put.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
    """
    return unwrap_scalar(
        Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield).compute_value()
    )


@require_equal_indexes
def black_scholes_greeks(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
) -> Greeks:
    """The Greeks of a European call or put.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
    """
    option = Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield)
    asset_leg = option.sign * option.asset * compute_normal_cdf(option.sign * option.d1)
    cash_leg = option.sign * option.cash * compute_normal_cdf(option.sign * option.d2)
    density = option.asset * compute_normal_pdf(option.d1)
    return Greeks(
        delta=unwrap_scalar(asset_leg / option.spot),
        gamma=unwrap_scalar(density / (option.spot**2 * option.std_dev)),
        theta=unwrap_scalar(
            option.dividend_yield * asset_leg
            - option.rate * cash_leg
            - density * option.vol**2 / (2 * option.std_dev)
        ),
        vega=unwrap_scalar(density * np.sqrt(option.expiry)),
        rho=unwrap_scalar(option.expiry * cash_leg),
        dividend_rho=unwrap_scalar(-option.expiry * asset_leg),
    )


@require_equal_indexes
def digital(
    kind: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike,
    rate: ArrayLike,
    vol: ArrayLike,
    dividend_yield: ArrayLike = 0,
) -> Number:
    """A cash-or-nothing call or put that pays 1.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years.
        spot: Today's price of the asset, in any currency.
        rate: The interest rate, a continuously compounded fraction a year.
        vol: The volatility, a fraction a year: 0.2 for 20%.
        dividend_yield: As a continuously compounded fraction a year.
    """
    option = Lognormal(kind, strike, expiry, spot, rate, vol, dividend_yield)
    return unwrap_scalar(option.discount * compute_normal_cdf(option.sign * option.d2))
