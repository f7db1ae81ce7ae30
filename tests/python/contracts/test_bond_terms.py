"""Call notice, sinking funds, step-up coupons, odd first coupons and yields."""

import pickle
from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd
from families import check_price
from short_rates import price_jamshidian, price_zero_bond

CIR = fd.CIR(0.045, 0.4, 0.05, 0.1)
HULL_WHITE = fd.HullWhite(fd.ZeroCurve([0.05, 0.5, 2], [0.04, 0.037, 0.035]), 0.03, 0.01)
RISKY = fd.JumpToDefault(fd.BlackScholes(100, 0.04, 0.2), 0.05, 0.4)
TODAY = date(2027, 1, 8)
SINKING = fd.Bond(4, 100, fd.Steps([2, 4], [0.04, 0.06]), redemptions={1: 20, 2.2: 30})


def compute_value(contract, model=CIR, tol=1e-5, **options):
    return fd.price(contract, model, tol=tol, threads=1, **options).value


def test_single_call_with_notice_matches_jamshidian():
    """The issuer swaps the later flows for the call price, which is a put on their difference."""
    decision, redemption = 2.1 - 90 / 365, 2.1
    times = np.arange(5, 11) / 2
    amounts = 2.5 + 100 * (times == 5)
    low, high = 0, 1
    for _ in range(60):
        rate = (low + high) / 2
        zeros = price_zero_bond(CIR.replace(rate=rate), np.append(times, redemption) - decision)
        low, high = (rate, high) if amounts @ zeros[:-1] > 100.5 * zeros[-1] else (low, rate)
    strike = 100.5 * zeros[-1]
    option = price_jamshidian(CIR, "call", strike, decision, times, amounts)
    option -= price_jamshidian(CIR, "call", strike, decision, [redemption], [100.5])
    bond = fd.Bond(5, coupon=0.05)
    called = bond.replace(calls=[fd.Window(redemption, redemption, 100, notice=90)])
    check_price(called, CIR, compute_value(bond, tol=1e-6) - option, 1e-5)


@pytest.mark.parametrize("side", ["calls", "puts"])
@pytest.mark.parametrize("model", [CIR, HULL_WHITE])
def test_window_with_notice_matches_daily_decisions(model, side):
    bond = fd.Bond(1, coupon=0.045 if model is CIR else 0.036, redemptions={0.5: 40})
    prices = {day: 100.1 if day < 200 else 100 for day in range(120, 366)}
    daily = [fd.Window(day / 365, day / 365, price, notice=20) for day, price in prices.items()]
    windows = [
        fd.Window(a / 365, b / 365, prices[a], notice=20) for a, b in ((120, 199), (200, 365))
    ]
    actual, expected = (
        compute_value(bond.replace(**{side: x}), model, 1e-4) for x in (windows, daily)
    )
    assert abs(expected - compute_value(bond, model)) > 0.01
    assert actual == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("discounting", ["continuous", "simple"])
@pytest.mark.parametrize("notice", [1, 30])
def test_lattice_converges_at_first_order_on_window_with_notice(notice, discounting):
    bond = fd.Bond(5, coupon=0.05, calls=[fd.Window(1, 5, 100, notice=notice)])
    expected = compute_value(bond, tol=1e-4)
    for dt in (0.1, 0.01, 0.001):
        actual = fd.price(bond, CIR, method=fd.Lattice(dt, discounting)).value
        assert actual == pytest.approx(expected, abs=10 * dt)


@pytest.mark.parametrize("day_count", ["actual/365", "actual/360", "30/360"])
def test_bond_callable_today_is_worth_its_discounted_redemption(day_count):
    calls = [fd.Window("2026-02-01", "2032-02-01", 100, notice=30)]
    bond = fd.Bond("2032-02-01", coupon=0.09, calls=calls, schedule=fd.Schedule(2, "30/360"))
    days = [date(2027, 2, 1), TODAY + timedelta(30)]
    times = fd.year_fraction(TODAY, days, day_count)
    values = np.array([4.5, 100 + 9 * 6 / 360]) * np.exp(-0.04 * times)
    model, options = fd.HullWhite(0.04, 0.05, 0.008), {"as_of": TODAY, "day_count": day_count}
    result = check_price(bond, model, values.sum(), 1e-4, greeks=["rho"], **options)
    assert result.rho == pytest.approx(-values @ times, abs=1e-2)
    rows = bond.cash_flows(**options)
    assert (rows["event"][0], rows["start"][0], rows["payment"][0]) == ("call", days[1], TODAY)


def test_call_is_ignored_once_its_notice_date_has_passed():
    bond = fd.Bond(3, coupon=0.09)
    late = bond.replace(calls=[fd.Window(0, 29 / 365, 100, notice=30)])
    assert compute_value(late) == pytest.approx(compute_value(bond), abs=1e-5)


@pytest.mark.parametrize("frequency", [2, "continuous"])
@pytest.mark.parametrize("model", [CIR, RISKY])
def test_sinking_bond_equals_sum_of_bullet_bonds(model, frequency):
    bond = fd.Bond(4, 100, 0.05, frequency, redemptions={-1: 10, 1: 20, 2.5: 30})
    bullets = [fd.Bond(time, face, 0.05, frequency) for time, face in ((1, 20), (2.5, 30), (4, 40))]
    check_price(bond, model, sum(compute_value(x, model, 1e-6) for x in bullets), 1e-5)


def test_redemption_between_coupons_pays_its_accrued_interest():
    table = SINKING.cash_flows()
    assert table["amount"] == pytest.approx([2, 2, 20, 1.6, 1.6, 30.36, 1.5, 1.5, 1.5, 1.5, 50])
    check_price(SINKING, CIR, table["amount"] @ price_zero_bond(CIR, table["payment"]), 1e-5)


@pytest.mark.parametrize("end", [date(2028, 1, 15), date(2029, 1, 15)])
def test_call_on_rolled_sinking_date_pays_instalment_at_par(end):
    saturday = date(2028, 1, 15)
    bond = fd.Bond(
        "2031-01-15",
        1000,
        0.08,
        calls=[fd.Window(saturday, end, 102)],
        schedule=fd.Schedule(1, "30/360", roll="following"),
        redemptions={saturday: 400},
    )
    expected = 2 * 80 + 400 + 600 * 1.02
    check_price(bond, fd.Vasicek(0, 0, 0, 0), expected, 1e-4, as_of=TODAY)


@pytest.mark.parametrize("expiry", [1, 1.3, [1, 2.2]])
def test_bond_option_on_sinking_bond_satisfies_parity(expiry):
    call, put = (compute_value(fd.BondOption(x, 70, expiry, SINKING)) for x in ("call", "put"))
    table, expiries = SINKING.cash_flows(), np.array(expiry, ndmin=1)
    later = table["payment"] > expiries[:, None] + 1e-9
    forward = later @ (table["amount"] * price_zero_bond(CIR, table["payment"]))
    strikes = 70 + np.array([{1: 0, 1.3: 0.96, 2.2: 0.6}[x] for x in expiries])
    assert call - put == pytest.approx(forward - strikes * price_zero_bond(CIR, expiries), abs=3e-5)


def test_long_first_coupon_sums_regular_periods():
    terms = {"issue": "2026-12-01", "first_coupon": "2027-08-15"}
    bond = fd.Bond("2029-02-15", coupon=0.06, schedule=fd.Schedule(2, "actual/actual"), **terms)
    assert bond.cash_flows()["amount"][:2] == pytest.approx([3 * (76 / 184 + 1), 3])
    assert bond.accrued_interest(as_of="2027-07-01") == pytest.approx(3 * (76 / 184 + 136 / 181))
    in_years = fd.Bond(1.2, coupon=0.06, issue=-0.6, first_coupon=0.2)
    assert in_years.cash_flows()["amount"] == pytest.approx([4.8, 3, 3, 100])
    assert in_years.accrued_interest() == pytest.approx(3.6)


def test_30_360_us_applies_february_rule_only_at_month_ends():
    for maturity, days in (("2028-08-31", 30), ("2028-08-28", 33)):
        bond = fd.Bond(maturity, coupon=0.036, schedule=fd.Schedule(2, "30/360 US"))
        assert bond.accrued_interest(as_of="2027-03-31") == pytest.approx(days / 100)


@pytest.mark.parametrize("frequency", [1, 4, "continuous"])
def test_yield_inverts_flat_curve_price(frequency):
    bond, rates = SINKING.replace(frequency=frequency, maturity=3.9), np.array([-0.01, 0.05, 0.15])
    prices = bond.clean_price(compute_value(bond, fd.HullWhite(rates, 0.1, 0), 1e-6))
    expected = rates if frequency == "continuous" else frequency * np.expm1(rates / frequency)
    assert bond.compute_yield(prices) == pytest.approx(expected, abs=1e-7)


def test_yield_to_worst_uses_first_call_that_notice_allows():
    bond = fd.Bond(10, coupon=0.06, calls=[fd.Window(-1, 10, 100, notice=73)])
    expected = 2 * ((101.2 / 101) ** (1 / 0.4) - 1)
    assert bond.compute_yield(101, to="worst") == pytest.approx(expected, abs=1e-12)
    assert bond.compute_yield(95, to="worst") == pytest.approx(bond.compute_yield(95), abs=1e-12)


CALLABLE = fd.Bond(
    "2031-06-15",
    coupon=fd.Steps(["2028-06-15", "2031-06-15"], [0.04, 0.05]),
    calls=[fd.Window("2028-06-15", "2031-06-15", 100, notice=30)],
    issue="2026-10-01",
    first_coupon="2027-06-15",
    redemptions={"2029-06-15": 25, "2030-06-15": 25},
)


def test_bond_terms_survive_saving():
    for record in (CALLABLE, CALLABLE.in_years(TODAY), SINKING):
        assert fd.from_json(fd.to_json(record)) == pickle.loads(pickle.dumps(record)) == record


def test_pricer_and_price_many_take_callable_with_period_terms():
    options = {"as_of": TODAY, "tol": 1e-4}
    bonds = [CALLABLE.replace(calls=[CALLABLE.calls[0].replace(price=x)]) for x in (100, 101)]
    expected = [compute_value(bond, **options) for bond in bonds]
    assert [x.value for x in fd.price_many([(x, CIR) for x in bonds], **options)] == expected
    coupon = CALLABLE.coupon.replace(levels=[0.045, 0.06])
    pricer = fd.compile(CALLABLE, CIR, ["coupon", "calls", "face"], **options)
    expected = compute_value(bonds[1].replace(coupon=coupon), **options)
    assert pricer(coupon=coupon, calls=bonds[1].calls).value == pytest.approx(expected, abs=2e-4)


def test_calibration_recovers_rate_from_sinking_bond():
    fit = fd.calibrate(CIR.replace(rate=0.03), [SINKING], "rate", prices=[compute_value(SINKING)])
    assert fit.model.rate == pytest.approx(CIR.rate, abs=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SINKING.replace(redemptions={1: 60, 2: 50}), "sum of redemptions, 110"),
        (lambda: SINKING.replace(redemptions={5: 10}), "redemptions must fall"),
        (lambda: SINKING.replace(redemptions={1: -10}), r"redemptions\[1.0\]"),
        (lambda: SINKING.replace(redemptions={TODAY: 10}), "redemptions must be in years"),
        (lambda: SINKING.replace(maturity=5), "coupon must have Steps that last"),
        (lambda: SINKING.replace(maturity=[3, 4]), "maturity must be one time"),
        (lambda: SINKING.replace(face=1000, calls=[fd.Window(1, 2, 1010)]), "per 100 of the face"),
        (lambda: CALLABLE.replace(issue=None), "first_coupon needs issue"),
        (lambda: CALLABLE.replace(first_coupon="2027-06-01"), "such as 2027-06-15"),
        (lambda: CALLABLE.replace(first_coupon="2026-06-15"), "first_coupon must be after issue"),
        (lambda: fd.Window(1, 2, 100, notice=-1), "notice"),
        (lambda: SINKING.compute_yield(100, to="call"), "to must be one of"),
        (lambda: SINKING.compute_yield(0), "clean_price"),
        (lambda: CALLABLE.compute_yield(100), "as_of must be given"),
        (lambda: CALLABLE.compute_yield(100, "2031-06-15"), "as_of must be before"),
    ],
)
def test_bond_terms_reject_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
