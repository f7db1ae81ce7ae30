"""American and Bermudan options."""

import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic

STOCK = fd.BlackScholes(100, 0.03, 0.15)
PUT = fd.Vanilla("put", 100, 1, "american")
# With the yield below a negative rate, a put is exercised between two boundaries.
TWO_BOUNDARIES = fd.BlackScholes(50, -0.005, 0.2, -0.05)


def price_binomial_put(strike, expiry, stock, steps=2000):
    """A Cox-Ross-Rubinstein tree whose last step is Black-Scholes, extrapolated."""

    def price_tree(n):
        dt, market = expiry / n, (stock.rate, stock.vol, stock.dividend_yield)
        up = np.exp(stock.vol * np.sqrt(dt))
        p = (np.exp((stock.rate - stock.dividend_yield) * dt) - 1 / up) / (up - 1 / up)
        spots = stock.spot * up ** np.arange(1 - n, n, 2.0)
        values = np.maximum(
            analytic.black_scholes("put", strike, dt, spots, *market), strike - spots
        )
        for _ in range(n - 1):
            spots = spots[:-1] * up
            continuation = np.exp(-stock.rate * dt) * (p * values[1:] + (1 - p) * values[:-1])
            values = np.maximum(continuation, strike - spots)
        return values[0]

    return 2 * price_tree(steps) - price_tree(steps // 2)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("scheme", [None, "bdf2", "crank_nicolson"])
def test_american_put_meets_tolerance(scheme, tol):
    result = fd.price(PUT, STOCK, tol=tol, method=fd.FiniteDifference(scheme=scheme))
    assert result.converged
    assert result.value == pytest.approx(4.8206438, abs=tol)  # by the integral equation


@pytest.mark.parametrize("scheme", ["tr_bdf2", "bdf2", "crank_nicolson", "implicit"])
@pytest.mark.parametrize(
    ("option", "stock"),
    [
        (PUT, STOCK),
        (PUT.replace(kind="call"), fd.BlackScholes(100, 0.02, 0.3, 0.07)),
        (PUT.replace(expiry=5), TWO_BOUNDARIES),
    ],
    ids=["put", "call", "two boundaries"],
)
def test_psor_matches_brennan_schwartz(option, stock, scheme):
    methods = [
        fd.FiniteDifference(201, 50, scheme, exercise=solver)
        for solver in ("psor", "brennan_schwartz")
    ]
    psor, direct = (fd.price(option, stock, method=m, solution=True).solution for m in methods)
    assert psor.values == pytest.approx(direct.values, abs=1e-5)


@pytest.mark.parametrize("spot", [8, 12, 40, 75, 100])
def test_american_put_with_two_boundaries_matches_tree(spot):
    stock = TWO_BOUNDARIES.replace(spot=spot)
    value = fd.price(PUT.replace(expiry=5), stock, tol=1e-4).value
    assert value == pytest.approx(price_binomial_put(100, 5, stock), abs=1e-3)


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.02, 0.07), (0.06, 0.03), (-0.05, -0.005)])
def test_american_call_satisfies_put_call_symmetry(rate, dividend_yield):
    call = fd.Vanilla("call", 90, 3, "american"), fd.BlackScholes(100, rate, 0.25, dividend_yield)
    put = fd.Vanilla("put", 100, 3, "american"), fd.BlackScholes(90, dividend_yield, 0.25, rate)
    assert fd.price(*call, tol=1e-5).value == pytest.approx(
        fd.price(*put, tol=1e-5).value, abs=2e-5
    )


@pytest.mark.parametrize(("kind", "rate"), [("call", 0.05), ("put", 0.0), ("put", -0.02)])
def test_american_without_early_exercise_equals_european(kind, rate):
    value = fd.price(PUT.replace(kind=kind), STOCK.replace(rate=rate), tol=1e-5).value
    assert value == pytest.approx(analytic.black_scholes(kind, 100, 1, 100, rate, 0.15), abs=1e-5)


def test_long_american_put_equals_perpetual():
    power = 2 * 0.08 / 0.2**2
    boundary = 100 * power / (1 + power)
    result = fd.price(PUT.replace(expiry=150), fd.BlackScholes(100, 0.08, 0.2), tol=1e-4)
    assert result.value == pytest.approx((100 - boundary) * (boundary / 100) ** power, abs=1e-4)


def test_deep_in_the_money_american_put_equals_payoff():
    result = fd.price(PUT.replace(strike=150), STOCK, greeks=["vega", "rho"])
    actual = (result.value, result.delta, result.gamma, result.theta, result.vega, result.rho)
    assert actual == pytest.approx((50, -1, 0, 0, 0, 0), abs=1e-9)


def test_american_put_at_zero_vol_is_exercised_optimally():
    times = np.linspace(0, 30, 300_001)
    best = np.max(100 * np.exp(-0.04 * times) - 90 * np.exp(-0.1 * times))
    result = fd.price(PUT.replace(expiry=30), fd.BlackScholes(90, 0.04, 0, 0.1), tol=1e-4)
    assert result.value == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("date", [0.01, 0.37, 0.99])
def test_bermudan_with_one_early_date_matches_quadrature(kind, date):
    rate, vol, dividend_yield = 0.06, 0.25, 0.05
    z, weights = quadrature.build_gauss_rule([-8, 8], 0.01, order=2)
    spots = 100 * np.exp((rate - dividend_yield - vol**2 / 2) * date + vol * np.sqrt(date) * z)
    continuation = analytic.black_scholes(kind, 105, 1 - date, spots, rate, vol, dividend_yield)
    best = np.maximum(continuation, (spots - 105) * (1 if kind == "call" else -1))
    expected = np.exp(-rate * date) * best @ (weights * quadrature.compute_normal_density(z))
    stock = fd.BlackScholes(100, rate, vol, dividend_yield)
    value = fd.price(fd.Vanilla(kind, 105, 1, [date]), stock, tol=1e-5).value
    assert value == pytest.approx(expected, abs=1e-5)


def test_bermudan_converges_to_american_at_first_order():
    dates = [np.arange(1, n + 1) / n for n in (1, 4, 64, 128)]
    values = [fd.price(PUT.replace(exercise=d), STOCK, tol=1e-5).value for d in dates]
    assert values[0] == pytest.approx(
        analytic.black_scholes("put", 100, 1, 100, 0.03, 0.15), abs=1e-5
    )
    assert values == sorted(values)
    assert 2 * values[-1] - values[-2] == pytest.approx(4.8206438, abs=1e-4)


def test_bermudan_is_exercisable_today_only_if_listed():
    deep = PUT.replace(strike=150)
    assert fd.price(deep.replace(exercise=[0, 0.5]), STOCK).value == pytest.approx(50, abs=1e-9)
    assert fd.price(deep.replace(exercise=[0.5]), STOCK).value < 48


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("expiry", "rate", "vol"), [(1, 0.05, 0.2), (0.01, 0.05, 0.2), (5, 0.1, 0.05), (2, 0.01, 0.9)]
)
def test_american_put_is_convex_and_above_payoff(expiry, rate, vol, tol):
    spots = 100 * np.exp(np.linspace(-6, 6, 241) * vol * np.sqrt(expiry))
    result = fd.price(PUT.replace(expiry=expiry), fd.BlackScholes(spots, rate, vol), tol=tol)
    assert result.gamma.min() >= 0
    assert (result.value >= np.maximum(100 - spots, 0)).all()
    assert (np.abs(result.delta + 0.5) <= 0.5 + 1e-9).all()


@pytest.mark.parametrize(
    "method", [None, fd.FiniteDifference(801, 25)], ids=["automatic", "long steps"]
)
def test_american_put_gamma_does_not_oscillate_at_strike(method):
    solution = fd.price(PUT, STOCK, method=method, solution=True).solution
    assert solution.gamma.min() >= 0
    near_strike = solution.gamma[(solution.spots > 95) & (solution.spots < 115)]
    assert (np.diff(near_strike) < 0).all()
