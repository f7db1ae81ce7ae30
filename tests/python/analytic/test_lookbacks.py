import numpy as np
import pytest

from fdprice import analytic
from quadrature import build_gauss_rule


def test_lookback_matches_tavella_randall_table_4_5():
    value = analytic.lookback("put", 100, 1, 100, 0.05, 0.15, 0.02, extreme=95)
    assert value == pytest.approx(10.3757411, abs=1e-7)


@pytest.mark.parametrize("vol", [0.01, 0.3])
@pytest.mark.parametrize("carry", [-0.08, -1e-7, 0, 1e-12, 2e-6, 1e-5, 0.05])
@pytest.mark.parametrize(
    ("kind", "strike"), [("call", 100), ("call", 103), ("put", 100), ("put", 96)]
)
def test_lookback_equals_integral_of_one_touches(kind, strike, carry, vol):
    market = (100, 0.03, vol, 0.03 - carry)
    x, weights = build_gauss_rule([0, 0.2 + 12 * vol], vol / 4)
    levels = strike * np.exp(x if kind == "call" else -x)
    side = "upper" if kind == "call" else "lower"
    integral = (weights * levels) @ analytic.one_touch(2, *market, paid="expiry", **{side: levels})
    assert analytic.lookback(kind, strike, 2, *market) == pytest.approx(integral, abs=2e-8)


@pytest.mark.parametrize(("kind", "other", "extreme"), [("call", "put", 90), ("put", "call", 112)])
def test_floating_and_seasoned_lookbacks_reduce_to_fixed_strike(kind, other, extreme):
    market, sign = (100, 0.05, 0.25, 0.02), 1 if kind == "call" else -1
    unseasoned = analytic.lookback(other, extreme, 1, *market)
    forward = sign * (100 * np.exp(-0.02) - extreme * np.exp(-0.05))
    assert analytic.lookback(kind, None, 1, *market, extreme=extreme) == pytest.approx(
        unseasoned + forward
    )
    locked = abs(100 - extreme) * np.exp(-0.05)
    assert analytic.lookback(other, 100, 1, *market, extreme=extreme) == pytest.approx(
        unseasoned + locked
    )


@pytest.mark.parametrize("vol", [0, 1e-9])
def test_lookback_at_zero_vol_follows_forward(vol):
    rates = np.array([-0.1, 0, 0.1])
    values = analytic.lookback([["call"], ["put"]], 100, 1, 100, rates, vol)
    gains = 100 * np.expm1(rates) * np.exp(-rates)
    np.testing.assert_allclose(values, np.maximum([gains, -gains], 0), atol=1e-6)


def test_lookback_at_zero_expiry_equals_payoff():
    values = analytic.lookback("call", [0, 105, 120], 0, 100, 0.05, 0.2, extreme=110)
    assert values == pytest.approx([110, 5, 0])
    assert analytic.lookback("put", 0, 1, 100, 0.05, 0.2) == 0
