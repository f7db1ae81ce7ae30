import numpy as np
import pytest

import fdprice as fd

CURVE = fd.ZeroCurve([1, 5, 10], [0.03, 0.038, 0.04])
MODEL = fd.HullWhite(CURVE, 0.05, 0.01)
CALLABLE = fd.Bond(8, coupon=0.045, calls=[fd.Window(t, t, 100) for t in range(2, 8)])


def test_implied_spread_of_zero_equals_yield_over_curve():
    prices = np.array([[130.0], [80], [30]])
    spreads = fd.implied_spread(fd.Bond([2, 10]), MODEL, prices, tol=1e-4)
    expected = np.log(100 * CURVE.discount([2, 10]) / prices) / [2, 10]
    np.testing.assert_allclose(spreads, expected, rtol=0, atol=2e-6)


@pytest.mark.parametrize("spread", [-0.01, 0.02])
def test_implied_spread_under_hull_white_equals_curve_shift(spread):
    shifted = MODEL.replace(curve=CURVE.replace(rates=np.add(CURVE.rates, spread)))
    actual = fd.implied_spread(
        CALLABLE, MODEL, fd.price(CALLABLE, shifted, tol=1e-5).value, tol=1e-4
    )
    assert type(actual) is float
    assert actual == pytest.approx(spread, abs=1e-6)


def test_implied_spread_crosses_region_of_immediate_call():
    bond = fd.Bond(5, coupon=0.1, calls=[fd.Window(0, 5, 100)])
    price = fd.price(bond, fd.HullWhite(0.14, 0.05, 0.01), tol=1e-4).value
    assert fd.implied_spread(bond, fd.HullWhite(0.03, 0.05, 0.01), price) == pytest.approx(
        0.11, abs=1e-5
    )


def test_implied_spread_leaves_floating_rates_and_drifts_unchanged():
    swap = fd.Swap(1, 4, 0.01, notional=100)
    price = fd.price(swap, fd.HullWhite(0.06, 0.1, 0.01, projection=0.04), tol=1e-6).value
    actual = fd.implied_spread(swap, fd.HullWhite(0.04, 0.1, 0.01), price, tol=1e-5)
    assert actual == pytest.approx(0.02, abs=1e-6)
    call = fd.analytic.black_scholes("call", 100, 2, 100, 0.05, 0.2) * np.exp(-0.06)
    actual = fd.implied_spread(fd.Vanilla("call", 100, 2), fd.BlackScholes(100, 0.05, 0.2), call)
    assert actual == pytest.approx(0.03, abs=5e-5)


def test_implied_spread_without_solution_raises_or_returns_nan():
    bond = fd.Bond(1, calls=[fd.Window(0, 1, 100)])
    with pytest.raises(ValueError, match="price must be one that a spread"):
        fd.implied_spread(bond, MODEL, 105)
    with pytest.warns(fd.ConvergenceWarning, match="1 of 3 prices"):
        spreads = fd.implied_spread(fd.Bond(1), MODEL, [95, -1, np.nan])
    assert np.isnan(spreads).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="price must be finite"):
        fd.implied_spread(bond, MODEL, np.nan)
