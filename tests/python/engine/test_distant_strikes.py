"""Options whose strike is far from the spot, where coarse grids can agree on a wrong value."""

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_price_meets_tol_on_random_barriers(side, sign):
    generator, count = np.random.default_rng(7), 20_000
    kind = generator.choice(["call", "put"], count)
    expiry, vol = generator.uniform(0.5, 5, count), generator.uniform(0.2, 0.6, count)
    std_dev = vol * np.sqrt(expiry)
    level = 100 * np.exp(sign * std_dev * generator.uniform(1, 3, count))
    strike = level * np.exp(-sign * std_dev * generator.uniform(0, 1, count))
    contract = fd.Barrier(fd.Vanilla(kind, strike, expiry), **{side: level})
    result = fd.price(contract, fd.BlackScholes(100, 0.04, vol, 0.02), tol=1e-3)
    expected = analytic.barrier(kind, strike, expiry, 100, 0.04, vol, 0.02, **{side: level})
    assert result.converged.all()
    np.testing.assert_allclose(result.value, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("greek", ["delta", "gamma", "vega"])
def test_greek_error_covers_strike_in_far_tail(kind, greek):
    distances = np.linspace(4, 7.5, 15)
    strike = 100 * np.exp(0.3 * np.concatenate([-distances, distances]))
    result = fd.price(fd.Vanilla(kind, strike, 1), fd.BlackScholes(100, 0.03, 0.3), greeks=["vega"])
    expected = getattr(analytic.black_scholes_greeks(kind, strike, 1, 100, 0.03, 0.3), greek)
    assert np.all(np.abs(getattr(result, greek) - expected) <= result.errors[greek] + 1e-12)


@pytest.mark.parametrize(
    ("strike", "expiry", "jump_diffusion", "tol"),
    [(114, 0.826, (0.0651, 1.23, -0.16, 0.182), 0.03), (135, 0.26, (0.25, 2.9, -0.67, 0.29), 0.1)],
)
def test_price_meets_loose_tol_when_jumps_dominate(strike, expiry, jump_diffusion, tol):
    result = fd.price(
        fd.Vanilla("put", strike, expiry), fd.Merton(100, 0.03, *jump_diffusion), tol=tol
    )
    expected = analytic.merton("put", strike, expiry, 100, 0.03, *jump_diffusion)
    assert result.value == pytest.approx(expected, abs=tol)
