"""The values over the grid, and the exercise boundary."""

import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic

PUT = fd.Vanilla("put", 100, 1, "american")


def compute_solution(contract, *market, **dividends):
    return fd.price(
        contract, fd.BlackScholes(*market, **dividends), tol=1e-5, solution=True
    ).solution


@pytest.mark.parametrize("market", [(0.05, 0.3, 0.02), (0.1, 0.02, 0)], ids=["typical", "drifting"])
def test_solution_slices_match_black_scholes(market):
    solution = compute_solution(fd.Vanilla("call", 105, 1), 100, *market)
    times = [time_slice.time for time_slice in solution.slices]
    assert (times[0], times[-1]) == (0, 1)
    assert (np.diff(times) > 0).all()
    for time_slice in solution.slices:
        expected = analytic.black_scholes(
            "call", 105, 1 - time_slice.time, time_slice.spots, *market
        )
        assert time_slice.values == pytest.approx(
            expected, abs=5e-3 if time_slice.time < 0.9 else 0.1
        )


def test_solution_delta_and_gamma_match_black_scholes():
    solution = compute_solution(fd.Vanilla("put", 105, 1), 100, 0.05, 0.3)
    expected = analytic.black_scholes_greeks("put", 105, 1, solution.spots, 0.05, 0.3)
    assert solution.delta == pytest.approx(expected.delta, abs=2e-4)
    assert solution.gamma == pytest.approx(expected.gamma, abs=2e-5)


def test_escrowed_solution_is_indexed_by_full_spot():
    dividends = [fd.CashDividend(0.5, 4)]
    solution = compute_solution(
        fd.Vanilla("call", 100, 1), 100, 0.05, 0.3, dividends=dividends, escrowed=True
    )
    risky = solution.spots - 4 * np.exp(-0.025)
    expected = analytic.black_scholes("call", 100, 1, risky, 0.05, 0.3)
    assert solution.values == pytest.approx(expected, abs=5e-3)


def test_requesting_solution_leaves_value_unchanged():
    stock = fd.BlackScholes(100, 0.05, 0.2)
    plain, with_solution = fd.price(PUT, stock), fd.price(PUT, stock, solution=True)
    assert (plain.value, plain.nodes, plain.solution) == (
        with_solution.value,
        with_solution.nodes,
        None,
    )
    assert with_solution.solution.values.shape == with_solution.nodes


def test_put_boundary_matches_integral_equation():
    boundary = compute_solution(PUT, 100, 0.06, 0.3, 0.01).exercise_boundary
    assert (boundary.lower == -np.inf).all()
    for time in (0, 0.5, 0.9):
        boundary_spot = np.interp(time, boundary.times, boundary.upper)
        below, above = (
            quadrature.price_american("put", 100, 1 - time, spot, 0.06, 0.3, 0.01) - (100 - spot)
            for spot in (boundary_spot - 0.05, boundary_spot + 0.05)
        )
        assert below == 0 < above


@pytest.mark.parametrize(("dividend_yield", "limit"), [(0, 100), (0.08, 50)])
def test_put_boundary_rises_to_expiry_limit(dividend_yield, limit):
    solution = compute_solution(PUT, 100, 0.04, 0.3, dividend_yield)
    upper = solution.exercise_boundary.upper
    cells = np.interp(upper, solution.spots, np.gradient(solution.spots))
    assert (np.maximum.accumulate(upper) - upper < cells).all()
    assert upper[-1] == pytest.approx(limit, rel=0.015)


def test_call_boundary_is_symmetric_to_put_boundary():
    call = compute_solution(PUT.replace(kind="call"), 100, 0.02, 0.25, 0.06).exercise_boundary
    put = compute_solution(PUT, 100, 0.06, 0.25, 0.02).exercise_boundary
    assert (call.upper == np.inf).all()
    assert call.lower[0] * put.upper[0] == pytest.approx(100**2, rel=5e-4)


def test_put_has_two_boundaries_at_negative_rates():
    boundary = compute_solution(PUT.replace(expiry=5), 40, -0.005, 0.2, -0.05).exercise_boundary
    assert 10 < boundary.lower[0] < boundary.upper[0] < 100
    assert (boundary.lower[-1], boundary.upper[-1]) == pytest.approx((10, 100), rel=0.03)


def test_bermudan_boundary_equates_continuation_and_payoff():
    boundary = compute_solution(PUT.replace(exercise=[0.25, 0.6]), 100, 0.05, 0.3).exercise_boundary
    assert boundary.times.tolist() == [0.25, 0.6]
    boundary_spot = boundary.upper[1]
    continuation = analytic.black_scholes("put", 100, 0.4, boundary_spot, 0.05, 0.3)
    assert continuation == pytest.approx(100 - boundary_spot, abs=2e-3)


def test_call_boundary_exists_only_on_dividend_dates():
    call = PUT.replace(kind="call")
    assert compute_solution(call, 100, 0.05, 0.3).exercise_boundary.times.size == 0
    boundary = compute_solution(
        call, 100, 0.05, 0.3, dividends=[fd.CashDividend(0.7, 5)]
    ).exercise_boundary
    assert boundary.times.tolist() == [0.7]
    boundary_spot = boundary.lower[0]
    continuation = analytic.black_scholes("call", 100, 0.3, boundary_spot - 5, 0.05, 0.3)
    assert continuation == pytest.approx(boundary_spot - 100, abs=2e-3)


def test_solution_at_zero_expiry_equals_payoff():
    solution = compute_solution(PUT.replace(strike=105, expiry=0), 100, 0.05, 0.3)
    assert solution.values == pytest.approx(np.maximum(105 - solution.spots, 0))
