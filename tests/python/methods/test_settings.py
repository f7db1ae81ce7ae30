"""Each setting of `FiniteDifference` has its published effect."""

import math

import numpy as np
import pytest

import fdprice as fd
from fdprice.transforms import Axis, Pin
from uniform_grids import build_plain_method, build_uniform_axis, solve_grid_values

STOCK = fd.BlackScholes(100, 0.05, 0.25)
PUT = fd.Vanilla("put", 100, 1)
AXIS = build_uniform_axis("linear", 0, 300)


def get_terminal_values(contract, model, method):
    last = fd.price(contract, model, method=method, solution=True).solution.slices[-1]
    return last.axes, last.values


@pytest.mark.parametrize("contract", [fd.Vanilla("call", 103, 1), fd.Digital("call", 103, 1)])
def test_payoff_is_sampled_or_cell_averaged(contract):
    def compute_payoff(spots):
        return (
            np.maximum(spots - 103, 0) if isinstance(contract, fd.Vanilla) else 1.0 * (spots > 103)
        )

    method = build_plain_method(31, 4, "implicit", AXIS)
    (spots,), sampled = get_terminal_values(contract, STOCK, method.replace(payoff="sampled"))
    _, averaged = get_terminal_values(contract, STOCK, method.replace(payoff="averaged"))
    assert sampled == pytest.approx(compute_payoff(spots))
    assert averaged == pytest.approx(
        compute_payoff(spots[:, None] + np.arange(-4.95, 5, 0.1)).mean(axis=1)
    )


def test_payoff_averaging_covers_both_factors():
    pair = fd.MultiAsset([100, 100], 0.05, [0.2, 0.3], 0.4)
    method = build_plain_method(16, 2, "douglas", [AXIS, AXIS], payoff="averaged")
    (x, y), averaged = get_terminal_values(fd.Basket("call", 103, 1, [0.7, 0.3]), pair, method)
    cell_offsets = np.arange(-9.9, 10, 0.2)
    offsets = np.add.outer(0.7 * cell_offsets, 0.3 * cell_offsets).ravel()
    expected = np.maximum(np.add.outer(0.7 * x, 0.3 * y)[..., None] + offsets - 103, 0).mean(
        axis=-1
    )
    assert averaged[1:-1, 1:-1] == pytest.approx(expected[1:-1, 1:-1], abs=1e-3)


def test_payoff_averaging_removes_dependence_on_strike_position():
    strikes = np.linspace(100, 102, 9)
    expected = fd.analytic.black_scholes("put", strikes, 1, 100, 0.05, 0.25)

    def compute_error_range(mode):
        method = build_plain_method(151, 200, "tr_bdf2", AXIS, payoff=mode)
        return np.ptp(fd.price(PUT.replace(strike=strikes), STOCK, method=method).value - expected)

    assert (
        max(compute_error_range("averaged"), compute_error_range("smoothed"))
        < compute_error_range("sampled") / 20
    )


def test_linear_dividend_interpolation_adds_error_of_equation_4_6():
    """Half a cell from the nodes, a line lies above the curve by dS^2 gamma / 8."""
    stock = STOCK.replace(dividends=[fd.CashDividend(1e-4, 1)])
    method = build_plain_method(151, 100, "tr_bdf2", AXIS)
    cubic, linear = (
        fd.price(PUT, stock, method=method.replace(interpolation=mode))
        for mode in ("cubic", "linear")
    )
    assert linear.value - cubic.value == pytest.approx(2**2 * cubic.gamma / 8, rel=0.01)


@pytest.mark.parametrize(("midway", "order"), [(False, 1), (True, 2)])
def test_discrete_barrier_is_second_order_midway_between_nodes(midway, order):
    option = fd.Barrier(fd.Vanilla("call", 0, 1), upper=125, monitoring=[0.5, 1])
    axis = Axis("linear", lower=0, upper=250, concentrations=[], pins=[Pin(125, midway=midway)])
    method = fd.FiniteDifference(101, 40, payoff="sampled", axes=axis)
    study = fd.analysis.convergence(option, STOCK, method, grids=4, refine="space", exact=0)
    assert study["order"][-1] == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    ("model", "scheme", "nodes"),
    [
        (STOCK, "tr_bdf2", 201),
        (fd.Heston(100, 0.05, 0.06, 2, 0.06, 0.2, -0.5), "modified_craig_sneyd", [41, 11]),
    ],
    ids=["unsplit", "ADI"],
)
def test_projection_is_first_order_and_less_accurate_than_complementarity(model, scheme, nodes):
    def compute_value(steps, exercise):
        method = fd.FiniteDifference(nodes, steps, scheme, exercise=exercise)
        return fd.price(PUT.replace(exercise="american"), model, method=method).value

    limit = compute_value(800, None)
    coarse, fine = (limit - compute_value(steps, "projection") for steps in (50, 100))
    assert coarse / fine == pytest.approx(2, rel=0.15)
    assert abs(limit - compute_value(100, None)) < fine / 5


@pytest.mark.parametrize(
    "scheme",
    [
        "implicit",
        "crank_nicolson",
        "bdf2",
        "tr_bdf2",
        "predictor_corrector",
        "dufort_frankel",
        "hopscotch",
    ],
)
def test_courtadon_transform_equals_discounted_zero_rate_solve(scheme):
    curve = fd.ZeroCurve([0.4, 1], [0.02, 0.06])
    method = build_plain_method(31, 60, scheme, AXIS)
    discounted = solve_grid_values(
        PUT, fd.BlackScholes(100, curve, 0.25, curve), method.replace(discounting="continuous")
    )
    flat = fd.ZeroCurve([0.4, 1], [0, 0])
    undiscounted = solve_grid_values(PUT, fd.BlackScholes(100, flat, 0.25), method)
    assert discounted == pytest.approx(math.exp(-0.06) * undiscounted, abs=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"discounting": "continuous"},
        {"discounting": "simple"},
        {"differences": "log"},
        {"payoff": "averaged"},
        {"upwind": False},
        {"exercise": "projection"},
    ],
    ids=str,
)
def test_setting_changes_grid_values_but_not_limit(settings):
    trade = PUT.replace(exercise="american"), fd.BlackScholes(100, 0.03, 0.15)
    method = fd.FiniteDifference(**settings)
    assert fd.price(*trade, tol=1e-3, method=method).value == pytest.approx(4.8206438, abs=1e-3)
    drifting = trade[0], fd.BlackScholes(99, 0.1, 0.04, 0.2)
    coarse = fd.FiniteDifference(
        21, 5, axes=build_uniform_axis("linear", 20, 130), exercise="brennan_schwartz"
    )
    assert (
        abs(
            solve_grid_values(*drifting, coarse.replace(**settings))
            - solve_grid_values(*drifting, coarse)
        ).max()
        > 1e-9
    )


def test_upwinding_prevents_oscillation():
    trade = fd.Digital("call", 110, 1), fd.BlackScholes(100, 0.1, 0.01)
    method = build_plain_method(101, 200, "tr_bdf2", build_uniform_axis("linear", 50, 150))
    assert np.diff(solve_grid_values(*trade, method)).min() < -0.01
    assert np.diff(solve_grid_values(*trade, method.replace(upwind=True))).min() > -1e-9


def test_fixed_dt_is_truncated_at_event_dates():
    stock = STOCK.replace(dividends=[fd.CashDividend(0.5, 1)])
    result = fd.price(PUT, stock, method=fd.FiniteDifference(51, dt=0.2), solution=True)
    times = {round(time_slice.time, 4) for time_slice in result.solution.slices}
    assert (times, result.steps) == ({0, 0.1, 0.3, 0.5, 0.6, 0.8, 1}, 6)


@pytest.mark.parametrize(
    ("trade", "settings", "message"),
    [
        ((PUT, STOCK), {"steps": 10, "dt": 0.1}, "dt takes the place of steps"),
        ((PUT, STOCK), {"dt": 1e-12}, "dt must be at least"),
        ((PUT, STOCK), {"payoff": "sampled"}, "given size"),
        ((PUT, STOCK), {"interpolation": "spline"}, "interpolation"),
        ((PUT, STOCK), {"nodes": 21, "differences": "log", "axes": AXIS}, "above zero"),
        ((fd.Bond(5), fd.CIR(0.05, 0.8, 0.05, 0.2)), {"discounting": "simple"}, "discounting"),
    ],
)
def test_finite_difference_rejects_incompatible_settings(trade, settings, message):
    with pytest.raises(ValueError, match=message):
        fd.price(*trade, method=fd.FiniteDifference(**settings))
