"""Curves and tables with dates, under a later `as_of`."""

import math
import pickle
from datetime import date, datetime, timedelta

import numpy as np
import pytest

import fdprice as fd

TODAY = date(2027, 1, 8)
DAYS = np.array([30, 95, 370, 1830])
DATES = [TODAY + timedelta(int(days)) for days in DAYS]
DISCOUNTS = np.array([0.9966, 0.9904, 0.9647, 0.8344])
CURVE = fd.ZeroCurve.from_discounts(DATES, DISCOUNTS, TODAY)
VOLS = np.array([0.4, 0.3, 0.28, 0.25])


def interpolate_discount(days):
    logs = np.log(DISCOUNTS)
    tail = (logs[-1] - logs[-2]) / (DAYS[-1] - DAYS[-2]) * max(days - DAYS[-1], 0)
    return math.exp(np.interp(days, [0, *DAYS], [0, *logs]) + tail)


@pytest.mark.parametrize("day_count", ["actual/365", "actual/360"])
@pytest.mark.parametrize("elapsed", [0, 10, 30, 131, 1830, 2000])
def test_from_discounts_rolls_along_forwards(elapsed, day_count):
    as_of = TODAY + timedelta(elapsed)
    rolled = CURVE.in_years(as_of, day_count)
    for days in (elapsed + 1, elapsed + 200, 4000):
        years = fd.year_fraction(as_of, TODAY + timedelta(days), day_count)
        expected = interpolate_discount(days) / interpolate_discount(elapsed)
        assert rolled.discount(years) == pytest.approx(expected, abs=1e-13)
    assert fd.from_json(fd.to_json(rolled)) == pickle.loads(pickle.dumps(rolled)) == rolled


@pytest.mark.parametrize("model_class", [fd.HullWhite, fd.BlackKarasinski])
@pytest.mark.parametrize("day_count", ["actual/365", "30/360"])
def test_from_discounts_reprices_zero_coupon_bond(model_class, day_count):
    model = model_class(CURVE, 0.03, 0.01)
    as_of = datetime(2027, 5, 19, 15, 30)
    value = fd.price(fd.Bond(DATES[-1]), model, as_of=as_of, day_count=day_count, tol=1e-4).value
    assert value == pytest.approx(100 * DISCOUNTS[-1] / interpolate_discount(131), abs=1e-4)


def test_from_discounts_accepts_as_of_as_first_date_and_saves():
    assert fd.ZeroCurve.from_discounts([TODAY, *DATES], [1, *DISCOUNTS], "2027-01-08") == CURVE
    assert fd.from_json(fd.to_json(CURVE)) == pickle.loads(pickle.dumps(CURVE)) == CURVE
    assert CURVE.discount(DATES) == pytest.approx(DISCOUNTS, abs=1e-15)


@pytest.mark.parametrize("times", [DATES, DAYS / 365])
@pytest.mark.parametrize("expiry_days", [200, 1830, 3000])
def test_vol_curve_with_as_of_keeps_forward_variance(times, expiry_days):
    knots = [0, *DAYS, 5000]
    variances = np.array([0, *VOLS, VOLS[-1]]) ** 2 * knots
    start, end = np.interp([40, expiry_days], knots, variances)
    flat = fd.BlackScholes(100, 0.03, math.sqrt((end - start) / (expiry_days - 40)))
    dated = flat.replace(vol=fd.VolCurve(times, VOLS, as_of=TODAY))
    call = fd.Vanilla("call", 105, TODAY + timedelta(expiry_days))
    actual, expected = (
        fd.price(call, model, as_of=TODAY + timedelta(40), tol=1e-5).value
        for model in (dated, flat)
    )
    assert actual == pytest.approx(expected, abs=2e-5)


def test_dated_pillars_are_ignored_once_past():
    rates = [0.05, 0.04, 0.035, 0.038]
    model = fd.BlackScholes(100, fd.ZeroCurve(DATES, rates), fd.VolCurve(DATES, VOLS))
    trade = fd.Vanilla("call", 105, DATES[2])
    as_of = DATES[1] + timedelta(5)
    risk = fd.risk(trade, fd.JumpToDefault(model, fd.ZeroCurve(DATES, [0] * 4)), as_of=as_of)
    expected = fd.price(trade, fd.BlackScholes(100, rates[2], VOLS[2]), as_of=as_of, tol=1e-5).value
    assert fd.price(trade, model, as_of=as_of, tol=1e-5).value == pytest.approx(expected, abs=2e-5)
    assert np.flatnonzero(np.abs(risk["vol"]) > 1e-9).tolist() == [2]


@pytest.mark.parametrize("stepped", [False, True])
def test_dated_table_keeps_levels_on_their_dates(stepped):
    table = fd.LocalVolTable([50, 150], DATES, np.outer(VOLS, [1, 1]), stepped=stepped)
    days = np.arange(50.05, 370, 0.1)
    vols = VOLS[np.searchsorted(DAYS, days)] if stepped else np.interp(days, DAYS, VOLS)
    call, as_of = fd.Vanilla("call", 100, DATES[2]), TODAY + timedelta(50)
    actual, expected = (
        fd.price(call, fd.BlackScholes(100, 0.03, vol), as_of=as_of, tol=1e-4).value
        for vol in (table, math.sqrt(np.mean(vols**2)))
    )
    assert actual == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.ZeroCurve([-1, 1], [0.03, 0.03]), r"times\[0\] must be today or later"),
        (lambda: fd.ZeroCurve(DATES, VOLS).in_years("2040-01-01"), r"times\[3\] must be today"),
        (lambda: fd.ZeroCurve(DATES, VOLS, as_of=DATES[1]), "on or after as_of"),
        (lambda: fd.ZeroCurve([1], [0.03], as_of=0), "as_of must be a date"),
        (lambda: CURVE.in_years("2027-01-07"), "as_of must be no earlier"),
        (lambda: fd.ZeroCurve.from_discounts(DATES, 100 * DISCOUNTS, TODAY), "discounts"),
        (lambda: fd.ZeroCurve.from_discounts(DATES, DISCOUNTS, DATES[0]), r"discounts\[0\]"),
        (lambda: fd.ZeroCurve.from_discounts(DATES, DISCOUNTS, DATES[1]), "dates must be after"),
        (lambda: fd.ZeroCurve.from_discounts([1, 2], [0.9, 0.8], TODAY), r"dates\[0\]"),
    ],
)
def test_curve_rejects_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
