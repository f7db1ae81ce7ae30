"""Schedules and prices on seeded random dates, against those stored by bench/term_sheets.py."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

import fdprice as fd

DATA = json.loads((Path(__file__).parents[1] / "data" / "term_sheets.json").read_text())
MARKET = DATA["market"]
MODEL = fd.HullWhite(*(MARKET[x] for x in ("rate", "kappa", "sigma")))
TWO_CURVES = MODEL.replace(projection=MARKET["projection"])
# Under actual/actual a short coupon is a fraction of the period from the schedule's previous date,
# here 30 November. QuantLib counts back from the first coupon, 29 February, and gets 29 November.
FIRST_COUPONS = {"2027-12-27": 1.25 * 64 / 91}
parse_date = date.fromisoformat


def parametrize_sheets(name):
    return pytest.mark.parametrize("sheet", DATA[name], ids=lambda sheet: sheet["today"])


def build_schedule(leg):
    return fd.Schedule(**leg, holidays=DATA["holidays"])


def build_swap(sheet, **keywords):
    legs = {name: build_schedule(sheet[name]) for name in ("schedule", "floating")}
    start, end = parse_date(sheet["start"]), parse_date(sheet["end"])
    return fd.Swap(start, end, 0.04, notional=100, payer=sheet["payer"], **legs, **keywords)


def compute_value(contract, model, sheet, tol=1e-5):
    return fd.price(contract, model, as_of=sheet["today"], tol=tol).value


@parametrize_sheets("bonds")
def test_bond_payments_price_and_accrued_interest_match_quantlib(sheet):
    terms = {"schedule": build_schedule(sheet["schedule"]), "issue": parse_date(sheet["issue"])}
    bond = fd.Bond(parse_date(sheet["maturity"]), coupon=0.05, **terms)
    table = bond.cash_flows()
    assert table["payment"].astype(str).tolist() == sheet["payments"]
    amounts = [FIRST_COUPONS.get(sheet["issue"], sheet["amounts"][0]), *sheet["amounts"][1:]]
    np.testing.assert_allclose(table["amount"], amounts, rtol=0, atol=1e-9)
    assert bond.accrued_interest(as_of=sheet["today"]) == pytest.approx(sheet["accrued"], abs=1e-9)
    assert compute_value(bond, MODEL, sheet) == pytest.approx(sheet["dirty"], abs=1e-5)


@parametrize_sheets("swaps")
def test_two_curve_swap_payments_and_value_match_quantlib(sheet):
    swap = build_swap(sheet, fixing=0.031)
    table = swap.cash_flows()
    for leg, payments in zip(("fixed", "floating"), sheet["payments"], strict=True):
        assert table["payment"][table["event"] == leg].astype(str).tolist() == payments
    assert compute_value(swap, TWO_CURVES, sheet) == pytest.approx(sheet["value"], abs=1e-5)


@parametrize_sheets("caps")
def test_cap_and_floor_match_quantlib(sheet):
    dates, terms = (
        (parse_date(sheet["start"]), parse_date(sheet["end"])),
        build_schedule(sheet["schedule"]),
    )
    cap = getattr(fd, sheet["kind"])(*dates, 0.036, notional=100, schedule=terms)
    assert compute_value(cap, MODEL, sheet, 1e-4) == pytest.approx(sheet["value"], abs=1e-4)


@parametrize_sheets("bermudans")
def test_bermudan_swaption_with_notice_matches_quantlib(sheet):
    bermudan = fd.Swaption(build_swap(sheet), "bermudan", notice=sheet["notice"])
    # QuantLib's own discretization error is below 1e-4.
    assert compute_value(bermudan, TWO_CURVES, sheet, 1e-4) == pytest.approx(
        sheet["value"], abs=2e-4
    )


@parametrize_sheets("sinking_bonds")
def test_step_up_sinking_bond_matches_quantlib(sheet):
    bond = fd.Bond(
        sheet["maturity"],
        coupon=fd.Steps([sheet["step"], sheet["maturity"]], [0.04, 0.055]),
        schedule=build_schedule(sheet["schedule"]),
        issue=sheet["issue"],
        first_coupon=sheet["first_coupon"],
        redemptions={sheet["redemption"]: 30},
    )
    assert bond.accrued_interest(as_of=sheet["today"]) == pytest.approx(sheet["accrued"], abs=1e-9)
    assert compute_value(bond, MODEL, sheet) == pytest.approx(sheet["dirty"], abs=1e-5)
    if "yield" in sheet:
        actual = bond.compute_yield(sheet["dirty"] - sheet["accrued"], sheet["today"])
        assert actual == pytest.approx(sheet["yield"], abs=1e-9)


@parametrize_sheets("overnight_swaps")
def test_amortising_overnight_swap_matches_quantlib(sheet):
    history = (parse_date(sheet["today"]) - timedelta(days) for days in range(400))
    swap = fd.Swap(
        sheet["start"],
        sheet["end"],
        0.04,
        notional=fd.Steps([sheet["step"], sheet["end"]], [100, 60]),
        schedule=build_schedule(sheet["schedule"]),
        spread=0.002,
        payment_lag=sheet["payment_lag"],
        index="overnight",
        fixings={day: 0.03 + 1e-4 * day.day for day in history},
    )
    table = swap.cash_flows()
    assert table["payment"][table["event"] == "floating"].astype(str).tolist() == sheet["payments"]
    # QuantLib omits the convexity of the lag, which a low volatility makes negligible.
    model = TWO_CURVES.replace(sigma=1e-4)
    assert compute_value(swap, model, sheet) == pytest.approx(sheet["value"], abs=1e-5)


@parametrize_sheets("amortising_bermudans")
def test_amortising_bermudan_with_exercise_pairs_matches_quantlib(sheet):
    ends = [sheet["step"], sheet["end"]]
    swap = build_swap(sheet, spread=0.002).replace(
        notional=fd.Steps(ends, [100, 60]), fixed_rate=fd.Steps(ends, [0.035, 0.045])
    )
    actual = compute_value(fd.Swaption(swap, sheet["exercise"]), TWO_CURVES, sheet, 1e-4)
    assert actual == pytest.approx(sheet["value"], abs=2e-4)
