"""The leverage function of stochastic-local volatility."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice.models._volatility import LocalVol, LocalVolTable


class LeverageTable(LocalVolTable):
    """What multiplies a stochastic volatility, by the spot and the time. `fit_smile` makes one.

    It is read as a `LocalVolTable` is.

    Args:
        spots: Increasing levels of the spot, in its currency.
        times: Increasing times, in years from today, or dates.
        values: Pure numbers: a row for each of `times`, with an entry for each of `spots`.
        stepped: Whether each row holds unchanged until its time, and the last from then on.
            Otherwise the table is linear in time.
    """

    values: tuple[tuple[float, ...], ...]
    _levels_field = "values"

    def __init__(
        self, spots: ArrayLike, times: _checks.TimeLike, values: ArrayLike, *, stepped: bool = False
    ) -> None:
        table = np.asarray(_checks.check_nonnegative("values", values))
        super().__init__(
            spots, times, np.zeros((np.asarray(times).size, np.size(spots))), stepped=stepped
        )
        if table.shape != (expected_shape := (len(self.times), len(self.spots))):
            raise ValueError(
                f"values must have shape (times, spots) = {expected_shape}, but has {table.shape}"
            )
        self._set_fields(values=tuple(map(tuple, table.tolist())))

    @property
    def vols(self) -> tuple[tuple[float, ...], ...]:  # type: ignore[override]
        return self.values


type Leverage = LocalVolTable | LocalVol | None


def check_leverage(leverage: Leverage) -> Leverage:
    if leverage is None:
        return None
    what = "None, a LeverageTable, or a function wrapped as LocalVol"
    return _checks.check_instance("leverage", leverage, (LocalVolTable, LocalVol), what)
