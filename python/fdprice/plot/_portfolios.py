"""Plots of a book's scenarios and of its P&L."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks
from fdprice._results._table import Table
from fdprice._workflows._portfolio._explain_pnl import PNL_TERMS
from fdprice._workflows._portfolio._run_scenarios import ScenarioResult
from fdprice._workflows._portfolio._scenario_pricer import SHIFT_FIELDS
from fdprice.plot._canvas import get_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_TICKS = 9
_GAIN_COLOR, _LOSS_COLOR, _TOTAL_COLOR = "#2166ac", "#b2182b", "0.35"


def scenarios(
    result: ScenarioResult, *, underlying: str | None = None, ax: Axes | None = None
) -> Figure:
    """The P&L as a heat map, over the one or two parts of the shifts that vary.

    Args:
        result: From `run_scenarios`. A cell of the grid that it has no shift for is blank.
        underlying: The name of the underlying to show. None shows the whole book.
        ax: Matplotlib axes. None makes a new figure.
    """
    _checks.check_instance("result", result, ScenarioResult, "a ScenarioResult")
    table = result.table(None if underlying is None else "underlying")
    rows = np.ones(len(table), bool)
    if underlying is not None:
        names = dict.fromkeys(table["underlying"].tolist())
        rows = table["underlying"] == _checks.check_choice("underlying", underlying, names)
    _require_no_failures("result", table, rows)
    return draw_pnl_grid(Table({name: table[name][rows] for name in table}), ax)


def find_grid_axes(name: str, table: Table) -> list[str]:
    """The columns of `table` to draw across and up. Errors call its shifts `name`."""
    varying = [field for field in SHIFT_FIELDS if len(np.unique(table[field])) > 1]
    if not 1 <= len(varying) <= 2:
        raise ValueError(f"{name} must vary in one or two parts, but vary in {varying}")
    return [*varying, "vol" if varying == ["spot"] else "spot"][:2]


def draw_pnl_grid(table: Table, ax: Axes | None) -> Figure:
    """`table` has the column "pnl", and one for each of `SHIFT_FIELDS`."""
    varying = find_grid_axes("result's shifts", table)
    (xs, columns), (ys, lines) = (np.unique(table[x], return_inverse=True) for x in varying)
    pnl = np.full((len(ys), len(xs)), np.nan)
    pnl[lines, columns] = table["pnl"]

    figure, (panel,) = get_panels(ax)
    limit = np.nanmax(np.abs(pnl)) or 1.0
    cells = panel.imshow(pnl, cmap="RdBu", vmin=-limit, vmax=limit, origin="lower", aspect="auto")
    for axis, name, levels in zip((panel.xaxis, panel.yaxis), varying, (xs, ys), strict=True):
        ticks = np.arange(0, len(levels), 1 if len(levels) <= _MAX_TICKS else len(levels) // 4)
        labels = [
            str(x) if name == "days" else f"{round(100 * x, 8) + 0:g}%" for x in levels[ticks]
        ]
        axis.set_ticks(ticks, labels)
        axis.set_label_text(name if name == "days" else f"{name} shift")
    figure.colorbar(cells, ax=panel, label="P&L")
    return figure


def pnl_waterfall(explanation: Table, *, ax: Axes | None = None) -> Figure:
    """The terms of a P&L, summed over the rows, as steps from zero to the total.

    Args:
        explanation: From `explain_pnl`.
        ax: Matplotlib axes. None makes a new figure.
    """
    _checks.check_instance("explanation", explanation, Table, "the Table from explain_pnl")
    names = [*PNL_TERMS, "total"]
    if missing := [name for name in names if name not in explanation.columns]:
        raise ValueError(f"explanation must be from explain_pnl, but has no column {missing[0]!r}")
    _require_no_failures("explanation", explanation, slice(None))
    amounts = np.array([explanation[name].sum() for name in names])
    levels = np.cumsum(amounts[:-1])
    colors = [*(_GAIN_COLOR if x >= 0 else _LOSS_COLOR for x in amounts[:-1]), _TOTAL_COLOR]

    figure, (panel,) = get_panels(ax)
    panel.use_sticky_edges = False  # leave a margin for the labels
    bars = panel.bar(names, amounts, bottom=[0.0, *levels[:-1], 0.0], color=colors, width=0.7)
    decimals = max(3 - int(np.log10(np.abs(amounts).max() or 1.0)), 0)
    panel.bar_label(bars, [f"{amount:z,.{decimals}f}" for amount in amounts], padding=2)
    starts = np.arange(len(levels))
    panel.hlines(levels, starts + 0.35, starts + 0.65, color=_TOTAL_COLOR, linewidth=0.8)
    panel.axhline(0, color="black", linewidth=0.8)
    panel.margins(y=0.1)
    panel.set_ylabel("P&L")
    return figure


def _require_no_failures(name: str, table: Table, rows: NDArray[np.bool_] | slice) -> None:
    if "failure" in table.columns and (failure := next(filter(None, table["failure"][rows]), "")):
        raise ValueError(f"{name} has no total, since a position failed: {failure}")
