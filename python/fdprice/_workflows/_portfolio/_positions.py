"""A position, and the validated list of positions that the portfolio functions share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs import _checks, _frames
from fdprice._inputs._batch import Rows
from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._results._table import MAX_PRINTED_ROWS, Table
from fdprice._workflows._portfolio._results import Failure
from fdprice.protocol import Contract, Model

_MAX_NAMED_FAILURES = 5


@set_public_module
@dataclass(frozen=True, slots=True)
class Position:
    """A holding of one contract.

    Args:
        contract: What is held, such as a `Vanilla`. It is one contract, and not a batch.
        underlying: The name under which `models` has its model.
        quantity: The number of contracts, times any multiplier. A short position's is negative.
        id: A label, such as a trade number, for tables and messages.
    """

    contract: Contract
    underlying: str
    quantity: float = 1
    _: KW_ONLY
    id: Hashable = None

    def __post_init__(self) -> None:
        _checks.check_instance("contract", self.contract, Contract, "a contract, such as Vanilla")
        if arrays := collect_array_shapes("contract", self.contract):
            raise ValueError(f"a position holds one contract, but {next(iter(arrays))} is an array")
        _checks.check_instance("underlying", self.underlying, str, "a name, as a key of models")
        object.__setattr__(self, "quantity", _checks.check_scalar("quantity", self.quantity))


class PositionList:
    """The columns of `positions`."""

    def __init__(self, positions: Iterable[Position]) -> None:
        self._positions = list(
            _checks.check_instance("positions", positions, Iterable, "a list of Position")
        )
        if not all(issubclass(kind, Position) for kind in set(map(type, self._positions))):
            _checks.check_instances("positions", self._positions, Position, "a Position")
        self._index = _frames.find_series_index(positions) if hasattr(positions, "iloc") else None

    def __len__(self) -> int:
        return len(self._positions)

    def list_contracts(self) -> list[Contract]:
        return list(map(attrgetter("contract"), self._positions))

    @cached_property
    def underlyings(self) -> list[str]:
        return list(map(attrgetter("underlying"), self._positions))

    @cached_property
    def quantities(self) -> Floats:
        return np.fromiter(map(attrgetter("quantity"), self._positions), float, len(self))

    def describe_position(self, index: int) -> str:
        label = self._positions[index].id
        return f"positions[{index}]" + ("" if label is None else f" (id {label!r})")

    def select_models(self, name: str, models: Mapping[str, Model]) -> dict[str, Model]:
        """The entries of `models`, which is the argument `name`, that the positions use."""
        _checks.check_instance(name, models, Mapping, "a mapping from underlyings to models")
        selected = {}
        for underlying in dict.fromkeys(self.underlyings):
            if underlying not in models:
                position = self.describe_position(self.underlyings.index(underlying))
                raise ValueError(f"{name} has no {underlying!r}, the underlying of {position}")
            label = f"{name}[{underlying!r}]"
            model = _checks.check_instance(label, models[underlying], Model, "a model")
            if arrays := collect_array_shapes(label, model):
                raise ValueError(f"{label} must be one model, but {next(iter(arrays))} is an array")
            selected[underlying] = model
        return selected

    def list_by_position[T](self, by_underlying: Mapping[str, T]) -> list[T]:
        return list(map(by_underlying.__getitem__, self.underlyings))

    def build_labels(self, by: str | None) -> tuple[dict[str, NDArray[Any]], Rows | None]:
        """The label columns of a table, and the row of each position if rows are totals."""
        if by is None:
            labels = {"underlying": np.array(self.underlyings, str), "quantity": self.quantities}
            ids = list(map(attrgetter("id"), self._positions))
            has_ids = any(label is not None for label in ids)
            return ({"id": np.fromiter(ids, object)} if has_ids else {}) | labels, None
        _checks.check_choice("by", by, ("underlying",))
        rows = {name: row for row, name in enumerate(dict.fromkeys(self.underlyings))}
        return {"underlying": np.array([*rows], str)}, np.array(self.list_by_position(rows), int)

    def describe_failures(self, failures: Iterable[Failure]) -> str:
        listed = list(failures)
        texts = [
            f"{self.describe_position(failure.index)}: {failure.exception}"
            for failure in listed[:_MAX_NAMED_FAILURES]
        ]
        if (other_count := len(listed) - _MAX_NAMED_FAILURES) > 0:
            texts.append(f"and {other_count:,} more")
        return "; ".join(texts)

    def build_failure_column(
        self, failures: Sequence[Failure], groups: Rows | None
    ) -> dict[str, NDArray[Any]]:
        """The column "failure", if there is any. `groups` is as `build_labels` returns it."""
        if not failures:
            return {}
        column = np.full(len(self) if groups is None else groups.max() + 1, "", dtype=object)
        grouped: dict[int, list[Failure]] = {}
        for failure in failures:
            row = failure.index if groups is None else groups[failure.index]
            grouped.setdefault(row, []).append(failure)
        for row, members in grouped.items():
            is_single = groups is None
            column[row] = (
                str(members[0].exception) if is_single else self.describe_failures(members)
            )
        return {"failure": column}

    def build_table(
        self, columns: Mapping[str, NDArray[Any]], failures: Sequence[Failure], by: str | None
    ) -> Table:
        """`columns` have an entry for each position. A total with a NaN among its terms is NaN."""
        labels, groups = self.build_labels(by)
        if groups is not None:
            columns = {name: sum_by_group(column, groups) for name, column in columns.items()}
        return Table(
            {**labels, **columns, **self.build_failure_column(failures, groups)},
            formats={name: ".1e" for name in columns if name.endswith("error")},
            most_rows=MAX_PRINTED_ROWS,
            index=self._index if groups is None else None,
        )


def sum_by_group(column: NDArray[Any], groups: Rows) -> NDArray[Any]:
    """The sum of each group's entries of `column` or, of flags, whether all are true."""
    if column.dtype == bool:
        return np.asarray(np.bincount(groups, ~column) == 0)
    return np.bincount(groups, column)
