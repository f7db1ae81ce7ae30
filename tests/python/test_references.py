"""The quadrature and Monte Carlo references of the other tests, against known values."""

import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import space_dates
from fdprice import analytic
from monte_carlo import Paths

CALL = fd.Vanilla("call", 100, 1)


def test_quadrature_matches_tavella_randall_tables():
    daily = fd.BlackScholes(100, 0.07, 0.2, 0.02)
    knock_out = quadrature.price_parisian(CALL, daily, space_dates(250), 1, upper=125)[0]
    parisian = quadrature.price_parisian(CALL, daily, space_dates(250), 10, upper=125)[0]
    asian = quadrature.price_asian("call", 100, fd.BlackScholes(100, 0.1, 0.4), space_dates(10))
    continuous = quadrature.price_continuous_asian("call", 100, 1, 100, 0.1, 0.4)
    weekly = quadrature.price_lookback(
        "put", 95, fd.BlackScholes(100, 0.05, 0.15, 0.02), space_dates(50)
    )
    actual = [knock_out, parisian, asian, continuous, weekly + 5 * np.exp(-0.05)]
    assert actual == pytest.approx([2.317443, 3.4845633, 12.042407, 11.1232823, 9.713819], abs=1e-6)


def test_integral_equation_matches_known_american_put():
    value = quadrature.price_american("put", 100, 1, 100, 0.03, 0.15, 1e-12)
    assert value == pytest.approx(4.8206438, abs=2e-7)


def test_monte_carlo_matches_black_scholes():
    paths = Paths(fd.BlackScholes(100, 0.05, 0.3, 0.02), [0.4, 1])
    value, error = paths.estimate_payoff(np.maximum(paths.spots[-1] - 100, 0))
    assert (
        abs(value - analytic.black_scholes("call", 100, 1, 100, 0.05, 0.3, 0.02)) < 3 * error < 0.1
    )
