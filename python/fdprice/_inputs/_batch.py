"""Slices batches by row, and groups single trades into batches."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks, _dates
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes

type Rows = NDArray[np.intp]


def map_arrays(value: Any, change: Callable[[NDArray[Any]], object]) -> Any:
    """A copy of `value` with `change` applied to each array, recursively."""
    if isinstance(value, _dates.DatedYearsArray) and value.dates is not None:
        dates = change(value.dates)
        if not isinstance(dates, np.ndarray):
            dates = _dates.list_date_entries("dates", np.array([dates]))[0]
        return dates if isinstance(dates, float) else value.calendar.years("dates", dates)
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, Record) and collect_array_shapes("", value):
        old = tuple(value._get_arguments().values())
        new = map_arrays(old, change)
        return (
            value if new is old else type(value)(**dict(zip(value._parameters, new, strict=True)))
        )
    if isinstance(value, tuple):
        parts = tuple(map_arrays(part, change) for part in value)
        return value if all(map(is_, parts, value, strict=True)) else parts
    return value


@dataclass(frozen=True)
class Batch:
    """The trades at `rows` of a portfolio. Each array in it has an entry for each of the rows.

    A batch of one row is a trade as it was given, and its arrays, if any, are its own.
    """

    rows: Rows
    contract: Any
    model: Any
    portfolio: tuple[Sequence[Any], Sequence[Any]] | None = None
    """All the contracts and models, by row. Taking one costs far less than rebuilding it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.rows, self.contract, self.model)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice | Rows) -> Batch:
        rows = self.rows[part]
        if len(rows) == len(self):
            return self
        index: Any = part
        if len(rows) == 1:
            if self.portfolio is not None:
                return Batch(rows, self.portfolio[0][rows[0]], self.portfolio[1][rows[0]])
            index = part.indices(len(self))[0] if isinstance(part, slice) else part[0]
        contract, model = map_arrays((self.contract, self.model), lambda array: array[index])
        return Batch(rows, contract, model, self.portfolio)

    def run_isolating_errors[T](
        self, work: Callable[[Batch], T]
    ) -> Iterator[tuple[Rows, T | Exception]]:
        """Yields the result of `work`. If it raises, splits the batch to find the failing rows."""
        outcome: T | Exception
        try:
            outcome = work(self)
        except Exception as error:
            outcome = error
        if not isinstance(outcome, Exception) or len(self) == 1:
            yield self.rows, outcome
            return
        entries = _checks.find_invalid_entries(outcome)
        parts: list[slice | Rows] = [slice(len(self) // 2), slice(len(self) // 2, None)]
        if entries is not None and entries.mask.shape == self.rows.shape:
            yield from self._run_invalid_rows(work, entries)
            parts = [] if entries.mask.all() else [np.flatnonzero(~entries.mask)]
        for part in parts:
            yield from self[part].run_isolating_errors(work)

    def _run_invalid_rows[T](
        self, work: Callable[[Batch], T], entries: _checks.InvalidEntries
    ) -> Iterator[tuple[Rows, T | Exception]]:
        """Runs each row of `entries.mask` alone. Rows that fail with one value share the error."""
        errors: dict[object, Exception] = {}
        for index in np.flatnonzero(entries.mask).tolist():
            if (value := entries.values[index]) in errors:
                yield self.rows[index : index + 1], errors[value]
                continue
            ((rows, outcome),) = self[index : index + 1].run_isolating_errors(work)
            if isinstance(outcome, Exception) and f"{entries.rule}, but is {value}" in str(outcome):
                errors[value] = outcome
            yield rows, outcome


class _IncompatibleTradesError(Exception):
    """Raised when trades cannot be stacked. Only those with equal `labels` may share a batch."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.labels = labels


def group_into_batches(contracts: Sequence[object], models: Sequence[object]) -> Iterator[Batch]:
    """Groups trades that differ only in their numeric fields into batches."""
    pending = [(list(range(len(contracts))), contracts, models)] if contracts else []
    while pending:
        rows, group_contracts, group_models = pending.pop()
        if len(rows) == 1:
            yield Batch(np.array(rows), group_contracts[0], group_models[0])
            continue
        try:
            contract, model = _stack_records(group_contracts), _stack_records(group_models)
        except _IncompatibleTradesError as error:
            groups: dict[Hashable, list[int]] = {}
            for row, label in zip(rows, error.labels, strict=True):
                groups.setdefault(label, []).append(row)
            pending.extend(
                (group, [contracts[i] for i in group], [models[i] for i in group])
                for group in reversed(groups.values())
            )
        else:
            yield Batch(np.array(rows), contract, model, (contracts, models))


def _require_equal_keys(labels: Sequence[Hashable]) -> None:
    if labels.count(labels[0]) != len(labels):
        raise _IncompatibleTradesError(labels)


def _stack_records(records: Sequence[Any]) -> Any:
    """Stacks `records` into one record of arrays, field by field for speed."""
    first = records[0]
    shared = all(map(is_, records, repeat(first)))
    if not shared:
        _require_equal_keys(list(map(type, records)))
    # The fields of a user-defined class are unknown, so each such trade is its own batch.
    if not isinstance(first, Record):
        raise _IncompatibleTradesError(range(len(records)))
    if shared and not collect_array_shapes("", first):
        return first
    columns = {name: list(map(attrgetter(name), records)) for name in first._parameters}
    fields = {name: _stack_field(name, column) for name, column in columns.items()}
    arrays = [name for name, field in fields.items() if isinstance(field, np.ndarray)]
    try:
        stacked = type(first)(**fields)
        if all(isinstance(getattr(stacked, name), np.ndarray) for name in arrays):
            return stacked
    except TypeError, ValueError:
        pass
    single = [columns[name] for name in arrays if not _supports_arrays(first, name)]
    raise _IncompatibleTradesError(zip(*single, strict=True) if single else range(len(records)))


def _supports_arrays(record: Record, name: str) -> bool:
    try:
        probe = record.replace(**{name: np.array([getattr(record, name)] * 2)})
    except TypeError, ValueError:
        return False
    return isinstance(getattr(probe, name), np.ndarray)


def _stack_field(name: str, column: Sequence[Any]) -> object:
    first = column[0]
    _require_equal_keys(list(map(type, column)))
    if isinstance(first, np.ndarray):
        raise _IncompatibleTradesError(range(len(column)))
    if isinstance(first, Record):
        return _stack_records(column)
    if isinstance(first, tuple):
        return _stack_tuples(column)
    if isinstance(first, _dates.DatedYears):  # stacking would discard the dates
        _require_equal_keys([(x.dates, x.calendar.as_of, x.calendar.day_count) for x in column])
    if column[-1] == first and column.count(first) == len(column):
        return first
    if isinstance(first, float):
        return np.fromiter(column, float, len(column))
    if isinstance(first, date) or name == "kind":
        distinct = {value: i for i, value in enumerate(set(column))}
        values = (
            _dates.normalize_dates(name, [*distinct]) if name != "kind" else np.array([*distinct])
        )
        return values[np.fromiter(map(distinct.__getitem__, column), np.intp, len(column))]
    raise _IncompatibleTradesError(
        column if isinstance(first, str | int | frozendict) else map(id, column)
    )


def _stack_tuples(column: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Lists of records stack entry by entry. Schedules and other lists of numbers must be equal."""
    _require_equal_keys(list(map(len, column)))
    if not column[0] or isinstance(column[0][0], Record):
        entries = zip(*column, strict=True) if column[0] else ()
        return tuple(_stack_records(entry) for entry in entries)
    try:
        distinct = set(column)
    except TypeError:  # they hold arrays
        raise _IncompatibleTradesError(range(len(column))) from None
    if len(distinct) > 1:
        raise _IncompatibleTradesError(column)
    if collect_array_shapes("", column[0]):
        raise _IncompatibleTradesError(range(len(column)))
    return column[0]
