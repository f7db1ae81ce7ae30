"""The plots of scenarios and of a P&L show the numbers of their results."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fdprice as fd

MODELS = {"A": fd.BlackScholes(100, 0.04, 0.25), "B": fd.BlackScholes(100, 0.04, 0.05)}
POSITIONS = [
    fd.Position(fd.Vanilla("put", 100, 1), "A", 2),
    fd.Position(fd.Vanilla("call", 100, 1), "B"),
]


def test_scenarios_plot_has_a_cell_for_each_shift():
    shifts = [fd.Shift(spot, vol) for spot in (0.1, 0, -0.1) for vol in (-0.1, 0.1)]
    result = fd.run_scenarios(POSITIONS, MODELS, shifts, errors="record")
    panel = fd.plot.scenarios(result, underlying="A", ax=Figure().subplots()).axes[0]
    assert np.array_equal(panel.images[0].get_array(), result.pnl[:, 0].reshape(3, 2)[::-1].T)
    assert [label.get_text() for label in panel.get_xticklabels()] == ["-10%", "0%", "10%"]
    with pytest.raises(ValueError, match=r"a position failed: positions\[1\]"):
        fd.plot.scenarios(result)


def test_waterfall_steps_from_zero_to_the_total():
    table = fd.explain_pnl(POSITIONS, MODELS, dict.fromkeys(MODELS, fd.BlackScholes(97, 0.05, 0.2)))
    *steps, total = fd.plot.pnl_waterfall(table, ax=Figure().subplots()).axes[0].patches
    ends = [bar.get_y() + bar.get_height() for bar in steps]
    assert [bar.get_y() for bar in steps] == pytest.approx([0, *ends[:-1]])
    assert [ends[-1], total.get_height()] == pytest.approx([table["total"].sum()] * 2)
