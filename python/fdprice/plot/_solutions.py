"""Plots of solutions, grids, trees and schemes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._methods._trees import TreeSlice
from fdprice._results._density import Density
from fdprice._results._extras import import_extra
from fdprice._results._result import Result
from fdprice._results._solution import Solution, TimeSlice
from fdprice.analysis import Operator, Study
from fdprice.analysis._schemes import UNSPLIT
from fdprice.plot._canvas import get_panels, set_log_ticks

# This fraction of the nodes at each end of a grid is far field, and is not plotted.
_MARGIN = 0.12
# A density is drawn between the levels that have this probability beyond them.
_TAIL = 1e-3
# More grid lines than this would be indistinguishable.
_MAX_LINES = 80
_MAX_BRANCHES = 200_000

_BARRIER_STYLE = frozendict({"color": "C3", "linestyle": "--", "linewidth": 1.2})

_ROUNDING = 1e-12

_Range = tuple[float, float]


def _get_solution(result: Result | Solution) -> Solution:
    solution = result.solution if isinstance(result, Result) else result
    if solution is None:
        raise ValueError("result has no solution: price with solution=True")
    return _checks.check_instance("result", solution, Solution, "a Result or a Solution")


def _get_slice(result: Result | TimeSlice, factors: int, advice: str) -> TimeSlice:
    now = result if isinstance(result, TimeSlice) else _get_solution(result)
    if len(now.axes) != factors:
        raise ValueError(f"result must have {factors} factor(s), but has {len(now.axes)}: {advice}")
    return now


def _get_factor_name(now: TimeSlice, axis: int) -> str:
    return now.factors[axis] if now.factors else f"factor {axis}"


def _mark_barriers(panel: Any, solution: Solution) -> None:
    """Draws each barrier against time."""
    times = [time_slice.time for time_slice in solution.slices]
    for i, levels in enumerate(
        zip(*(time_slice.barriers for time_slice in solution.slices), strict=True)
    ):
        panel.plot(times, levels, **_BARRIER_STYLE, label=None if i else "barrier")
    if solution.barriers:
        panel.legend()


def _compute_default_limits(now: TimeSlice) -> _Range:
    """Return limits for the first factor that exclude the far field but include all barriers."""
    margin = int(_MARGIN * len(now.spots))
    levels = np.array([now.spots[margin], now.spots[-1 - margin], *now.barriers])
    padding = _ROUNDING * np.nanmax(np.abs(levels))
    return np.nanmin(levels) - padding, np.nanmax(levels) + padding


def _select_nodes(nodes: Floats, limits: _Range | None) -> Any:
    if limits is None:
        margin = int(_MARGIN * len(nodes))
        limits = nodes[margin], nodes[-1 - margin]
    elif np.shape(limits) != (2,):
        raise ValueError(f"limits must be None or (lower, upper) for a factor, but are {limits!r}")
    inside = (nodes >= limits[0]) & (nodes <= limits[1])
    if inside.sum() < 2:
        raise ValueError(f"limits must enclose two nodes or more, but are {limits}")
    return inside


def greeks(
    result: Result | TimeSlice,
    *,
    limits: _Range | None = None,
    label: str | None = None,
    factor: str | None = None,
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Value, delta and gamma against the one factor, in three panels, with any barriers dashed.

    Args:
        result: Of `price` with `solution=True`, or one of its solution's slices.
        limits: The lowest and highest level of the factor to show. None leaves off the far field.
        label: Names the curves in a legend.
        factor: Names the horizontal axis. None takes the model's name for it.
        ax: Three matplotlib axes to draw on. None makes a new figure.
    """
    now = _get_slice(result, 1, "use surface")
    shown = _select_nodes(now.spots, _compute_default_limits(now) if limits is None else limits)
    figure, panels = get_panels(ax, 3)
    curves = {"value": now.values, "delta": now.delta, "gamma": now.gamma}
    for panel, (name, curve) in zip(panels, curves.items(), strict=True):
        panel.plot(now.spots[shown], curve[shown], label=label)
        panel.set(title=name, xlabel=factor or _get_factor_name(now, 0))
        for level in now.barriers:
            if limits is None or limits[0] <= level <= limits[1]:
                panel.axvline(level, **_BARRIER_STYLE)
        panel.grid(alpha=0.3)
    if label is not None:
        panels[0].legend()
    return figure


def surface(
    result: Result | TimeSlice,
    *,
    limits: tuple[_Range | None, _Range | None] = (None, None),
    labels: tuple[str, str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The value over two factors, with any barriers dashed.

    Args:
        result: Of `price` with `solution=True`, or one of its solution's slices.
        limits: For each factor, its lowest and highest level to show, or None.
        labels: Name the two axes. None takes the model's names for them.
        ax: Matplotlib axes with the projection "3d". None makes a new figure.
    """
    now = _get_slice(result, 2, "use greeks for one")
    across, along = limits
    first = _select_nodes(now.axes[0], _compute_default_limits(now) if across is None else across)
    second = _select_nodes(now.axes[1], along)
    x, y = np.meshgrid(now.axes[0][first], now.axes[1][second], indexing="ij")
    figure, (panel,) = get_panels(ax, projection="3d")
    values = now.values[first][:, second]
    panel.plot_surface(x, y, values, cmap="viridis", edgecolor=(0, 0, 0, 0.25), linewidth=0.2)
    for level in now.barriers:
        if across is None or across[0] <= level <= across[1]:
            edge = [np.interp(level, x[:, 0], column) for column in values.T]
            panel.plot(np.full(len(edge), level), y[0], edge, **_BARRIER_STYLE, zorder=3)
    labels = labels or (_get_factor_name(now, 0), _get_factor_name(now, 1))
    panel.set(xlabel=labels[0], ylabel=labels[1], zlabel="value")
    panel.locator_params(nbins=5)
    rises = values[-1].mean() > values[0].mean()
    # view from the low side, so that nothing is occluded
    panel.view_init(elev=25, azim=-125 if rises else -55)
    panel.set_box_aspect(None, zoom=0.9)
    return figure


def density(
    densities: Density | Sequence[Density], *, limits: _Range | None = None, ax: Axes | None = None
) -> Figure:
    """The density of the first factor, with a curve for each time.

    Args:
        densities: From `fdprice.density`.
        limits: The lowest and highest level of the factor to show. None leaves off the far tails.
        ax: Matplotlib axes to draw on. None makes a new figure.
    """
    listed = (densities,) if isinstance(densities, Density) else densities
    listed = _checks.check_instances("densities", listed, Density, "a Density")
    if not listed:
        raise ValueError("densities must not be empty")
    if limits is None:
        tails = [
            np.interp([_TAIL, 1 - _TAIL], distribution.cdf, distribution.spots)
            for distribution in listed
        ]
        limits = np.min(tails), np.max(tails)
    figure, (panel,) = get_panels(ax)
    for distribution in listed:
        shown = _select_nodes(distribution.spots, limits)
        panel.plot(
            distribution.spots[shown], distribution.pdf[shown], label=f"{distribution.time:.3g}"
        )
    panel.set(xlabel=listed[0].factors[0], ylabel="risk-neutral density")
    panel.legend(title="years")
    panel.grid(alpha=0.3)
    return figure


def exercise_boundary(
    result: Result | Solution, *, factor: str | None = None, ax: Axes | None = None
) -> Figure:
    """Where it is best to exercise, against time, with any barriers dashed. For one factor.

    Args:
        result: Of `price` with `solution=True`, or its solution.
        factor: Names the vertical axis. None takes the model's name for it.
        ax: Matplotlib axes to draw on. None makes a new figure.
    """
    solution = _get_solution(result)
    _get_slice(solution, 1, "only one has an exercise boundary")
    boundary = solution.exercise_boundary
    edges = np.array([boundary.lower, boundary.upper])
    finite = edges[np.isfinite(edges)]
    if finite.size == 0:
        raise ValueError("result has no exercise boundary on its grid")
    levels = np.array([time_slice.barriers for time_slice in solution.slices])
    finite = np.append(finite, levels[np.isfinite(levels)])
    padding = 0.25 * (np.ptp(finite) or abs(finite[0]) or 1)
    bottom, top = finite.min() - padding, finite.max() + padding

    # Interrupt the shading at times when exercise is not allowed, or is never optimal.
    times = np.array([time_slice.time for time_slice in solution.slices])
    max_step = np.diff(times).max(initial=0)
    breaks = np.flatnonzero(np.diff(boundary.times) > 1.01 * max_step) + 1
    figure, (panel,) = get_panels(ax)
    for run in np.split(np.arange(len(boundary.times)), breaks):
        lower, upper = np.clip(edges[:, run], bottom, top)
        is_single_date = len(run) == 1
        panel.fill_between(
            boundary.times[run], lower, upper, color="C0", alpha=0.2, linewidth=4 * is_single_date
        )
        for edge in edges[:, run]:
            panel.plot(boundary.times[run], edge, color="C0", marker="o" if is_single_date else "")
    _mark_barriers(panel, solution)
    factor = factor or _get_factor_name(solution, 0)
    panel.set(xlabel="time", ylabel=factor, ylim=(bottom, top), title="exercise where shaded")
    panel.set_xlim(0, 1.01 * times[-1])
    return figure


def grid(result: Result | Solution, *, ax: Axes | None = None) -> Figure:
    """The nodes against time for one factor, and otherwise those of the first two factors.

    Of a fine grid, only every second, third or so line is drawn. Barriers are dashed.

    Args:
        result: Of `price` with `solution=True`, or its solution.
        ax: Matplotlib axes to draw on. None makes a new figure.
    """
    solution = _get_solution(result)
    figure, (panel,) = get_panels(ax)
    if len(solution.axes) == 1:
        y = np.array([time_slice.spots for time_slice in solution.slices])
        x = np.broadcast_to([[time_slice.time] for time_slice in solution.slices], y.shape)
        panel.set(xlabel="time", ylabel=_get_factor_name(solution, 0))
    else:
        x, y = np.meshgrid(*solution.axes[:2], indexing="ij")
        panel.set(xlabel=_get_factor_name(solution, 0), ylabel=_get_factor_name(solution, 1))
    across, along = (slice(None, None, -(-count // _MAX_LINES)) for count in np.shape(x))
    panel.plot(x[:, along], y[:, along], x[across].T, y[across].T, color="C0", linewidth=0.4)
    if len(solution.axes) == 1:
        _mark_barriers(panel, solution)
    else:
        for level in solution.barriers:
            panel.axvline(level, **_BARRIER_STYLE)
    panel.margins(0)
    for levels, name in ((x, "x"), (y, "y")):
        if levels.min() > 0 and levels.max() > 20 * levels.min():
            panel.set(**{f"{name}scale": "log"})
            set_log_ticks(getattr(panel, f"{name}axis"))
    return figure


def tree(slices: Sequence[TreeSlice], *, ax: Axes | None = None) -> Figure:
    """The first factor of `Lattice.tree` or `Binomial.tree`. Likelier branches are darker.

    Args:
        slices: What one of those returns.
        ax: Matplotlib axes to draw on. None makes a new figure.
    """
    slices = _checks.check_instances("slices", slices, TreeSlice, "a TreeSlice")
    count = sum(time_slice.branches.size for time_slice in slices)
    if not 0 < count <= _MAX_BRANCHES:
        raise ValueError(f"slices must have 1 to {_MAX_BRANCHES:,} branches, but have {count:,}")
    figure, (panel,) = get_panels(ax)
    lines = import_extra("matplotlib.collections", "plot").LineCollection
    for now, later in itertools.pairwise(slices):
        ends = np.broadcast_arrays(
            now.time, now.levels[:, :1], later.time, later.levels[now.branches, 0]
        )
        shades = np.clip(now.probabilities.ravel(), 0.15, 1)
        segments = np.stack(ends, axis=-1).reshape(-1, 2, 2)
        panel.add_collection(lines(segments, color="black", linewidth=0.8, alpha=shades))
    nodes = np.concatenate(
        [
            np.broadcast_arrays(time_slice.time, time_slice.levels[:, 0], time_slice.values)
            for time_slice in slices
        ],
        axis=1,
    )
    size = min(30, 6000 / len(slices) ** 2)
    dots = panel.scatter(nodes[0], nodes[1], c=nodes[2], s=size, zorder=3)
    figure.colorbar(dots, ax=panel, label="value")
    panel.set(xlabel="time", ylabel="level")
    return figure


def spectrum(
    operator: Operator,
    dt: float,
    schemes: Sequence[str] = ("explicit", "crank_nicolson", "implicit", "tr_bdf2"),
    *,
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Plot the operator's eigenvalues, and their amplification factors for a step `dt`.

    Args:
        operator: From `analysis.operator`.
        dt: The time step, in years.
        schemes: The names of the schemes to compare.
        ax: Two matplotlib axes to draw on. None makes a new figure.
    """
    _checks.check_instance("operator", operator, Operator, "an Operator")
    names = [_checks.check_choice("schemes", scheme, UNSPLIT) for scheme in np.atleast_1d(schemes)]
    factors = {name: operator.amplification(name, dt).real for name in names}
    eigenvalues = operator.eigenvalues()
    modes = np.arange(len(eigenvalues))
    figure, (left, right) = get_panels(ax, 2)
    left.plot(modes, eigenvalues.real, ".", label="real part")
    left.plot(modes, eigenvalues.imag, ".", markersize=3, label="imaginary part")
    left.set(title="eigenvalues", xlabel="mode")
    right.axhspan(-1, 1, color="0.93")
    right.plot(modes, np.exp(dt * eigenvalues).real, "k--", label="exact", zorder=3)
    for name, factor in factors.items():
        right.plot(modes, factor, label=name)
    right.set(title=f"amplification by a step of {dt:.3g}", xlabel="mode", ylim=(-1.5, 1.2))
    left.legend()
    right.legend(fontsize="small")
    return figure


def convergence(study: Study, *, ax: Axes | None = None) -> Figure:
    """Each method's error against the time that it took.

    Args:
        study: From `analysis.convergence`.
        ax: Matplotlib axes to draw on. None makes a new figure.
    """
    _checks.check_instance("study", study, Study, "a Study")
    figure, (panel,) = get_panels(ax)
    for name in dict.fromkeys(study["method"]):
        rows = (study["method"] == name) & (study["error"] != 0)
        panel.loglog(study["seconds"][rows], np.abs(study["error"][rows]), "o-", label=name)
    panel.set(xlabel="seconds", ylabel="error")
    set_log_ticks(panel.xaxis)
    panel.grid(alpha=0.3)
    panel.legend()
    return figure
