"""The trades of tests/pricers, whose files the C++ tests load and mutate.

The files represent those that users have saved, so they are never rewritten. Running this module
saves any trade that has no file yet. The first input of each trade is a scalar.
"""

from pathlib import Path
from typing import NamedTuple

import fdprice as fd
from fdprice.transforms import Axis, Concentration, Pin

PRICER_DIRECTORY = Path(__file__).resolve().parents[1] / "pricers"


class Trade(NamedTuple):
    contract: fd.Contract
    model: fd.Model
    inputs: str
    keywords: dict

    def compile_pricer(self):
        return fd.compile(
            self.contract, self.model, self.inputs.split(), threads=1, **self.keywords
        )


def build_trade(contract, model, inputs="spot vol", tol=1e-2, **keywords):
    return Trade(contract, model, inputs, {"tol": tol, **keywords})


CURVE = fd.ZeroCurve([0.5, 1, 2], [0.02, 0.03, 0.04])
STOCK = fd.BlackScholes(100, 0.04, 0.25, 0.01)
CALL, PUT = fd.Vanilla("call", 100, 1), fd.Vanilla("put", 100, 1, "american")
SKEW = fd.LocalVolTable([70, 100, 140], [0, 1], [[0.3, 0.22, 0.2], [0.28, 0.23, 0.21]])
ASSETS = fd.MultiAsset([100, 95], 0.04, [0.2, 0.3], [[1, 0.5], [0.5, 1]])
HESTON = fd.Heston(100, 0.03, 0.04, 1.5, 0.04, 0.3, -0.7)
QUARTERS = [0.25, 0.5, 0.75, 1]

TRADES = {
    "call": build_trade(
        CALL, fd.BlackScholes(100, CURVE, 0.2), "spot vol rate", 1e-3, greeks=["vega", "rho"]
    ),
    "dividends": build_trade(
        PUT,
        STOCK.replace(dividends=[fd.CashDividend(0.3, 1), fd.ProportionalDividend(0.8, 0.01)]),
        "spot dividends strike",
        {"value": 1e-2, "gamma": 1e-3, "vega": 0.1},
    ),
    "frozen_batch": build_trade(
        PUT.replace(strike=[90, 100, 110]), STOCK, frozen=True, greeks="vega"
    ),
    "knock_in": build_trade(
        fd.Barrier(CALL, lower=85, knock="in"), STOCK.replace(vol=SKEW), "spot vol lower"
    ),
    "asian": build_trade(fd.Asian("call", 100, 1, QUARTERS), STOCK, greeks="all"),
    "lookback": build_trade(fd.Lookback("call", 105, 1, "continuous"), STOCK, greeks="vega"),
    "parisian": build_trade(fd.Parisian(CALL, upper=120, monitoring=QUARTERS, window=2), STOCK),
    "basket": build_trade(
        fd.Basket("put", 100, 1, [0.5, 0.5]), ASSETS, "rate spots", greeks="vega"
    ),
    "heston": build_trade(PUT, HESTON, "spot v0 sigma", 5e-2, greeks="vega"),
    "merton": build_trade(
        PUT, fd.Merton(100, 0.03, 0.2, 0.5, -0.1, 0.15), "spot intensity", greeks="rho"
    ),
    "callable": build_trade(
        fd.Bond(3, coupon=0.05, calls=[fd.Window(1, 2, 100)]),
        fd.HullWhite(CURVE, 0.05, 0.01),
        "sigma curve",
        greeks="rho",
    ),
    "given_grid": build_trade(
        PUT,
        STOCK,
        method=fd.FiniteDifference(
            41,
            10,
            "crank_nicolson",
            exercise="psor",
            axes=Axis(
                lower=30, upper=300, concentrations=[Concentration(100, 20)], pins=[Pin(100)]
            ),
        ),
    ),
}

if __name__ == "__main__":
    for name, trade in TRADES.items():
        if not (path := PRICER_DIRECTORY / f"{name}.json").exists():
            trade.compile_pricer().save(path)
