import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
MONTHS = space_dates(12)
DISCOUNT = np.exp(-0.05)

parametrize_transform = pytest.mark.parametrize(
    "method", [None, fd.FiniteDifference(transform="none")], ids=["numeraire", "general"]
)


@pytest.mark.parametrize(
    ("fixings", "expected"),
    [("continuous", 11.1232823), (space_dates(10), 12.042407), (space_dates(250), 11.160070)],
)
def test_asian_matches_tavella_randall_tables_4_3_and_4_4(fixings, expected):
    result = check_price(
        fd.Asian("call", 100, 1, fixings), fd.BlackScholes(100, 0.1, 0.4), expected
    )
    assert (result.transform, len(result.nodes)) == ("numeraire", 1)


def test_asian_with_cash_dividend_uses_two_dimensions():
    """The dividend follows the last fixing, so it does not change the value."""
    model = STOCK.replace(dividends=[fd.CashDividend(0.9, 5)])
    expected = quadrature.price_asian("put", 100, STOCK, [0.25, 0.5]) * np.exp(-0.025)
    assert len(check_price(fd.Asian("put", 100, 1, [0.25, 0.5]), model, expected).nodes) == 2


@parametrize_transform
def test_asian_batch_supports_weighted_forward_starting_fixings(method):
    dates, weights = [0.6, 0.7, 0.95, 1], np.array([1, 4, 2, 3])
    expected = [
        [
            quadrature.price_asian(kind, strike, STOCK, dates, weights / 10)
            for kind in ("call", "put")
        ]
        for strike in (90, 110)
    ]
    option = fd.Asian(["call", "put"], [[90], [110]], 1, dates, weights=weights)
    check_price(option, STOCK, expected, 2e-4, method=method)


@parametrize_transform
def test_seasoned_asian_equals_scaled_unseasoned_asian(method):
    unseasoned = quadrature.price_asian("call", 105, STOCK, [0.5, 1])
    for past in ([90], [90, 100]):  # today's fixing may be given, or be read from the spot
        option = fd.Asian("call", 100, 1, [-0.5, 0, 0.5, 1], past_fixings=past)
        check_price(option, STOCK, unseasoned / 2, method=method)
    option = fd.Asian("call", 100, 1, "continuous", start=-1, past_average=110)
    check_price(
        option, STOCK, quadrature.price_continuous_asian("call", 90, 1, *MARKET) / 2, method=method
    )


@parametrize_transform
def test_asian_with_certain_exercise_equals_discounted_payoff(method):
    future = 25 * (np.exp(0.015) + np.exp(0.03))
    deep = fd.Asian("call", 40, 1, [-0.5, 0, 0.5, 1], past_fixings=[90, 100])
    check_price(deep, STOCK, DISCOUNT * (47.5 + future - 40), method=method)
    fixed = fd.Asian("call", 90, 1, [-0.5, -0.1], past_fixings=[90, 100])
    check_price(fixed, STOCK, 5 * DISCOUNT, method=method)
    check_price(fd.Asian("call", 90, 0, "continuous"), STOCK, 10, method=method)


@parametrize_transform
@pytest.mark.parametrize("fixings", ["continuous", MONTHS])
def test_asian_at_zero_vol_averages_forwards(method, fixings):
    expected = analytic.curran("call", 102, 1, fixings, 100, 0.05, 0)
    check_price(
        fd.Asian("call", 102, 1, fixings), fd.BlackScholes(100, 0.05, 0), expected, method=method
    )


@parametrize_transform
def test_floating_asian_with_one_fixing_equals_forward_start(method):
    expected = np.exp(-0.02 * 0.4) * analytic.black_scholes("call", 100, 0.6, *MARKET)
    check_price(fd.Asian("call", None, 1, [0.4]), STOCK, expected, method=method)


def test_continuous_asian_supports_forward_start():
    def compute_start_values(spots):
        return [quadrature.price_continuous_asian("call", 100, 0.5, s, *MARKET[1:]) for s in spots]

    z, weights = np.polynomial.hermite_e.hermegauss(8)
    spots = 100 * np.exp((0.03 - 0.25**2 / 2) * 0.02 + 0.25 * np.sqrt(0.02) * z)
    expected = np.exp(-0.05 * 0.02) * np.average(compute_start_values(spots), weights=weights)
    check_price(fd.Asian("call", 100, 0.52, "continuous", start=0.02), STOCK, expected)


def test_asian_cap_limits_each_fixing():
    spread = analytic.black_scholes("call", [95, 110], 1, *MARKET) @ [1, -1]
    check_price(fd.Asian("call", 95, 1, [1], cap=110), STOCK, spread, 1e-3)
    capped = 100 * np.exp(0.03 * np.array(MONTHS)) - np.exp(0.05 * np.array(MONTHS)) * (
        analytic.black_scholes("call", 110, MONTHS, *MARKET)
    )
    check_price(fd.Asian("call", 0, 1, MONTHS, cap=110), STOCK, DISCOUNT * capped.mean(), 1e-3)


def test_bermudan_asian_matches_quadrature():
    def compute_exercise_value(spots):
        continuation = analytic.black_scholes(
            "put", np.maximum(200 - spots, 0), 0.5, spots, *MARKET[1:]
        )
        return np.maximum(continuation / 2, 100 - spots)

    kinks = np.arange(80, 100, 0.25)
    expected = quadrature.roll_back(
        STOCK, [0.5], compute_exercise_value, lambda _, values: values, kinks
    )[0]
    check_price(fd.Asian("put", 100, 1, [0.5, 1], exercise=[0.5]), STOCK, expected, 2e-4)


def test_american_floating_asian_with_known_average_equals_vanilla():
    option = fd.Asian("put", None, 1, [-0.5, -0.1], past_fixings=[95, 115], exercise="american")
    check_price(option, STOCK, quadrature.price_american("put", 105, 1, *MARKET), 1e-3)


@pytest.mark.parametrize("fixings", [MONTHS, "continuous"])
def test_asian_value_increases_with_exercise_dates(fixings):
    options = [
        fd.Asian("put", None, 1, fixings, exercise=e)
        for e in ("european", space_dates(4), "american")
    ]
    assert np.all(np.diff([fd.price(option, STOCK, tol=5e-3).value for option in options]) > 0.1)


@parametrize_transform
def test_asian_greeks_match_quadrature(method):
    def compute_reference(spot=100, vol=0.25, shift=0.0):
        model = STOCK.replace(spot=spot, vol=vol)
        return quadrature.price_asian("call", 102, model, [date - shift for date in space_dates(4)])

    result = check_price(
        fd.Asian("call", 102, 1, space_dates(4)),
        STOCK,
        compute_reference(),
        method=method,
        greeks=["vega"],
    )
    up, down = compute_reference(100.05), compute_reference(99.95)
    assert result.delta == pytest.approx((up - down) / 0.1, abs=2e-5)
    assert result.gamma == pytest.approx((up - 2 * compute_reference() + down) / 0.05**2, abs=2e-5)
    assert result.theta == pytest.approx(
        (compute_reference(shift=1e-3) - compute_reference(shift=-1e-3)) / 2e-3, abs=2e-3
    )
    assert result.vega == pytest.approx(
        (compute_reference(vol=0.251) - compute_reference(vol=0.249)) / 2e-3, abs=2e-3
    )


@parametrize_transform
def test_asian_theta_includes_accrued_average(method):
    def compute_reference(shift):
        """After `shift` years at a constant spot, that fraction of the average is fixed at 100."""
        strike = (105 - 100 * shift) / (1 - shift)
        return (1 - shift) * quadrature.price_continuous_asian("call", strike, 1 - shift, *MARKET)

    result = check_price(
        fd.Asian("call", 105, 1, "continuous"), STOCK, compute_reference(0), method=method
    )
    assert result.theta == pytest.approx(
        (compute_reference(1e-3) - compute_reference(-1e-3)) / 2e-3, abs=5e-3
    )


@pytest.mark.parametrize(
    ("fixings", "terms", "message"),
    [
        ([-0.2, 0.5, 1], {}, "past_fixings must have one entry for each of the 1 fixings before"),
        ([0.5, 1], {"past_fixings": [100]}, "past_fixings"),
        ([0.5, 1.2], {}, "fixings must end by the expiry"),
        ([0.5, 0.5, 1], {}, "fixings must be increasing"),
        ([], {}, "fixings must not be empty"),
        ("daily", {}, "fixings.*'daily'"),
        ([0.5, 1], {"weights": [1]}, "weights must have one entry for each"),
        ([0.5, 1], {"cap": 0}, "cap must be positive"),
        ([0.5, 1], {"exercise": [0.25]}, "exercise must be no earlier than the average begins"),
        ("continuous", {"start": -0.5}, "past_average"),
        ("continuous", {"start": 2}, "start must be no later than the expiry"),
    ],
)
def test_asian_rejects_invalid_arguments(fixings, terms, message):
    with pytest.raises(ValueError, match=message):
        fd.Asian("call", 100, 1, fixings, **terms)
