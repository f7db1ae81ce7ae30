"""Orders of convergence, and the damping of kinks."""

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic

MARKET = (100, 0.05, 0.3, 0.02)
STOCK = fd.BlackScholes(*MARKET)
CALL = fd.Vanilla("call", 103, 1)
SECOND_ORDER = ["tr_bdf2", "bdf2", "crank_nicolson"]


def price_on_grid(contract, nodes, steps, model=STOCK, **settings):
    return fd.price(contract, model, method=fd.FiniteDifference(nodes, steps, **settings))


def estimate_order(coarse, middle, fine):
    return np.log2(abs((coarse - middle) / (middle - fine)))


@pytest.mark.parametrize("graded", [False, True])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        *(({"scheme": scheme}, 2) for scheme in SECOND_ORDER),
        ({"scheme": "theta", "theta": 0.5}, 2),
        ({"scheme": "theta", "theta": 0.75}, 1),
        ({"scheme": "implicit"}, 1),
    ],
)
def test_scheme_has_expected_time_order(settings, expected, graded):
    values = [price_on_grid(CALL, 201, n, graded=graded, **settings).value for n in (64, 128, 256)]
    assert estimate_order(*values) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("scheme", SECOND_ORDER)
def test_scheme_is_second_order_with_time_dependent_coefficients(scheme):
    stock = fd.BlackScholes(100, 0.05, fd.LocalVol(lambda spots, t: 0.2 + 0.2 * t**2))
    values = [price_on_grid(CALL, 101, n, stock, scheme=scheme).value for n in (64, 128, 256)]
    assert estimate_order(*values) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("strike", [91.3, 100, 103, 117.77])
@pytest.mark.parametrize(
    ("contract", "formula"), [(fd.Vanilla, analytic.black_scholes), (fd.Digital, analytic.digital)]
)
def test_smoothed_payoff_is_second_order_for_any_strike(contract, formula, strike):
    expected = formula("call", strike, 1, *MARKET)
    option = contract("call", strike, 1)
    errors = np.array([price_on_grid(option, n + 1, 500).value - expected for n in (200, 400, 800)])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.15)


def test_event_dates_between_steps_preserve_order():
    dividends = [fd.CashDividend(1 / np.pi, 2), fd.ProportionalDividend(0.7071, 0.03)]
    stock = STOCK.replace(dividends=dividends, rate=fd.ZeroCurve([0.123, 1], [0.01, 0.05]))
    expected = fd.price(CALL, stock, tol=1e-7).value
    errors = np.array(
        [price_on_grid(CALL, 2 * n + 1, n, stock).value - expected for n in (50, 100, 200)]
    )
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.15)


def test_rannacher_steps_damp_crank_nicolson_oscillation():
    option = fd.Vanilla("call", 100, 1)
    expected = analytic.black_scholes_greeks("call", 100, 1, *MARKET).gamma
    oscillating, damped = (
        price_on_grid(option, 801, 25, scheme="crank_nicolson", rannacher_steps=n).gamma
        for n in (0, 2)
    )
    assert abs(oscillating - expected) > expected
    assert damped == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("scheme", [*SECOND_ORDER, "implicit"])
@pytest.mark.parametrize("rate", [0.2, -0.2])
def test_scheme_is_monotone_when_drift_dominates(scheme, rate):
    axis = fd.transforms.Axis("linear", lower=50, upper=200, concentrations=[])
    method = fd.FiniteDifference(76, 200, scheme, axes=axis)
    stock = fd.BlackScholes(100, rate, 0.005)
    values = fd.price(
        fd.Digital("call", 105, 1), stock, method=method, solution=True
    ).solution.values
    assert np.diff(values).min() > -1e-6
    assert values.max() < np.exp(-rate) * 1.001


@pytest.mark.parametrize("scheme", [*SECOND_ORDER, "implicit"])
def test_refinement_meets_tolerance_with_every_scheme(scheme):
    result = fd.price(CALL, STOCK, tol=1e-4, method=fd.FiniteDifference(scheme=scheme))
    assert (result.converged, result.scheme) == (True, scheme)
    assert result.value == pytest.approx(analytic.black_scholes("call", 103, 1, *MARKET), abs=1e-4)


@pytest.mark.parametrize(("nodes", "steps"), [(5, 1), (64, 7), (333, 100)])
def test_fixed_grid_has_requested_size_and_no_error_estimate(nodes, steps):
    result = price_on_grid(CALL, nodes, steps)
    assert (result.nodes, result.steps, result.converged) == ((nodes,), steps, False)
    assert np.isnan(result.error)
