"""Plots of a fit to quotes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from fdprice._fitting._calibration import Calibration
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice.models._volatility import LocalVolTable
from fdprice.plot._canvas import get_panels, set_log_ticks

# More smiles than this would overlap.
_MAX_SMILES = 5
_SPOT_COUNT = 300
_QUOTE_STYLE = frozendict({"linestyle": "none", "marker": ".", "markersize": 4, "elinewidth": 0.8})


def smile(
    fit: Calibration, *, bid: ArrayLike | None = None, ask: ArrayLike | None = None, ax: Any = None
) -> Figure:
    """Plot the quotes and the fit for a few expiries, and in a second panel every residual.

    Args:
        fit: To calls and puts, from `fit_smile` or `calibrate`.
        bid: With `ask`, the spread of each quote. They are prices or volatilities, in the units of
            the quotes. By default they are those that the fit was given.
        ask: In the same units.
        ax: Two axes, or None.
    """
    quotes, residuals = _checks.check_instance(
        "fit", fit, Calibration, "a Calibration"
    )._build_smile()
    if (bid is None) != (ask is None):
        raise ValueError("give both bid and ask, or neither")
    if bid is None and (half_spreads := fit._quoted.half_spreads) is not None:
        bid, ask = ((quotes.prices + x * half_spreads).reshape(fit._quoted.shape) for x in (-1, 1))
    spreads = np.zeros((2, len(residuals)))
    if bid is not None:
        sides = np.array(
            [fit._quoted.flatten(_checks.to_float_array(*x)) for x in (("bid", bid), ("ask", ask))]
        )
        spreads = (
            sides - quotes.vols
            if fit._quoted.name == "vols"
            else quotes.compute_vol_residuals(sides)
        )
    figure, (smile_panel, residual_panel) = get_panels(ax, 2)

    expiries = np.unique(quotes.expiries)
    # Where there are both calls and puts, plot those out of the money, whose volatilities are more
    # reliable.
    is_out_of_the_money = quotes.signs * (quotes.strikes - quotes.forwards) >= 0
    for i, expiry in enumerate(_select_expiries(expiries)):
        in_expiry = (quotes.expiries == expiry) & np.isfinite(residuals)
        rows = np.flatnonzero(
            in_expiry & is_out_of_the_money
            if np.ptp(quotes.signs[quotes.expiries == expiry])
            else in_expiry
        )
        rows = rows[np.argsort(quotes.strikes[rows])]
        strikes, vols, colour = quotes.strikes[rows], 100 * quotes.vols[rows], f"C{i}"
        smile_panel.errorbar(
            strikes, vols, 100 * np.abs(spreads[:, rows]), color=colour, **_QUOTE_STYLE
        )
        smile_panel.plot(
            strikes, vols + 100 * residuals[rows], colour, linewidth=1, label=_format_tenor(expiry)
        )
    smile_panel.set(xlabel="strike", ylabel="implied volatility (%)", title="quotes and fit")
    smile_panel.legend(frameon=False)

    order = np.lexsort((quotes.strikes, quotes.expiries))
    positions = np.arange(len(order))
    residual_panel.vlines(
        positions, *(1e4 * spreads[:, order]), color="0.85", label=None if bid is None else "spread"
    )
    residual_panel.plot(positions, 1e4 * residuals[order], "C0.", markersize=3)
    # Mids often conflict by less than their spreads, which is no arbitrage that can be traded.
    is_outside_spread = ~((spreads[0] <= residuals) & (residuals <= spreads[1]))
    if (flagged := (fit.conflicts.ravel() & is_outside_spread)[order]).any():
        residual_panel.plot(
            positions[flagged],
            1e4 * residuals[order][flagged],
            "C3.",
            markersize=4,
            label="in an arbitrage",
        )
    if bid is not None or flagged.any():
        residual_panel.legend(loc="upper right")
    residual_panel.set_yscale("symlog", linthresh=10)
    residual_panel.yaxis.set_major_formatter("{x:g}")
    starts = np.searchsorted(quotes.expiries[order], _select_expiries(expiries))
    residual_panel.set_xticks(
        starts, [_format_tenor(expiry) for expiry in _select_expiries(expiries)]
    )
    residual_panel.set(
        xlabel="quotes, by expiry and then strike",
        ylabel="bp of volatility",
        title="fit less quote",
    )
    return figure


def local_vol(fit: Calibration, *, ax: Axes | None = None) -> Figure:
    """The fitted local volatility, over the strikes and the times that were quoted.

    Args:
        fit: From `fit_smile`, on `BlackScholes`.
        ax: The axes to draw on, or None.
    """
    _checks.check_instance("fit", fit, Calibration, "a Calibration")
    table = getattr(convert_to_years("model", fit.model, fit._calendar), "vol", None)
    if not isinstance(table, LocalVolTable):
        raise ValueError(
            f"fit must have a local volatility, but its model is {type(fit.model).__name__}"
        )
    strikes = fit._get_option_quotes().strikes
    edges = np.linspace(0.98 * strikes.min(), 1.02 * strikes.max(), _SPOT_COUNT + 1)
    vols = 100 * np.array(
        [np.interp((edges[1:] + edges[:-1]) / 2, table.spots, row) for row in table.vols]
    )
    figure, (panel,) = get_panels(ax)
    mesh = panel.pcolormesh(edges, [0, *table.times], vols, norm="log")
    bar = figure.colorbar(mesh, ax=panel, label="%", format="{x:g}")
    set_log_ticks(bar.ax.yaxis)
    _set_sqrt_time_axis(panel, title="local volatility", xlabel="spot")
    return figure


def by_quote(fit: Calibration, values: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """A number for each quote, at its strike and expiry.

    Args:
        fit: To calls and puts.
        values: In the quotes' shape and in any units, such as `fit.vega(contract)`.
        ax: The axes to draw on, or None.
    """
    quotes = _checks.check_instance("fit", fit, Calibration, "a Calibration")._get_option_quotes()
    numbers = _checks.to_float_array("values", values)
    if numbers.shape != fit.residuals.shape:
        raise ValueError(
            f"values must have the quotes' shape, {fit.residuals.shape}, but has {numbers.shape}"
        )
    figure, (panel,) = get_panels(ax)
    numbers, max_magnitude = numbers.ravel(), float(np.nanmax(np.abs(numbers))) or 1.0
    order = np.argsort(np.abs(numbers))  # the largest on top, where a call and a put coincide
    numbers = numbers[order]
    sizes = 6 + 120 * np.abs(numbers) / max_magnitude
    dots = panel.scatter(
        quotes.strikes[order],
        quotes.expiries[order],
        sizes,
        numbers,
        cmap="RdBu",
        vmin=-max_magnitude,
        vmax=max_magnitude,
        edgecolors="0.6",
        linewidths=0.4,
    )
    figure.colorbar(dots, ax=panel)
    _set_sqrt_time_axis(panel, xlabel="strike")
    return figure


def _select_expiries(expiries: Floats) -> Floats:
    return np.asarray(
        expiries[np.unique(np.linspace(0, len(expiries) - 1, _MAX_SMILES).round().astype(int))]
    )


def _format_tenor(years: float) -> str:
    return f"{365 * years:.0f}d" if years < 1 else f"{years:.3g}y"


def _set_sqrt_time_axis(panel: Any, **labels: str) -> None:
    """Use a square-root time axis, since short expiries are closely spaced."""
    panel.set_ylim(bottom=0)
    panel.set_yscale("function", functions=(lambda t: np.sqrt(np.abs(t)), np.square))
    panel.set(ylabel="years", **labels)
