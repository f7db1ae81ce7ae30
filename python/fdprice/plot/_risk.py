"""Plots of bucketed risk."""

import numpy as np
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from fdprice._inputs import _checks
from fdprice._results._risk import Risk
from fdprice.models._volatility import LocalVolTable
from fdprice.plot._canvas import get_panels


def vega_map(risk: Risk, *, name: str = "vol", ax: Axes | None = None) -> Figure:
    """The derivative by each node of a local volatility table, over time and spot.

    Args:
        risk: Of one option, from `risk`.
        name: The model's argument that is the table.
        ax: Matplotlib axes. None makes a new figure.
    """
    buckets = _checks.check_instance("risk", risk, Risk, "a Risk")._find_buckets(name)
    table = buckets.argument
    if not isinstance(table, LocalVolTable):
        raise ValueError(f"the model's {name} must be a LocalVolTable, but is {table!r}")
    if np.ndim(risk.value):
        raise ValueError(f"risk must be of one option, but has shape {np.shape(risk.value)}")
    figure, (panel,) = get_panels(ax)
    vegas = np.transpose(buckets.derivatives)
    max_magnitude = np.abs(vegas).max() or 1.0
    cells = panel.pcolormesh(
        table.times,
        table.spots,
        vegas,
        shading="nearest",
        cmap="RdBu_r",
        vmin=-max_magnitude,
        vmax=max_magnitude,
    )
    panel.set(xlabel="time", ylabel="spot")
    figure.colorbar(cells, ax=panel, label="vega by node")
    return figure
