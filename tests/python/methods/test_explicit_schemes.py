"""The explicit schemes match their published recursions, orders and stability limits."""

import math
import re

import numpy as np
import pytest

import fdprice as fd
from fdprice.transforms import Dirichlet
from uniform_grids import build_plain_method, build_uniform_axis, solve_grid_values

RATE, VOL = 0.05, 0.25
STOCK = fd.BlackScholes(100, RATE, VOL)
PUT = fd.Vanilla("put", 100, 1)
EXACT = fd.analytic.black_scholes("put", 100, 1, 100, RATE, VOL)
TWO_ASSETS = fd.MultiAsset([100, 100], 0.05, [0.2, 0.3], 0.4)
EXCHANGE = fd.Basket("call", 0, 1, [1, -1])
EXPLICIT = ["explicit", "predictor_corrector", "dufort_frankel", "hopscotch"]
DX = 0.05
LOG_AXIS = build_uniform_axis("log", 100 * math.exp(-30 * DX), 100 * math.exp(30 * DX))


def find_min_stable_steps(contract, model, method):
    with pytest.raises(ValueError, match="unstable") as caught:
        fd.price(contract, model, method=method)
    return int(re.search(r"steps must be at least (\d+)", str(caught.value))[1])


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize(
    ("discounting", "factor"),
    [("continuous", math.exp(-RATE / 28)), ("simple", 1 / (1 + RATE / 28))],
    ids=["Clewlow", "Chance"],
)
def test_explicit_euler_in_log_spot_equals_trinomial_recursion(discounting, factor, exercise):
    diffusion, drift = VOL**2 / DX**2 / 28, (RATE - VOL**2 / 2) / DX / 28
    payoff = v = np.maximum(100 - 100 * np.exp(DX * np.arange(-28, 29)), 0)
    for _ in range(28):
        v = (
            (diffusion - drift) / 2 * v[:-2]
            + (1 - diffusion) * v[1:-1]
            + (diffusion + drift) / 2 * v[2:]
        )
        payoff = payoff[1:-1]
        v = np.maximum(factor * v, payoff if exercise == "american" else 0)
    method = build_plain_method(
        61, 28, "explicit", LOG_AXIS, differences="log", payoff="sampled", discounting=discounting
    )
    assert fd.price(PUT.replace(exercise=exercise), STOCK, method=method).value == pytest.approx(
        v[0], abs=1e-6
    )


def test_explicit_euler_in_spot_equals_brennan_schwartz_recursion():
    j, dt = np.arange(1, 20), 1 / 30
    v = np.maximum(100 - 10.0 * np.arange(21), 0)
    for _ in range(30):
        change = (
            VOL**2 * j**2 / 2 * np.diff(v, 2) + RATE * j / 2 * (v[2:] - v[:-2]) - RATE * v[1:-1]
        )
        v = np.array([v[0] * (1 - RATE * dt), *(v[1:-1] + dt * change), 0])
    axis = build_uniform_axis("linear", 0, 200, upper_boundary=Dirichlet(0))
    assert solve_grid_values(
        PUT, STOCK, build_plain_method(21, 30, "explicit", axis, payoff="sampled")
    ) == pytest.approx(v, abs=1e-6)


@pytest.mark.parametrize(
    ("scheme", "theta", "order"),
    [
        ("explicit", None, 1),
        ("theta", 0.25, 1),
        ("predictor_corrector", None, 2),
        ("dufort_frankel", None, 2),
        ("hopscotch", None, 2),
    ],
)
def test_explicit_scheme_has_expected_time_order(scheme, theta, order):
    method = build_plain_method(61, 64, scheme, LOG_AXIS, theta=theta)
    study = fd.analysis.convergence(PUT, STOCK, method, grids=4, refine="time", exact=EXACT)
    assert study["order"][-1] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", EXPLICIT)
def test_explicit_scheme_is_second_order_in_space(scheme):
    method = build_plain_method(31, 10, scheme, LOG_AXIS, differences="log")
    errors = fd.analysis.convergence(PUT, STOCK, method, grids=4, exact=EXACT)["error"]
    assert errors[-2] / errors[-1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("scheme", ["dufort_frankel", "hopscotch"])
def test_leapfrog_scheme_is_inconsistent_at_fixed_step_to_cell_ratio(scheme):
    errors = [
        fd.price(PUT, STOCK, method=build_plain_method(4 * n + 1, n, scheme, LOG_AXIS)).value
        - EXACT
        for n in (100, 200)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert abs(errors[1]) > 0.01


@pytest.mark.parametrize(
    ("scheme", "theta", "limit_factor"),
    [("explicit", None, 1), ("predictor_corrector", None, 1), ("theta", 0.25, 0.5)],
)
def test_explicit_scheme_stability_limit_is_sharp(scheme, theta, limit_factor):
    limit = limit_factor * VOL**2 / (DX / 10) ** 2
    method = build_plain_method(
        601, 1, scheme, LOG_AXIS, theta=theta, differences="log", discounting="continuous"
    )
    assert find_min_stable_steps(PUT, STOCK, method) == round(limit)
    assert find_min_stable_steps(PUT, STOCK, method.replace(steps=round(limit) - 1)) == round(limit)
    assert fd.price(PUT, STOCK, method=method.replace(steps=round(limit))).value == pytest.approx(
        EXACT, abs=2e-3
    )
    unstable = method.replace(steps=round(0.98 * limit), allow_unstable=True)
    assert np.abs(solve_grid_values(PUT, STOCK, unstable)).max() > 1e4


@pytest.mark.parametrize("scheme", ["dufort_frankel", "hopscotch"])
def test_leapfrog_scheme_is_stable_up_to_unit_courant_number(scheme):
    stock, put = fd.BlackScholes(100, 0.0, 0.02, -0.5), fd.Vanilla("put", 165, 1)
    method = build_plain_method(
        2001, 1, scheme, build_uniform_axis("log", 60, 400), differences="log"
    )
    min_steps = find_min_stable_steps(put, stock, method)
    assert min_steps == pytest.approx(0.5 / (math.log(400 / 60) / 2000), rel=0.01)
    assert np.abs(solve_grid_values(put, stock, method.replace(steps=min_steps))).max() < 165
    unstable = method.replace(steps=round(0.9 * min_steps), allow_unstable=True)
    assert np.abs(solve_grid_values(put, stock, unstable)).max() > 1e4


@pytest.mark.parametrize(
    ("contract", "model", "nodes"),
    [
        (PUT, STOCK.replace(dividends=[fd.CashDividend(t, 1) for t in (0.1, 0.37, 0.9)]), 81),
        (PUT, STOCK.replace(vol=fd.LocalVol(lambda s, t: 0.15 + 0.2 * t + 0 * s)), 81),
        (fd.Bond(5), fd.CIR(0.05, 0.8, 0.05, 0.2), 61),
        (PUT, fd.Heston(100, 0.02, 0.04, 2, 0.04, 0.3, -0.7), [31, 15]),
        (
            fd.Basket("put", 100, 1, [0.3, 0.3, 0.4]),
            fd.MultiAsset([100] * 3, 0.03, [0.2] * 3, np.full((3, 3), 0.9) + 0.1 * np.eye(3)),
            15,
        ),
    ],
    ids=["dividends", "local volatility", "CIR", "Heston", "three assets"],
)
def test_stability_error_suggests_sufficient_step_count(contract, model, nodes):
    method = fd.FiniteDifference(nodes, 1, "explicit")
    method = method.replace(steps=find_min_stable_steps(contract, model, method))
    implicit = fd.price(contract, model, method=method.replace(scheme="crank_nicolson")).value
    assert fd.price(contract, model, method=method).value == pytest.approx(implicit, rel=5e-3)


def test_stability_error_names_max_dt():
    method = build_plain_method(
        61, None, "explicit", LOG_AXIS, dt=0.05, differences="log", discounting="simple"
    )
    with pytest.raises(ValueError, match=r"dt must be at most 0\.04 on this grid, or 25 steps"):
        fd.price(PUT, STOCK, method=method)


@pytest.mark.parametrize("scheme", EXPLICIT)
@pytest.mark.parametrize(
    ("contract", "model", "expected"),
    [
        (PUT, STOCK, EXACT),
        (PUT.replace(exercise="american"), fd.BlackScholes(100, 0.03, 0.15), 4.8206438),
        (
            fd.Barrier(fd.Vanilla("call", 100, 1), upper=125),
            fd.BlackScholes(100, 0.03, 0.15),
            3.29408652,
        ),
    ],
    ids=["European", "American", "barrier"],
)
def test_explicit_scheme_meets_tolerance_on_automatic_grid(scheme, contract, model, expected):
    result = fd.price(contract, model, tol=1e-3, method=fd.FiniteDifference(scheme=scheme))
    assert result.converged
    assert abs(result.value - expected) <= 1e-3


@pytest.mark.parametrize("scheme", EXPLICIT)
def test_explicit_scheme_greeks_match_black_scholes(scheme):
    result = fd.price(PUT, STOCK, method=fd.FiniteDifference(201, scheme=scheme), greeks=["vega"])
    expected = fd.analytic.black_scholes_greeks("put", 100, 1, 100, RATE, VOL)
    for name in ("delta", "gamma", "theta", "vega"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=2e-3)


@pytest.mark.parametrize("scheme", EXPLICIT)
def test_explicit_scheme_is_second_order_with_correlated_factors(scheme):
    expected = fd.analytic.black_scholes("call", 100, 1, 100, 0, math.sqrt(0.13 - 0.8 * 0.06))
    method = build_plain_method(
        21, 16, scheme, [build_uniform_axis("log", 30, 1e4 / 30)] * 2, differences="log"
    )
    errors = fd.analysis.convergence(EXCHANGE, TWO_ASSETS, method, grids=3, exact=expected)["error"]
    assert errors[-2] / errors[-1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("contract", "model", "settings", "message"),
    [
        (PUT, STOCK, {"scheme": "explicit", "graded": True}, "graded"),
        (PUT, STOCK, {"scheme": "explicit", "solver": "sor"}, "implicit scheme"),
        (PUT, STOCK, {"scheme": "explicit", "nodes": 1_000_001}, "too many steps"),
        (
            PUT,
            STOCK,
            {
                "scheme": "hopscotch",
                "axes": build_uniform_axis("linear", 0, 200, upper_boundary="equation"),
            },
            "unstable",
        ),
        (fd.Asian("call", 100, 1, "continuous"), STOCK, {"scheme": "dufort_frankel"}, "average"),
        (
            fd.Basket("put", 1, 1, [1, 1, 1]),
            fd.MultiAsset([1] * 3, 0, [0.2] * 3, np.eye(3)),
            {"scheme": "hopscotch"},
            "two factors",
        ),
    ],
)
def test_explicit_scheme_rejects_unsupported_settings(contract, model, settings, message):
    with pytest.raises(ValueError, match=message):
        fd.price(contract, model, method=fd.FiniteDifference(**{"nodes": 21} | settings))
