"""The result type of `price_ladder`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module
from fdprice._results._table import MAX_PRINTED_ROWS, Table


@set_public_module
@dataclass(frozen=True, eq=False)
class Ladder:
    """Each result has a row for each of `spots` and, if given, a column for each of `vols`.

    Attributes:
        spots: In the model's currency.
        vols: As fractions a year, or None.
        value: In the model's currency.
        error: Estimates the error of each value, in that currency.
        delta: The first derivative by the spot.
        gamma: The second derivative by the spot.
        converged: Whether `error` is within the tolerance.
        shared: Whether the point was interpolated from its volatility's shared solve, and not
            priced individually.
    """

    spots: Floats
    vols: Floats | None
    value: Floats
    error: Floats
    delta: Floats
    gamma: Floats
    converged: NDArray[np.bool_]
    shared: NDArray[np.bool_]

    def table(self) -> Table:
        """A row for each spot, or for each pair of a spot and a volatility."""
        columns: dict[str, Any] = {"spot": self.spots}
        if self.vols is not None:
            columns["spot"], columns["vol"] = np.meshgrid(self.spots, self.vols, indexing="ij")
        for name in ("value", "error", "converged", "delta", "gamma"):
            columns[name] = getattr(self, name)
        return Table(
            {name: column.ravel() for name, column in columns.items()},
            formats={"error": ".1e"},
            most_rows=MAX_PRINTED_ROWS,
        )

    def to_pandas(self) -> Any:
        """`table()` as a DataFrame."""
        return self.table().to_pandas()
