"""`explain_pnl`, against closed forms and against repricing."""

from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd

FRIDAY, MONDAY = date(2027, 1, 8), date(2027, 1, 11)
EXPIRY = date(2028, 1, 8)
STOCK = fd.BlackScholes(100, 0.04, 0.25)
CALL = fd.Vanilla("call", 105, EXPIRY)
TERMS = ("theta", "delta", "gamma", "vega", "rho")


def explain_position(contract, before, after, quantity=1, tol=1e-4):
    position = fd.Position(contract, "X", quantity)
    table = fd.explain_pnl([position], {"X": before}, {"X": after}, as_of=(FRIDAY, MONDAY), tol=tol)
    return {name: table[name][0] for name in table}


def test_explain_pnl_matches_closed_forms():
    row = explain_position(CALL, STOCK, fd.BlackScholes(102, 0.041, 0.24), quantity=-3)
    greeks = fd.analytic.black_scholes_greeks("call", 105, 1, 100, 0.04, 0.25)
    for name, move in zip(TERMS, (3 / 365, 2, 2, -0.01, 0.001), strict=True):
        assert row[name] == pytest.approx(-3 * getattr(greeks, name) * move, rel=1e-3)
    before = fd.analytic.black_scholes("call", 105, 1, 100, 0.04, 0.25)
    after = fd.analytic.black_scholes("call", 105, 362 / 365, 102, 0.041, 0.24)
    assert abs(row["total"] + 3 * (after - before)) <= row["error"] <= 6e-4
    assert sum(row[name] for name in (*TERMS, "unexplained")) == pytest.approx(row["total"])


def test_explain_pnl_measures_curves_at_the_expiry():
    pillars = [date(2027, 3, 1), EXPIRY]
    before, after = (
        fd.BlackScholes(100, fd.ZeroCurve(pillars, rates), fd.VolCurve(pillars, vols))
        for rates, vols in (([0.06, 0.04], [0.4, 0.25]), ([0.03, 0.041], [0.3, 0.255]))
    )
    row = explain_position(CALL, before, after)
    assert row["vega"] > 0.2
    assert row["rho"] > 0.04
    assert abs(row["unexplained"]) < 0.005


SKEW = fd.LocalVolTable([70, 130], [0], [[0.35, 0.15]])
HESTON = fd.Heston(100, 0.04, 0.04, 1.5, 0.05, 0.4, -0.6)
ASSETS = fd.MultiAsset([100, 90], 0.04, [0.2, 0.3], 0.4)
RATES = fd.HullWhite(0.04, 0.1, 0.01)


@pytest.mark.parametrize(
    ("contract", "before", "changes", "moved_terms"),
    [
        (CALL, STOCK.replace(vol=SKEW), {"spot": 102}, {"delta", "gamma"}),
        (CALL, HESTON, {"v0": 0.205**2}, {"vega"}),
        (fd.Basket("call", 95, EXPIRY, [1, 1]), ASSETS, {"spots": [103, 89]}, {"delta", "gamma"}),
        (fd.Bond(date(2032, 3, 1), coupon=0.05), RATES, {"curve": 0.041}, {"rho"}),
    ],
)
def test_explain_pnl_attributes_a_move_to_its_terms(contract, before, changes, moved_terms):
    row = explain_position(contract, before, before.replace(**changes), tol=1e-3)
    assert {name for name in TERMS if abs(row[name]) > 1e-9} == {"theta", *moved_terms}
    assert abs(row["unexplained"]) < 0.02 * max(abs(row[name]) for name in TERMS)


def test_explain_pnl_counts_a_coupon_in_the_period():
    bond, after = fd.Bond(date(2030, 1, 9), coupon=0.06, frequency=2), RATES.replace(curve=0.041)
    values = [
        fd.price(bond, model, as_of=day, tol=1e-4).value
        for model, day in ((RATES, FRIDAY), (after, MONDAY))
    ]
    row = explain_position(bond, RATES, after)
    assert row["total"] == pytest.approx(values[1] + 3 - values[0], abs=2e-4)


def test_explain_pnl_takes_each_days_fixing_from_that_days_model():
    asian = fd.Asian("call", 90, MONDAY, [FRIDAY, MONDAY])
    row = explain_position(asian, STOCK, STOCK.replace(spot=110))
    assert row["total"] == pytest.approx(15 - fd.price(asian, STOCK, as_of=FRIDAY).value, abs=1e-3)


def test_explain_pnl_records_an_observation_between_the_days():
    positions = [fd.Position(CALL.replace(expiry=FRIDAY + timedelta(x)), "X") for x in (0, 1, 3, 9)]
    models = {"X": STOCK.replace(spot=107)}, {"X": STOCK.replace(spot=110)}
    table = fd.explain_pnl(positions, *models, as_of=(FRIDAY, MONDAY), errors="record")
    assert np.isnan(table["total"]).tolist() == [False, True, False, False]
    assert "observes the market" in table["failure"][1]
    assert table["total"][0] == pytest.approx(0, abs=1e-6)  # it settled on the first day
    assert all(abs(table[name][0]) < 1e-6 for name in TERMS)


@pytest.mark.parametrize(
    ("after", "as_of", "message"),
    [
        (STOCK, FRIDAY, "as_of must be a pair"),
        (STOCK, (MONDAY, FRIDAY), "as_of must be in order"),
        (HESTON, (FRIDAY, MONDAY), "of one kind"),
    ],
)
def test_explain_pnl_rejects_invalid_arguments(after, as_of, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.explain_pnl([fd.Position(CALL, "X")], {"X": STOCK}, {"X": after}, as_of=as_of)
