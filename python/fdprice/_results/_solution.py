"""The solution over the finest grid, and its exercise boundary."""

from dataclasses import dataclass, field

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module
from fdprice._results._table import MAX_PRINTED_ROWS, Table


@set_public_module
@dataclass(frozen=True, eq=False, repr=False)
class TimeSlice:
    """The contract's value at one time, with an axis of `values` for each factor.

    Attributes:
        time: In years from today.
        axes: The nodes of each factor, in its own units.
        values: In the price's currency.
        factors: The name of each axis, such as "spot" or "variance".
        barriers: The contract's barriers at this time, as levels of the first factor. NaN marks an
            inactive barrier.
    """

    time: float
    axes: tuple[Floats, ...]
    values: Floats
    factors: tuple[str, ...] = field(default=(), kw_only=True)
    barriers: tuple[float, ...] = field(default=(), kw_only=True)

    @property
    def spots(self) -> Floats:
        """The nodes of the first factor."""
        return self.axes[0]

    @property
    def delta(self) -> Floats:
        """The first derivative by central differences, and by one-sided ones at the end nodes."""
        slopes: Floats = np.gradient(self.values, self.spots, axis=0)
        return slopes

    @property
    def gamma(self) -> Floats:
        """The second derivative by central differences. Zero at the ends and below rounding."""
        x, v = self.spots, np.moveaxis(self.values, 0, -1)
        steps = np.diff(x)
        slopes = np.diff(v) / steps
        slope_changes = np.diff(slopes)
        rounding_error = (
            4e-15 * (np.abs(v[..., 1:-1]) + np.abs(slopes[..., 1:] * x[1:-1])) / steps[1:]
        )
        gamma = np.zeros_like(v)
        gamma[..., 1:-1] = np.where(
            np.abs(slope_changes) > rounding_error, 2 * slope_changes / (x[2:] - x[:-2]), 0
        )
        return np.moveaxis(gamma, -1, 0)

    def table(self) -> Table:
        """A row for each node, with the derivatives by the first factor."""
        levels = np.meshgrid(*self.axes, indexing="ij")
        names = ["spot"] if len(levels) == 1 else [f"factor_{i}" for i in range(len(levels))]
        columns = dict(zip(names, levels, strict=True))
        columns |= {"value": self.values, "delta": self.delta, "gamma": self.gamma}
        return Table({name: x.ravel() for name, x in columns.items()}, most_rows=MAX_PRINTED_ROWS)

    def __repr__(self) -> str:
        nodes = " x ".join(map(str, self.values.shape))
        return f"<{type(self).__name__} at time {self.time:g}, on {nodes} nodes>"


@set_public_module
@dataclass(frozen=True, eq=False)
class ExerciseBoundary:
    """At each of `times`, exercise is optimal between `lower` and `upper`.

    Times with no exercise region are omitted. A put's `lower` is -inf and a call's `upper` is
    inf, unless negative rates give it a second boundary.

    Attributes:
        times: In years from today.
        lower: In the units of the model's factor.
        upper: In the same units.
    """

    times: Floats
    lower: Floats
    upper: Floats

    def table(self) -> Table:
        columns = {"time": self.times, "lower": self.lower, "upper": self.upper}
        return Table(columns, most_rows=MAX_PRINTED_ROWS)


@set_public_module
@dataclass(frozen=True, eq=False, repr=False)
class Solution(TimeSlice):
    """Today's slice of the finest grid, unextrapolated, and the slices from today to expiry.

    Attributes:
        time: In years from today.
        axes: The nodes of each factor, in its own units.
        values: In the price's currency.
        slices: A `TimeSlice` for each time step, or for a selection of them.
        exercise_boundary: The limits of the exercise region.
        factors: The name of each axis, such as "spot" or "variance".
        barriers: The contract's barriers at this time, as levels of the first factor. NaN marks an
            inactive barrier.
    """

    slices: tuple[TimeSlice, ...]
    exercise_boundary: ExerciseBoundary
