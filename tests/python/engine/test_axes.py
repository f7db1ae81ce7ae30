"""User-specified nodes and boundary conditions."""

import numpy as np
import pytest

import fdprice as fd
from families import check_price_or_warning
from fdprice import analytic
from fdprice.transforms import Axis, Concentration, Dirichlet, Neumann, Pin

MARKET = (100, 0.05, 0.3, 0.02)
STOCK = fd.BlackScholes(*MARKET)
PUT = fd.Vanilla("put", 103, 1)


def compute_reference(spot=100, expiry=1):
    return analytic.black_scholes("put", 103, expiry, spot, *MARKET[1:])


def solve_on_axis(axis, nodes=101, steps=100, scheme=None):
    method = fd.FiniteDifference(nodes, steps, scheme, axes=axis)
    return fd.price(PUT, STOCK, method=method, solution=True)


@pytest.mark.parametrize(
    ("coordinate", "transform"), [("linear", np.array), ("log", np.log), ("sqrt", np.sqrt)]
)
def test_axis_without_concentrations_or_pins_is_uniform(coordinate, transform):
    spots = solve_on_axis(
        Axis(coordinate, lower=25, upper=400, concentrations=[], pins=[])
    ).solution.spots
    assert (spots[0], spots[-1]) == (25, 400)
    assert transform(spots) == pytest.approx(np.linspace(transform(25), transform(400), 101))


def test_axis_with_one_concentration_is_sinh_map():
    axis = Axis("linear", lower=0, upper=300, concentrations=[Concentration(110, 8)], pins=[])
    ends = np.arcsinh((np.array([0, 300]) - 110) / 8)
    assert solve_on_axis(axis).solution.spots == pytest.approx(
        110 + 8 * np.sinh(np.linspace(*ends, 101))
    )


def test_axis_refines_at_each_concentration():
    concentrations = [Concentration(level, 2) for level in (70, 103, 160)]
    spots = solve_on_axis(
        Axis("linear", lower=0, upper=300, concentrations=concentrations), 201
    ).solution.spots
    spacings = np.diff(spots)
    narrowest = spots[1:-2][(spacings[1:-1] < spacings[:-2]) & (spacings[1:-1] < spacings[2:])]
    assert narrowest == pytest.approx([70, 103, 160], abs=1)


@pytest.mark.parametrize("nodes", [31, 100, 257])
@pytest.mark.parametrize("coordinate", ["linear", "log"])
def test_axis_places_pins_and_stays_smooth(coordinate, nodes):
    axis = Axis(coordinate, lower=20, upper=300, pins=[Pin(77.7), Pin(123.4, midway=True)])
    spots = solve_on_axis(axis, nodes).solution.spots
    above, spacings = np.searchsorted(spots, 123.4), np.diff(spots)
    assert len(spots) == nodes
    assert 77.7 in spots
    assert (123.4 - spots[above - 1]) / spacings[above - 1] == pytest.approx(0.5, abs=0.02)
    assert np.abs(np.log(spacings[1:] / spacings[:-1])).max() < 12 / nodes


@pytest.mark.parametrize(
    "axis",
    [
        Axis("linear"),
        Axis("sqrt"),
        Axis("log", concentrations=[], pins=[]),
        Axis("linear", lower=0, upper=600, concentrations=[], pins=[Pin(103, midway=True)]),
        Axis(concentrations=[Concentration(80, 5), Concentration(103, 5)], pins=[Pin(103)]),
        Axis(lower_boundary="equation", upper_boundary="equation"),
        Axis(lower_boundary=Neumann(-1), upper_boundary=Dirichlet(0)),
    ],
    ids=repr,
)
def test_refinement_meets_tolerance_on_custom_axis(axis):
    result = fd.price(PUT, STOCK, tol=1e-5, method=fd.FiniteDifference(axes=axis))
    assert result.converged
    assert result.value == pytest.approx(compute_reference(), abs=1e-5)


def test_narrow_axis_meets_tolerance_or_reports_failure():
    method = fd.FiniteDifference(axes=Axis(lower=85, upper=120))
    check_price_or_warning(PUT, STOCK, compute_reference(), 1e-3, method=method)


def build_exact_dirichlet(spot):
    return Dirichlet(lambda t: compute_reference(spot, 1 - t))


def build_exact_neumann(spot):
    return Neumann(
        lambda t: analytic.black_scholes_greeks("put", 103, 1 - t, spot, *MARKET[1:]).delta
    )


@pytest.mark.parametrize("scheme", ["tr_bdf2", "bdf2", "crank_nicolson"])
@pytest.mark.parametrize("boundary", [build_exact_dirichlet, build_exact_neumann])
def test_exact_boundary_conditions_give_second_order(boundary, scheme):
    ends = {"lower_boundary": boundary(70), "upper_boundary": boundary(140)}
    axis = Axis("linear", lower=70, upper=140, concentrations=[], **ends)
    solutions = [solve_on_axis(axis, n + 1, n, scheme).solution for n in (35, 70)]
    coarse, fine = (np.abs(s.values - compute_reference(s.spots)).max() for s in solutions)
    assert fine < 3e-3
    assert coarse / fine == pytest.approx(4, rel=0.15)


def test_equation_boundary_discounts_strike_at_zero_spot():
    solution = solve_on_axis(Axis("linear", lower=0, lower_boundary="equation")).solution
    assert solution.values[0] == pytest.approx(103 * np.exp(-0.05), abs=1e-5)


@pytest.mark.parametrize("boundary", ["linear", "equation"])
def test_boundary_conditions_are_exact_for_forward(boundary):
    axis = Axis(lower=60, upper=150, lower_boundary=boundary, upper_boundary=boundary)
    method = fd.FiniteDifference(21, 200, axes=axis)
    solution = fd.price(fd.Vanilla("call", 0, 1), STOCK, method=method, solution=True).solution
    assert solution.values == pytest.approx(solution.spots * np.exp(-0.02), rel=1e-8)
