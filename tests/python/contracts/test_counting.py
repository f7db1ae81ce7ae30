import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
CALL, PUT = fd.Vanilla("call", 100, 1), fd.Vanilla("put", 100, 1)
VANILLA_VALUE = analytic.black_scholes("call", 100, 1, *MARKET)
MONTHS = space_dates(12)


@pytest.mark.parametrize(
    ("spot", "terms", "expected"),
    [(100, {}, 3.4845633), (130, {"count": 9}, 0.0010075), (100, {"cumulative": True}, 3.1414622)],
)
def test_daily_parisian_matches_tavella_randall_chapter_6(spot, terms, expected):
    option = fd.Parisian(CALL, upper=125, monitoring=space_dates(250), window=10, **terms)
    check_price(option, fd.BlackScholes(spot, 0.07, 0.2, 0.02), expected)


@pytest.mark.parametrize("cumulative", [False, True])
def test_parisian_matches_quadrature_for_each_count(cumulative):
    terms = {"lower": 85, "upper": 105, "cumulative": cumulative}
    with_rebate = quadrature.price_parisian(CALL, STOCK, MONTHS, 3, rebate=2, **terms)
    for count, expected in enumerate(quadrature.price_parisian(CALL, STOCK, MONTHS, 3, **terms)):
        option = fd.Parisian(CALL, monitoring=MONTHS, window=3, count=count, **terms)
        check_price(option.replace(rebate=2), STOCK, with_rebate[count])
        check_price(option.replace(knock="in"), STOCK, VANILLA_VALUE - expected)


def test_parisian_window_limits_equal_barrier_and_vanilla():
    option = fd.Parisian(CALL, upper=120, monitoring=MONTHS, window=1)
    check_price(option, STOCK, quadrature.price_parisian(CALL, STOCK, MONTHS, 1, upper=120)[0])
    check_price(option.replace(window=13), STOCK, VANILLA_VALUE)


def test_parisian_at_zero_vol_counts_along_forward():
    """The last three samples are above 104, and the last two above 104.5."""
    option = fd.Parisian(CALL, upper=[104, 104.5], monitoring=MONTHS, window=3)
    check_price(option, fd.BlackScholes(100, 0.05, 0), [0, 100 - 100 * np.exp(-0.05)])


def test_american_parisian_value_increases_with_window():
    put = PUT.replace(exercise="american")
    options = [fd.Parisian(put, upper=105, monitoring=MONTHS, window=n) for n in (1, 2, 4)]
    values = [fd.price(option, STOCK, tol=1e-3).value for option in (*options, put)]
    assert np.all(np.diff(values) > 0.01)


def test_cash_range_accrual_equals_strip_of_digitals():
    dates = np.array(MONTHS)
    inside = analytic.digital("call", [[90], [110]], dates, *MARKET) * np.exp(0.05 * (dates - 1))
    note = fd.RangeAccrual(fd.Digital("call", 0, 1), lower=90, upper=110, monitoring=dates, count=3)
    check_price(note, STOCK, 3 * np.exp(-0.05) + np.sum(inside[0] - inside[1]))


def test_bermudan_range_accrual_pays_accrued_count_on_exercise():
    counts = np.arange(5)[:, None]

    def apply_event(spots, values):
        exercised = np.maximum(values, counts * (100 - spots))
        return np.where(spots < 95, exercised[[1, 2, 3, 4, 4]], exercised)

    kinks = np.arange(20, 100.1, 0.5)
    expected = quadrature.roll_back(
        STOCK, space_dates(4), lambda spots: 0 * counts * spots, apply_event, kinks
    )[0]
    option = fd.RangeAccrual(
        PUT.replace(exercise=space_dates(4)), upper=95, monitoring=space_dates(4)
    )
    check_price(option, STOCK, expected, 1e-3)


def test_leveraged_put_matches_tavella_randall_figure_6_7():
    option = fd.Barrier(
        fd.RangeAccrual(PUT, upper=75, monitoring=space_dates(256)), lower=90, knock="in"
    )
    check_price(option, fd.BlackScholes(100, 0.06, 0.2), 128.390343, 5e-3)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"count": 3}, ValueError, "count must be below the window, 3, but is 3"),
        ({"count": -1}, ValueError, "count"),
        ({"window": 0}, ValueError, "window"),
        ({"window": 2.5}, TypeError, "window"),
        ({"monitoring": "continuous"}, TypeError, "monitoring"),
        ({"monitoring": [0.5, 2]}, ValueError, "monitoring must end by the expiry"),
        ({"lower": 130}, ValueError, "lower must be below upper"),
    ],
)
def test_parisian_rejects_invalid_arguments(terms, error, message):
    with pytest.raises(error, match=message):
        fd.Parisian(CALL, **{"upper": 120, "monitoring": MONTHS, "window": 3, **terms})
