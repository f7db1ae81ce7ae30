import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price
from fdprice import analytic

CALL = fd.Vanilla("call", 105, 1)
VARIANCE = (0.04, 1.5, 0.05, 0.6, -0.7)
HESTON = fd.Heston(100, 0.03, *VARIANCE)
EDGE_CASES = {
    "Feller strongly violated": (1, 0.04, 6, 0.04, 1, -0.7),
    "ten years, slow reversion": (10, 0.04, 0.5, 0.04, 1, -0.9),
    "rho near -1": (1, 0.04, 1.5, 0.04, 0.5, -0.99),
    "rho of -1": (1, 0.04, 1.5, 0.04, 0.3, -1),
    "rho near 1": (1, 0.04, 1.5, 0.04, 0.3, 0.99),
    "tiny sigma, rising variance": (1, 0.04, 2, 0.09, 1e-3, -0.5),
    "no sigma, falling variance": (1, 0.09, 2, 0.02, 0, 0),
    "no variance today": (1, 0, 2, 0.04, 0.3, -0.5),
    "no variance ever": (1, 0, 2, 0, 0.3, -0.5),
    "no reversion": (1, 0.04, 0, 0.04, 0.3, -0.5),
    "fast reversion": (1, 0.04, 50, 0.04, 3, -0.7),
    "one day": (1 / 365, 0.04, 2, 0.04, 0.5, -0.7),
    "expiry today": (0, 0.04, 2, 0.04, 0.5, -0.7),
}


@pytest.mark.parametrize("case", EDGE_CASES)
def test_heston_meets_tolerance_on_edge_cases(case):
    expiry, *variance = EDGE_CASES[case]
    expected = analytic.heston("put", 101, expiry, 100, 0.03, *variance)
    check_price(fd.Vanilla("put", 101, expiry), fd.Heston(100, 0.03, *variance), expected, 1e-3)


def test_heston_spot_and_variance_greeks_match_closed_form():
    def compute_reference(shifts=(0, 0), expiry=1, rate=0.03):
        spot, v0 = np.add([100, 0.04], shifts)
        return analytic.heston("call", 105, expiry, spot, rate, v0, *VARIANCE[1:])

    result = check_price(CALL, HESTON, compute_reference(), 5e-4, greeks=["vega", "rho"])
    shifts = np.diag([0.05, 1e-4])
    deltas = [(compute_reference(a) - compute_reference(-a)) / (2 * a.sum()) for a in shifts]
    gammas = [
        [
            (
                compute_reference(a + b)
                - compute_reference(a - b)
                - compute_reference(b - a)
                + compute_reference(-a - b)
            )
            / (4 * a.sum() * b.sum())
            for a in shifts
        ]
        for b in shifts
    ]
    np.testing.assert_allclose(result.deltas, deltas, rtol=2e-4)
    np.testing.assert_allclose(result.gammas, gammas, rtol=5e-3)
    assert result.vega == pytest.approx(2 * 0.2 * deltas[1], rel=2e-4)
    assert result.theta == pytest.approx(
        (compute_reference(expiry=0.999) - compute_reference(expiry=1.001)) / 2e-3, rel=1e-3
    )
    assert result.rho == pytest.approx(
        (compute_reference(rate=0.0301) - compute_reference(rate=0.0299)) / 2e-4, rel=2e-4
    )


def test_heston_digital_equals_strike_derivative_of_call():
    calls = analytic.heston("call", [104.999, 105.001], 1, 100, 0.03, *VARIANCE)
    check_price(fd.Digital("call", 105, 1), HESTON, (calls[0] - calls[1]) / 0.002, 5e-5)


def test_heston_american_put_matches_ikonen_toivanen():
    model = fd.Heston(10, 0.1, 0.0625, 5, 0.16, 0.9, 0.1)
    check_price(fd.Vanilla("put", 10, 0.25, "american"), model, 0.520038, 1e-4)


def test_heston_double_no_touch_matches_benchop_slv():
    model = fd.Heston([75, 100, 125], 0, 0.114, 2.58, 0.043, 1, -0.36)
    check_price(fd.NoTouch(1, lower=50, upper=150), model, [0.8345391, 0.8998293, 0.6684000])


def test_heston_barrier_satisfies_reflection_without_correlation_or_carry():
    """Given the path of the variance it is Black-Scholes, where this holds at any volatility."""
    variance = (*VARIANCE[:4], 0)
    expected = 105 / 90 * analytic.heston("put", 90**2 / 105, 1, 100, 0, *variance)
    check_price(
        fd.Barrier(CALL, lower=90, knock="in"), fd.Heston(100, 0, *variance), expected, 5e-4
    )


def test_heston_with_constant_variance_matches_black_scholes_on_path_states():
    model, market = fd.Heston(100, 0.03, 0.04, 1, 0.04, 0, 0), (100, 0.03, 0.2)
    asian = quadrature.price_continuous_asian("call", 100, 1, *market)
    check_price(fd.Asian("call", 100, 1, "continuous"), model, asian, 1e-3)
    lookback = analytic.lookback("put", None, 1, *market)
    check_price(fd.Lookback("put", None, 1, "continuous"), model, lookback, 1e-3)


def test_heston_curves_and_proportional_dividends_shift_forward():
    dividends = [fd.ProportionalDividend(0.4, 0.03)]
    model = HESTON.replace(rate=fd.ZeroCurve([0.5, 1], [0.01, 0.03]), dividends=dividends)
    check_price(CALL, model, analytic.heston("call", 105, 1, 97, 0.03, *VARIANCE), 1e-3)


def test_heston_cash_dividend_at_expiry_shifts_strike():
    model = HESTON.replace(dividends=[fd.CashDividend(1, 4)])
    check_price(CALL, model, analytic.heston("call", 109, 1, 100, 0.03, *VARIANCE), 1e-3)


@pytest.mark.parametrize(
    ("scheme", "rho", "order"),
    [
        ("peaceman_rachford", 0, 2),
        ("peaceman_rachford", -0.7, 1),
        ("douglas", 0, 2),
        ("douglas", -0.7, 1),
        ("craig_sneyd", -0.7, 2),
        ("modified_craig_sneyd", -0.7, 2),
        ("hundsdorfer_verwer", -0.7, 2),
    ],
)
def test_adi_scheme_has_expected_time_order(scheme, rho, order):
    """Only the schemes with a corrector keep second order when there is a mixed term."""
    # At any one strike, the leading term may happen to vanish.
    calls, model = CALL.replace(strike=[90, 105, 120]), HESTON.replace(rho=rho)
    values = [
        fd.price(calls, model, method=fd.FiniteDifference((40, 20), steps, scheme)).value
        for steps in (500, 1000, 2000)
    ]
    changes = np.linalg.norm(np.diff(values, axis=0), axis=1)
    assert np.log2(changes[0] / changes[1]) == pytest.approx(order, abs=0.2)
    assert values[-1] == pytest.approx(
        analytic.heston("call", calls.strike, 1, 100, 0.03, *VARIANCE[:4], rho), abs=0.05
    )


@pytest.mark.parametrize("name", ["v0", "kappa", "theta", "sigma", "rho"])
def test_heston_rejects_invalid_arguments(name):
    with pytest.raises(ValueError, match=f"{name} must be .*, but is -2"):
        HESTON.replace(**{name: -2})
