import numpy as np
import pytest

import fdprice as fd
from families import check_price
from fdprice import analytic
from quadrature import build_gauss_rule

RATE, VOL, HAZARD = 0.05, 0.2, 0.08
STOCK = fd.BlackScholes(100, RATE, VOL)
RISKY = fd.JumpToDefault(STOCK, HAZARD, 0.4)
PRE_DEFAULT_MARKET = (100, RATE + HAZARD, VOL)  # the drift and discount rate before default
PUT = fd.Vanilla("put", 100, 1)


def integrate_over_default_time(price_european, loss, expiry=1):
    """`price_european(spot)` prices a European option under a scale-invariant model."""
    times, weights = build_gauss_rule([0, expiry], order=8)
    after = [price_european(100 * (1 - loss) * np.exp(HAZARD * loss * time)) for time in times]
    survival_value = np.exp(-HAZARD * expiry) * price_european(100 * np.exp(HAZARD * loss * expiry))
    return survival_value + (weights * HAZARD * np.exp(-HAZARD * times)) @ after


def test_hazard_adds_to_call_rate_and_preserves_parity():
    call = analytic.black_scholes("call", 100, 1, *PRE_DEFAULT_MARKET)
    check_price(PUT.replace(kind=["call", "put"]), RISKY, [call, call - 100 + 100 * np.exp(-RATE)])


@pytest.mark.parametrize("loss", [0, 0.05, 0.5, 0.95])
def test_option_continues_after_partial_default(loss):
    expected = integrate_over_default_time(
        lambda s: analytic.black_scholes("put", 100, 1, s, RATE, VOL), loss
    )
    check_price(PUT, RISKY.replace(stock_loss=loss), expected)


def test_jump_to_default_wraps_heston_and_merton():
    variance, jumps = (0.04, 1.5, 0.05, 0.4, -0.6), (VOL, 0.5, -0.1, 0.15)
    for kind, formula, parameters in (
        (fd.Heston, analytic.heston, variance),
        (fd.Merton, analytic.merton, jumps),
    ):
        expected = integrate_over_default_time(
            lambda s, f=formula, p=parameters: f("put", 100, 1, s, RATE, *p), 0.3
        )
        check_price(
            PUT,
            fd.JumpToDefault(kind(100, RATE, *parameters), HAZARD, stock_loss=0.3),
            expected,
            3e-3,
        )


@pytest.mark.parametrize("loss", [0.4, 1])
def test_jump_to_default_preserves_forward(loss):
    hazards = [
        lambda spots: 0.05 * (1 + 100 / (spots + 20)),
        fd.LocalVolTable([50, 150], [0], [[0.2, 0.02]]),
        fd.Steps([0.3, 1], [0.02, 0.2]),
        fd.ZeroCurve([0.5, 1], [0.02, 0.1]),
    ]
    for hazard in hazards:
        for model in (STOCK, fd.CEV(100, RATE, 2, 0.5)):
            check_price(
                fd.Vanilla("call", 0, 1), fd.JumpToDefault(model, hazard, stock_loss=loss), 100
            )


@pytest.mark.parametrize("loss", [0.6, 1])
def test_default_triggers_lower_barrier(loss):
    # The barrier at 60 is almost unreachable before default, and certain to be crossed at default.
    model = fd.JumpToDefault(STOCK.replace(vol=0.05), HAZARD, stock_loss=loss)
    expected = HAZARD / (RATE + HAZARD) * -np.expm1(-RATE - HAZARD)
    check_price(fd.OneTouch(1, lower=60), model, expected, 1e-5)
    knock_in = fd.Barrier(PUT, lower=60, knock="in")
    knock_out = fd.price(knock_in.replace(knock="out"), model, tol=1e-4).value
    check_price(knock_in, model, fd.price(PUT, model, tol=1e-4).value - knock_out, 3e-4)


def test_defaulted_stock_never_reaches_upper_barrier():
    hit = analytic.one_touch(1, *PRE_DEFAULT_MARKET, upper=120)
    check_price(fd.OneTouch(1, upper=120), RISKY, hit, 1e-5)


def test_defaulted_stock_stops_range_accrual():
    dates = [0.5, 1]
    accrual = fd.RangeAccrual(fd.Digital("put", 1e6, 1), lower=90, monitoring=dates)
    expected = sum(
        analytic.digital("call", 90, t, *PRE_DEFAULT_MARKET) * np.exp(-RATE * (1 - t))
        for t in dates
    )
    check_price(accrual, RISKY, expected, 1e-5)


@pytest.mark.parametrize("loss", [0.5, 1])
def test_asian_average_continues_after_default(loss):
    model, dates = RISKY.replace(stock_loss=loss), np.array([0.5, 1])
    check_price(fd.Asian("call", 0, 1, dates), model, 100 * np.exp(RATE * (dates - 1)).mean(), 1e-2)
    check_price(fd.Asian("call", 0, 1, "continuous"), model, -100 * np.expm1(-RATE) / RATE, 1e-2)
    early = np.exp(-RATE / 2) * fd.price(PUT.replace(expiry=0.5), model).value
    check_price(fd.Asian("put", 100, 1, [0.5]), model, early, 1e-2)


def test_bond_recovers_fraction_of_face_at_default():
    survival = np.exp(-(RATE + HAZARD) * np.arange(1, 11) / 2)
    expected = (
        3 * survival.sum() + 100 * survival[-1] + 40 * HAZARD / (RATE + HAZARD) * (1 - survival[-1])
    )
    result = check_price(fd.Bond(5, coupon=0.06), RISKY, expected, greeks=["hazard_rho"])
    assert -300 < result.sensitivities["hazard_rho"] < -150


@pytest.mark.parametrize(
    ("loss", "recovery", "trigger", "expected"),
    [(0, 0, None, 124.917757), (1, 0, None, 122.731259), (1, 0.4, 130, 128.642029)],
)
def test_convertible_matches_ayache_forsyth_vetzal(loss, recovery, trigger, expected):
    # The values are from an independent solver, and are good to 3e-5.
    bond = fd.Bond(5, 100, 0.08, 2, [fd.Window(2, 5, 110, trigger=trigger)], [fd.Window(3, 3, 105)])
    model = fd.JumpToDefault(STOCK, 0.02, recovery, stock_loss=loss)
    check_price(fd.Convertible(bond, 1), model, expected, 1e-3)


def test_soft_call_forces_conversion_at_trigger():
    arguments = (3, 100, RATE, VOL)
    expected = 100 * analytic.no_touch(*arguments, upper=140) + analytic.barrier(
        "call", 100, *arguments, upper=140, rebate=140
    )
    bond = fd.Bond(3, calls=[fd.Window(0, 3, 110, trigger=140)])
    check_price(fd.Convertible(bond, 1), STOCK, expected, 1e-3)


def test_soft_call_trigger_stays_on_node_as_interest_accrues():
    bond = fd.Bond(2, coupon=0.1, calls=[fd.Window(0, 2, 100, trigger=85)])
    convertible, stock = fd.Convertible(bond, 1), STOCK.replace(spot=75)
    # With this coupon, the bond is called as soon as the trigger is reached.
    times, weights = build_gauss_rule(np.linspace(0, 2, 5), 0.05)

    def price_no_touch(time):
        return analytic.no_touch(time, 75, RATE, VOL, upper=85)

    # The value of 100 plus accrued interest paid at the trigger, integrated by parts in time.
    accrued = 10 * (times % 0.5)
    expected = 100 + weights @ (price_no_touch(times) * (10 - RATE * (100 + accrued)))
    check_price(convertible, stock, expected, 2e-3)


def test_soft_call_for_cash_occurs_at_trigger():
    stock, arguments = STOCK.replace(rate=-0.02), (3, 100, -0.02, VOL)
    expected = 100 * analytic.no_touch(*arguments, upper=120)
    expected += 100 * analytic.one_touch(*arguments, upper=120)
    bond = fd.Bond(3, calls=[fd.Window(0, 3, 100, trigger=120)])
    for contract in (bond, fd.Convertible(bond, 0.01)):
        check_price(contract, stock, expected, 1e-3)
    single_call = bond.replace(calls=[fd.Window(1, 1, 100, trigger=120)])
    above = analytic.digital("call", 120, 1, *arguments[1:])
    check_price(single_call, stock, 100 * np.exp(0.06) - 100 * np.expm1(0.04) * above)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.JumpToDefault(STOCK, -0.1), "hazard must be zero or more"),
        (
            lambda: fd.JumpToDefault(STOCK, fd.ZeroCurve([1, 2], [0.1, 0.01])),
            "survival never rises",
        ),
        (
            lambda: fd.JumpToDefault(STOCK, fd.Steps([1, 2], [0.1, None])),
            "hazard must have a level",
        ),
        (lambda: fd.price(PUT, RISKY.replace(hazard=lambda s: 1 - s)), "hazard must be zero or"),
        (lambda: RISKY.replace(recovery=40), "recovery must be from 0 to 1"),
        (lambda: RISKY.replace(stock_loss=[0.5, 1]), "stock_loss.* throughout a batch"),
        (lambda: RISKY.replace(model=RISKY), "no default of its own"),
        (lambda: RISKY.replace(model=fd.Vasicek(0, 0, 0, 0)), "first factor is the spot"),
        (lambda: fd.price(fd.Lookback("call", 100, 1, [1]), RISKY), "Lookback.*JumpToDefault"),
        (lambda: fd.Bond(5, puts=[fd.Window(1, 2, 100, trigger=90)]), r"puts\[0\].trigger"),
    ],
)
def test_jump_to_default_rejects_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
