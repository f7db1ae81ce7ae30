"""The public `run_scenarios` function, and its result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._methods._finite_difference import Method
from fdprice._results._table import Table
from fdprice._workflows._portfolio._dispatch import Outcome
from fdprice._workflows._portfolio._positions import Position, PositionList, sum_by_group
from fdprice._workflows._portfolio._results import list_failures
from fdprice._workflows._portfolio._runner import Runner
from fdprice._workflows._portfolio._scenario_pricer import (
    SHIFT_FIELDS,
    ScenarioPricer,
    ScenarioValues,
    Shift,
)
from fdprice.protocol import Model

_MAX_PRINTED_ROWS = 120  # enough for a grid of 21 spots by 5 volatilities


def run_scenarios(
    positions: Iterable[Position],
    models: Mapping[str, Model],
    shifts: Iterable[Shift],
    *,
    tol: float | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
    executor: Executor | None = None,
    errors: str = "raise",
    progress: bool | Callable[[int, int], object] | None = None,
    chunk_size: int | None = None,
) -> ScenarioResult:
    """The P&L of each position under each shift of the market, by full revaluation.

    Args:
        positions: A list or any other iterable of `Position`.
        models: The model of each underlying, by name. All must price in one currency.
        shifts: The scenarios, each a `Shift`.
        tol: The error allowed in each price of one contract, in its currency, as for `price`.
        method: How to solve. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        executor: Any `concurrent.futures` executor, or a Dask client, as for `price_many`.
        errors: "raise" stops at a position that fails under any shift. "record" makes it NaN.
        progress: Whether to show a progress bar, or a function, as for `price_many`.
        chunk_size: The maximum number of positions in a chunk. No result depends on it.
    """
    book = PositionList(positions)
    position_models = book.list_by_position(book.select_models("models", models))
    shifts = _checks.check_instances("shifts", shifts, Shift, "a Shift")
    if tol is not None:
        tol = _checks.check_scalar("tol", tol, _checks.check_positive)
    runner = Runner("positions", book.describe_position, executor, errors, progress, chunk_size)
    pricer = runner.build_pricer(tol, method, (), threads, build_calendar(as_of, day_count))
    scenario_pricer = ScenarioPricer(pricer, shifts, day_count)
    outcomes = runner.price_trades(book.list_contracts(), position_models, scenario_pricer)
    runner.warn_if_unconverged(outcomes, method)
    return ScenarioResult(book, shifts, outcomes)


@set_public_module
class ScenarioResult:
    """The P&L of positions under shifts. `run_scenarios` makes one.

    Attributes:
        shifts: The scenarios, in order.
        pnl: The quantity times the change in value, with any payments that `days` passes, in the
            models' currency. It is shaped (shift, position), and NaN for a position that failed.
        error: Estimates the error of each entry of `pnl`, in that currency.
        converged: For each position, whether every one of its prices met the tolerance.
        failures: A `Failure` for each position that could not be priced, in order.
    """

    def __init__(
        self,
        _book: PositionList,
        _shifts: tuple[Shift, ...],
        _outcomes: Sequence[Outcome[ScenarioValues]],
    ) -> None:
        self._book, self.shifts, self.failures = _book, _shifts, list_failures(_outcomes)
        self.pnl, self.error = np.full((2, len(_shifts), len(_book)), np.nan)
        self.converged = np.zeros(len(_book), bool)
        for rows, outcome in _outcomes:
            if not isinstance(outcome, Exception):
                self.pnl[:, rows], self.error[:, rows], self.converged[rows] = outcome
        self.pnl *= _book.quantities
        self.error *= np.abs(_book.quantities)

    def table(self, by: str | None = None) -> Table:
        """A row for each shift, with the total `pnl` and its `error`, and why any position failed.

        Args:
            by: "underlying" or "position" for a row for each of those under each shift.
        """
        book = self._book
        if by is None:
            labels, groups = {}, np.zeros(len(book), np.intp)
            pnl, error = self.pnl.sum(axis=1, keepdims=True), self.error.sum(axis=1, keepdims=True)
        elif _checks.check_choice("by", by, ("underlying", "position")) == "position":
            labels, groups = {"position": np.arange(len(book)), **book.build_labels(None)[0]}, None
            pnl, error = self.pnl, self.error
        else:
            labels, groups = book.build_labels(by)
            assert groups is not None
            shape = (len(self.shifts), len(labels[by]))
            pnl, error = (
                np.reshape([sum_by_group(row, groups) for row in x], shape)
                for x in (self.pnl, self.error)
            )
        shift_count, group_count = pnl.shape
        failures = book.build_failure_column(self.failures, groups)
        columns = {
            name: np.repeat([getattr(shift, name) for shift in self.shifts], group_count)
            for name in SHIFT_FIELDS
        }
        columns |= {name: np.tile(column, shift_count) for name, column in labels.items()}
        columns |= {"pnl": pnl.ravel(), "error": error.ravel()}
        columns |= {name: np.tile(column, shift_count) for name, column in failures.items()}
        formats = {"error": ".1e", **dict.fromkeys(SHIFT_FIELDS, ".6g")}
        return Table(columns, formats=formats, most_rows=_MAX_PRINTED_ROWS)

    def to_pandas(self, by: str | None = None) -> Any:
        """`table()` as a DataFrame.

        Args:
            by: "underlying" or "position" for a row for each of those under each shift.
        """
        return self.table(by).to_pandas()

    def __repr__(self) -> str:
        failed = f"; {self._book.describe_failures(self.failures)}" if self.failures else ""
        size = f"{len(self.shifts):,} shifts of {len(self._book):,} positions"
        return f"<ScenarioResult of {size}{failed}>"
