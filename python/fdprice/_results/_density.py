"""The distribution of a model's factors at one time."""

from dataclasses import dataclass

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module
from fdprice._results._table import MAX_PRINTED_ROWS, Table


@set_public_module
@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """The risk-neutral distribution at `time`, as a probability at each node of a grid.

    A payoff is worth `discount` times its mean under `probabilities`. With random rates, they are
    therefore those of the forward measure for `time`.

    Attributes:
        time: In years from today.
        axes: The nodes of each factor, in its own units.
        factors: The name of each axis, such as "spot" or "variance".
        probabilities: With an axis for each factor. They sum to one.
        discount: The present value of one unit paid at `time`.
        error: The estimated maximum error of `cdf`. NaN for a grid of given size.
        converged: Whether `error` is within the tolerance.
        default_probability: The probability that default has set the spot to zero. It is included
            in `probabilities` and `cdf` at a spot of zero, and excluded from `pdf`.
    """

    time: float
    axes: tuple[Floats, ...]
    factors: tuple[str, ...]
    probabilities: Floats
    discount: float
    error: float
    converged: bool
    default_probability: float = 0.0

    @property
    def spots(self) -> Floats:
        """The nodes of the first factor."""
        return self.axes[0]

    @property
    def marginal(self) -> Floats:
        """The probability of each of `spots`, summed over the other factors."""
        sums: Floats = self.probabilities.reshape(len(self.spots), -1).sum(axis=1)
        return sums

    @property
    def pdf(self) -> Floats:
        """The density of the first factor at `spots`, per unit of it."""
        below, above = self._compute_half_cells()
        continuous = self.marginal
        continuous[0] -= self.default_probability
        return continuous / (below + above)

    @property
    def cdf(self) -> Floats:
        """The probability that the first factor is at or below each of `spots`."""
        _, above = self._compute_half_cells()
        return np.cumsum(self.marginal) - self.pdf * above

    @property
    def mean(self) -> float:
        """The mean of the first factor. For an asset, it is the forward price."""
        return float(self.marginal @ self.spots)

    def table(self) -> Table:
        """A row for each node of the first factor."""
        columns = {"probability": self.marginal, "pdf": self.pdf, "cdf": self.cdf}
        return Table({self.factors[0]: self.spots, **columns}, most_rows=MAX_PRINTED_ROWS)

    def _compute_half_cells(self) -> tuple[Floats, Floats]:
        """The lengths below and above each node over which its probability is spread."""
        halves = np.diff(self.spots) / 2
        return np.append(0, halves), np.append(halves, 0)

    def __repr__(self) -> str:
        nodes = " x ".join(map(str, self.probabilities.shape))
        return f"<Density at time {self.time:g}, on {nodes} nodes>"
