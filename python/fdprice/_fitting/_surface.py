"""The local volatility that is fitted: between two expiries, a spline in the log of the spot."""

import itertools
import math

import numpy as np

from fdprice._fitting._exercise import VolRows
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._spacing import build_spaced_points
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE
from fdprice.models._volatility import LocalVolTable

# Distances are in standard deviations of the log spot at the expiry. A quote beyond this distance,
# by its own volatility, is worth too little to get a knot.
_MAX_QUOTE_DISTANCE = 5.5
# The knots extend at least this far from the forward, so that a later expiry can shape the wings.
_MIN_HALF_WIDTH = 3.5
# The range of the knot spacing at the money. The spacing grows beyond `_CORE_WIDTH`.
_MIN_GAP, _MAX_GAP, _CORE_WIDTH = 0.05, 0.8, 2.0
# Each expiry gets an equal part of `_TOTAL_KNOTS` as its maximum, clipped to `_MAX_KNOTS_RANGE`.
_TOTAL_KNOTS, _MAX_KNOTS_RANGE = 400, (32, 80)
# Beyond the quotes each gap is this many times the last.
_WING_RATIO = 3.0
# The table samples the spline finely enough that its kinks do not disturb a price's convergence.
_SPOTS_PER_KNOT = 4

# Roughness is the curvature of the log volatility plus two weighted terms: its slope, which
# flattens the wings within about one standard deviation, and its change between consecutive
# expiries.
_SLOPE_WEIGHT = 5.0
_CHANGE_WEIGHT = 20.0
# The lower bound on the log-time distance between expiries in that term, since an event such as
# earnings may fall between two close expiries.
_MIN_LOG_TIME_GAP = 0.05
# An implied volatility averages the local ones on the way to its strike, so it has half their skew.
_SKEW_RATIO = 1.7
# A local volatility stays between the expiry's lowest quote over `_LOWER_BOUND_RATIO` and its
# highest times `_UPPER_BOUND_RATIO`. If possible it also stays below `_IMPLAUSIBLE_VOL`, above
# which a model warns that a volatility looks like a percentage.
_LOWER_BOUND_RATIO, _UPPER_BOUND_RATIO, _IMPLAUSIBLE_VOL = 10.0, 5.0, 5.0
# The initial guess is at most this fraction of the way to a bound, where tanh is not saturated.
_MAX_INITIAL_FRACTION = 0.8


class Slice:
    """The quotes of one expiry, and the knots of the spline that applies up to that expiry."""

    def __init__(
        self, quotes: OptionQuotes, vols: Floats, rows: slice, start: float, expiry_count: int
    ) -> None:
        """The spline applies from the time `start`. The surface has `expiry_count` slices."""
        self.forward = float(quotes.forwards[rows.start])
        self.start, self.expiry = start, float(quotes.expiries[rows.start])
        order = np.argsort(quotes.strikes[rows])
        self._moneyness = np.log(quotes.strikes[rows][order] / self.forward)
        self._vols = vols[rows][order]
        self.vol = float(np.interp(0.0, self._moneyness, self._vols))
        self.std_dev = _quantize_vol(self.vol) * math.sqrt(self.expiry)
        is_in_range = np.abs(self._moneyness) < _MAX_QUOTE_DISTANCE * self._vols * math.sqrt(
            self.expiry
        )
        quoted = np.unique(self._moneyness[is_in_range]) / self.std_dev
        self.knots = _add_wing_knots(
            _build_inner_knots(quoted if len(quoted) else np.zeros(1), expiry_count)
        )
        """In standard deviations from the forward."""
        gaps = np.diff(self.knots)
        self.widths = (np.append(gaps[0], gaps) + np.append(gaps, gaps[-1])) / 2
        """The mean gap on the two sides of each knot."""

    def to_log_spots(self, std_devs: Floats) -> Floats:
        return math.log(self.forward) + self.std_dev * std_devs

    def compute_forward_vol(self, earlier: Slice | None) -> float:
        """Return the at-the-money volatility from the previous expiry, at least half of `vol`."""
        earlier_variance = earlier.vol**2 * self.start if earlier else 0.0
        variance = (self.vol**2 * self.expiry - earlier_variance) / (self.expiry - self.start)
        return math.sqrt(max(variance, (self.vol / 2) ** 2))

    def compute_bounds(self, earlier: Slice | None) -> tuple[float, float]:
        """Return bounds on the local volatility, which an arbitrage would take to 0 or infinity."""
        vols = np.append(self._vols, self.compute_forward_vol(earlier))
        highest = _quantize_vol(vols.max())
        upper = min(_UPPER_BOUND_RATIO * highest, max(2 * highest, _IMPLAUSIBLE_VOL))
        return _quantize_vol(vols.min()) / _LOWER_BOUND_RATIO, upper

    def estimate_knot_vols(self, earlier: Slice | None) -> Floats:
        """Return, at each knot, the forward volatility with the skew that the quotes imply."""
        level = min(self.compute_forward_vol(earlier), 2 * self.vol)
        implied = np.interp(self.std_dev * self.knots, self._moneyness, self._vols)
        return np.asarray(level * (implied / self.vol) ** _SKEW_RATIO)

    def build_stiffness(self, earlier: Slice | None) -> Floats:
        """Build R, where the roughness is c' R c for the coefficients c of `earlier` and `self`."""
        gaps = np.diff(self.knots)[:, None]
        widths = self.widths[:, None]
        identity = np.eye(len(self.knots))
        slopes = np.diff(identity, axis=0) / gaps
        curvatures = np.diff(slopes, axis=0) / np.sqrt(widths[1:-1])
        shape = np.vstack([curvatures, slopes * np.sqrt(_SLOPE_WEIGHT * gaps)])
        if earlier is None:
            return np.asarray(shape.T @ shape)
        log_time_gap = math.log((self.start + self.expiry) / (earlier.start + earlier.expiry))
        knot_indices = np.arange(len(earlier.knots))
        positions = np.interp(self.knots, earlier.knots, knot_indices)
        interpolation = np.maximum(1 - np.abs(positions[:, None] - knot_indices), 0)
        weights = np.sqrt(_CHANGE_WEIGHT * widths / max(log_time_gap, _MIN_LOG_TIME_GAP))
        shape = np.hstack([np.zeros((len(shape), len(earlier.knots))), shape])
        terms = np.vstack([shape, weights * np.hstack([-interpolation, identity])])
        return np.asarray(terms.T @ terms)


def _quantize_vol(vol: float) -> float:
    """Round `vol` to a power of 2^(1/3), so that a small change in the quotes seldom moves a
    knot."""
    return float(2 ** (round(3 * math.log2(vol)) / 3))


def _build_inner_knots(quoted: Floats, expiry_count: int) -> Floats:
    """Return about one knot per strike in `quoted`: fewer where dense, and more where sparse."""
    stretched = _CORE_WIDTH * np.arcsinh(quoted / _CORE_WIDTH)
    gaps = np.diff(stretched)
    min_gap = max(_MIN_GAP, gaps.sum() / np.clip(_TOTAL_KNOTS / expiry_count, *_MAX_KNOTS_RANGE))
    count = np.append(0.0, np.cumsum(np.maximum(np.minimum(gaps / min_gap, 1), gaps / _MAX_GAP)))
    uniform = np.linspace(0, count[-1], 1 + round(count[-1]))
    knots: Floats = _CORE_WIDTH * np.sinh(np.interp(uniform, count, stretched) / _CORE_WIDTH)
    return knots


def _add_wing_knots(inner: Floats) -> Floats:
    def build_wing(knots: Floats) -> list[float]:
        gap = knots[-1] - knots[-2] if len(knots) > 1 else _MAX_GAP / _WING_RATIO
        added = [knots[-1] + gap]
        while added[-1] < _MIN_HALF_WIDTH or len(added) < 2:
            gap = min(_WING_RATIO * gap, max(gap, _CORE_WIDTH))
            added.append(added[-1] + gap)
        return added

    return np.concatenate([-np.array(build_wing(-inner[::-1]))[::-1], inner, build_wing(inner)])


def _build_spline_basis(knots: Floats, x: Floats) -> Floats:
    """Return the cubic B-spline basis at `x`, by de Boor's recurrence, with a column per knot.

    There are two more B-splines than knots. The outer two at each end are summed, so that the
    spline has zero slope there. It is constant beyond the ends.
    """
    x, degree = np.clip(x, knots[0], knots[-1]), 3
    padded = np.concatenate([[knots[0]] * degree, knots, [knots[-1]] * degree])
    cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)[:, None]
    values = np.ones((len(x), 1))
    for order in range(1, degree + 1):
        right = cell + degree + 1 + np.arange(order)
        fraction = (x[:, None] - padded[right - order]) / (padded[right] - padded[right - order])
        raised = np.zeros((len(x), order + 1))
        raised[:, :-1] = values * (1 - fraction)
        raised[:, 1:] += values * fraction
        values = raised
    splines = np.zeros((len(x), len(knots) + degree - 1))
    np.put_along_axis(splines, cell + np.arange(degree + 1), values, axis=1)
    splines[:, [1, -2]] += splines[:, [0, -1]]
    return np.ascontiguousarray(splines[:, 1:-1])


class Surface:
    """Turns each slice's coefficients into a row of local volatilities on common spots.

    The log volatility is the spline, mapped by a hyperbolic tangent to stay within its bounds.
    """

    def __init__(self, quotes: OptionQuotes, vols: Floats) -> None:
        """`quotes` must be sorted by expiry. `vols` are their European volatilities."""
        group_starts = np.flatnonzero(np.diff(quotes.expiries, prepend=-1.0) > SAME_DATE).tolist()
        slices: list[Slice] = []
        for first, end in itertools.pairwise([*group_starts, len(quotes.expiries)]):
            start = slices[-1].expiry if slices else 0.0
            slices.append(Slice(quotes, vols, slice(first, end), start, len(group_starts)))
        self.slices, spot = slices, float(quotes.flat_model.spot)
        self.times = np.array([expiry_slice.expiry for expiry_slice in slices])
        knots = [
            expiry_slice.to_log_spots(expiry_slice.knots) - math.log(spot)
            for expiry_slice in slices
        ]
        positions = np.concatenate(knots)
        gaps = np.concatenate([s.std_dev * s.widths for s in slices]) / _SPOTS_PER_KNOT
        margin = gaps.min()
        ends = min(positions.min(), -margin), max(positions.max(), margin)
        levels = build_spaced_points(positions, gaps, *ends)
        self.spots = spot * np.exp(levels)
        self._bases = [_build_spline_basis(x, levels) for x in knots]
        pairs = list(zip([None, *slices], slices, strict=False))
        self.stiffness = [expiry_slice.build_stiffness(earlier) for earlier, expiry_slice in pairs]
        self._offsets = [0, *itertools.accumulate(map(len, knots))]
        """The offset of each slice's coefficients in the concatenated vector."""
        low, high = np.log(
            [expiry_slice.compute_bounds(earlier) for earlier, expiry_slice in pairs]
        ).T[:, :, None]
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2
        guesses = np.concatenate(
            [expiry_slice.estimate_knot_vols(earlier) for earlier, expiry_slice in pairs]
        )
        middle, half_range = (
            np.repeat(x, np.diff(self._offsets)) for x in (self._middle, self._half_range)
        )
        inside = np.clip(
            (np.log(guesses) - middle) / half_range, -_MAX_INITIAL_FRACTION, _MAX_INITIAL_FRACTION
        )
        self.initial_coefficients: Floats = middle + half_range * np.arctanh(inside)

    def compute_vol_rows(self, coefficients: Floats) -> Floats:
        splines = [
            basis @ coefficients[start:end]
            for basis, (start, end) in zip(
                self._bases, itertools.pairwise(self._offsets), strict=True
            )
        ]
        bounded = np.tanh((np.array(splines) - self._middle) / self._half_range)
        return np.asarray(np.exp(self._middle + self._half_range * bounded))

    def compute_jacobians(self, rows: Floats) -> list[Floats]:
        """Return the Jacobian of each of `rows` by its slice's coefficients."""
        derivatives = rows * (1 - ((np.log(rows) - self._middle) / self._half_range) ** 2)
        return [row[:, None] * basis for row, basis in zip(derivatives, self._bases, strict=True)]

    def compute_roughness_gradient(self, coefficients: Floats) -> Floats:
        """Return R c, half the gradient of the total roughness c' R c."""
        total = np.zeros(len(coefficients))
        for matrix, end in zip(self.stiffness, self._offsets[1:], strict=True):
            entries = np.s_[end - len(matrix) : end]
            total[entries] += matrix @ coefficients[entries]
        return total

    def build_roughness_matrix(self) -> Floats:
        """Return R as a dense matrix."""
        total = np.zeros((self._offsets[-1], self._offsets[-1]))
        for matrix, end in zip(self.stiffness, self._offsets[1:], strict=True):
            total[end - len(matrix) : end, end - len(matrix) : end] += matrix
        return total

    def to_vol_rows(self, rows: Floats) -> VolRows:
        return VolRows(self.spots, self.times, rows)

    def build_table(self, rows: Floats) -> LocalVolTable:
        return LocalVolTable(self.spots, self.times, rows, stepped=True)
