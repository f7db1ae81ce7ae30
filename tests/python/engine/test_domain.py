"""Problems whose paths leave the initial estimate of the grid's domain."""

import numpy as np
import pytest

import fdprice as fd
from families import check_price
from fdprice import analytic
from monte_carlo import Paths

STOCK = fd.BlackScholes(100, 0.05, 0.2)
# Too small to matter, but it rules out the change of numeraire.
GENERAL = STOCK.replace(dividends=[fd.CashDividend(0.001, 1e-9)])


@pytest.mark.parametrize(("kind", "expiry", "window"), [("put", 1, 0.05), ("call", 5, 0.08)])
def test_floating_asian_is_independent_of_window_start(kind, expiry, window):
    immediate = fd.price(fd.Asian(kind, None, window, "continuous"), STOCK, tol=1e-5).value
    check_price(
        fd.Asian(kind, None, expiry, "continuous", start=expiry - window), STOCK, immediate, 1e-3
    )


@pytest.mark.parametrize("model", [STOCK, GENERAL], ids=["numeraire", "general"])
@pytest.mark.parametrize(("expiry", "extreme"), [(0.25, 60), (0.02, 90), (0.01, 55)])
def test_lookback_with_spot_beyond_extreme_matches_monte_carlo(model, expiry, extreme):
    fixings = [expiry / 4, expiry / 2, expiry]
    paths = Paths(STOCK, fixings, 400_000)
    payoffs = paths.discounts[-1] * (np.maximum(paths.spots.max(axis=0), extreme) - 50)
    result = fd.price(fd.Lookback("call", 50, expiry, fixings, extreme), model, tol=1e-3)
    paths.estimate_value(payoffs).check_result(result)


@pytest.mark.parametrize("vol", [0, 1e-6, 1e-4])
def test_floating_lookback_at_zero_vol_equals_forward_gain(vol):
    gain = -np.expm1(-0.05)
    result = check_price(
        fd.Lookback("call", None, 1, "continuous"), STOCK.replace(vol=vol), 100 * gain
    )
    assert result.delta == pytest.approx(gain, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "expiry", "parameters"),
    [
        ("put", 30, (0.03, 0.15, 3, -0.2, 0.1)),
        ("call", 5, (0.05, 0.1, 20, -0.2, 0.1)),
        ("put", 10, (0.1, 0.1, 5, 0.3, 0.1)),
        ("put", 10, (0.03, 0.05, 1, 0.9, 0.3)),
    ],
)
def test_merton_meets_tolerance_with_large_compensator(kind, expiry, parameters):
    expected = analytic.merton(kind, 100, expiry, 100, *parameters)
    check_price(fd.Vanilla(kind, 100, expiry), fd.Merton(100, *parameters), expected, 1e-2)


def test_local_vol_resolves_spike_at_given_times():
    spike = fd.LocalVol(lambda spots, t: 1.5 if 0.3 < t < 0.31 else 0.2, times=[0.3, 0.31])
    expected = analytic.black_scholes("call", 100, 1, 100, 0.05, np.sqrt(0.99 * 0.04 + 0.01 * 2.25))
    check_price(fd.Vanilla("call", 100, 1), STOCK.replace(vol=spike), expected, 1e-3)


def test_local_vol_may_be_infinite_at_zero():
    """Bachelier's model, in which zero is over three standard deviations away."""
    normal = fd.BlackScholes(100, 0, fd.LocalVol(lambda spots, t: 30 / spots))
    check_price(fd.Vanilla("call", 100, 1), normal, 30 / np.sqrt(2 * np.pi), 1e-3)


def test_vega_handles_curve_with_zero_forward_variance():
    option, curve = fd.Vanilla("call", 100, 1), fd.VolCurve([0.25, 1], [0.5, 0.25])
    vegas = [fd.price(option, STOCK.replace(vol=x), greeks=["vega"]).vega for x in (curve, 0.25)]
    assert vegas[0] == pytest.approx(vegas[1], rel=1e-3)


def test_price_ladder_knocks_out_spot_on_barrier():
    option = fd.Barrier(fd.Vanilla("call", 100, 1), lower=90, rebate=2)
    ladder = fd.price_ladder(option, STOCK, [80, 89.9, 90, 90.1, 100, 120])
    assert (ladder.value[2], ladder.delta[2]) == pytest.approx((2, 0), abs=1e-9)


def test_convertible_without_early_conversion_equals_bond_plus_call():
    """Far above the strike the value equals its lower obstacle, to rounding."""
    expected = 100 * np.exp(-0.24) + analytic.black_scholes("call", 100, 3, 100, 0.08, 0.6)
    check_price(fd.Convertible(fd.Bond(3), 1), fd.BlackScholes(100, 0.08, 0.6), expected, 1e-5)


def test_merton_resolves_strike_at_narrow_jump_target():
    market = (100, -0.0177, 0.0721, 4.9412, 0.2767, 0.0226)
    strikes = np.linspace(120, 140, 11)
    expected = analytic.merton("call", strikes, 0.0204, *market)
    result = fd.price(fd.Vanilla("call", strikes, 0.0204), fd.Merton(*market), tol=4e-4)
    assert result.value == pytest.approx(expected, abs=3 * 4e-4)  # the most that the audit allows
