"""Dated, defaultable and less common products compile, save and support `risk`."""

from datetime import date

import numpy as np
import pytest

import fdprice as fd

TODAY = {"as_of": date(2026, 1, 15), "threads": 1}
CURVE = fd.ZeroCurve([1, 5], [0.03, 0.038])
SHIFTED_CURVE = CURVE.replace(rates=[0.034, 0.039])
STOCK = fd.BlackScholes(100, 0.04, 0.25)
PUT = fd.Vanilla("put", 100, 1, "american")
LEGS = {"schedule": fd.Schedule(1, "30/360"), "floating": fd.Schedule(2, "actual/360")}
SWAP = fd.Swap(date(2027, 1, 15), date(2030, 1, 15), 0.04, notional=100, **LEGS)
SEASONED = SWAP.replace(start=date(2025, 3, 1), end=date(2028, 3, 1), fixing=0.03)
BERMUDAN = fd.Swaption(SWAP, "bermudan", notice=2)
CALLS = [fd.Window(date(2027, 3, 1), date(2029, 6, 1), 101)]
BOND = fd.Bond(date(2029, 6, 1), coupon=0.045, calls=CALLS, schedule=LEGS["schedule"])
SOFT_CALL_CONVERTIBLE = fd.Convertible(BOND.replace(calls=[CALLS[0].replace(trigger=130)]), 1)
STEPPED = fd.HullWhite(CURVE, 0.05, fd.Steps([1, 3], [0.01, 0.012]), projection=SHIFTED_CURVE)
RISKY = fd.JumpToDefault(STOCK, 0.03, 0.4)
NOTE = fd.Autocallable([0.5, 1], 100, [105, 100], 75, 0.03)

# A contract, a model, and new values for some arguments of each.
TRADES = {
    "callable": (BOND, STEPPED, {"coupon": 0.05}, {"kappa": 0.1, "curve": SHIFTED_CURVE}),
    "bermudan": (
        BERMUDAN,
        STEPPED,
        {},
        {"sigma": fd.Steps([1, 3], [0.013, 0.01]), "projection": CURVE},
    ),
    "swap": (SEASONED, STEPPED, {"fixed_rate": 0.03, "fixing": 0.035, "notional": 90.0}, {}),
    "cap": (fd.Cap(SWAP.start, SWAP.end, 0.04, notional=100), STEPPED, {"strike": 0.045}, {}),
    "soft call": (SOFT_CALL_CONVERTIBLE, RISKY, {"ratio": 1.05}, {"hazard": 0.05, "recovery": 0.3}),
    "default": (PUT, RISKY, {"strike": 95.0}, {"hazard": 0.06}),
    "partial default": (PUT, RISKY.replace(stock_loss=0.3), {}, {"stock_loss": 0.4}),
    "black": (PUT, fd.Black(100, 0.04, 0.3), {}, {"forward": 97.0, "rate": 0.05}),
    "cev": (PUT, fd.CEV(100, 0.04, 2.5, 0.5), {}, {"sigma": 2.0, "beta": 0.55}),
    "sabr": (PUT, fd.SABR(100, 0.04, 2.5, 0.5, 0.4, -0.3), {}, {"nu": 0.5, "rho": -0.1}),
    "g2": (BERMUDAN, fd.G2(CURVE, 0.5, 0.012, 0.05, 0.01, -0.7), {}, {"eta": 0.011, "rho": -0.6}),
    "karasinski": (
        BOND,
        fd.BlackKarasinski(CURVE, 0.1, 0.25),
        {"coupon": 0.05},
        {},
    ),
    "swing": (fd.Swing("put", 100, [0.3, 0.6, 1], 2, 1), STOCK, {"strike": 103.0}, {"vol": 0.3}),
    "shout": (fd.Shout("put", 100, 1), STOCK, {"strike": 103.0}, {"spot": 98.0}),
    "autocallable": (NOTE, STOCK, {"coupon": 0.04, "protection": 70.0}, {"spot": 98.0}),
}


@pytest.mark.parametrize("name", TRADES)
def test_saved_pricer_matches_price_at_new_inputs(name, tmp_path):
    contract, model, terms, market = TRADES[name]
    fd.compile(contract, model, [*terms, *market], tol=3e-3, **TODAY).save(tmp_path / "pricer")
    compiled = fd.Pricer.load(tmp_path / "pricer", threads=1)(**terms, **market)
    uncompiled = fd.price(contract.replace(**terms), model.replace(**market), tol=3e-3, **TODAY)
    assert compiled.value == pytest.approx(uncompiled.value, abs=3e-3)


def test_pricer_refits_black_karasinski():
    contract, model, *_ = TRADES["karasinski"]
    shifted = {"sigma": 0.28, "curve": SHIFTED_CURVE}
    compiled = fd.compile(contract, model, shifted, **TODAY)(**shifted)
    assert compiled.value == pytest.approx(
        fd.price(contract, model.replace(**shifted), **TODAY).value
    )


@pytest.mark.parametrize(
    ("name", "argument", "step"),
    [
        ("bermudan", "kappa", 1e-2),
        ("soft call", "hazard", 2e-3),
        ("partial default", "stock_loss", 2e-2),
        ("cev", "beta", 5e-3),
        ("karasinski", "sigma", 1e-2),
        ("shout", "vol", 1e-2),
    ],
)
def test_risk_matches_price_differences(name, argument, step):
    contract, model, *_ = TRADES[name]
    up, down = (
        fd.price(
            contract, model.replace(**{argument: getattr(model, argument) + h}), tol=3e-4, **TODAY
        ).value
        for h in (step, -step)
    )
    actual = fd.risk(contract, model, [argument], **TODAY)[argument]
    np.testing.assert_allclose(actual, (up - down) / (2 * step), rtol=0.02)
