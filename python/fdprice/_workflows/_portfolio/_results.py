"""The result types of `price_many`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any, overload

import numpy as np

from fdprice._inputs._batch import Rows
from fdprice._inputs._exports import set_public_module
from fdprice._results._result import Result
from fdprice._results._table import MAX_PRINTED_ROWS, Table


@set_public_module
@dataclass(frozen=True)
class Failure:
    """Replaces the result of the trade at `index`, which raised `exception`.

    Its numbers are NaN, so that a total which includes it is NaN too.

    Attributes:
        index: The trade's zero-based index in the portfolio.
        exception: The exception that pricing the trade raised.
    """

    index: int
    exception: Exception

    value = error = delta = gamma = theta = vega = rho = dividend_rho = vanna = volga = math.nan
    converged = False


def list_failures(outcomes: Iterable[tuple[Rows, object]]) -> list[Failure]:
    failures = [
        Failure(row, outcome)
        for rows, outcome in outcomes
        if isinstance(outcome, Exception)
        for row in rows.tolist()
    ]
    return sorted(failures, key=lambda failure: failure.index)


def _iter_rows(field: Any, rows: int) -> Iterable[Any]:
    if isinstance(field, np.ndarray):
        return field.tolist() if field.ndim == 1 else list(field)
    if isinstance(field, tuple) and field:
        return zip(*(_iter_rows(part, rows) for part in field), strict=True)
    if isinstance(field, dict):
        parts = _iter_rows(tuple(field.values()), rows)
        return [dict(zip(field, row, strict=True)) if field else {} for row in parts]
    return repeat(field, rows)


def _split_result(batch: Result, rows: int) -> Iterator[Result]:
    fields = {name: x for name, x in vars(batch).items() if name != "_deferred"}
    if "theta" in fields:
        return map(Result._from_fields, _iter_rows(fields, rows))
    solve_batch, errors = vars(batch)["_deferred"]
    solve_rows = cache(lambda: list(_split_result(solve_batch(), rows)))

    def solve_row(row: int) -> Result:
        return solve_rows()[row]

    return (
        Result._from_fields(row_fields)._with_deferred_theta(partial(solve_row, i))
        for i, row_fields in enumerate(_iter_rows({**fields, "errors": errors}, rows))
    )


@set_public_module
class Results(Sequence[Result | Failure]):
    """A `Result` or a `Failure` for each trade, in the order of the trades."""

    _index: Any = None

    def __init__(
        self, count: int, parts: Sequence[tuple[Rows, Result | Exception]], index: Any = None
    ) -> None:
        self._count = count
        self._parts = parts
        self._index = index

    def table(self, *, errors: bool = False) -> Table:
        """A row for each trade, with NaN for a Greek that it lacks, and why any trade failed.

        Args:
            errors: Whether to add the estimated error of each Greek, as "delta_error" and so on.
        """
        columns = self._build_columns(errors)
        formats = {name: ".1e" for name in columns if name.endswith("error")}
        return Table(columns, formats=formats, most_rows=MAX_PRINTED_ROWS, index=self._index)

    def _build_columns(self, errors: bool) -> dict[str, Any]:
        columns: dict[str, Any] = defaultdict(lambda: np.full(self._count, np.nan))
        columns |= {name: columns[name] for name in ("value", "error")}
        columns["converged"] = np.zeros(self._count, dtype=bool)
        for rows, outcome in sorted(self._parts, key=lambda part: part[0][0]):
            if isinstance(outcome, Result):
                if len(rows) == 1 and np.ndim(outcome.value):
                    raise ValueError(f"trades[{rows[0]}] is a batch: use its own table()")
                for name, column in outcome._build_columns(errors).items():
                    columns[name][rows] = column
        if self.failures:
            columns["failure"] = np.full(self._count, "", dtype=object)
            for failure in self.failures:
                columns["failure"][failure.index] = str(failure.exception)
        return dict(columns)

    def to_pandas(self, *, errors: bool = False) -> Any:
        """`table()` as a DataFrame. If the trades were a pandas Series, it has their index.

        Args:
            errors: Whether to add the estimated error of each Greek.
        """
        return self.table(errors=errors).to_pandas()

    @cached_property
    def failures(self) -> list[Failure]:
        """The trades that could not be priced, in order."""
        return list_failures(self._parts)

    @cached_property
    def _entries(self) -> list[Result | Failure]:
        entries: list[Any] = [None] * self._count
        for rows, outcome in self._parts:
            if isinstance(outcome, Result):
                results = _split_result(outcome, len(rows)) if len(rows) > 1 else [outcome]
                for row, result in zip(rows.tolist(), results, strict=True):
                    entries[row] = result
        for failure in self.failures:
            entries[failure.index] = failure
        return entries

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Result | Failure]:
        return iter(self._entries)

    @overload
    def __getitem__(self, index: int) -> Result | Failure: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result | Failure]: ...
    def __getitem__(self, index: int | slice) -> Result | Failure | list[Result | Failure]:
        return self._entries[index]

    def __repr__(self) -> str:
        return f"<Results of {len(self):,} trades, {len(self.failures):,} failed>"
