"""Solves in `float`: their rounding stays within `error`, and their work stays as recorded."""

import numpy as np
import pytest

import fdprice as fd

DIVIDENDS = [fd.CashDividend(0.1 + quarter / 4, 0.7) for quarter in range(8)]


def build_book(family, count=400):
    uniform = np.random.default_rng(11).uniform
    kind = np.where(uniform(size=count) < 0.5, "put", "call")
    exercise = "european" if family in ("european", "barrier") else "american"
    option = fd.Vanilla(kind, uniform(70, 140, count), uniform(0.02, 2, count), exercise)
    if family == "barrier":
        option = fd.Barrier(option, lower=uniform(60, 90, count))
    spot, rate, vol, dividend_yield = uniform([99, 0, 0.1, 0], [101, 0.08, 0.7, 0.06], (count, 4)).T
    dividends = DIVIDENDS if family == "dividends" else []
    return option, fd.BlackScholes(spot, rate, vol, dividend_yield, dividends)


@pytest.mark.parametrize("tol", [5e-3, 1e-3])
@pytest.mark.parametrize("family", ["european", "american", "dividends", "barrier"])
def test_float_rounding_is_within_error(family, tol):
    trade = build_book(family)
    actual = fd.price(*trade, tol=tol, greeks="vega", threads=1)
    # A tolerance on a Greek selects double precision.
    expected = fd.price(*trade, tol={"value": tol, "gamma": 1e9}, greeks="vega", threads=1)
    is_same_grid = (actual.nodes[0] == expected.nodes[0]) & (actual.steps == expected.steps)
    assert is_same_grid.mean() > 0.9
    assert np.all((np.abs(actual.value - expected.value) <= actual.error)[is_same_grid])
    for greek in ("delta", "gamma", "theta", "vega"):
        difference = np.abs(getattr(actual, greek) - getattr(expected, greek))
        is_covered = difference <= actual.errors[greek] + 1e-12
        assert is_covered[is_same_grid].mean() >= 0.995, greek


def test_float_keeps_gamma_nonnegative_deep_in_the_money():
    strikes = np.linspace(100, 400, 301)
    result = fd.price(fd.Vanilla("put", strikes, 0.25), fd.BlackScholes(100, 0.05, 0.2), tol=5e-3)
    assert result.gamma.min() >= 0


@pytest.mark.parametrize("family", ["american", "dividends", "barrier"])
def test_value_is_independent_of_requested_greeks(family):
    trade = build_book(family, 50)
    expected = fd.price(*trade, tol=5e-3).value
    np.testing.assert_array_equal(fd.price(*trade, tol=5e-3, greeks="all").value, expected)


RATES = fd.HullWhite(0.04, 0.03, 0.01)
STOCK = fd.BlackScholes(100, 0.04, 0.25)
PUT = fd.Vanilla("put", 105, 1, "american")
SURFACE = fd.LocalVolTable([50, 100, 150], [0, 2], [[0.35, 0.25, 0.2], [0.3, 0.25, 0.22]])
# The mean node-steps at the default tolerance. They catch lost speed without any timing.
RECORDED_WORK = {
    "european": (build_book("european"), 9_167),
    "american": (build_book("american"), 15_801),
    "dividends": (build_book("dividends"), 51_419),
    "barrier": (build_book("barrier"), 8_584),
    "local_vol": ((PUT, STOCK.replace(vol=SURFACE)), 11_760),
    "jumps": ((PUT, fd.Merton(100, 0.03, 0.2, 0.5, -0.1, 0.15)), 16_750),
    "asian": ((fd.Asian("call", 100, 1, np.arange(1, 13) / 12), STOCK), 14_014),
    "swaption": ((fd.Swaption(fd.Swap(1, 10, 0.04, 1, 100), list(range(1, 10))), RATES), 43_040),
    "heston": ((PUT, fd.Heston(100, 0.03, 0.04, 1.5, 0.05, 0.5, -0.7)), 396_555),
}


@pytest.mark.parametrize(("trade", "recorded"), RECORDED_WORK.values(), ids=RECORDED_WORK)
def test_node_steps_stay_within_recorded_counts(trade, recorded):
    assert np.mean(fd.price(*trade, threads=1).node_steps) <= 1.05 * recorded
