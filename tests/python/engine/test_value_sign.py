"""An option's price is never negative, and other contracts keep their sign."""

import numpy as np
import pytest

import fdprice as fd

HESTON = fd.Heston(100, 0.03, 0.04, 1.5, 0.04, 0.5, -0.7)
STOCK = fd.BlackScholes(100, 0.05, 0.2)
RATES = fd.HullWhite(0.04, 0.03, 0.01)
STRIKES = np.arange(120.0, 320.0, 10.0)
CALLS = fd.Vanilla("call", STRIKES, 0.25)
FIXINGS = [0.05, 0.1, 0.15, 0.2, 0.25]
LOOKBACKS = fd.Lookback("call", STRIKES, 0.25, FIXINGS)
WIDE_ASSETS = fd.MultiAsset([100, 100], 0.03, [1.0, 1.0], -0.98)
TRADES = {
    "vanilla": (CALLS, HESTON),
    "digital": (fd.Digital("call", STRIKES, 0.25), HESTON),
    "knock_in": (fd.Barrier(CALLS, lower=90, knock="in"), HESTON),
    "asian": (fd.Asian("call", STRIKES, 0.25, "continuous"), STOCK),
    "lookback": (fd.Lookback("call", STRIKES, 0.25, "continuous"), STOCK),
    "lookback_barrier": (fd.Barrier(LOOKBACKS, lower=90, monitoring=FIXINGS), STOCK),
    "basket": (fd.Basket("call", 1e3 * STRIKES, 2, [0.5, 0.5]), WIDE_ASSETS),
    "cap": (fd.Cap(1, 3, STRIKES / 1500), RATES),
    "swaption": (fd.Swaption(fd.Swap(1, 3, STRIKES / 1500)), RATES),
}


@pytest.mark.parametrize("name", TRADES)
def test_price_of_option_is_nonnegative(name):
    assert fd.price(*TRADES[name]).value.min() >= 0


def test_every_interface_is_nonnegative(tmp_path):
    fd.compile(CALLS, HESTON, ["spot"]).save(tmp_path / "pricer.json")
    ladder = fd.price_ladder(CALLS.replace(strike=200), HESTON, np.linspace(80, 200, 25))
    assert fd.Pricer.load(tmp_path / "pricer.json")(spot=99.0).value.min() >= 0
    assert fd.price_chain(CALLS, HESTON).value.min() >= 0
    assert ladder.value.min() >= 0
    for strike in STRIKES[:8]:
        assert fd.price(LOOKBACKS.replace(strike=strike), STOCK, solution=True).value >= 0


def test_price_keeps_negative_values():
    swap = fd.Swap(0, 5, 0.04)
    par_rate = fd.par_rate(swap, RATES)
    assert -0.1 < fd.price(swap.replace(fixed_rate=par_rate + 1e-4), RATES).value < 0
    digitals = fd.price(fd.Digital("call", 160, 1, cash=[-1, 1]), STOCK).value
    expected = fd.analytic.digital("call", 160, 1, 100, 0.05, 0.2)
    np.testing.assert_allclose(digitals, [-expected, expected], atol=1e-5)
    knocked_out = fd.Barrier(fd.Lookback("call", 150, 1, [0.5, 1]), upper=99, rebate=-2)
    assert fd.price(knocked_out, STOCK).value == pytest.approx(-2)
