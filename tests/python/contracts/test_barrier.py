import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
CALL = fd.Vanilla("call", 100, 1)


def price_closed_form(**terms):
    return analytic.barrier("call", 100, 1, *MARKET, **terms)


def integrate_surviving_paths(level, time, compute_payoff, below=np.inf):
    """Today's value of `compute_payoff(spots)` at `time`, on paths that stay under `level`."""
    log_level, std_dev = np.log(level / 100), 0.25 * np.sqrt(time)
    x, weights = quadrature.build_gauss_rule([-2, min(log_level, np.log(below / 100))], 0.01)
    density = quadrature.compute_normal_density(x, 0.03 * time - std_dev**2 / 2, std_dev)
    bridge = -np.expm1(-2 * log_level * (log_level - x) / std_dev**2)
    return np.exp(-0.05 * time) * (weights * density * bridge) @ compute_payoff(100 * np.exp(x))


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("expiry", [0, 1e-5, 1, 30])
def test_barrier_batch_handles_breached_near_and_far_levels(knock, expiry):
    terms = {"upper": np.array([90, 100, 100.01, 130, 1e4]), "knock": knock, "rebate": 1.5}
    expected = analytic.barrier([["call"], ["put"]], 105, expiry, *MARKET, **terms)
    check_price(fd.Barrier(fd.Vanilla([["call"], ["put"]], 105, expiry), **terms), STOCK, expected)


@pytest.mark.parametrize("vol", [0, 0.001, 0.01, 2])
@pytest.mark.parametrize("knock", ["out", "in"])
def test_barrier_matches_closed_form_at_extreme_vols(vol, knock):
    terms = {"upper": np.array([103, 108]), "knock": knock, "rebate": 2}
    expected = analytic.barrier("call", 100, 1, 100, 0.05, vol, **terms)
    check_price(fd.Barrier(CALL, **terms), fd.BlackScholes(100, 0.05, vol), expected)


@pytest.mark.parametrize("knock", ["out", "in"])
def test_barrier_greeks_are_accurate_near_barrier(knock):
    spots, h = 90 + np.array([0.01, 0.02, 0.05, 0.2, 1, 10]), 1e-3

    def compute_reference(spot=spots, expiry=1, rate=0.05, vol=0.25):
        return analytic.barrier("call", 100, expiry, spot, rate, vol, 0.02, lower=90, knock=knock)

    option, model = fd.Barrier(CALL, lower=90, knock=knock), STOCK.replace(spot=spots)
    result = check_price(option, model, compute_reference(), 1e-5, greeks=["vega", "rho"])
    up, down = compute_reference(spots + h), compute_reference(spots - h)
    assert result.delta == pytest.approx((up - down) / (2 * h), abs=1e-5)
    assert result.gamma == pytest.approx((up - 2 * compute_reference() + down) / h**2, abs=1e-5)
    for greek, name, level, sign in (
        (result.theta, "expiry", 1, -1),
        (result.vega, "vol", 0.25, 1),
        (result.rho, "rate", 0.05, 1),
    ):
        slope = (
            compute_reference(**{name: level + 1e-5}) - compute_reference(**{name: level - 1e-5})
        ) / 2e-5
        assert greek == pytest.approx(sign * slope, abs=2e-3)


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("growth", [-0.3, 0.1])
def test_exponential_barrier_equals_flat_barrier_with_shifted_yield(knock, growth):
    option = fd.Barrier(CALL, lower=lambda t: 85 * np.exp(growth * t), knock=knock)
    market = (100, 0.05, 0.25, 0.02 + growth)
    flat = analytic.barrier("call", 100 * np.exp(-growth), 1, *market, lower=85, knock=knock)
    check_price(option, STOCK, np.exp(growth) * flat, 1e-5)


def test_double_barrier_matches_tavella_randall_figure_6_1():
    levels = {"lower": lambda t: 90 * np.exp(-0.1 * t), "upper": lambda t: 160 * np.exp(0.1 * t)}
    check_price(fd.Barrier(CALL, **levels), fd.BlackScholes(95, 0.1, 0.25), 5.3679207, 1e-5)


@pytest.mark.parametrize(("first", "second"), [(115, 140), (140, 115)])
def test_stepped_barrier_matches_quadrature(first, second):
    def price_second_half(spots):
        return analytic.barrier("call", 100, 0.5, spots, *MARKET[1:], upper=second)

    expected = integrate_surviving_paths(first, 0.5, price_second_half, below=second)
    for upper in (fd.Steps([0.5, 1], [first, second]), lambda t: first if t <= 0.5 else second):
        check_price(fd.Barrier(CALL, upper=upper), STOCK, expected, 1e-5)


def test_partial_barrier_matches_quadrature():
    def price_call(spots, **level):
        formula = analytic.barrier if level else analytic.black_scholes
        return formula("call", 100, 0.5, spots, *MARKET[1:], **level)

    early = integrate_surviving_paths(120, 0.5, price_call)
    late = integrate_surviving_paths(
        1e6, 0.5, lambda spots: price_call(spots, upper=120), below=120
    )
    check_price(fd.Barrier(CALL, upper=fd.Steps([0.5, 1], [120, None])), STOCK, early)
    check_price(fd.Barrier(CALL, upper=fd.Steps([0.5, 1], [None, 120])), STOCK, late)


def test_discrete_barrier_supports_time_dependent_level():
    def apply_event(spots, values):
        return np.where(spots >= next(reversed_levels), 0, values)

    levels = [115, 130, 120, 125]
    reversed_levels = reversed(levels)
    expected = quadrature.roll_back(
        STOCK, space_dates(4), quadrature.build_payoff(CALL), apply_event, [100, *levels]
    )
    for upper in (fd.Steps(space_dates(4), levels), lambda t: levels[round(4 * t) - 1]):
        check_price(fd.Barrier(CALL, upper=upper, monitoring=space_dates(4)), STOCK, expected[0])


@pytest.mark.parametrize(("spot", "expected"), [(100, 2.3174430), (125, 0.1371265)])
def test_daily_barrier_matches_tavella_randall_table_6_2(spot, expected):
    model = fd.BlackScholes(spot, 0.07, 0.2, 0.02)
    check_price(fd.Barrier(CALL, upper=125, monitoring=space_dates(250)), model, expected)


def test_discrete_barrier_satisfies_in_out_parity():
    knock_out = quadrature.price_parisian(CALL, STOCK, space_dates(12), 1, lower=85, upper=125)[0]
    option = fd.Barrier(CALL, lower=85, upper=125, monitoring=space_dates(12), knock="in")
    check_price(option, STOCK, analytic.black_scholes("call", 100, 1, *MARKET) - knock_out)


def test_discrete_barrier_observes_today_and_ignores_past_dates():
    alive = quadrature.price_parisian(CALL, STOCK, [0.5, 1], 1, upper=100.5, rebate=1)[0]
    option = fd.Barrier(CALL, upper=[99.5, 100, 100.5], monitoring=[-0.5, 0, 0.5, 1], rebate=1)
    check_price(option, STOCK, [1, 1, alive])


def test_american_barrier_call_without_yield_is_exercised_only_at_barrier():
    american, market = CALL.replace(exercise="american"), (100, 0.05, 0.25)
    for terms, rebate in (
        ({"lower": 90}, 0),
        ({"upper": 120}, 20),
        ({"upper": 120, "knock": "in"}, 0),
    ):
        expected = analytic.barrier("call", 100, 1, *market, rebate=rebate, **terms)
        check_price(fd.Barrier(american, **terms), fd.BlackScholes(*market), expected)


def test_american_knock_in_within_exercise_region_pays_at_hit():
    option = fd.Barrier(fd.Vanilla("put", 100, 1, "american"), lower=55, knock="in")
    check_price(option, STOCK, 45 * analytic.one_touch(1, *MARKET, lower=55))


def test_bermudan_barrier_applies_knock_out_before_exercise():
    put = fd.Vanilla("put", 100, 1, space_dates(4))

    def apply_event(spots, values):
        return np.where(spots <= 70, 0, np.maximum(values, 100 - spots))

    kinks = np.arange(70, 100.1, 0.25)
    expected = quadrature.roll_back(
        STOCK, space_dates(4), quadrature.build_payoff(put), apply_event, kinks
    )[0]
    check_price(fd.Barrier(put, lower=70, monitoring=space_dates(4)), STOCK, expected)


def test_barrier_wraps_digital():
    expected = integrate_surviving_paths(130, 1, np.ones_like, below=95)
    check_price(fd.Barrier(fd.Digital("put", 95, 1), upper=130), STOCK, expected, 1e-6)


@pytest.mark.parametrize(
    ("inner", "outer", "expected"),
    [
        ({"lower": 85}, {"upper": 130}, price_closed_form(lower=85, upper=130)),
        ({"lower": 85}, {"lower": 90}, price_closed_form(lower=90)),
        (
            {"lower": 85, "knock": "in"},
            {"lower": 90, "knock": "in"},
            price_closed_form(lower=85, knock="in"),
        ),
        (
            {"lower": 85, "knock": "in"},
            {"upper": 130},
            price_closed_form(upper=130) - price_closed_form(lower=85, upper=130),
        ),
        (
            {"lower": 90, "knock": "in"},
            {"lower": 85},
            price_closed_form(lower=85) - price_closed_form(lower=90),
        ),
    ],
)
def test_nested_barriers_match_closed_form(inner, outer, expected):
    check_price(fd.Barrier(fd.Barrier(CALL, **inner), **outer), STOCK, expected)


@pytest.mark.parametrize("monitoring", ["continuous", space_dates(12)])
def test_one_touch_plus_no_touch_equals_bond(monitoring):
    terms = {"lower": 80, "upper": np.array([95, 115]), "cash": 10, "monitoring": monitoring}
    no_touch = fd.price(fd.NoTouch(1, **terms), STOCK, tol=1e-6).value
    check_price(fd.OneTouch(1, paid="expiry", **terms), STOCK, 10 * np.exp(-0.05) - no_touch, 1e-5)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"lower": 120, "upper": 90}, ValueError, "lower must be below upper.*120"),
        ({}, ValueError, "lower or upper"),
        ({"lower": -5}, ValueError, "lower must be.*-5"),
        ({"upper": "high"}, TypeError, "upper"),
        ({"upper": 120, "knock": "up"}, ValueError, "knock.*'up'"),
        ({"upper": 120, "monitoring": "daily"}, ValueError, "monitoring.*'daily'"),
        ({"upper": 120, "monitoring": [0.5, 1.5]}, ValueError, "monitoring.*expiry.*1.5"),
        ({"upper": 120, "monitoring": [0.5, 0.2]}, ValueError, "monitoring must be increasing"),
        ({"upper": 120, "rebate": np.nan}, ValueError, "rebate"),
        ({"lower": lambda t: 90 + 40 * t, "upper": 120}, ValueError, "lower must stay below upper"),
        ({"lower": fd.Steps([0.5, 1], [90, 125]), "upper": 120}, ValueError, "lower must be below"),
    ],
)
def test_barrier_rejects_invalid_arguments(terms, error, message):
    with pytest.raises(error, match=message):
        fd.price(fd.Barrier(CALL, **terms), STOCK)
