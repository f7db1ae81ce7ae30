"""The exported operator is the solver's, and its spectrum predicts the solver's behaviour."""

import math

import numpy as np
import pytest

import fdprice as fd
from fdprice import analysis
from fdprice._methods._schemes import SCHEMES
from fdprice.transforms import Dirichlet
from uniform_grids import build_plain_method, build_uniform_axis, solve_grid_values

PUT = fd.Vanilla("put", 100, 1)
STOCK = fd.BlackScholes(100, 0.05, 0.5, 0.025)
TWO_ASSETS = fd.MultiAsset([100, 100], 0.05, [0.2, 0.3], 0.6, [0.01, 0.02])
BASKET = fd.Basket("put", 100, 1, [0.5, 0.5])
DIRICHLET_BOUNDARIES = {"lower_boundary": Dirichlet(0), "upper_boundary": Dirichlet(0)}


def test_operator_eigenvalues_match_constant_coefficient_formula():
    method = build_plain_method(
        41,
        None,
        None,
        build_uniform_axis("log", 100 / math.e, 100 * math.e, **DIRICHLET_BOUNDARIES),
        differences="log",
    )
    diffusion, drift = 0.125 / 0.05**2, (0.025 - 0.125) / 0.1
    modes = np.cos(np.arange(1, 40) * math.pi / 40)
    expected = 2 * math.sqrt(diffusion**2 - drift**2) * modes - 2 * diffusion - 0.05
    assert analysis.operator(PUT, STOCK, method).eigenvalues() == pytest.approx([0, 0, *expected])


def test_operator_with_equation_boundary_is_exact_on_quadratics():
    boundaries = {"lower_boundary": "equation", "upper_boundary": "equation"}
    axes = [fd.transforms.Axis(**boundaries)] * 2
    operator = analysis.operator(
        BASKET, TWO_ASSETS, fd.FiniteDifference([11, 9], axes=axes, upwind=False)
    )
    x, y = np.meshgrid(*operator.axes, indexing="ij")
    assert operator @ (x * y) == pytest.approx((0.04 + 0.03 + 0.6 * 0.06 - 0.05) * x * y)
    assert operator @ x**2 == pytest.approx((0.08 + 0.04 - 0.05) * x**2)
    assert operator.to_scipy().toarray() == pytest.approx(operator.to_dense())


def test_operator_uses_coefficients_at_requested_time():
    stock = fd.BlackScholes(100, fd.ZeroCurve([0.5, 1], [0.02, 0.04]), 0.2)
    for time, forward in ((0, 0.02), (0.75, 0.06), (1, 0.06)):
        operator = analysis.operator(PUT, stock, fd.FiniteDifference(11), time=time)
        assert operator @ np.ones(11) == pytest.approx(-forward)


def test_operator_matrix_powers_reproduce_price():
    method = build_plain_method(
        [9, 7], 5, "implicit", [build_uniform_axis("linear", 0, 240)] * 2, solver="lu"
    )
    solution = fd.price(BASKET, TWO_ASSETS, method=method, solution=True).solution
    step = np.linalg.inv(np.eye(63) - analysis.operator(BASKET, TWO_ASSETS, method).to_dense() / 5)
    expected = np.linalg.matrix_power(step, 5) @ solution.slices[-1].values.ravel(order="F")
    assert solution.values.ravel(order="F") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_solver_decays_by_largest_amplification_factor(scheme):
    theta = 0.7 if scheme == "theta" else None
    method = build_plain_method(
        7,
        None,
        scheme,
        [build_uniform_axis("log", 50, 200, **DIRICHLET_BOUNDARIES)] * 2,
        dt=0.25,
        theta=theta,
    )
    early, late = (
        solve_grid_values(
            BASKET.replace(strike=1e12, expiry=expiry),
            TWO_ASSETS,
            method.replace(allow_unstable=True),
        )[3, 3]
        for expiry in (20, 20.5)
    )
    factors = np.sort(
        abs(analysis.operator(BASKET, TWO_ASSETS, method).amplification(scheme, 0.25, theta=theta))
    )
    assert math.sqrt(late / early) == pytest.approx(factors[factors < 1 - 1e-9][-1], rel=1e-4)


def test_operator_matches_tavella_randall_figure_3_1():
    """The fastest mode is near 1000, so that explicit Euler needs over 500 steps a year."""
    method = build_plain_method(
        51, 40, "explicit", build_uniform_axis("linear", 0, 250), allow_unstable=True
    )
    operator = analysis.operator(PUT, STOCK, method)
    assert operator.eigenvalues()[-1] == pytest.approx(-1000, rel=0.05)
    assert abs(operator.amplification("crank_nicolson", 1 / 40)).max() <= 1
    assert operator.largest_stable_step("crank_nicolson") == math.inf
    steps = 1 / operator.largest_stable_step("explicit")
    assert steps == pytest.approx(-operator.eigenvalues()[-1].real / 2)
    stable, unstable = (
        solve_grid_values(PUT.replace(strike=220), STOCK, method.replace(steps=round(f * steps)))
        for f in (1.01, 0.95)
    )
    assert abs(stable).max() < 220 < 1e4 < abs(unstable).max()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.operator(PUT, STOCK, fd.FiniteDifference()), "nodes"),
        (lambda: analysis.operator(PUT, STOCK, fd.FiniteDifference(11), time=2), "time"),
        (
            lambda: analysis.operator(PUT.replace(strike=[1, 2]), STOCK, fd.FiniteDifference(11)),
            "single",
        ),
        (lambda: analysis.operator(PUT, STOCK, fd.FiniteDifference(11)) @ np.ones(3), "shape"),
        (
            lambda: analysis.operator(BASKET, TWO_ASSETS, fd.FiniteDifference(60)).eigenvalues(),
            "to_scipy",
        ),
    ],
)
def test_operator_rejects_invalid_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
