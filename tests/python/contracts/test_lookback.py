import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
UNTRANSFORMED = fd.FiniteDifference(transform="none")
CONTRACTS = [
    ("call", 100, None),
    ("call", 105, 120),
    ("put", 90, 95),
    ("put", None, None),
    ("call", None, 85),
]


@pytest.mark.parametrize(
    ("fixings", "expected"), [(space_dates(50), 9.713819), ("continuous", 10.3757411)]
)
def test_lookback_matches_tavella_randall_table_4_5(fixings, expected):
    option = fd.Lookback("put", 100, 1, fixings, extreme=95)
    result = check_price(option, fd.BlackScholes(100, 0.05, 0.15, 0.02), expected)
    assert (result.transform, len(result.nodes)) == ("numeraire", 1)


@pytest.mark.parametrize("method", [None, UNTRANSFORMED], ids=["numeraire", "general"])
@pytest.mark.parametrize(("kind", "strike", "extreme"), CONTRACTS)
def test_continuous_lookback_value_and_greeks_match_closed_form(kind, strike, extreme, method):
    """The extreme is held fixed, and differences are one-sided because the spot may equal it."""
    side = 1 if (kind == "call") == (strike is not None) else -1

    def compute_reference(spot=100, expiry=1):
        return analytic.lookback(kind, strike, expiry, spot, *MARKET[1:], extreme=extreme or 100)

    option = fd.Lookback(kind, strike, 1, "continuous", extreme)
    result = check_price(option, STOCK, compute_reference(), method=method)
    spot_shifts = -side * 0.05 * np.arange(5)
    _, delta, half_gamma, *_ = np.polynomial.polynomial.polyfit(
        spot_shifts, compute_reference(100 + spot_shifts), 4
    )
    assert result.delta == pytest.approx(delta, abs=1e-4)
    assert result.gamma == pytest.approx(2 * half_gamma, abs=1e-4)
    assert result.theta == pytest.approx(
        (compute_reference(expiry=0.999) - compute_reference(expiry=1.001)) / 2e-3, abs=0.02
    )


@pytest.mark.parametrize(
    "market", [(100, 0.03, 0.25, 0.03), (100, 0.05, 0, 0), (100, 0.05, 0.01, 0)]
)
@pytest.mark.parametrize(("kind", "strike", "extreme"), CONTRACTS)
def test_lookback_handles_zero_carry_vol_and_expiry(kind, strike, extreme, market):
    expected = analytic.lookback(kind, strike, [0, 1], *market, extreme=extreme)
    check_price(
        fd.Lookback(kind, strike, [0, 1], "continuous", extreme), fd.BlackScholes(*market), expected
    )


def test_discrete_floating_lookback_satisfies_spitzer_identity():
    """n E exp(M_n) is the sum over k of E exp(max(X_k, 0)) E exp(M_(n-k))."""
    dates = np.array(space_dates(12))
    growth_factors = 1 + np.exp(0.05 * dates) * analytic.black_scholes(
        "call", 1, dates, 1, *MARKET[1:]
    )
    maxima = [1.0]
    for n in range(1, 13):
        maxima.append(growth_factors[:n] @ maxima[::-1] / n)
    expected = 100 * (np.exp(-0.05) * maxima[-1] - np.exp(-0.02))
    check_price(fd.Lookback("put", None, 1, dates), STOCK, expected)


def test_lookback_extreme_defaults_to_spot():
    calls = analytic.black_scholes("call", [90, 100], 1, *MARKET)
    check_price(fd.Lookback("call", 90, 1, [1]), STOCK, 10 * np.exp(-0.05) + calls[1])
    check_price(fd.Lookback("call", 90, 1, [-0.5, 1], extreme=80), STOCK, calls[0])


def test_discrete_lookback_without_transform_matches_quadrature():
    expected = quadrature.price_lookback("put", 95, STOCK, space_dates(4))
    check_price(
        fd.Lookback("put", 95, 1, space_dates(4)), STOCK, expected, 1e-3, method=UNTRANSFORMED
    )


def test_american_lookback_with_fixed_maximum_equals_vanilla():
    option = fd.Lookback("put", None, 1, [-0.5], extreme=110, exercise="american")
    check_price(option, STOCK, quadrature.price_american("put", 110, 1, *MARKET), 1e-3)


def test_american_lookback_is_independent_of_transform():
    option = fd.Lookback("put", None, 1, "continuous", exercise="american")
    reduced = fd.price(option, STOCK, tol=1e-5).value
    assert reduced > analytic.lookback("put", None, 1, *MARKET) + 0.1
    check_price(option, STOCK, reduced, 1e-3, method=UNTRANSFORMED)


def test_knock_out_lookback_equals_integral_of_touches():
    """The option pays for each level that is reached, provided that the barrier is not."""
    levels, weights = quadrature.build_gauss_rule([100 + 1e-9, 130], 5)
    untouched = analytic.no_touch(1, *MARKET, upper=np.append(levels, 130))
    expected = weights @ (untouched[-1] - untouched[:-1])
    check_price(
        fd.Barrier(fd.Lookback("call", 100, 1, "continuous"), upper=130), STOCK, expected, 1e-3
    )


@pytest.mark.parametrize(
    ("fixings", "extreme", "message"),
    [
        ([-0.5, 1], None, "extreme must be given"),
        ([0.5, 1.5], None, "fixings must end by the expiry"),
        ([1, 0.5], None, "fixings must be increasing"),
        ("continuous", -1, "extreme must be positive"),
    ],
)
def test_lookback_rejects_invalid_arguments(fixings, extreme, message):
    with pytest.raises(ValueError, match=message):
        fd.Lookback("call", 100, 1, fixings, extreme)
