"""Every path-dependent contract under every kind of equity model."""

import functools
import sys

import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from monte_carlo import Paths

DATES = space_dates(4)
CALL, PUT = fd.Vanilla("call", 100, 1), fd.Vanilla("put", 100, 1)
CASH_DIVIDENDS = [fd.CashDividend(0.3, 3), fd.CashDividend(0.75, 2)]
VARIANCE = (0.06, 2, 0.05, 0.4, -0.6)
CURVES = (fd.ZeroCurve([0.3, 1], [0.01, 0.06]), fd.VolCurve([0.4, 1], [0.35, 0.25]))
PROPORTIONAL_DIVIDENDS = [fd.ProportionalDividend(0.45, 0.04), fd.ProportionalDividend(0.75, 0.02)]

# Each model, with the largest time step at which the simulation's bias is negligible.
MODELS = {
    "cash dividends": (fd.BlackScholes(100, *CURVES, dividends=CASH_DIVIDENDS), np.inf),
    "local volatility": (
        fd.BlackScholes(100, 0.05, fd.LocalVol(lambda s, t: 0.15 + (10 + 8 * t) / (50 + s))),
        1 / 48,
    ),
    "Heston": (fd.Heston(100, 0.05, *VARIANCE), 1 / 24),
    "Heston with dividends": (fd.Heston(100, 0.05, *VARIANCE, dividends=CASH_DIVIDENDS), 1 / 24),
    "Kou with dividends": (
        fd.Kou(100, 0.05, 0.2, 1.5, 0.3, 12, 6, dividends=CASH_DIVIDENDS),
        np.inf,
    ),
    "variance gamma": (fd.VarianceGamma(100, 0.05, 0.22, 0.15, -0.2), np.inf),
    "Bates": (fd.Bates(100, 0.05, *VARIANCE, 0.5, -0.15, 0.15), 1 / 24),
}


def clip_negative(x):
    return np.maximum(x, 0)


ASIAN = fd.Asian("call", 100, 1, DATES)
# Each contract, with its payoff from the spots on the dates.
CONTRACTS = {
    "plain": (PUT, lambda s: clip_negative(100 - s[-1])),
    "knock-out": (
        fd.Barrier(CALL, lower=90, upper=150, monitoring=DATES),
        lambda s: clip_negative(s[-1] - 100) * np.all((s > 90) & (s < 150), axis=0),
    ),
    "knock-in": (
        fd.Barrier(PUT, lower=85, monitoring=DATES, knock="in"),
        lambda s: clip_negative(100 - s[-1]) * np.any(s <= 85, axis=0),
    ),
    "Parisian": (
        fd.Parisian(CALL, upper=125, monitoring=DATES, window=2),
        lambda s: clip_negative(s[-1] - 100) * ~np.any((s[1:] >= 125) & (s[:-1] >= 125), axis=0),
    ),
    "range accrual": (
        fd.RangeAccrual(PUT, lower=80, monitoring=DATES),
        lambda s: clip_negative(100 - s[-1]) * np.sum(s > 80, axis=0),
    ),
    "Asian": (ASIAN, lambda s: clip_negative(s.mean(axis=0) - 100)),
    "floating Asian": (
        fd.Asian("put", None, 1, DATES),
        lambda s: clip_negative(s.mean(axis=0) - s[-1]),
    ),
    "capped Asian": (
        ASIAN.replace(strike=90, cap=115),
        lambda s: clip_negative(np.minimum(s, 115).mean(axis=0) - 90),
    ),
    "knock-out Asian": (
        fd.Barrier(ASIAN, lower=95, monitoring=DATES),
        lambda s: clip_negative(s.mean(axis=0) - 100) * np.all(s > 95, axis=0),
    ),
    "lookback": (fd.Lookback("call", 100, 1, DATES), lambda s: clip_negative(s.max(axis=0) - 100)),
}


@functools.cache
def simulate_paths(name):
    model, dt = MODELS[name]
    return Paths(model, DATES, 200_000, dt=dt)


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("model", MODELS)
def test_path_dependent_price_matches_monte_carlo(model, contract):
    (option, payoff), paths = CONTRACTS[contract], simulate_paths(model)
    estimate = paths.estimate_payoff(payoff(paths.spots))
    estimate.check_result(
        fd.price(option, MODELS[model][0], tol=2 * estimate.error), resolution=0.03
    )


QUADRATURE_MODELS = {
    "curves and dividends": fd.BlackScholes(100, *CURVES, 0.01, PROPORTIONAL_DIVIDENDS),
    "Merton": fd.Merton(100, 0.05, 0.25, 0.8, -0.15, 0.1),
}


@pytest.mark.parametrize("model", QUADRATURE_MODELS.values(), ids=QUADRATURE_MODELS)
def test_path_dependent_price_matches_quadrature(model):
    for name, expected in {
        "knock-out": quadrature.price_parisian(CALL, model, DATES, 1, lower=90, upper=150)[0],
        "Parisian": quadrature.price_parisian(CALL, model, DATES, 2, upper=125)[0],
        "range accrual": quadrature.price_range_accrual(PUT, model, DATES, lower=80),
        "Asian": quadrature.price_asian("call", 100, model, DATES),
        "lookback": quadrature.price_lookback("call", 100, model, DATES),
    }.items():
        check_price(CONTRACTS[name][0], model, expected, 5e-4)


@pytest.mark.parametrize("model", MODELS)
def test_continuous_barrier_satisfies_in_out_parity(model):
    market = MODELS[model][0]
    parts = [fd.Barrier(PUT, lower=85, upper=130, knock=knock) for knock in ("in", "out")]
    values = [fd.price(option, market, tol=2e-3).value for option in (*parts, PUT)]
    assert values[0] + values[1] == pytest.approx(values[2], abs=6e-3)


def test_dividend_drop_triggers_continuous_barrier():
    paths = Paths(fd.BlackScholes(100, 0.05, 0.2, dividends=[fd.CashDividend(0.5, 8)]), [0.5, 1])
    half, end = paths.spots

    def compute_survival(a, b):
        return -np.expm1(
            -2 * clip_negative(np.log(a / 85)) * clip_negative(np.log(b / 85)) / (0.2**2 * 0.5)
        )

    alive = compute_survival(100, half + 8) * compute_survival(half, end)
    model = fd.BlackScholes(100, 0.05, 0.2, dividends=[fd.CashDividend(0.5, 8)])
    paths.estimate_payoff(alive).check_result(
        fd.price(fd.NoTouch(1, lower=85), model), resolution=0.02
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda dates: fd.Barrier(CALL, upper=125, monitoring=dates),
        lambda dates: fd.Parisian(CALL, upper=125, monitoring=dates, window=3),
        lambda dates: fd.RangeAccrual(CALL, upper=125, monitoring=dates),
        lambda dates: fd.Asian("call", 100, 1, dates),
        lambda dates: fd.Lookback("call", 100, 1, dates),
    ],
    ids=["Barrier", "Parisian", "RangeAccrual", "Asian", "Lookback"],
)
def test_solver_python_call_count_is_independent_of_fixing_count(build):
    def count_callbacks(count):
        depth, calls = 0, []

        def record_event(frame, event, function):
            nonlocal depth
            if event.startswith("c_") and getattr(function, "__module__", "") == "fdprice._core":
                depth += 1 if event == "c_call" else -1
                calls.append(event)
            elif event == "call" and depth:
                calls.append(frame.f_code.co_name)

        option, previous = build(space_dates(count)), sys.getprofile()
        sys.setprofile(record_event)
        try:
            fd.price(option, fd.BlackScholes(100, 0.05, 0.2), tol=0.05, threads=1)
        finally:
            sys.setprofile(previous)
        return len(calls)

    assert 0 < count_callbacks(250) == count_callbacks(10)
