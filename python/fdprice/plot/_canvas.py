"""Figure creation and axis formatting shared by all plots."""

from typing import Any

import numpy as np
lazy from matplotlib.figure import Figure

from fdprice._results._extras import import_extra

_SIZE = (6.4, 4.0)  # inches, for one panel
# A log axis whose limits have a larger ratio than this needs labels only at powers of ten.
_MAX_DENSE_TICK_RATIO = 300


def get_panels(ax: Any, count: int = 1, **kind: str) -> tuple[Figure, list[Any]]:
    if ax is None:
        size = (_SIZE[0] * (count + 1) / 2, _SIZE[1] * (1 if count == 1 else 0.9))
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(
            1, count, figsize=size, layout="constrained", subplot_kw=kind
        )
    panels = list(np.ravel(ax))
    if len(panels) != count:
        raise ValueError(f"ax must hold {count} axes, but holds {len(panels)}")
    return panels[0].figure, panels


def set_log_ticks(axis: Any) -> None:
    """Label 1, 2 and 5 of each decade. Over a short range, matplotlib's own labels collide."""
    low, high = axis.get_view_interval()
    if high < _MAX_DENSE_TICK_RATIO * low:
        ticker = import_extra("matplotlib.ticker", "plot")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
