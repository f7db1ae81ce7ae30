"""Dividends, curves and local volatility."""

import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic

RATE, VOL = 0.05, 0.3
KINDS = np.array(["call", "put"])[:, None]
STRIKES = np.array([80, 100, 125])
OPTIONS = fd.Vanilla(KINDS, STRIKES, 1)


def build_stock(*dividends, **changes):
    return fd.BlackScholes(100, RATE, VOL, dividends=dividends).replace(**changes)


def compute_value(contract, model, tol=1e-5):
    return fd.price(contract, model, tol=tol).value


def price_black_scholes(spot=100, rate=RATE, vol=VOL, dividend_yield=0, expiry=1):
    return analytic.black_scholes(KINDS, STRIKES, expiry, spot, rate, vol, dividend_yield)


def price_with_dividend(time, amount, exercise=False):
    """Integrates Black-Scholes over the spot on the ex-date (Haug, Haug and Lewis, 2003)."""
    z, weights = quadrature.build_gauss_rule([-8, 8], 0.01, order=2)
    spots = 100 * np.exp((RATE - VOL**2 / 2) * time + VOL * np.sqrt(time) * z)[:, None, None]
    values = price_black_scholes(np.maximum(spots - amount, 1e-12), expiry=1 - time)
    values = np.maximum(values, spots - STRIKES) if exercise else values
    return np.exp(-RATE * time) * np.tensordot(
        weights * quadrature.compute_normal_density(z), values, 1
    )


@pytest.mark.parametrize(
    ("time", "amount"), [(0.001, 3), (0.5, 7), (0.99, 1), (0.5, 70), (0.5, 120)]
)
def test_cash_dividend_floors_spot_at_zero(time, amount):
    actual = compute_value(OPTIONS, build_stock(fd.CashDividend(time, amount)), 1e-4)
    assert actual == pytest.approx(price_with_dividend(time, amount), abs=1e-4)


@pytest.mark.parametrize("time", [0.01, 0.5, 0.99])
def test_american_call_is_exercised_only_before_dividend(time):
    actual = compute_value(
        fd.Vanilla("call", STRIKES, 1, "american"), build_stock(fd.CashDividend(time, 6)), 1e-4
    )
    assert actual == pytest.approx(price_with_dividend(time, 6, exercise=True)[0], abs=1e-4)


def test_proportional_dividends_scale_spot():
    paying = build_stock(fd.ProportionalDividend(0.2, 0.03), fd.ProportionalDividend(0.9, 0.4))
    assert compute_value(OPTIONS, paying) == pytest.approx(
        price_black_scholes(100 * 0.97 * 0.6), abs=1e-5
    )


def test_dividends_outside_option_life_are_ignored():
    irrelevant = build_stock(*(fd.CashDividend(time, 5) for time in (-0.5, 0, 1.001)))
    assert compute_value(OPTIONS, irrelevant) == pytest.approx(price_black_scholes(), abs=1e-5)


def test_dividend_at_expiry_follows_exercise_and_precedes_payoff():
    paying = build_stock(fd.CashDividend(1, 4))
    higher_strike = analytic.black_scholes(KINDS, STRIKES + 4, 1, 100, RATE, VOL)
    assert compute_value(OPTIONS, paying) == pytest.approx(higher_strike, abs=1e-5)
    american = fd.Vanilla("call", STRIKES, 1, "american")
    assert compute_value(american, paying) == pytest.approx(price_black_scholes()[0], abs=1e-5)


def test_dividends_may_be_unsorted_and_share_date():
    split = build_stock(fd.CashDividend(0.8, 1), fd.CashDividend(0.3, 2), fd.CashDividend(0.8, 2))
    merged = build_stock(fd.CashDividend(0.3, 2), fd.CashDividend(0.8, 3))
    assert compute_value(OPTIONS, split) == pytest.approx(compute_value(OPTIONS, merged), abs=2e-5)


def test_parity_holds_across_weekly_dividends():
    times = np.arange(1, 53) / 52.5
    calls, puts = compute_value(
        OPTIONS, build_stock(*(fd.CashDividend(time, 0.1) for time in times))
    )
    forward = 100 - 0.1 * np.exp(-RATE * times).sum() - STRIKES * np.exp(-RATE)
    assert calls - puts == pytest.approx(forward, abs=2e-5)


def test_escrowed_dividends_reduce_spot_up_to_expiry():
    escrowed = build_stock(fd.CashDividend(0.25, 2), fd.CashDividend(0.75, 3), escrowed=True)
    first, second = 2 * np.exp(-0.25 * RATE), 3 * np.exp(-0.75 * RATE)
    for expiry, escrow in ((0.1, 0), (0.5, first), (0.75, first + second), (1, first + second)):
        actual = compute_value(OPTIONS.replace(expiry=expiry), escrowed)
        assert actual == pytest.approx(price_black_scholes(100 - escrow, expiry=expiry), abs=1e-5)


def test_escrowed_american_call_matches_roll_geske_whaley():
    z, weights = quadrature.build_gauss_rule([-8, 8], 0.01, order=2)
    start = 100 - 6 * np.exp(-RATE / 2)
    risky = start * np.exp((RATE - VOL**2 / 2) / 2 + VOL * np.sqrt(0.5) * z)[:, None, None]
    best = np.maximum(price_black_scholes(risky, expiry=0.5), risky + 6 - STRIKES)[:, 0]
    expected = np.exp(-RATE / 2) * (weights * quadrature.compute_normal_density(z)) @ best
    escrowed = build_stock(fd.CashDividend(0.5, 6), escrowed=True)
    actual = compute_value(fd.Vanilla("call", STRIKES, 1, "american"), escrowed, 1e-4)
    assert actual == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("expiry", [0.1, 0.3, 0.77, 2, 3])
def test_european_depends_only_on_curve_averages(expiry):
    rates = fd.ZeroCurve([0.3, 1, 2], [0.05, -0.01, 0.04])
    yields = fd.ZeroCurve([0.5, 2], [0.0, 0.03])
    vols = fd.VolCurve([0.4, 1, 2], [0.3, 0.2, 0.25])
    variance = np.interp(expiry, [0, 0.4, 1, 2, 3], [0, 0.036, 0.04, 0.125, 0.1875])
    rate = -np.log(rates.discount(expiry)) / expiry
    dividend_yield = -np.log(yields.discount(expiry)) / expiry
    expected = price_black_scholes(100, rate, np.sqrt(variance / expiry), dividend_yield, expiry)
    actual = compute_value(
        OPTIONS.replace(expiry=expiry), fd.BlackScholes(100, rates, vols, yields)
    )
    assert actual == pytest.approx(expected, abs=1e-5)


def test_american_is_invariant_under_time_change():
    """The rate and the variance are doubled for half a year, and zero afterwards."""
    rates = fd.ZeroCurve([0.5, 1], [0.06, 0.03])
    vols = fd.VolCurve([0.5, 1], [0.15 * np.sqrt(2), 0.15])
    actual = compute_value(
        fd.Vanilla("put", 100, 1, "american"), fd.BlackScholes(100, rates, vols), 1e-4
    )
    assert actual == pytest.approx(4.8206438, abs=1e-4)


def test_time_dependent_local_vol_equals_mean_variance():
    rising = build_stock(vol=fd.LocalVol(lambda spots, t: 0.1 + 0.3 * t))
    assert compute_value(OPTIONS, rising) == pytest.approx(
        price_black_scholes(vol=np.sqrt(0.07)), abs=1e-5
    )


def test_displaced_diffusion_equals_shifted_black_scholes():
    displaced = build_stock(rate=0, vol=fd.LocalVol(lambda spots, t: 0.1 * (spots + 80) / spots))
    expected = analytic.black_scholes(KINDS, STRIKES + 80, 1, 180, 0, 0.1)
    assert compute_value(OPTIONS, displaced) == pytest.approx(expected, abs=1e-5)


def test_local_vol_table_equals_bilinear_function():
    spots, early, late = [60, 100, 150], [0.45, 0.25, 0.2], [0.35, 0.28, 0.25]

    def interpolate_vol(s, t):
        weight = np.clip((t - 0.2) / 0.6, 0, 1)
        return (1 - weight) * np.interp(s, spots, early) + weight * np.interp(s, spots, late)

    put = fd.Vanilla("put", 100, 1, "american")
    table_value = compute_value(
        put, build_stock(vol=fd.LocalVolTable(spots, [0.2, 0.8], [early, late])), 1e-4
    )
    assert table_value == pytest.approx(
        compute_value(put, build_stock(vol=fd.LocalVol(interpolate_vol)), 1e-4), abs=2e-4
    )
