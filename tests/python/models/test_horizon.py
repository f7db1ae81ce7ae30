"""Dividends that cannot matter, and short events in a volatility function."""

import math

import numpy as np
import pytest

import fdprice as fd

DAY = 1 / 365
STOCK = fd.BlackScholes(100, 0.05, 0.25)
CALL = fd.Vanilla("call", 100, 1)
LOOKBACK = fd.Lookback("put", None, 1, "continuous")
MONTHS = np.arange(1, 13) / 12
ASSETS = fd.MultiAsset([100, 100], 0.05, [0.2, 0.3], 0.5)
FOREIGN = fd.ForeignAsset(100, 1.25, 0.05, 0.03, 0.25, 0.12, -0.3)
TRADES = {
    "american": lambda x: (fd.Vanilla("put", 100, 1, "american"), STOCK.replace(dividends=x)),
    "asian": lambda x: (fd.Asian("call", 100, 1, MONTHS), STOCK.replace(dividends=x)),
    "lookback": lambda x: (LOOKBACK, STOCK.replace(dividends=x)),
    "escrowed": lambda x: (LOOKBACK, STOCK.replace(dividends=x, escrowed=True)),
    "shout": lambda x: (fd.Shout("call", 100, 1), STOCK.replace(dividends=x)),
    "basket": lambda x: (fd.Basket("put", 100, 1, [0.5, 0.5]), ASSETS.replace(dividends=[x, x])),
    "quanto": lambda x: (fd.Translated(LOOKBACK, "quanto"), FOREIGN.replace(dividends=x)),
    "convertible": lambda x: (
        fd.Convertible(fd.Bond(1, coupon=0.04), 1),
        fd.JumpToDefault(STOCK.replace(dividends=x), 0.02),
    ),
}
IRRELEVANT_DIVIDENDS = [
    fd.CashDividend(0.4, 0),
    fd.ProportionalDividend(0.6, 0),
    fd.CashDividend(1.4, 1),
    fd.CashDividend(-0.1, 1),
]


@pytest.mark.parametrize("name", TRADES)
def test_price_ignores_irrelevant_dividends(name):
    actual, expected = (fd.price(*TRADES[name](x)) for x in (IRRELEVANT_DIVIDENDS, ()))
    assert actual.value == pytest.approx(expected.value, abs=1e-11)
    assert actual.node_steps == expected.node_steps


def test_price_chain_ignores_irrelevant_dividends():
    calls = fd.Vanilla("call", [90, 110], 1, "american")
    actual = fd.price_chain(calls, STOCK.replace(dividends=IRRELEVANT_DIVIDENDS))
    np.testing.assert_array_equal(actual.node_steps, fd.price_chain(calls, STOCK).node_steps)


@pytest.mark.parametrize(
    "dividend",
    [fd.CashDividend(0.4, [0, 1]), fd.CashDividend([1.4, 0.4], 1), fd.CashDividend(2, [1, 2])],
)
def test_price_ignores_irrelevant_dividend_in_one_row(dividend):
    asian = fd.Asian("call", 100, 1, MONTHS)
    batch, single = fd.price(asian, STOCK.replace(dividends=[dividend])), fd.price(asian, STOCK)
    assert batch.value.shape == (2,)
    assert batch.value[0] == pytest.approx(single.value, abs=1e-11)
    assert batch.node_steps[0] == single.node_steps


def test_pricer_keeps_dividend_that_inputs_can_make_relevant():
    model = STOCK.replace(dividends=[fd.ProportionalDividend(1.4, 0)])
    pricer = fd.compile(CALL, model, ["expiry", "dividends"])
    actual = pricer(expiry=2.0, dividends=[fd.ProportionalDividend(1.4, 0.1)]).value
    assert actual == pytest.approx(
        fd.analytic.black_scholes("call", 100, 2, 90, 0.05, 0.25), abs=1e-3
    )


def build_event_vol(start):
    return fd.LocalVol(lambda spots, t: 0 * spots + (1.5 if start <= t < start + DAY else 0.2))


def compute_event_variance(expiry):
    return 0.2**2 * (expiry - DAY) + 1.5**2 * DAY


def price_call(strike, expiry, variance):
    return fd.analytic.black_scholes("call", strike, expiry, 100, 0.05, np.sqrt(variance / expiry))


@pytest.mark.parametrize(
    "start", [0, 0.3 * DAY, 0.5 * DAY, 1 - 1.3 * DAY, 0.3, 200 * DAY, 0.8123, 1 - DAY]
)
def test_price_resolves_one_day_event(start):
    result = fd.price(CALL, STOCK.replace(vol=build_event_vol(start)))
    assert result.value == pytest.approx(price_call(100, 1, compute_event_variance(1)), abs=1e-3)


def test_price_resolves_smooth_one_day_event():
    width = 0.4 * DAY

    def get_vols(spots, t):
        return np.full_like(spots, math.sqrt(0.04 + 2 * math.exp(-(((t - 0.3) / width) ** 2) / 2)))

    expected = price_call(100, 1, 0.04 + 2 * width * math.sqrt(2 * math.pi))
    result = fd.price(CALL, STOCK.replace(vol=fd.LocalVol(get_vols)))
    assert result.value == pytest.approx(expected, abs=1e-3)


def test_forward_solves_resolve_one_day_event():
    model, expiries = STOCK.replace(vol=build_event_vol(0.3)), np.array([0.5, 1.0])
    expected = price_call(110, expiries, compute_event_variance(expiries))
    chain = fd.price_chain(fd.Vanilla("call", 110, expiries), model)
    np.testing.assert_allclose(chain.value, expected, atol=1e-3)
    (density,) = fd.density(model, 1.0)
    call = density.discount * density.marginal @ np.maximum(density.spots - 110, 0)
    assert call == pytest.approx(expected[1], abs=2e-2)


def test_multi_asset_resolves_one_day_event():
    model = ASSETS.replace(vols=[0.2, build_event_vol(0.3)], correlation=0)
    vols = [0.2, math.sqrt(compute_event_variance(1))]
    result = fd.price(fd.Basket("call", 0, 1, [1, -1]), model, tol=5e-3)
    assert result.value == pytest.approx(fd.analytic.exchange(1, [100, 100], vols, 0), abs=5e-3)


def test_pricer_resolves_event_after_compiled_expiry():
    model = STOCK.replace(vol=build_event_vol(0.7))
    result = fd.compile(CALL.replace(expiry=0.5), model, ["expiry"])(expiry=1.0)
    assert result.value == pytest.approx(price_call(100, 1, compute_event_variance(1)), abs=1e-3)
