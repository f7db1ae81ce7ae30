"""The forward equation and its normal equations, against differences and dense algebra."""

import numpy as np
import pytest

import fdprice as fd
import surfaces
from fdprice import analytic
from fdprice._fitting._black import BlackFormula
from fdprice._fitting._dupire import NestedGrids
from fdprice._fitting._quoted import QuoteArguments, check_quoted
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._surface import Surface


def build_problem(market, count):
    options, vols = surfaces.build_quotes(strikes=7)
    quotes = OptionQuotes(
        options, market, check_quoted({}, QuoteArguments(vols=vols, vol_type="black")), 1
    )
    surface = Surface(quotes, quotes.vols)
    grids = NestedGrids(surface, quotes)
    return quotes, surface, [grids[level] for level in range(count)]


def test_dupire_converges_at_second_order_to_black_scholes():
    quotes, surface, grids = build_problem(surfaces.MARKET, 3)
    expected = analytic.black_scholes(
        "call", quotes.strikes, quotes.expiries, 100, 0.03, 0.25, 0.01
    )
    expected -= analytic.black_scholes("call", quotes.strikes, quotes.expiries, 100, 0.03, 0, 0.01)
    rows = np.full_like(surface.compute_vol_rows(surface.initial_coefficients), 0.25)
    errors = [np.abs(grid.compute_time_values(rows)[0] - expected).max() for grid in grids]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)


def test_dupire_recursion_solves_dense_normal_equations():
    market = surfaces.MARKET.replace(dividends=[fd.CashDividend(0.3, 2)])
    _, surface, (grid,) = build_problem(market, 1)
    point, units = surface.initial_coefficients, np.eye(len(surface.initial_coefficients))

    def compute_time_values(coefficients):
        return grid.compute_time_values(surface.compute_vol_rows(coefficients))[0]

    jacobian = (
        np.array(
            [compute_time_values(point + h) - compute_time_values(point - h) for h in 1e-5 * units]
        ).T
        / 2e-5
    )
    stiffness = np.array([surface.compute_roughness_gradient(unit) for unit in units])
    rng = np.random.default_rng(0)
    residuals, gradient = rng.standard_normal(len(jacobian)), rng.standard_normal(len(point))
    matrix = jacobian.T @ jacobian + 0.01 * stiffness + 0.1 * units
    expected = -np.linalg.solve(matrix, jacobian.T @ residuals + gradient)

    equations = grid.build_normal_equations(
        surface.compute_vol_rows(point), np.ones(len(residuals)), 1e-7
    )
    step, changes = equations.solve(residuals, gradient, 0.01, 0.1)
    assert step == pytest.approx(expected, abs=1e-4)
    assert changes == pytest.approx(jacobian @ expected, abs=1e-4)


@pytest.mark.parametrize("initial_guess", [None, 1e-3, 5.0])
def test_black_inversion_converges_from_any_guess(initial_guess):
    rng = np.random.default_rng(0)
    vols, expiries = np.exp(rng.uniform(-4, 0.5, 500)), np.exp(rng.uniform(-7, 2.5, 500))
    black = BlackFormula(
        np.ones(500), np.exp(rng.uniform(-8, 8, 500) * vols * expiries**0.5), expiries
    )
    assert black.imply_vol(black.compute_time_value(vols), initial_guess) == pytest.approx(
        vols, rel=1e-8
    )
