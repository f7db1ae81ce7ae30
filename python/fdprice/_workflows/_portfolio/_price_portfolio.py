"""The public `price_portfolio` function, and its result."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._methods._finite_difference import Method
from fdprice._results._result import Result
from fdprice._results._table import Table
from fdprice._workflows._portfolio._positions import Position, PositionList
from fdprice._workflows._portfolio._results import Failure, Results
from fdprice._workflows._portfolio._runner import Runner
from fdprice.protocol import Model


def price_portfolio(
    positions: Iterable[Position],
    models: Mapping[str, Model],
    *,
    greeks: Iterable[str] = (),
    tol: float | Mapping[str, float] | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
    executor: Executor | None = None,
    errors: str = "raise",
    progress: bool | Callable[[int, int], object] | None = None,
    chunk_size: int | None = None,
) -> PortfolioResult:
    """Price each position under the model of its underlying, and total the values and the Greeks.

    Args:
        positions: A list or any other iterable of `Position`.
        models: The model of each underlying, by name. All must price in one currency.
        greeks: As for `price_many`.
        tol: The error allowed in the price of one contract, in its currency, as for `price`.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        executor: Any `concurrent.futures` executor, or a Dask client, as for `price_many`.
        errors: "raise" stops at a position that fails. "record" makes its totals NaN.
        progress: Whether to show a progress bar, or a function, as for `price_many`.
        chunk_size: The maximum number of positions in a chunk. No result depends on it.
    """
    book = PositionList(positions)
    position_models = book.list_by_position(book.select_models("models", models))
    runner = Runner("positions", book.describe_position, executor, errors, progress, chunk_size)
    pricer = runner.build_pricer(tol, method, greeks, threads, build_calendar(as_of, day_count))
    outcomes = runner.price_trades(book.list_contracts(), position_models, pricer)
    runner.warn_if_unconverged(outcomes, method)
    return PortfolioResult(book, Results(len(book), outcomes))


@set_public_module
class PortfolioResult:
    """The values and the Greeks of positions. `price_portfolio` makes one.

    Attributes:
        value: The total, in the models' currency. It is NaN if any position failed.
        error: The sum of the positions' estimated errors, in that currency.
        results: The `Result` of one contract of each position, or its `Failure`.
    """

    def __init__(self, _book: PositionList, _results: Results) -> None:
        self._book, self.results = _book, _results
        values, errors = np.full((2, len(_book)), np.nan)
        for rows, outcome in _results._parts:
            if isinstance(outcome, Result):
                values[rows], errors[rows] = outcome.value, outcome.error
        self.value = float(np.sum(values * _book.quantities))
        self.error = float(np.sum(errors * np.abs(_book.quantities)))

    @property
    def failures(self) -> list[Failure]:
        """The positions that could not be priced, in order."""
        return self.results.failures

    def table(self, by: str | None = None, *, errors: bool = False) -> Table:
        """The value, its error and the Greeks, each times the quantity, and why any failed.

        Args:
            by: None for a row for each position, or "underlying" for the totals of each.
            errors: Whether to add the estimated error of each Greek, as "delta_error" and so on.
        """
        columns, quantities = self.results._build_columns(errors), self._book.quantities
        columns.pop("failure", None)
        for name in columns.keys() - {"converged"}:
            columns[name] *= np.abs(quantities) if name.endswith("error") else quantities
        return self._book.build_table(columns, self.failures, by)

    def to_pandas(self, by: str | None = None, *, errors: bool = False) -> Any:
        """`table()` as a DataFrame. If the positions were a pandas Series, it has their index.

        Args:
            by: None for a row for each position, or "underlying" for the totals of each.
            errors: Whether to add the estimated error of each Greek.
        """
        return self.table(by, errors=errors).to_pandas()

    def __repr__(self) -> str:
        failed = f"; {self._book.describe_failures(self.failures)}" if self.failures else ""
        total = f"value={self.value:.8g}, error={self.error:.1e}"
        return f"<PortfolioResult of {len(self._book):,} positions: {total}{failed}>"
