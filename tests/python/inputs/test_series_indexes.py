"""Series that are paired must have equal indexes."""

import numpy as np
import pandas as pd
import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.05, 0.2)
PUT = fd.Vanilla("put", 100, 1)
RATES = fd.HullWhite(0.04, 0.03, 0.01)
FRAME = pd.DataFrame(
    {
        "strike": [95.0, 100.0, 105.0],
        "vol": [0.22, 0.2, 0.19],
        "price": [4.384565980589, 5.573526022257, 7.5036394124829],
        "time": [1.0, 2.0, 3.0],
        "rate": [0.03, 0.04, 0.05],
        "bond_price": [95.0, 90.0, 85.0],
    },
    index=["a", "b", "c"],
)
RELABELLED = FRAME.set_axis(["c", "a", "b"])


def build_puts(frame):
    return PUT.replace(strike=frame.strike)


def build_assets(frame):
    return fd.MultiAsset(frame.strike[:2], 0.05, [0.2, 0.2], 0.5)


CALLS = {
    "constructor": lambda a, b: fd.Vanilla("put", a.strike, b.time),
    "replace": lambda a, b: build_puts(a).replace(expiry=b.time),
    "wrapper": lambda a, b: fd.Barrier(build_puts(a), upper=2 * b.strike),
    "curve": lambda a, b: fd.ZeroCurve(a.time, b.rate),
    "list": lambda a, b: fd.MultiAsset([a.strike, b.strike], 0.05, [0.2, 0.2], 0.5),
    "weights": lambda a, b: fd.price(fd.Basket("put", 100, 1, b.vol[:2]), build_assets(a)),
    "price": lambda a, b: fd.price(build_puts(a), STOCK.replace(vol=b.vol)),
    "tol": lambda a, b: fd.price(build_puts(a), STOCK, tol={"value": b.rate}),
    "price_chain": lambda a, b: fd.price_chain(build_puts(a), STOCK.replace(vol=b.vol)),
    "price_many": lambda a, b: fd.price_many([(build_puts(a), STOCK.replace(vol=b.vol))]),
    "risk": lambda a, b: fd.risk(build_puts(a), STOCK.replace(vol=b.vol)),
    "pricer": lambda a, b: fd.compile(build_puts(a), STOCK, ["vol"])(vol=b.vol),
    "implied_vol": lambda a, b: fd.implied_vol(build_puts(a), STOCK, b.price),
    "implied_spread": lambda a, b: fd.implied_spread(fd.Bond(a.time), RATES, b.bond_price),
    "fit_smile": lambda a, b: fd.fit_smile(STOCK, build_puts(a), vols=b.vol),
    "calibrate": lambda a, b: fd.calibrate(STOCK, build_puts(a), "vol", prices=b.price),
    "clean_price": lambda a, b: fd.Bond(a.time, coupon=0.04).clean_price(b.bond_price),
    "black_scholes": lambda a, b: fd.analytic.black_scholes("put", a.strike, 1, 100, 0, b.vol),
    "vasicek_bond": lambda a, b: fd.analytic.vasicek_bond(a.time, b.rate, 0.3, 0.05, 0.01),
}


@pytest.mark.parametrize("name", CALLS)
def test_series_must_have_equal_indexes(name):
    CALLS[name](FRAME, FRAME.copy())
    with pytest.raises(ValueError, match=r"different indexes.*reindex.*to_numpy"):
        CALLS[name](FRAME, RELABELLED)


def test_implied_vol_pairs_reindexed_series_by_label():
    prices = FRAME.price.sort_values(ascending=False).reindex(FRAME.index)
    vols = fd.implied_vol(build_puts(FRAME), STOCK, prices)
    np.testing.assert_allclose(vols, FRAME.vol, atol=1e-4)


def test_price_ignores_indexes_of_unpaired_series():
    table = fd.LocalVolTable(FRAME.strike, RELABELLED.time, np.full((3, 3), 0.2))
    model = fd.BlackScholes(100, fd.ZeroCurve(RELABELLED.time, RELABELLED.rate), table)
    assert list(fd.price(build_puts(FRAME), model).to_pandas().index) == list(FRAME.index)


def test_replacing_the_only_series_replaces_the_index():
    replaced = fd.price(build_puts(FRAME).replace(strike=RELABELLED.strike), STOCK)
    compiled = fd.compile(build_puts(FRAME), STOCK, ["strike"])(strike=RELABELLED.strike)
    for result in (replaced, compiled):
        assert list(result.to_pandas().index) == list(RELABELLED.index)
