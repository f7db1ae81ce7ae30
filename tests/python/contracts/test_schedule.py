"""Calendar schedules, against values computed by hand from the term sheet."""

import pickle
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pytest

import fdprice as fd

RATE = 0.04
MODEL = fd.HullWhite(RATE, 0.05, 0.01)
TODAY = date(2026, 1, 15)
DAY_COUNTS = ["actual/365", "actual/360", "30/360"]


def compute_value(contract, today=TODAY, model=MODEL, **options):
    return fd.price(contract, model, as_of=today, **{"tol": 1e-5, **options}).value


def discount_flows(flows, today, day_count="actual/365"):
    return sum(
        amount * np.exp(-RATE * fd.year_fraction(today, day, day_count))
        for day, amount in flows
        if day > today
    )


def list_adjacent_days(day):
    return [day + timedelta(days) for days in range(-3, 4)]


def list_payment_dates(contract, event=None, **options):
    table = contract.cash_flows(**options)
    return table["payment"][table["event"] == (event or table["event"][0])].tolist()


@pytest.mark.parametrize("day_count", DAY_COUNTS)
def test_bond_drops_coupon_on_payment_date_under_each_day_count(day_count):
    days = [date(2026, 7, 31), date(2027, 1, 31), date(2027, 7, 31), date(2028, 1, 31)]
    bond, flows = fd.Bond(days[-1], coupon=0.06), [*((day, 3) for day in days), (days[-1], 100)]
    for today in list_adjacent_days(days[0]):
        expected = discount_flows(flows, today, day_count)
        assert compute_value(bond, today, day_count=day_count) == pytest.approx(expected, abs=1e-5)


def test_bond_coupon_count_is_unchanged_under_actual_360():
    bond = fd.Bond(date(2056, 1, 15), coupon=0.06)
    assert len(list_payment_dates(bond, as_of=TODAY, day_count="actual/360")) == 60


def test_bond_includes_rolled_payment_until_paid():
    saturday, monday = date(2026, 8, 15), date(2026, 8, 17)
    bond = fd.Bond(saturday, coupon=0.06, schedule=fd.Schedule(2, "30/360", roll="following"))
    for today in list_adjacent_days(saturday)[:5]:
        assert compute_value(bond, today) == pytest.approx(
            discount_flows([(monday, 103)], today), abs=1e-5
        )
    assert bond.accrued_interest(as_of=date(2026, 8, 16)) == pytest.approx(3)
    assert compute_value(bond, monday) == 100
    with pytest.raises(ValueError, match="maturity must be today or later"):
        compute_value(bond, date(2026, 8, 18))


def test_seasoned_swap_matches_cash_flows_around_payment_date():
    days = [date(2026, 3, 15), date(2026, 9, 15), date(2027, 3, 15), date(2027, 9, 15)]
    swap = fd.Swap(date(2024, 3, 15), days[-1], 0.02, 2, 100, fixing=0.05)
    for today in list_adjacent_days(days[1]):
        start, end, *later = days[today >= days[1] :]
        flows = [(end, 100 + 5 * (end - start).days / 365), (days[-1], -100)]
        periods = zip([start, end, *later], [end, *later], strict=False)
        flows += [(b, -2 * (b - a).days / 365) for a, b in periods]
        assert compute_value(swap, today) == pytest.approx(discount_flows(flows, today), abs=1e-5)


def test_bond_supports_short_first_coupon():
    terms = {"coupon": 0.06, "issue": date(2026, 3, 1)}
    for day_count, fraction in (("30/360", 104 / 180), ("actual/actual", 106 / 182)):
        bond = fd.Bond(date(2027, 6, 15), schedule=fd.Schedule(2, day_count), **terms)
        np.testing.assert_allclose(bond.cash_flows()["amount"], [3 * fraction, 3, 3, 100])
        assert bond.accrued_interest(as_of=TODAY) == 0
    in_years = fd.Bond(0.7, coupon=0.06, issue=-0.1)
    np.testing.assert_allclose(in_years.cash_flows()["amount"], [1.8, 3, 100])
    assert in_years.accrued_interest() == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("start", "end", "options", "first"),
    [
        ("2026-04-30", "2027-04-30", {}, "2026-10-31"),
        ("2026-04-30", "2027-04-30", {"end_of_month": False}, "2026-10-30"),
        ("2026-10-30", "2028-04-30", {}, "2027-04-30"),
        ("2028-02-28", "2029-02-28", {}, "2028-08-28"),
        ("2026-01-30", "2027-01-29", {"end_of_month": True}, "2026-07-29"),
        ("2026-01-31", "2027-01-29", {"end_of_month": True, "roll": "preceding"}, "2026-07-31"),
    ],
)
def test_schedule_applies_end_of_month_rule(start, end, options, first):
    swap = fd.Swap(start, end, 0.04, schedule=fd.Schedule(2, "30/360", **options))
    assert list_payment_dates(swap)[0] == date.fromisoformat(first)


def test_bond_option_cash_flows_list_every_event():
    calls = [fd.Window(date(2027, 6, 1), date(2028, 6, 1), 102)]
    bond = fd.Bond(date(2028, 6, 1), coupon=0.05, frequency=1, calls=calls)
    option = fd.BondOption("put", 99, date(2027, 1, 4), bond, [date(2026, 7, 6)])
    table = option.cash_flows(as_of=TODAY)
    events = ["coupon", "exercise", "exercise", "coupon", "call", "coupon", "redemption"]
    assert table["event"].tolist() == events
    assert table["amount"].tolist() == [5, 99, 99, 5, 102, 5, 100]
    assert list_payment_dates(option, "exercise", as_of=TODAY) == [
        date(2026, 7, 6),
        date(2027, 1, 4),
    ]


def test_weekly_schedule_keeps_weekday():
    assert {
        day.weekday() for day in list_payment_dates(fd.Cap(TODAY, date(2028, 1, 13), 0.04, 52))
    } == {3}


def test_schedule_reads_holidays_and_weekend_from_calendar():
    schedule = fd.Schedule(1, "30/360", roll="following", holidays=holidays.country_holidays("US"))
    bond = fd.Bond(date(2061, 7, 4), coupon=0.05, schedule=schedule)
    assert list_payment_dates(bond, as_of=date(2059, 1, 1)) == [
        date(2059, 7, 7),
        date(2060, 7, 6),
        date(2061, 7, 5),
    ]
    assert fd.from_json(fd.to_json(bond)) == bond

    class SundayToThursday(list):
        weekend = (4, 5)

    friday = bond.replace(schedule=schedule.replace(holidays=SundayToThursday()))
    assert list_payment_dates(friday, as_of=date(2059, 1, 1))[0] == date(2059, 7, 6)


def test_call_between_coupons_accrues_by_bond_day_count():
    no_interest, call = fd.Vasicek(0, 0, 0, 0), date(2026, 3, 2)
    bond = fd.Bond(date(2029, 1, 15), coupon=0.08, schedule=fd.Schedule(2, "30/360"))
    for end in (call, date(2028, 1, 1)):
        called = bond.replace(calls=[fd.Window(call, end, 101)])
        for day_count in DAY_COUNTS:
            actual = compute_value(called, model=no_interest, day_count=day_count)
            assert actual == pytest.approx(101 + 8 * 47 / 360, abs=1e-5)


def test_dated_bond_batch_matches_single_prices():
    calls = [fd.Window(date(2026, 9, 1), date(2027, 9, 1), 101)]
    bond = fd.Bond(
        date(2030, 1, 1), coupon=0.05, calls=calls, schedule=fd.Schedule(2, "actual/360")
    )
    days = [date(2028, 1, 16), date(2031, 5, 31), date(2028, 1, 16), date(2029, 1, 15)]
    bonds = [bond.replace(maturity=day) for day in days]
    single = [compute_value(entry, tol=1e-3) for entry in bonds]
    np.testing.assert_allclose(
        compute_value(bond.replace(maturity=days), tol=1e-3), single, atol=1e-3
    )
    for contracts in (bonds, [entry.in_years(TODAY) for entry in bonds]):
        results = fd.price_many([(entry, MODEL) for entry in contracts], as_of=TODAY, tol=1e-3)
        np.testing.assert_allclose([result.value for result in results], single, atol=1e-3)


@pytest.mark.parametrize("end", [date(2056, 1, 20), [date(2046, 1, 20), date(2056, 1, 20)]])
def test_in_years_preserves_schedule(end):
    dated = fd.Bond(end, coupon=0.06)
    bond = dated.in_years(TODAY)
    copies = (
        pickle.loads(pickle.dumps(bond)),
        fd.from_json(fd.to_json(bond)),
        bond.replace(face=100),
    )
    for copy in (bond, *copies):
        np.testing.assert_allclose(copy.accrued_interest(), 3 * 179 / 184)


def test_swaption_exercise_within_week_of_start_enters_that_period():
    starts = [date(year, 3, 1) for year in range(2027, 2031)]
    swap = fd.Swap(starts[0], date(2031, 3, 1), 0.04, 1, 100)

    def price_with_delay(days, periods=4):
        return compute_value(
            fd.Swaption(swap, [day + timedelta(days) for day in starts[:periods]]), tol=1e-3
        )

    assert (
        price_with_delay(7)
        == price_with_delay(0)
        == compute_value(fd.Swaption(swap, "bermudan"), tol=1e-3)
    )
    assert price_with_delay(8, 3) < price_with_delay(0) - 0.3


def test_seasoned_bermudan_requires_fixing_only_for_enterable_period():
    swap = fd.Swap(date(2024, 1, 12), date(2029, 1, 12), 0.04, 1, 100)
    remaining_value = compute_value(
        fd.Swaption(swap.replace(start=date(2027, 1, 12)), "bermudan"), tol=1e-4
    )
    assert compute_value(fd.Swaption(swap, "bermudan"), tol=1e-4) == pytest.approx(
        remaining_value, abs=2e-4
    )
    rolled = fd.Swaption(swap, [date(2025, 1, 13), TODAY])
    with pytest.raises(ValueError, match=r"fixing must be given.*2026-01-12"):
        compute_value(rolled)
    fixed = swap.replace(fixing=0.06)
    assert compute_value(rolled.replace(swap=fixed)) == pytest.approx(
        compute_value(fixed), abs=2e-5
    )


@pytest.mark.parametrize(("fixed", "floating", "notice"), [(1, 4, 3), (4, 1, 0), (12, 12, 50)])
def test_bermudan_at_zero_vol_equals_best_forward_swap(fixed, floating, notice):
    """Notice that spans whole periods, or a longer floating leg, leaves several flows pending."""
    curve = fd.ZeroCurve([1, 2, 3], [0.01, 0.015, 0.03])
    model = fd.HullWhite(curve, 0.1, 0, projection=fd.ZeroCurve([1, 2, 3], [0.011, 0.017, 0.034]))
    legs = {
        "schedule": fd.Schedule(fixed, "30/360"),
        "floating": fd.Schedule(floating, "actual/360"),
    }
    swap = fd.Swap(date(2027, 1, 15), date(2029, 1, 15), 0.04, notional=100, **legs)
    table = swap.cash_flows()
    starts, ends = (fd.year_fraction(TODAY, table[x]) for x in ("start", "end"))
    forward = model.projection.discount(starts) / model.projection.discount(ends) - 1
    is_fixed = table["event"] == "fixed"
    present_values = np.where(is_fixed, table["amount"], 100 * forward) * curve.discount(ends)
    best = max(present_values[starts >= start].sum() for start in starts[is_fixed])
    bermudan = fd.Swaption(swap, "bermudan", notice=notice)
    assert compute_value(bermudan, model=model) == pytest.approx(best, abs=1e-5)


def test_cap_minus_floor_equals_swap_on_two_curves():
    terms = {"notional": 100, "fixing": 0.05, "schedule": fd.Schedule(4, "actual/360")}
    model, dates = MODEL.replace(projection=0.045), (date(2025, 12, 1), date(2028, 2, 10))
    cap, floor, swap = (
        compute_value(kind(*dates, 0.044, **terms), model=model, tol=1e-4)
        for kind in (fd.Cap, fd.Floor, fd.Swap)
    )
    assert cap - floor == pytest.approx(swap, abs=3e-4)
    known = fd.Cap(*dates, 0.044, **terms).cash_flows(as_of=TODAY)["amount"]
    assert known[0] == pytest.approx(0.6 * 71 / 360)
    assert np.isnan(known[1:]).all()


def test_past_events_are_determined_by_date_under_30_360():
    thirtieth, last = date(2026, 7, 30), date(2026, 7, 31)
    stock = fd.BlackScholes(100, 0, 0.2, dividends=[fd.CashDividend(last, 5)])
    call = fd.Vanilla("call", 0, date(2026, 9, 30))
    assert compute_value(call, thirtieth, stock, day_count="30/360") == pytest.approx(95, abs=1e-5)
    assert compute_value(call, last, stock, day_count="30/360") == pytest.approx(100, abs=1e-5)
    asian = fd.Asian("call", 0, call.expiry, [thirtieth, call.expiry])
    with pytest.raises(ValueError, match="past_fixings"):
        compute_value(asian, last, stock, day_count="30/360")


def test_year_fraction_uses_elapsed_time_across_time_zones():
    new_york = ZoneInfo("America/New_York")
    friday, monday = (datetime(2026, 3, day, 16, tzinfo=new_york) for day in (6, 9))
    for later in (monday, monday.astimezone(UTC), monday.replace(tzinfo=None)):
        assert 365 * 24 * fd.year_fraction(friday, later) == pytest.approx(71)
    repeated = datetime(2026, 11, 1, 1, 30, tzinfo=new_york)
    assert 365 * 24 * fd.year_fraction(repeated, repeated.replace(fold=1)) == pytest.approx(1)
    midnight = fd.Vanilla("put", 100, datetime(2026, 3, 7, tzinfo=UTC))
    assert 365 * 24 * fd.from_json(fd.to_json(midnight)).in_years(friday).expiry == pytest.approx(3)


def test_swap_starting_today_needs_no_intraday_fixing():
    swap = fd.Swap(TODAY, date(2028, 1, 15), 0.04, notional=100)
    assert compute_value(swap, datetime(2026, 1, 15, 10)) == pytest.approx(
        compute_value(swap), abs=1e-2
    )


ANNUAL = fd.Schedule(1, "30/360")
END = date(2030, 1, 15)


def test_schedule_sets_bond_frequency():
    assert fd.Bond(END, frequency=1, schedule=ANNUAL) == fd.Bond(END).replace(schedule=ANNUAL)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Schedule(2, "act/360"), "day_count must be one of.*'actual/360'\\?"),
        (lambda: fd.Schedule(5, "30/360"), "frequency must be 1, 2, 3, 4, 6 or 12"),
        (lambda: fd.Schedule(2, "30/360", roll="next"), "roll must be one of"),
        (lambda: fd.Schedule(2, "30/360", holidays=[0.5]), r"holidays\[0\] must be a date"),
        (lambda: fd.Schedule(2, "30/360", holidays="US"), "holidays must be a list"),
        (lambda: fd.Schedule(2, "30/360", weekend=range(7)), "weekend must leave"),
        (lambda: fd.Bond(END, frequency=2, schedule=ANNUAL), "frequency must agree with schedule"),
        (lambda: fd.Cap(TODAY, END, 0.04, 4, schedule=ANNUAL), "frequency must agree"),
        (lambda: fd.Bond(5, schedule=ANNUAL), "schedule needs maturity to be a date"),
        (lambda: fd.Swap(1, END, 0.04, floating=ANNUAL), "floating needs start to be a date"),
        (lambda: fd.Bond(END, schedule="30/360"), "schedule must be a Schedule"),
        (lambda: fd.Bond(TODAY, issue=END), "issue must be before the maturity"),
        (
            lambda: compute_value(fd.Swap(date(2025, 12, 1), date(2030, 6, 1), 0.04)),
            "fixing must be given",
        ),
        (lambda: fd.Swaption(fd.Swap(1, 5, 0.04), notice=2), "notice needs a swap whose end"),
        (
            lambda: compute_value(fd.Swaption(fd.Swap(TODAY, END, 0.04), notice=2)),
            "after the notice",
        ),
        (lambda: fd.Bond(END, coupon=0.05).cash_flows(), "as_of must be given"),
        (lambda: fd.Bond(5, coupon=[0.04, 0.05]).cash_flows(), "coupon is an array"),
    ],
)
def test_schedule_rejects_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
