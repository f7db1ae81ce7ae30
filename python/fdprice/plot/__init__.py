"""Plots of solutions, grids, trees, schemes, fits and risk. They need the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the figure.
"""

from fdprice.plot._fits import by_quote, local_vol, smile
from fdprice.plot._portfolios import pnl_waterfall, scenarios
from fdprice.plot._risk import vega_map
from fdprice.plot._solutions import (
    convergence,
    density,
    exercise_boundary,
    greeks,
    grid,
    spectrum,
    surface,
    tree,
)

__all__ = [
    "by_quote",
    "convergence",
    "density",
    "exercise_boundary",
    "greeks",
    "grid",
    "local_vol",
    "pnl_waterfall",
    "scenarios",
    "smile",
    "spectrum",
    "surface",
    "tree",
    "vega_map",
]
