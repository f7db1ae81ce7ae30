"""A scenario ladder: one contract's value at many spots and volatilities.

A backward solve gives the value at every node, so one solve on a wide grid serves all the spots.
"""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice import _core
from fdprice._engine import _run
from fdprice._engine._pricing import check_trade, compute_default_tol
from fdprice._engine._problems import build_problem
from fdprice._inputs import _checks
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import FiniteDifference
from fdprice._results._ladder import Ladder
from fdprice._results._result import ConvergenceWarning, Result
from fdprice._results._solution import Solution
from fdprice.protocol import Contract, Model
from fdprice.transforms import Axis

# Up to this many spots, individual solves are cheaper than a shared one.
_MAX_UNSHARED_SPOTS = 4
# The minimum size of the coarsest shared grid, in cells and in steps.
_MIN_CELLS = 8
_MIN_STEPS = 4
# The maximum number of refinements of the shared grid, after its first three levels.
_MAX_REFINEMENTS = 3
# Two grids can agree by chance at one spot, so the error is sampled at these offsets, in cells.
_ERROR_SAMPLE_OFFSETS = np.array([[0.0], [-2.0], [-1.0], [1.0], [2.0]])
# Grids that are too coarse for the diffusion can agree on a wrong value. So the middle grid must be
# fine enough, at a spot, to divide the domain of a single solve into this many cells.
_MIN_RANGE_CELLS = 12
# Every cell must shrink by this factor from the first of three grids to the last.
_MIN_CELL_SHRINKAGE = 1.5
# These grids are not nested, so this fraction of their difference may remain after extrapolation.
_NON_NESTED_ERROR_FRACTION = 0.05
# A negative shared value within this multiple of the tolerance of zero may be interpolation error.
_SIGN_MARGIN = 10


def price_ladder(
    contract: Contract,
    model: Model,
    spots: ArrayLike,
    vols: ArrayLike | None = None,
    *,
    tol: float | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Ladder:
    """Price one contract with the model's spot and volatility replaced by each of these.

    Each volatility takes one solve, which all the spots share. The lowest and highest spots are
    priced individually as a check, and so is any spot whose error exceeds `tol`. The
    default `tol` is that of `price` at the model's own spot.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: What it is priced under, such as a `BlackScholes`.
        spots: The scenarios' spots, in the model's currency. For a future, its forwards.
        vols: Their volatilities, as fractions a year, if the model's `vol` is a number. None keeps
            the model's own.
        tol: The error allowed in each value, in its currency.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    contract, model = check_trade(contract, model, as_of, day_count)
    base = _check_model(model, _get_spot_field(model) if vols is None else "vol")
    if arrays := {
        **collect_array_shapes("contract", contract),
        **collect_array_shapes("model", base),
    }:
        raise ValueError(f"a ladder is for one trade, but {next(iter(arrays))} is an array")
    if vols is not None and not isinstance(base.vol, float):
        raise ValueError(
            f"vols would replace the model's {type(base.vol).__name__} with flat volatilities. To "
            "keep its shape, omit vols and call price_ladder once for each shifted model. For flat "
            "volatilities, pass model.replace(vol=0.2)"
        )
    spot_values = np.array(_checks.check_sequence("spots", spots, _checks.check_positive))
    vol_values = (
        None
        if vols is None
        else np.array(_checks.check_sequence("vols", vols, _checks.check_nonnegative))
    )
    for name, values in (("spots", spot_values), ("vols", vol_values)):
        if values is not None and not len(values):
            raise ValueError(f"{name} must not be empty")
    if tol is None:
        tol = float(compute_default_tol(contract, base))
    tol = _checks.check_scalar("tol", tol, _checks.check_positive)

    points = _Scenarios(contract, base, spot_values, vol_values, tol, threads).price_points()
    value, error, delta, gamma, shared = points[..., 0] if vol_values is None else points
    if np.any(error > tol):
        warnings.warn(
            f"tol was not met at {np.sum(error > tol)} of {error.size} points: the estimated error "
            f"is up to {error.max():.1e}. Loosen tol.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return Ladder(spot_values, vol_values, value, error, delta, gamma, error <= tol, shared > 0)


def price_spots(
    contract: Contract, model: Model, spots: Floats, tol: float, threads: int | None
) -> tuple[Floats, Floats]:
    """The value and its error at each of `spots`, from one shared solve where that meets `tol`."""
    points = _Scenarios(contract, model, spots, None, tol, threads).price_points()
    return points[0, :, 0], points[1, :, 0]


def _check_model(model: Model, field: str) -> Any:
    if not (
        isinstance(model, Record) and {_get_spot_field(model), field} <= model._parameters.keys()
    ):
        name = "vol" if field == "vol" else "spot"
        raise TypeError(f"model must have a {name}, as BlackScholes has, but is {model!r}")
    return model


def _get_spot_field(model: Model) -> str:
    """The name of the argument of `model` that contracts observe as the spot."""
    return "forward" if isinstance(model, Record) and "forward" in model._parameters else "spot"


def _with_spot(model: Any, spot: Number) -> Any:
    return model.replace(**{_get_spot_field(model): spot})


class _Scenarios:
    """Prices a spot-by-volatility grid. The individually priced points form one batch."""

    def __init__(
        self,
        contract: Contract,
        model: Any,
        spots: Floats,
        vols: Floats | None,
        tol: float,
        threads: int | None,
    ) -> None:
        self._contract, self._model, self._spots, self._vols = contract, model, spots, vols
        self._tol, self._threads = tol, threads
        self._end_indexes = [int(np.argmin(spots)), int(np.argmax(spots))]
        # An unpriced point has an infinite error, so it counts as unconverged.
        self._points = np.full((5, len(spots), 1 if vols is None else len(vols)), np.inf)

    def price_points(self) -> Floats:
        """The value, error, delta, gamma and whether it is shared, by spot and volatility."""
        points = self._points
        if len(set(self._spots)) > _MAX_UNSHARED_SPOTS:
            columns = np.arange(points.shape[-1])
            ends = self._price_individually(*np.meshgrid(self._end_indexes, columns, indexing="ij"))
            if ends.transform == "none" and np.any(ends.steps):
                finest = np.array([ends.steps, *ends.nodes]).max(axis=1)
                for column, counts in enumerate(finest.T.tolist()):
                    self._price_shared_column(column, *counts)
        # Only the core knows whether a contract can be negative, so reprice these points there.
        has_uncertain_sign = (points[0] < 0) & (points[0] > -_SIGN_MARGIN * self._tol)
        needs_own_solve = ((points[1] > self._tol) | has_uncertain_sign) & (points[4] > 0)
        if needs_own_solve.any():
            self._price_individually(*np.nonzero(needs_own_solve))
        return points

    def _with_vol(self, columns: Any) -> Any:
        return self._model if self._vols is None else self._model.replace(vol=self._vols[columns])

    def _price_individually(self, rows: Rows, columns: Rows) -> Result:
        model = _with_spot(self._with_vol(columns), self._spots[rows])
        result = _run.price_trade(self._contract, model, self._tol, threads=self._threads)
        self._points[:4, rows, columns] = result.value, result.error, result.delta, result.gamma
        self._points[4, rows, columns] = 0
        return result

    def _price_shared_column(self, column: int, steps: int, *nodes: int) -> None:
        """Fills `column` from one solve. `steps` and `nodes` are the maxima of its end spots."""
        model, points, tol = self._with_vol(column), self._points[..., column], self._tol
        if build_problem(self._contract, model)[0]._transform is not None:
            return
        solve = _SharedSolve(self._contract, model, self._spots, self._threads)
        wider = (nodes[0] + nodes[0] // 2, *nodes[1:])
        counts = [
            max(math.ceil(steps / 4), _MIN_STEPS),
            *(max(n // 4, _MIN_CELLS) for n in wider),
        ]
        grids = [solve.solve_level(counts, factor) for factor in (1, 2)]
        for refinement in range(_MAX_REFINEMENTS + 1):
            grids = [*grids[-2:], solve.solve_level(counts, 4 << refinement)]
            shared = _extrapolate_grids(grids, self._spots)
            # The shared and individual values differ if the domain is too narrow, or if the terms
            # depend on today's spot.
            (value, error), (individual_value, individual_error) = (
                shared[:2, self._end_indexes],
                points[:2, self._end_indexes],
            )
            discrepancy = np.max(
                np.abs(value - individual_value) - error - individual_error, initial=0
            )
            shared[1] += discrepancy
            is_inside = np.isfinite(shared[1])
            shared[1, ~solve.find_resolved_spots([nodes for nodes, _ in grids])] = np.inf
            next_cost = 2 ** (len(counts) * (refinement + 1))  # in solves for one spot
            if discrepancy > tol or np.sum(is_inside & (shared[1] > tol)) <= next_cost:
                break
        is_unpriced = np.isinf(points[1])
        points[:4, is_unpriced], points[4, is_unpriced] = shared[:, is_unpriced], 1


class _SharedSolve:
    """Solves at the median spot, on a domain that covers the domains of both extreme spots."""

    def __init__(self, contract: Contract, model: Any, spots: Floats, threads: int | None) -> None:
        middle = float(np.median(spots))
        self._contract, self._model = contract, _with_spot(model, middle)
        self._spots, self._threads = spots, threads
        probe = self._solve_grid(FiniteDifference(2 * _MIN_CELLS + 1, _MIN_STEPS))
        factors = self._model.dynamics()._data.factors
        self._starts = [
            _core.evaluate(factor.start, 0, probe.slices[-1].time) for factor in factors
        ]
        offset = middle - self._starts[0]  # escrowed dividends
        lowest = min(part.spots[0] for part in probe.slices)
        highest = max(part.spots[-1] for part in probe.slices)
        self._log_range = math.log(highest / max(lowest, 1e-3 * highest))
        lower = max(lowest - offset, 1e-3 * lowest) * (spots.min() - offset) / (middle - offset)
        self._axis = Axis(lower=lower, upper=highest * (spots.max() - offset) / (middle - offset))

    def _solve_grid(self, method: FiniteDifference) -> Solution:
        result = _run.price_trade(
            self._contract, self._model, None, method, (), self._threads, True
        )
        assert result.solution is not None
        return result.solution

    def solve_level(self, counts: list[int], factor: int) -> tuple[Floats, Floats]:
        """The spot's nodes, and today's values there at the other factors' initial levels."""
        steps, *cells = (count * factor for count in counts)
        solution = self._solve_grid(
            FiniteDifference([n + 1 for n in cells], steps, axes=self._axis)
        )
        values = solution.values
        for nodes, start in reversed(list(zip(solution.axes, self._starts, strict=True))[1:]):
            values = _interpolate_cubic(nodes, values, np.array([start]))[0][..., 0]
        return solution.spots, values

    def find_resolved_spots(self, meshes: list[Floats]) -> NDArray[np.bool_]:
        """Whether three successive meshes can show the error at each spot."""
        _, middle, fine = meshes
        midpoints = (fine[1:] + fine[:-1]) / 2
        widths = np.array([_get_cell_widths(nodes, midpoints) for nodes in meshes])
        # A cell between two pinned nodes can keep its width, and so its error, on every mesh.
        is_refined = np.all(widths[0] > _MIN_CELL_SHRINKAGE * widths[2])
        max_widths = self._spots * self._log_range / _MIN_RANGE_CELLS
        return is_refined & (_get_cell_widths(middle, self._spots) < max_widths)


def _get_cell_widths(nodes: Floats, x: Floats) -> Floats:
    """The width of the cell that contains each `x`, or of the nearest cell."""
    return np.diff(nodes)[np.clip(np.searchsorted(nodes, x) - 1, 0, len(nodes) - 2)]


def _extrapolate_grids(grids: list[tuple[Floats, Floats]], spots: Floats) -> Floats:
    nodes = grids[1][0]
    cell = np.interp(spots, nodes, np.gradient(nodes))
    points = np.clip(spots + cell * _ERROR_SAMPLE_OFFSETS, nodes[0], nodes[-1])
    coarse, middle, fine = (np.array(_interpolate_cubic(x, values, points)) for x, values in grids)
    earlier, later = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    error = np.max(
        np.abs(later - earlier)[0] + _NON_NESTED_ERROR_FRACTION * np.abs(fine - middle)[0], axis=0
    )
    error[(spots <= nodes[0]) | (spots >= nodes[-1])] = np.inf  # a barrier ends the grid there
    value, delta, gamma = later[:, 0]
    return np.array([value, error, delta, gamma])


def _interpolate_cubic(nodes: Floats, values: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The cubic through the four nearest nodes of the last axis, and its two derivatives, at x."""
    first = np.clip(np.searchsorted(nodes, x) - 2, 0, len(nodes) - 4)
    knots = [nodes[first + i] for i in range(4)]
    divided = [values[..., first + i] for i in range(4)]
    for degree in (1, 2, 3):  # Newton's divided differences
        for i in range(3, degree - 1, -1):
            divided[i] = (divided[i] - divided[i - 1]) / (knots[i] - knots[i - degree])
    value, slope, curvature = divided[3], np.zeros_like(divided[3]), np.zeros_like(divided[3])
    for i in (2, 1, 0):
        curvature = curvature * (x - knots[i]) + 2 * slope
        slope = slope * (x - knots[i]) + value
        value = value * (x - knots[i]) + divided[i]
    return value, slope, curvature
