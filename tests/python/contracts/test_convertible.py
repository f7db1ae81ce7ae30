"""Counted soft calls, call notice, conversion periods, and implied parameters."""

import pickle

import numpy as np
import pytest

import fdprice as fd
from families import check_price
from fdprice import analytic
from soft_call import build_trade

STOCK = fd.BlackScholes(105, 0.04, 0.4)
RISKY = fd.JumpToDefault(STOCK, 0.03, 0.4)


def compute_value(contract, model=STOCK, tol=1e-3, **options):
    return fd.price(contract, model, tol=tol, threads=1, **options).value


def build_convertible(*calls, maturity=1, coupon=0.04, **terms):
    return fd.Convertible(fd.Bond(maturity, coupon=coupon, calls=calls), 1, **terms)


# From `soft_call.simulate_value`, with standard errors of 0.02.
@pytest.mark.parametrize(
    ("spot", "days", "closes", "expected", "allowance"),
    [
        (120, (20, 20), (), 129.47, 0.06),
        (120, (20, 30), (), 128.83, 0.15),
        (131, (20, 30), (131, 129) * 15, 135.22, 0.15),
    ],
)
def test_counted_soft_call_matches_simulation(spot, days, closes, expected, allowance):
    actual = compute_value(*build_trade(spot, 0.4, days, closes), tol=0.02)
    assert actual == pytest.approx(expected, abs=allowance)


def test_count_of_one_close_equals_daily_soft_calls():
    daily = [fd.Window(k / 252, k / 252, 100, trigger=110 + 5 * (k > 10)) for k in range(5, 21)]
    windows = [
        fd.Window(start / 252, end / 252, 100, trigger=trigger, days=(1, 1))
        for start, end, trigger in ((5, 10, 110), (11, 20, 115))
    ]
    check_price(build_convertible(*windows), STOCK, compute_value(build_convertible(*daily)), 2e-3)


@pytest.mark.parametrize(
    ("closes", "close_count"),
    [((), 3), ((140, 140), 1), ((140, 120, 140), 1), ((140, 120, 120, 120, 140), 2)],
)
def test_past_closes_set_call_date_far_above_trigger(closes, close_count):
    """The holder earns a continuous coupon until the call, and then converts."""
    call = fd.Window(0, 0.1, 100, trigger=130, days=(3, 5), closes=closes)
    contract = fd.Convertible(fd.Bond(0.1, 100, 0.1, "continuous", [call]), 1)
    expected = 200 - 10 * np.expm1(-0.04 * close_count / 252) / 0.04
    check_price(contract, STOCK.replace(spot=200), expected, 1e-3)


def test_call_with_notice_today_leaves_holder_an_option():
    call = fd.Window(0, 2, 100, notice=73)
    contract, stock = build_convertible(call, maturity=2, coupon=0.1), STOCK.replace(spot=130)
    risky_discount = np.exp(-0.07 * 0.2)
    put = analytic.black_scholes("put", 102, 0.2, 130, 0.07, 0.4)
    expected = 130 + put + 40 * 0.03 / 0.07 * (1 - risky_discount)
    check_price(contract, RISKY.replace(model=stock), expected, 1e-3)


def test_window_with_notice_matches_daily_decisions_across_coupon():
    daily = [fd.Window(day / 365, day / 365, 102, notice=8) for day in range(170, 196)]
    daily.append(fd.Window(0.5 - 1e-5, 0.5 - 1e-5, 102, notice=8))
    window = fd.Window(170 / 365, 195 / 365, 102, notice=8)
    expected = compute_value(build_convertible(*daily), RISKY)
    assert -5e-3 < compute_value(build_convertible(window), RISKY) - expected < 1e-3


def test_conversion_period_without_dividends_is_european_call_at_its_end():
    cash = 100 * np.exp(-0.04 * 0.5)
    expected = 100 * np.exp(-0.08) + analytic.black_scholes("call", cash, 1.5, 105, 0.04, 0.4)
    check_price(build_convertible(maturity=2, coupon=0, conversion=(1, 1.5)), STOCK, expected, 1e-4)


def test_call_before_conversion_period_pays_cash_only():
    contract = build_convertible(fd.Window(0, 1, 100), coupon=0, conversion=(0.5, 1))
    stock = STOCK.replace(spot=1000)
    check_price(contract, stock, 100 * np.exp(-0.02), 5e-3)


def test_conversion_period_that_spans_bond_changes_nothing():
    plain = build_convertible(fd.Window(0.3, 1, 100, trigger=130))
    check_price(plain.replace(conversion=(-1, 1)), RISKY, compute_value(plain, RISKY, 1e-4), 1e-3)
    ended = plain.replace(conversion=(-2, -1))
    check_price(ended, RISKY, compute_value(plain.bond, RISKY), 2e-3)


def test_implied_vol_and_credit_spread_invert_price():
    contract = build_convertible(fd.Window(1, 3, 100, trigger=130), maturity=3)
    model = RISKY.replace(model=STOCK.replace(spot=[60, 80]))
    prices = compute_value(contract, model, 1e-4)
    start = model.replace(model=model.model.replace(vol=0.2))
    assert fd.implied_vol(contract, start, prices) == pytest.approx([0.4] * 2, abs=1e-4)
    spreads = fd.implied_spread(contract, model.replace(hazard=0.1), prices, kind="credit")
    assert spreads == pytest.approx([0.03 * 0.6] * 2, abs=5e-5)


def test_convertible_terms_save_compile_and_batch():
    call = fd.Window("2027-02-01", "2027-03-15", 100, trigger=110, days=(3, 5), closes=[111, 99])
    contract = build_convertible(
        call, maturity="2028-01-10", conversion=("2027-01-20", "2028-01-03")
    )
    assert fd.from_json(fd.to_json(contract)) == pickle.loads(pickle.dumps(contract)) == contract
    events = contract.cash_flows(as_of="2027-01-08")["event"]
    assert {"conversion", "call from 110 up on 3 of 5 closes"} < set(events)
    options = {"as_of": "2027-01-08", "tol": 1e-2}
    models = [STOCK.replace(spot=spot) for spot in (105, 112)]
    expected = [compute_value(contract, model, **options) for model in models]
    assert [x.value for x in fd.price_many([(contract, x) for x in models], **options)] == expected
    pricer = fd.compile(contract, STOCK, ["spot", "calls", "ratio"], **options)
    assert pricer(spot=112).value == pytest.approx(expected[1], abs=1e-2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Window(0, 1, 100, days=(20, 30)), "days needs a trigger"),
        (lambda: fd.Window(0, 1, 100, trigger=130, days=(31, 30)), r"days\[0\]"),
        (lambda: fd.Window(0, 1, 100, trigger=130, days=20), "days must be"),
        (lambda: fd.Window(0, 1, 100, trigger=130, closes=[131]), "closes needs days"),
        (lambda: fd.Window(0, 1, 100, trigger=[1, 2], days=(1, 2), closes=[3]), "one number"),
        (lambda: build_convertible(conversion=(0.5, 0.2)), "conversion must be a start"),
        (lambda: build_convertible(conversion=(0.5, 2)), "by the bond's maturity"),
        (lambda: fd.Convertible(fd.Bond(2, redemptions={1: 10}), 1), "bond.redemptions"),
        (lambda: fd.implied_spread(fd.Bond(2), STOCK, 90, kind="credit"), "JumpToDefault"),
        (lambda: fd.implied_spread(fd.Bond(2), RISKY, 99, kind="credit"), "from 0% to 500%"),
    ],
)
def test_convertible_terms_reject_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
