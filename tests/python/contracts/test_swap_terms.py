"""Overnight legs, payment lags, terms by period and exercise pairs."""

import pickle
from datetime import date, timedelta

import holidays
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fdprice as fd
from families import check_price

RATE, KAPPA, SIGMA = 0.04, 0.05, 0.012
MODEL = fd.HullWhite(RATE, KAPPA, SIGMA)
TODAY = date(2027, 1, 8)
ANNUAL = fd.Schedule(1, "actual/360", roll="modified_following")
YEARS = [date(year, 3, 15) for year in range(2028, 2033)]
SWAP = fd.Swap(YEARS[0], YEARS[-1], 0.04, notional=100, schedule=ANNUAL)
AMORTISING = SWAP.replace(notional=fd.Steps(YEARS[1:], [100, 75, 50, 25]), spread=0.002)
HISTORY = {TODAY - timedelta(days): 0.03 + 1e-4 * (days % 7) for days in range(-9, 400)}
SEASONED = fd.Swap(
    date(2026, 11, 16), date(2027, 11, 16), 0.035, notional=100, index="overnight", fixings=HISTORY,
    schedule=ANNUAL.replace(frequency=4),
)  # fmt: skip


def compute_value(contract, model=MODEL, as_of=TODAY, tol=1e-5):
    return fd.price(contract, model, as_of=as_of, tol=tol, threads=1).value


def compute_duration(years, speed=KAPPA):
    return -np.expm1(-speed * years) / speed


def list_rows(contract, event, column, **options):
    table = contract.cash_flows(**options)
    return table[column][table["event"] == event].tolist()


@pytest.mark.parametrize("index", ["term", "overnight"])
def test_payment_lag_includes_hull_white_convexity(index):
    swap = fd.Swap("2037-03-16", "2038-03-16", 0, 1, 100, payment_lag=40, index=index)
    table = swap.cash_flows()
    start, end, paid = (fd.year_fraction(TODAY, table[x][0]) for x in ("start", "end", "payment"))
    duration = compute_duration(end - start)
    covariance = SIGMA**2 * compute_duration(start, 2 * KAPPA) * duration * (1 - KAPPA * duration)
    covariance += (index == "overnight") * (SIGMA * duration) ** 2 / 2
    growth = np.exp(RATE * (end - start) - covariance * compute_duration(paid - end))
    check_price(swap, MODEL, 100 * (growth - 1) * np.exp(-RATE * paid), 1e-5, as_of=TODAY)


@pytest.mark.parametrize("start", [0, 2])
def test_overnight_caplet_matches_hull_white_closed_form(start):
    duration = compute_duration(0.5)
    within = (0.5 - 2 * duration + compute_duration(0.5, 2 * KAPPA)) / KAPPA**2
    std_dev = SIGMA * np.sqrt(compute_duration(start, 2 * KAPPA) * duration**2 + within)
    growth, strike = np.exp(RATE / 2), 1.021
    d = np.log(growth / strike) / std_dev + std_dev / 2
    payoff = growth * norm.cdf(d) - strike * norm.cdf(d - std_dev)
    cap = fd.Cap(start, start + 0.5, 0.042, 2, 100, index="overnight")
    check_price(cap, MODEL, 100 * payoff * np.exp(-RATE * (start + 0.5)), 3e-4)


@pytest.mark.parametrize("adjust_accrual", [True, False])
@pytest.mark.parametrize("index", ["term", "overnight"])
def test_seasoned_cap_minus_floor_equals_swap(index, adjust_accrual):
    terms = {
        "notional": fd.Steps(["2027-04-30", "2027-10-31"], [100, 40]),
        "schedule": ANNUAL.replace(frequency=4, adjust_accrual=adjust_accrual),
        "index": index,
        "fixings": HISTORY,
    }
    model = fd.CIR(0.04, 0.5, 0.04, 0.06)
    cap, floor, swap = (
        compute_value(kind("2026-10-31", "2027-10-31", 0.037, **terms), model, tol=5e-4)
        for kind in (fd.Cap, fd.Floor, fd.Swap)
    )
    assert min(cap, floor) > 0.02
    assert cap - floor == pytest.approx(swap, abs=1e-3)


def test_overnight_swap_accrues_friday_fixing_over_weekend():
    """With fixings at the curve's own rate, the value grows at that rate from day to day."""
    days = [date(2026, 11, 16) + timedelta(k) for k in range(70)]
    lengths = {day: 3 if day.weekday() == 4 else 1 for day in days}
    fixings = {day: np.expm1(RATE * n / 365) * 360 / n for day, n in lengths.items()}
    swap = SEASONED.replace(fixings=fixings)
    values = [
        compute_value(swap, as_of=TODAY + timedelta(k), tol=1e-6) * np.exp(-RATE * k / 365)
        for k in range(5)
    ]
    assert np.ptp(values) < 2e-6


def test_fixings_accept_series_with_gaps_and_name_missing_date():
    series = pd.Series(HISTORY.values(), pd.to_datetime(list(HISTORY)))
    series[series.index.day_of_week > 4] = np.nan
    assert compute_value(SEASONED.replace(fixings=series)) == compute_value(SEASONED)
    series["2026-12-25"] = np.nan
    with pytest.raises(ValueError, match="fixings must have the rate of 2026-12-25"):
        compute_value(SEASONED.replace(fixings=series))


def test_term_fixing_is_not_reused_after_next_reset():
    swap = SEASONED.replace(index="term", fixings={date(2026, 11, 16): 0.05})
    assert compute_value(swap) == compute_value(swap.replace(fixings=None, fixing=0.05))
    assert list_rows(swap, "floating", "rate", as_of=TODAY)[0] == pytest.approx(0.05)
    with pytest.raises(ValueError, match="2027-02-16"):
        compute_value(swap, as_of=date(2027, 2, 17))


def test_amortising_swap_equals_sum_of_bullet_swaps():
    bullets = [AMORTISING.replace(end=end, notional=25) for end in YEARS[1:]]
    assert compute_value(AMORTISING) == pytest.approx(sum(map(compute_value, bullets)), abs=3e-5)
    at_par = AMORTISING.replace(fixed_rate=fd.par_rate(AMORTISING, MODEL, as_of=TODAY))
    assert compute_value(at_par) == pytest.approx(0, abs=2e-5)


def test_steps_end_on_unrolled_date_applies_to_period_that_rolls_back():
    ends = [date(2028, 9, 30), date(2029, 9, 30)]  # a Saturday, which rolls back to the 29th
    swap = fd.Swap("2027-09-30", ends[1], fd.Steps(ends, [0.03, 0.05]), schedule=ANNUAL)
    assert list_rows(swap, "fixed", "rate") == [0.03, 0.05]


def test_listed_exercise_after_period_start_enters_next_period():
    swap = SWAP.replace(schedule=ANNUAL.replace(adjust_accrual=False), start="2030-03-15")
    saturday, sunday, monday = (date(2031, 3, day) for day in (15, 16, 17))
    for day in (saturday, monday):
        assert list_rows(fd.Swaption(swap, [day]), "exercise", "start") == [saturday]
    assert list_rows(fd.Swaption(swap, ["2030-03-18"]), "exercise", "start") == [saturday]
    with pytest.raises(ValueError, match="nothing to enter"):
        fd.Swaption(swap, [sunday])


def test_exercise_pairs_equal_notice():
    bermudan = fd.Swaption(AMORTISING.replace(payment_lag=2), "bermudan", notice=30)
    pairs = dict(zip(list_rows(bermudan, "exercise", "payment"), YEARS, strict=False))
    assert compute_value(fd.Swaption(bermudan.swap, pairs)) == compute_value(bermudan)


@pytest.mark.parametrize("index", ["term", "overnight"])
@pytest.mark.parametrize("notice", [0, 5])
def test_lagged_payer_minus_receiver_swaption_equals_swap(index, notice):
    swap = AMORTISING.replace(payment_lag=30, index=index, floating=ANNUAL.replace(frequency=12))
    payer, receiver = (
        compute_value(fd.Swaption(swap.replace(payer=x), notice=notice), tol=1e-4)
        for x in (True, False)
    )
    assert payer - receiver == pytest.approx(compute_value(swap), abs=2e-4)


def test_schedule_keeps_working_weekend_days_of_calendar():
    china = ANNUAL.replace(roll="following", holidays=holidays.country_holidays("CN"))
    working_sunday = date(2024, 2, 18)
    bond = fd.from_json(fd.to_json(fd.Bond(working_sunday, schedule=china, issue="2023-06-01")))
    assert list_rows(bond, "redemption", "payment") == [working_sunday]
    assert list_rows(bond.replace(maturity="2024-02-24"), "redemption", "payment") == [
        date(2024, 2, 26)
    ]


@pytest.mark.parametrize(
    "contract",
    [
        SEASONED,
        fd.Swaption(AMORTISING, {"2028-03-01": YEARS[0], "2030-03-01": YEARS[2]}),
        fd.Swaption(fd.Swap(1, 5, fd.Steps([3, 5], [-0.01, 0])), {1e-5: 1, 1.9: 2}),
    ],
)
def test_swap_terms_survive_saving(contract):
    for record in (contract, contract.in_years(TODAY)):
        assert fd.from_json(fd.to_json(record)) == pickle.loads(pickle.dumps(record)) == record


def test_price_many_matches_single_prices_bit_for_bit():
    swap = AMORTISING.replace(floating=ANNUAL.replace(frequency=4))
    contracts = [
        fd.Swaption(swap.replace(spread=spread, fixed_rate=rate), {"2028-03-01": YEARS[0]})
        for spread, rate in ((0.0, 0.04), (0.001, 0.04), (0.002, 0.045))
    ]
    results = fd.price_many([(x, MODEL) for x in contracts], as_of=TODAY, tol=1e-5, threads=1)
    assert [result.value for result in results] == list(map(compute_value, contracts))


def test_pricer_takes_notional_steps_and_spread_as_inputs():
    bermudan = fd.Swaption(AMORTISING.replace(spread=0), "bermudan")
    pricer = fd.compile(bermudan, MODEL, ["notional", "spread"], as_of=TODAY, tol=1e-4, threads=1)
    changes = {"notional": fd.Steps(YEARS[1:], [50, 60, 70, 80]), "spread": 0.003}
    expected = compute_value(bermudan.replace(swap=SWAP.replace(**changes)))
    assert pricer(**changes).value == pytest.approx(expected, abs=1e-4)


def test_calibration_recovers_sigma_from_grid_prices():
    lagged = AMORTISING.replace(payment_lag=40)
    contracts = [
        fd.Swaption(lagged),
        fd.Swaption(
            lagged.replace(index="overnight", fixed_rate=fd.Steps(YEARS[2::2], [0.03, 0.05]))
        ),
        fd.Cap(SEASONED.start, SEASONED.end, 0.04, 4, 100, index="overnight", fixings=HISTORY),
    ]
    for contract, tol in zip(contracts, (1e-5, 1e-5, 2e-4), strict=True):
        prices = [compute_value(contract, tol=tol)]
        fit = fd.calibrate(
            MODEL.replace(sigma=0.008), [contract], "sigma", prices=prices, as_of=TODAY
        )
        assert fit.model.in_years(TODAY).sigma == pytest.approx(SIGMA, abs=tol / 10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SWAP.replace(notional=fd.Steps(YEARS[:-1], [4, 3, 2, 1])), "notional.*2031-03-15"),
        (lambda: fd.Swap(0, 5, fd.Steps([4.5], [0.04])), "fixed_rate must have Steps that last"),
        (lambda: SWAP.replace(spread=fd.Steps(YEARS[-2:], [0, None])), "spread must have a level"),
        (lambda: SWAP.replace(notional=fd.Steps(YEARS[-2:], [1, -1])), r"notional.levels\[1\]"),
        (lambda: fd.Barrier(SWAP, lower=fd.Steps([1], [-1])), r"lower.levels\[0\]"),
        (lambda: SWAP.replace(index="sofr"), "index must be one of"),
        (lambda: SWAP.replace(payment_lag=-1), "payment_lag"),
        (lambda: fd.Swap(0, 5, 0.04, payment_lag=2), "payment_lag needs end to be a date"),
        (lambda: fd.Swap(-0.1, 5, 0.04, index="overnight"), "needs end to be a date"),
        (lambda: SEASONED.replace(fixing=0.04), "fixing must be None"),
        (lambda: SEASONED.replace(fixings=[0.04]), "fixings must be a mapping"),
        (lambda: SEASONED.replace(fixings={0.5: 0.04}), "each key of fixings must be a date"),
        (lambda: compute_value(SEASONED.replace(fixings=None)), "rate of 2026-11-16"),
        (lambda: fd.Swaption(SWAP, {YEARS[1]: YEARS[0]}), r"exercise\[2029-03-15\].*on or after"),
        (lambda: fd.Swaption(SWAP, {YEARS[0]: YEARS[2], YEARS[1]: YEARS[1]}), "previous exercise"),
        (lambda: fd.Swaption(SWAP, {YEARS[0]: YEARS[-1]}), "last fixed period"),
        (lambda: fd.Swaption(SWAP, {YEARS[0]: YEARS[0]}, notice=2), "notice must be 0"),
        (lambda: fd.Swaption(fd.Swap(1, 5, 0.04), {YEARS[0]: 2}), "exercise must be in years"),
    ],
)
def test_swap_terms_reject_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
