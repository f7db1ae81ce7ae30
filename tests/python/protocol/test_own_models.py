"""The models that docs/own-models.md builds."""

import math

import numpy as np
import pytest
from scipy.stats import ncx2

import fdprice as fd
from families import check_price
from fdprice import analytic
from fdprice.protocol import Dynamics, Factor
from manual import load_definitions

page = load_definitions("own-models.md")


def price_cev_call(strike, expiry, spot, rate, sigma, beta):
    """For beta below 1, a power of the spot is a squared Bessel process, absorbed at zero."""
    power = 2 * (1 - beta)
    variance = sigma**2 * -np.expm1(-power * rate * expiry) / (power * rate)
    cash = strike * np.exp(-rate * expiry)
    x, y = (4 * level**power / (power**2 * variance) for level in (spot, cash))
    return spot * (1 - ncx2.cdf(y, 2 + 2 / power, x)) - cash * ncx2.cdf(x, 2 / power, y)


@pytest.mark.parametrize("beta", [0.0, 0.25, 0.5, 0.8])
@pytest.mark.parametrize(("vol", "expiry"), [(0.25, 1), (0.6, 3)])
def test_custom_cev_matches_closed_form(beta, vol, expiry):
    """With the higher volatility, many paths end at zero."""
    model, strikes = (100, 0.05, vol * 100 ** (1 - beta), beta), [60, 100, 140]
    result = fd.price(fd.Vanilla("call", strikes, expiry), page.CEV(*model), tol=1e-4)
    expected = [price_cev_call(strike, expiry, *model) for strike in strikes]
    np.testing.assert_allclose(result.value, expected, rtol=0, atol=1e-4)


def test_custom_model_bump_defines_greek():
    call = fd.Vanilla("call", 100, 1)
    result = fd.price(call, page.CEV(100, 0.05, 2.5, 0.5), tol=1e-5, greeks=["vega"])
    up, down = (price_cev_call(100, 1, 100, 0.05, sigma, 0.5) for sigma in (2.501, 2.499))
    assert result.vega == pytest.approx((up - down) / 0.002, abs=1e-4)
    with pytest.raises(ValueError, match="rho"):
        fd.price(call, page.CEV(100, 0.05, 2.5, 0.5), greeks=["rho"])


@pytest.mark.parametrize(
    ("expiry", "model", "expected"),
    [
        (2, (0.5, 0, 0.5, 0.5, 0.4, 0), [0.2213832, 0.1938367, 0.1662408]),
        (10, (0.07, 0, 0.4, 0.5, 0.8, -0.6), [0.0524503, 0.0465858, 0.0392915]),
    ],
)
def test_custom_sabr_matches_benchop_slv(expiry, model, expected):
    strikes = model[0] * np.exp(0.1 * np.sqrt(expiry) * np.array([-1, 0, 1]))
    result = fd.price(fd.Vanilla("call", strikes, expiry), page.SABR(*model), tol=5e-5)
    np.testing.assert_allclose(result.value, expected, rtol=0, atol=5e-5)


def test_custom_model_prices_built_in_contracts():
    """With beta 1, CEV is Black-Scholes."""
    model, market = page.CEV(100, 0.05, 0.25, 1), (100, 0.05, 0.25)
    barrier = fd.Barrier(fd.Vanilla("put", 100, 1), lower=80, rebate=1)
    check_price(barrier, model, analytic.barrier("put", 100, 1, *market, lower=80, rebate=1))
    lookback = fd.Lookback("put", None, 1, "continuous")
    check_price(lookback, model, analytic.lookback("put", None, 1, *market), 1e-3)


def test_dynamics_rejects_invalid_arguments():
    factor = Factor(1, 0, 0.2)
    with pytest.raises(ValueError, match="factors must number 1 to 3, but there are 4"):
        Dynamics([factor] * 4, 0)
    with pytest.raises(ValueError, match="correlations must be positive semi-definite"):
        Dynamics([factor] * 3, 0, correlations=[0.9, -0.9, 0.9])
    with pytest.raises(ValueError, match="correlations must have one entry for each"):
        Dynamics([factor] * 3, 0, correlations=[0.5])
    with pytest.raises(ValueError, match="domain must be one of"):
        Dynamics([Factor(1, 0, 0.2, "positive")], 0)


@pytest.mark.parametrize(("vol", "power"), [(0.1, 0.5), (0.1, -0.5), (0, 0.5), (0, 1.4)])
def test_custom_jump_density_matches_characteristic_function(vol, power):
    activity = 0.5 if power < 1 else 0.03

    def compute_exponent(z):
        sides = (12 - z) ** power - 12**power + (5 + z) ** power - 5**power
        return activity * math.gamma(-power) * sides + vol**2 * z * z / 2

    def compute_characteristic(u, time):
        return np.exp(time * (compute_exponent(1j * u) - 1j * u * compute_exponent(1)))

    expected = analytic.fourier("put", [85, 110], 1, 100, 0.05, compute_characteristic)
    model = page.TemperedStable(100, 0.05, vol, activity, 5, 12, power)
    check_price(fd.Vanilla("put", [85, 110], 1), model, expected, 1e-3)
