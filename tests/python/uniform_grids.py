"""Uniform grids and unmodified schemes, as in textbooks."""

import fdprice as fd
from fdprice.transforms import Axis


def build_uniform_axis(coordinate, lower, upper, **boundaries):
    return Axis(coordinate, lower=lower, upper=upper, concentrations=[], pins=[], **boundaries)


def build_plain_method(nodes, steps, scheme, axes, **switches):
    """A scheme with no damped start, no graded steps and no upwinding."""
    defaults = {"graded": False, "rannacher_steps": 0, "upwind": False}
    return fd.FiniteDifference(nodes, steps, scheme, axes=axes, **defaults | switches)


def solve_grid_values(contract, model, method):
    return fd.price(contract, model, method=method, solution=True).solution.values
