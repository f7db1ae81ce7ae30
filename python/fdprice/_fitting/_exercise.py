"""Prices the American quotes of a chain under a local volatility, on one grid for each expiry."""

import itertools
from typing import NamedTuple

import numpy as np

from fdprice import _core
from fdprice._fitting._carry import Carry
from fdprice._fitting._quotes import OptionQuotes
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE

# The coarse grid's cell counts below and above the spot. A skew makes the lower tail the wider.
_CELLS_BELOW, _CELLS_ABOVE = 26, 22
# In standard deviations of the log spot: the cell width at the spot, and the distance beyond which
# the width grows in proportion to the distance.
_CENTER_CELL_WIDTH, _CORE_WIDTH = 0.08, 0.6
# The coarse grid's time step count, before the steps that dividends and earlier expiries add.
_STEP_COUNT = 12
# Vegas are differences under this relative shift of the local volatility.
_VOL_BUMP = 0.02
# An option whose value moves by less than this fraction of the spot under that shift has no vega.
_NEGLIGIBLE_CHANGE = 1e-9


class VolRows(NamedTuple):
    """The arrays of a stepped `LocalVolTable`."""

    spots: Floats
    times: Floats
    vols: Floats

    def bump(self) -> VolRows:
        return self._replace(vols=self.vols * (1 + _VOL_BUMP))

    def compute_std_devs(self, expiries: Floats, spot: float) -> Floats:
        """Return the standard deviations of the log spot, by the volatility at `spot`."""
        ends = np.append(self.times[:-1], np.inf)
        durations = np.diff(np.minimum.outer(expiries, ends), prepend=0.0)
        column = min(int(np.searchsorted(self.spots, spot)), len(self.spots) - 1)
        return np.asarray(np.sqrt(durations @ self.vols[:, column] ** 2))


class ExerciseValues(NamedTuple):
    prices: Floats
    """With each quote's own exercise style."""
    european: Floats

    def compute_vega_ratios(self, bumped: ExerciseValues, spot: float) -> Floats:
        """Return each vega over the European one, given the values under `VolRows.bump`."""
        own, european = np.subtract(bumped, self)
        negligible = _NEGLIGIBLE_CHANGE * spot
        is_premium_negligible = self.prices - self.european < negligible
        own = np.maximum(own, 0) + negligible * is_premium_negligible
        return np.asarray(np.minimum(own / (np.abs(european) + negligible), 2))

    def extrapolate(self, coarse: ExerciseValues) -> ExerciseValues:
        """Richardson's extrapolation, from values with twice the cell width and time step."""
        return ExerciseValues(*(np.add(self, np.subtract(self, coarse) / 3)))


class ExerciseGrids:
    """The grids stay fixed, so prices are smooth in the curves and the local volatility."""

    def __init__(self, quotes: OptionQuotes, surface: VolRows) -> None:
        """`surface` sets the grids' widths and dates."""
        order = np.lexsort((quotes.signs, quotes.expiries))
        self._is_american = quotes.is_american
        expiries, indices = np.unique(quotes.expiries[order], return_inverse=True)
        is_first = np.diff(2 * indices + (quotes.signs[order] > 0), prepend=-1) > 0
        self._groups = [
            (indices[start], quotes.signs[rows[0]], quotes.strikes[rows], rows)
            for start, end in itertools.pairwise([*np.flatnonzero(is_first), len(order)])
            for rows in [order[start:end]]
        ]
        self._std_devs = surface.compute_std_devs(expiries, float(quotes.flat_model.spot))
        self._expiries = expiries
        self._intervals = _Intervals(expiries, surface.times, quotes.carry.dates)
        self._grids: dict[int, tuple[Floats, Floats, Rows]] = {}

    def _build_grid(self, subdivisions: int) -> tuple[Floats, Floats, Rows]:
        """Return a row of nodes for each expiry, all time levels, and each level's expiry index."""
        cells = np.arange(-_CELLS_BELOW * subdivisions, _CELLS_ABOVE * subdivisions + 1)
        positions = _CORE_WIDTH * np.sinh(cells * _CENTER_CELL_WIDTH / _CORE_WIDTH / subdivisions)
        return np.exp(np.outer(self._std_devs, positions)), *self._intervals.build_levels(
            subdivisions
        )

    def compute_values(
        self, surface: VolRows, carry: Carry, subdivisions: int = 1
    ) -> ExerciseValues:
        """Each coarse cell and time step is split into `subdivisions`."""
        if subdivisions not in self._grids:
            self._grids[subdivisions] = self._build_grid(subdivisions)
        nodes, times, owners = self._grids[subdivisions]
        is_cum_dividend = np.diff(times, append=np.inf) == 0
        spot_terms = carry.decompose_spot(
            times - 3 * SAME_DATE * is_cum_dividend, self._expiries[owners]
        )
        levels = np.column_stack([times, carry.compute_discount(times), *spot_terms])
        offsets = np.searchsorted(owners, np.arange(len(nodes) + 1)).tolist()
        solver, values = _core.AmericanChainSolver(*surface), np.empty((2, len(self._is_american)))
        for i, sign, strikes, rows in self._groups:
            values[:, rows] = solver.price(
                nodes[i], levels[offsets[i] : offsets[i + 1]], sign, strikes
            )
        return ExerciseValues(np.where(self._is_american, *values), values[1])


class _Intervals:
    """For each expiry, the periods between today, earlier breaks, dividends and that expiry.

    Steps are uniform in the square root of the time to the next dividend or to the expiry, the rate
    at which the exercise boundary moves.
    """

    def __init__(self, expiries: Floats, breaks: Floats, dividends: Floats) -> None:
        dividends = np.append(dividends, np.inf)
        edges = np.unique(np.concatenate([[0.0], breaks, expiries, dividends[:-1]]))
        edges = edges[np.diff(edges, append=np.inf) > SAME_DATE]
        self._owners, indices = np.nonzero(edges[1:] <= expiries[:, None] + SAME_DATE)
        starts, ends = edges[indices], edges[indices + 1]
        next_dividends = dividends[np.searchsorted(dividends, ends - SAME_DATE)]
        self._ends_in_dividend = next_dividends <= ends + SAME_DATE
        self._events = np.maximum(np.minimum(next_dividends, expiries[self._owners]), ends)
        self._ends, self._expiry_count = ends, len(expiries)
        self._first, self._last = np.sqrt(self._events - starts), np.sqrt(self._events - ends)
        fractions = (self._first - self._last) / np.sqrt(expiries[self._owners])
        self._step_counts = np.ceil(_STEP_COUNT * fractions).astype(int)

    def build_levels(self, subdivisions: int) -> tuple[Floats, Rows]:
        """Return the time levels, with each dividend's twice, and their expiries' indices."""
        counts = subdivisions * self._step_counts
        i = np.repeat(np.arange(len(counts)), counts)
        remaining = (np.cumsum(counts)[i] - np.arange(1, len(i) + 1)) / counts[i]
        roots = self._last[i] + remaining * (self._first - self._last)[i]
        times = np.where(remaining > 0, self._events[i] - roots**2, self._ends[i])
        paying = self._ends_in_dividend
        times = np.concatenate([np.zeros(self._expiry_count), times, self._ends[paying]])
        owners = np.concatenate(
            [np.arange(self._expiry_count), self._owners[i], self._owners[paying]]
        )
        order = np.lexsort((times, owners))
        return times[order], owners[order]
