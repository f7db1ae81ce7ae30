"""Fits a local volatility to the informative quotes of a chain, and prices all of them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fdprice._fitting._arbitrage import find_conflicts
from fdprice._fitting._local_vol import LocalVolFit
from fdprice._fitting._loss import OUTLIER_DISTANCE
from fdprice._fitting._quotes import OptionQuotes
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats

# The minimum that determines a level, a skew and a curvature.
_MIN_QUOTES = 3
# A wide spread that the model misses is narrowed to this fraction of the time value at its nearer
# side, and fitted.
_NARROWED_SPREAD = 0.3
# A price within this fraction of the spot of a spread is inside it, up to the solver's error.
_PRICE_ERROR = 1e-5


def check_quote_count(count: int, qualifier: str = "") -> None:
    if count < _MIN_QUOTES:
        raise ValueError(
            f"too few quotes: a smile needs {_MIN_QUOTES} options{qualifier}, but there are {count}"
        )


class ChainFit:
    """A wide spread only bounds the price, so it is fitted only if the model is outside it."""

    local: LocalVolFit
    converged: bool
    rows: Rows
    """The quotes that `local` was fitted to, in its order."""
    fitted_quotes: OptionQuotes
    prices: Floats
    """Of all the quotes, under the fitted model."""
    outliers: NDArray[np.bool_]

    def __init__(
        self, quotes: OptionQuotes, smoothing: float, report_round: Callable[[], object]
    ) -> None:
        self._quotes, self._smoothing = quotes, smoothing
        is_used = quotes.is_informative & (quotes.weights > 0)
        check_quote_count(int(is_used.sum()), " that have a weight and determine a volatility")
        self._fit_rows(quotes, is_used, report_round)
        self.outliers = quotes.out_of_bounds.copy()
        if (half_spreads := quotes.quoted.half_spreads) is None:
            return
        if (is_missed := self._find_missed_bounds(is_used, half_spreads)).any():
            self._fit_rows(
                self._narrow_spreads(is_missed, half_spreads), is_used | is_missed, report_round
            )
        distances = np.abs(self.prices - quotes.prices) - _PRICE_ERROR * quotes.flat_model.spot
        is_rejected = quotes.weights > 0
        is_rejected[self.rows] = self.local.outliers
        self.outliers |= is_rejected & (distances > OUTLIER_DISTANCE * half_spreads)
        self.outliers[self.rows] |= self.local.outliers & (distances > half_spreads)[self.rows]

    def _sort_rows(self, mask: NDArray[np.bool_]) -> Rows:
        rows = np.flatnonzero(mask)
        return np.asarray(rows[np.argsort(self._quotes.expiries[rows], kind="stable")])

    def _fit_rows(
        self, quotes: OptionQuotes, is_used: NDArray[np.bool_], report_round: Callable[[], object]
    ) -> None:
        self.rows = self._sort_rows(is_used)
        self.fitted_quotes = quotes.select_rows(self.rows)
        self.local = local = LocalVolFit(self.fitted_quotes, self._smoothing)
        self.converged = local.run_search(report_round)
        self._values = np.zeros((2, len(is_used)))
        """`ModelValues` of all the quotes."""
        self._values[:, self.rows] = local.values
        self._has_slice = np.isin(quotes.expiries, local.vol_rows.times) | is_used
        if len(rows := self._sort_rows(self._has_slice & ~is_used)):
            self._values[:, rows] = local.price_quotes(quotes.select_rows(rows))
        self.prices = quotes.intrinsic + self._values.sum(axis=0)
        if len(rows := np.flatnonzero(~self._has_slice)):
            self.prices[rows] = quotes.select_rows(rows).price_options(local.build_model())

    def _find_missed_bounds(
        self, is_used: NDArray[np.bool_], half_spreads: Floats
    ) -> NDArray[np.bool_]:
        """Return the unused quotes that the model is outside of, and that a volatility could match.
        Where the other option of the same strike is fitted, that one decides the volatility."""
        quotes = self._quotes
        keys, margin = quotes.expiries + 1j * quotes.strikes, _PRICE_ERROR * quotes.flat_model.spot
        is_missed = np.abs(self.prices - quotes.prices) > half_spreads + margin
        is_missed &= quotes.time_values + half_spreads > quotes.min_premiums + margin
        is_missed &= (quotes.weights > 0) & ~quotes.out_of_bounds
        return np.asarray(is_missed & ~np.isin(keys, keys[is_used]))

    def _narrow_spreads(self, is_missed: NDArray[np.bool_], half_spreads: Floats) -> OptionQuotes:
        quotes = self._quotes
        sides = np.sign(self.prices - quotes.prices) * is_missed
        excess = quotes.time_values + sides * half_spreads - quotes.min_premiums
        narrowed = np.where(
            is_missed, np.minimum(_NARROWED_SPREAD * excess / 2, half_spreads), half_spreads
        )
        return quotes.replace_prices(quotes.prices + sides * (half_spreads - narrowed), narrowed)

    def find_conflicts(self) -> NDArray[np.bool_]:
        quotes, in_conflict = self._quotes, self._quotes.out_of_bounds.copy()
        rows = self.rows
        if quotes.quoted.half_spreads is not None:
            has_premium = self._has_slice | ~quotes.is_american
            rows = np.flatnonzero((quotes.weights > 0) & has_premium & ~in_conflict)
        in_conflict[rows] = find_conflicts(quotes.select_rows(rows), self._values[1, rows])
        return in_conflict
