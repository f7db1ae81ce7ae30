"""Prices every quote at once, by Dupire's forward equation."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fdprice import _core
from fdprice._fitting._carry import Carry
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._spacing import build_spaced_points
from fdprice._fitting._surface import Slice, Surface
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE

# The coarsest grid has this many cells per knot interval, and per standard deviation at the money.
# Its error is then a few basis points of volatility, which extrapolation removes.
_CELLS_PER_KNOT = 1.5
_CELLS_PER_STD_DEV = 5.0
# The maximum cell width in log strike, which bounds the differencing error at high volatility.
_MAX_CELL_WIDTH = 0.15
# The grid extends this many standard deviations beyond the outer knots, to cover high wing
# volatilities.
_MARGIN_STD_DEVS = 6.0
# Time step counts: up to the first expiry, then per factor of e in time.
_FIRST_STEPS = 16
_STEPS_PER_E_FOLD = 8.0
_MIN_STEPS = 2


class Dupire:
    """A grid in the strike on the martingale of `Carry`, with each quote's interpolation
    stencil."""

    def __init__(
        self, surface: Surface, quotes: OptionQuotes, log_strikes: Floats, times: Floats
    ) -> None:
        self._surface, self._quotes = surface, quotes
        self._nodes = np.append(0.0, np.exp(log_strikes))
        lengths = np.diff(times)
        midpoints = times[1:] - lengths / 2 - SAME_DATE
        steps = np.column_stack(
            [
                lengths,
                quotes.carry.compute_growth(midpoints),
                quotes.carry.compute_paid_dividends(midpoints),
            ]
        )
        self._steps = np.split(steps, np.searchsorted(times, [s.start for s in surface.slices[1:]]))

        ends = np.searchsorted(quotes.expiries, surface.times[1:]).tolist()
        self._quote_rows = list(map(slice, [0, *ends], [*ends, None], strict=True))
        """The quotes of each slice."""
        self._paid = quotes.carry.compute_paid_dividends(surface.times)
        levels = np.minimum(quotes.levels, self._nodes[-1])
        self._stencils = np.clip(np.searchsorted(self._nodes, levels) - 2, 0, len(self._nodes) - 4)
        self._stencils = self._stencils[:, None] + np.arange(4)
        stencil_nodes = self._nodes[self._stencils]
        self._weights = _compute_cubic_weights(stencil_nodes, levels) * quotes.unit[:, None]
        # The time value has a kink at 1, so interpolate the option's full value instead.
        in_the_money = np.maximum(np.where(levels < 1, 1, -1)[:, None] * (stencil_nodes - 1), 0)
        self._intrinsic = np.sum(self._weights * in_the_money, axis=1)

    def compute_time_values(self, rows: Floats) -> Floats:
        """Return two rows: each call's value less its intrinsic value on the forward, and the
        correction to subtract for a put, because a cash dividend cannot take the spot below
        zero."""
        values = np.zeros(len(self._nodes))
        stencil_values, put_correction = (
            np.empty(self._stencils.shape),
            np.zeros(len(self._stencils)),
        )
        for quoted, paid, steps, row in zip(
            self._quote_rows, self._paid, self._steps, rows, strict=True
        ):
            _core.advance_dupire(self._nodes, steps, self._surface.spots, row, values)
            stencil_values[quoted] = values[self._stencils[quoted]]
            if paid:
                put_correction[quoted] = np.interp(paid, self._nodes, values)
        time_values = np.sum(self._weights * stencil_values, axis=1) + self._intrinsic
        return np.array([time_values, self._quotes.unit * put_correction])

    def build_normal_equations(
        self, rows: Floats, scales: Floats, drop_threshold: float
    ) -> _core.NormalEquations:
        """Build the Gauss-Newton equations in the coefficients, for time values times `scales`."""
        surface, equations = self._surface, _core.NormalEquations(self._nodes, drop_threshold)
        first, weights = self._stencils[:, 0].copy(), self._weights * scales[:, None]
        for quoted, steps, row, jacobian, stiffness in zip(
            self._quote_rows,
            self._steps,
            rows,
            surface.compute_jacobians(rows),
            surface.stiffness,
            strict=True,
        ):
            stencils = first[quoted], weights[quoted]
            equations.add(steps, surface.spots, row, jacobian, *stencils, stiffness)
        return equations


class NestedGrids:
    """Each level halves the cell width and the time step. Its grid is built when first used."""

    def __init__(self, surface: Surface, quotes: OptionQuotes) -> None:
        self._surface, self._quotes = surface, quotes
        self._log_strikes = _build_log_strikes(surface.slices, quotes.carry)
        self._times = _build_times(surface.slices, quotes.carry)
        self._grids: dict[int, Dupire] = {}

    def __getitem__(self, level: int) -> Dupire:
        if level not in self._grids:
            log_strikes, times = self._log_strikes, self._times
            for _ in range(level):
                log_strikes = _interleave_points(
                    log_strikes, (log_strikes[1:] + log_strikes[:-1]) / 2
                )
                times = _interleave_points(
                    times, (np.sqrt(times[1:]) + np.sqrt(times[:-1])) ** 2 / 4
                )
            self._grids[level] = Dupire(self._surface, self._quotes, log_strikes, times)
        return self._grids[level]

    def set_quotes(self, quotes: OptionQuotes) -> None:
        """Keep the nodes, for the same options under other curves."""
        self._quotes, self._grids = quotes, {}


def _interleave_points(points: Floats, midpoints: Floats) -> Floats:
    return np.append(np.column_stack([points[:-1], midpoints]), points[-1])


def _compute_cubic_weights(nodes: Floats, x: Floats) -> Floats:
    """Lagrange's weights on each row of four nodes."""
    weights = np.ones(nodes.shape)
    for j, k in itertools.permutations(range(4), 2):
        weights[:, j] *= (x - nodes[:, k]) / (nodes[:, j] - nodes[:, k])
    return weights


def _build_log_strikes(slices: Sequence[Slice], carry: Carry) -> Floats:
    counts = [len(expiry_slice.knots) for expiry_slice in slices]
    expiries, std_devs = np.repeat([(s.expiry, s.std_dev) for s in slices], counts, axis=0).T
    knots = np.concatenate([expiry_slice.knots for expiry_slice in slices])
    spots = np.exp(
        np.concatenate([expiry_slice.to_log_spots(expiry_slice.knots) for expiry_slice in slices])
    )
    paid = carry.compute_paid_dividends(expiries)
    levels = paid + spots / carry.compute_growth(expiries)
    knot_gaps = np.concatenate([expiry_slice.widths for expiry_slice in slices]) / _CELLS_PER_KNOT
    gaps = std_devs * np.minimum(knot_gaps, np.hypot(1, knots / 3) / _CELLS_PER_STD_DEV)
    gaps = np.minimum(gaps, _MAX_CELL_WIDTH) * (1 - paid / levels)
    positions, margin = np.log(levels), _MARGIN_STD_DEVS * std_devs.max()
    at_the_money = std_devs.min() / _CELLS_PER_STD_DEV
    ends = positions.min() - margin, positions.max() + margin
    return build_spaced_points(
        np.append(positions, 0), np.append(gaps.clip(at_the_money / 8), at_the_money), *ends
    )


def _build_times(slices: Sequence[Slice], carry: Carry) -> Floats:
    """Build time steps that include all expiries and dividend dates. Between those, steps are
    uniform in the square root of time, the rate at which the kink at 1 diffuses."""
    expiries = np.array([expiry_slice.expiry for expiry_slice in slices])
    dividends = [t for t in carry.dates if t < expiries[-1] and abs(expiries - t).min() > SAME_DATE]
    times = [0.0]
    for start, end in itertools.pairwise(np.unique([0.0, *expiries, *dividends]).tolist()):
        target_count = _STEPS_PER_E_FOLD * math.log(end / start) if start else _FIRST_STEPS
        count = min(max(math.ceil(target_count), _MIN_STEPS), _FIRST_STEPS)
        root, step = math.sqrt(start), (math.sqrt(end) - math.sqrt(start)) / count
        times += [*((root + i * step) ** 2 for i in range(1, count)), end]
    return np.array(times)
