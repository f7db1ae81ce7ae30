"""Black's model, CEV and SABR."""

import numpy as np
import pytest

import exact_prices
import fdprice as fd
from families import check_price
from fdprice import analytic

STRIKES = np.array([30.0, 100, 160])


def test_black_rho_holds_forward_fixed():
    expected = analytic.black_scholes("call", 70, 0.5, 72, 0.04, 0.35, 0.04)
    result = check_price(
        fd.Vanilla("call", 70, 0.5), fd.Black(72, 0.04, 0.35), expected, greeks=["rho"]
    )
    assert result.rho == pytest.approx(-0.5 * expected, abs=1e-3)


def test_black_supports_implied_vol():
    put, future = fd.Vanilla("put", 75, 0.5, "american"), fd.Black(72, 0.04, 0.35)
    price = fd.price(put, future, tol=1e-5).value
    assert fd.implied_vol(put, future.replace(vol=0.2), price) == pytest.approx(0.35, abs=1e-4)


@pytest.mark.parametrize("beta", [0, 0.3, 0.8])
def test_cev_is_absorbed_at_zero(beta):
    arguments = (100, 0.05, 0.5 * 100 ** (1 - beta), beta, 0.02)
    expected = exact_prices.price_cev("put", STRIKES, 3, *arguments)
    check_price(fd.Vanilla("put", STRIKES, 3), fd.CEV(*arguments), expected, 1e-3)


def test_cev_with_unit_beta_equals_black_scholes():
    expected = analytic.black_scholes("call", STRIKES, 1, 100, 0.05, 0.3)
    check_price(fd.Vanilla("call", STRIKES, 1), fd.CEV(100, 0.05, 0.3, 1), expected)


@pytest.mark.parametrize("beta", [0, 0.6])
def test_uncorrelated_sabr_matches_heat_kernel(beta):
    arguments = (100, 0.03, 0.4 * 100 ** (1 - beta), beta, 0.5)
    expected = [exact_prices.price_sabr("put", strike, 2, *arguments) for strike in STRIKES]
    check_price(fd.Vanilla("put", STRIKES, 2), fd.SABR(*arguments, 0), expected, 5e-3)


def test_correlated_sabr_matches_short_expiry_expansion():
    alpha, nu, rho, expiry, strikes = 0.2, 0.6, -0.6, 0.1, np.array([92.0, 108])
    z = nu / alpha * np.log(100 / strikes)
    x = np.log((np.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    vols = alpha * z / x * (1 + (rho * nu * alpha / 4 + (2 - 3 * rho**2) * nu**2 / 24) * expiry)
    expected = analytic.black_scholes("call", strikes, expiry, 100, 0, vols)
    check_price(
        fd.Vanilla("call", strikes, expiry), fd.SABR(100, 0, alpha, 1, nu, rho), expected, 1e-3
    )


def test_cev_and_sabr_reject_beta_outside_unit_interval():
    for build in (lambda: fd.CEV(100, 0, 0.2, 1.5), lambda: fd.SABR(100, 0, 0.2, -1, 0.4, 0)):
        with pytest.raises(ValueError, match="beta must be from 0 to 1"):
            build()


def test_sabr_grid_near_zero_stays_positive():
    option, arguments = ("call", 117.3291, 0.3335), (100.0, 0.08721, 0.6762, 0.8198, 0.349)
    expected = exact_prices.price_sabr(*option, *arguments)
    check_price(fd.Vanilla(*option), fd.SABR(*arguments, 0), expected, 0.005312)
