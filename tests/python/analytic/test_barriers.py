import numpy as np
import pytest

from fdprice import analytic
from quadrature import build_gauss_rule, compute_normal_density

LEVELS = [{"lower": 85}, {"upper": 120}, {"lower": 85, "upper": 120}]
KINDS = [["call"], ["put"]]


@pytest.mark.parametrize(
    ("level", "values"),
    [
        ({"lower": 95}, [9.0246, 6.7924, 4.8759]),
        ({"lower": 100}, [3, 3, 3]),
        ({"upper": 105}, [2.6789, 2.3580, 2.3453]),
    ],
)
def test_barrier_matches_haug_values_from_quantlib_tests(level, values):
    calls = analytic.barrier("call", [90, 100, 110], 0.5, 100, 0.08, 0.25, 0.04, rebate=3, **level)
    np.testing.assert_allclose(calls, values, atol=5e-5)


@pytest.mark.parametrize("expiry", [0.05, 1, 5, 400])
@pytest.mark.parametrize(
    ("kind", "strike"), [("call", 70), ("call", 104), ("put", 95), ("put", 130)]
)
def test_double_barrier_matches_sine_series(kind, strike, expiry):
    rate, vol, low, high = 0.06, 0.2, np.log(0.85), np.log(1.2)
    x, weights = build_gauss_rule([low, np.clip(np.log(strike / 100), low, high), high], 0.01)
    k, tilt = np.arange(1, 80)[:, None] * np.pi / (high - low), rate / vol**2 - 0.5
    modes = (
        np.sin(-k * low) * np.sin(k * (x - low)) * np.exp(-(k**2 + tilt**2) * vol**2 * expiry / 2)
    )
    density = 2 / (high - low) * np.exp(tilt * x - rate * expiry) * modes.sum(axis=0)
    payoff = np.maximum((100 * np.exp(x) - strike) * (1 if kind == "call" else -1), 0)
    value = analytic.barrier(kind, strike, expiry, 100, rate, vol, lower=85, upper=120)
    assert value == pytest.approx(weights @ (density * payoff), abs=1e-11)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.08, 0), (0, 0.1), (-0.05, -0.06)])
def test_one_touch_at_hit_equals_at_expiry_plus_interest(level, rate, dividend_yield):
    """In the last case, the standard formula takes the square root of a negative number."""
    market = (100, rate, 0.2, dividend_yield)
    times, weights = build_gauss_rule([0, 0.2, 3], 0.02)
    interest = rate * weights @ analytic.one_touch(times, *market, paid="expiry", **level)
    expected = analytic.one_touch(3, *market, paid="expiry", **level) + interest
    assert analytic.one_touch(3, *market, **level) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("vol", [0.3, 0.01, 0.001])
def test_one_touch_matches_first_passage_integral(vol):
    times, weights = build_gauss_rule([0, 1], 0.001)
    distance = np.log(1.1)
    density = compute_normal_density(distance, (0.1 - vol**2 / 2) * times, vol * np.sqrt(times))
    expected = weights @ (np.exp(-0.1 * times) * distance / times * density)
    assert analytic.one_touch(1, 100, 0.1, vol, upper=110) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("level", LEVELS)
def test_barrier_satisfies_in_out_parity_with_rebates(level):
    option = (KINDS, [0, 80, 100, 130], 1.5, 100, 0.04, 0.3, 0.01)
    in_plus_out = sum(
        analytic.barrier(*option, knock=knock, rebate=2, **level) for knock in ("in", "out")
    )
    touches = analytic.one_touch(*option[2:], **level) + analytic.no_touch(*option[2:], **level)
    np.testing.assert_allclose(
        in_plus_out, analytic.black_scholes(*option) + 2 * touches, atol=1e-12
    )


def test_double_barrier_with_far_level_equals_single():
    option = (KINDS, [80, 100, 130], 1, 100, 0.04, 0.3, 0.01)
    for level in LEVELS[:2]:
        double = analytic.barrier(*option, rebate=1, **{"lower": 1, "upper": 1e4, **level})
        np.testing.assert_allclose(double, analytic.barrier(*option, rebate=1, **level), atol=1e-12)


@pytest.mark.parametrize("vol", [0, 1e-12, 1e-7])
def test_barrier_at_zero_vol_follows_forward(vol):
    values = analytic.barrier("call", 100, 1, 100, 0.1, vol, lower=99, upper=[105, 120], rebate=3)
    np.testing.assert_allclose(values, [3 / 1.05, 100 - 100 * np.exp(-0.1)], atol=1e-10)


def test_barrier_handles_breached_and_expired_options():
    spots = np.array([80, 85, 100, 125])
    levels = {"lower": 85, "upper": 120, "rebate": 3}
    assert analytic.barrier("put", 110, 0, spots, 0.05, 0.2, **levels) == pytest.approx(
        [3, 3, 10, 3]
    )
    knock_in = analytic.barrier("put", 110, 0, spots, 0.05, 0.2, knock="in", **levels)
    assert knock_in == pytest.approx([30, 25, 3, 0])


def test_barrier_rejects_invalid_arguments():
    with pytest.raises(ValueError, match="lower must be below upper, but is 120"):
        analytic.no_touch(1, 100, 0.05, 0.2, lower=120, upper=90)
    with pytest.raises(ValueError, match="lower or upper"):
        analytic.one_touch(1, 100, 0.05, 0.2)
    with pytest.raises(ValueError, match="knock"):
        analytic.barrier("call", 100, 1, 100, 0.05, 0.2, upper=120, knock="up")
