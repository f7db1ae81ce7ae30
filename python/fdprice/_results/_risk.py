"""The result type of `risk`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._exports import set_public_module
from fdprice._results._result import Flag, Result
from fdprice._results._table import MAX_PRINTED_ROWS, Table


class Buckets(NamedTuple):
    """The derivatives by one argument, and their errors. A batch's dimensions come first."""

    argument: Any
    derivatives: Number
    errors: Number
    shape: tuple[int, ...]
    """The shape of the numbers in `argument`, without the batch's dimensions."""

    @classmethod
    def from_slopes(cls, argument: Any, slopes: Floats) -> Buckets:
        """`slopes` holds the derivatives and then the errors, each with a row for each number."""
        count, batch = slopes.shape[1], slopes.shape[2:]
        shape = _get_shape(argument)
        shape = shape if math.prod(shape) == count else (count,)
        slopes = (np.moveaxis(slopes, 1, -1) if batch else slopes).reshape(2, *batch, *shape)
        derivatives, errors = slopes if slopes.ndim > 1 else slopes.tolist()
        return cls(argument, derivatives, errors, shape)

    def get_pillars(self) -> tuple[Floats, Floats]:
        """The time and the spot of each number of `argument`, or NaN where it has none."""
        count, pillars = int(np.prod(self.shape)), _find_pillars(self.argument)
        times, spots = pillars if pillars.shape[1] == count else np.full((2, count), np.nan)
        return times, spots


def _find_pillars(argument: Any) -> Floats:
    """The time and the spot of each number of `argument`, or NaN, shaped (2, number)."""
    if isinstance(argument, tuple):
        return np.hstack([np.empty((2, 0)), *map(_find_pillars, argument)])
    names = ("times", "ends", "time")
    times = next((getattr(argument, name) for name in names if hasattr(argument, name)), np.nan)
    spots = getattr(argument, "spots", np.nan)
    return np.array(np.meshgrid(times, spots, indexing="ij"), float).reshape(2, -1)


def _get_shape(argument: Any) -> tuple[int, ...]:
    if (levels := getattr(argument, "_levels_field", None)) is not None:
        return _get_shape(getattr(argument, levels))
    if not isinstance(argument, (tuple, list)) or not argument:
        return ()
    return (len(argument), *_get_shape(argument[0]))


@set_public_module
class Risk(Mapping[str, Number]):
    """A price, and its derivative by each numeric argument of the model.

    `risk[name]` has the shape of the argument: an entry for each pillar of a curve, node of a table
    or dividend. For a batch, the batch's dimensions come first. Each is a plain derivative, in the
    price's currency for each 1.00 of the argument. `risk` makes one.
    """

    def __init__(self, _result: Result, _buckets: Mapping[str, Buckets]) -> None:
        self._result, self._buckets = _result, _buckets

    def __getstate__(self) -> dict[str, Any]:
        """Stores plain tuples, so that a pickle names no private class."""
        return vars(self) | {"_buckets": {name: tuple(x) for name, x in self._buckets.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        buckets = {name: Buckets(*fields) for name, fields in state["_buckets"].items()}
        vars(self).update(state, _buckets=buckets)

    @property
    def result(self) -> Result:
        """The price, as `price` would give it."""
        return self._result

    @property
    def value(self) -> Number:
        return self._result.value

    @property
    def error(self) -> Number:
        """Estimates |value - true value|."""
        return self._result.error

    @property
    def converged(self) -> Flag:
        """Whether `error` is within the tolerance."""
        return self._result.converged

    @property
    def errors(self) -> dict[str, Number]:
        """The estimated error of each derivative, in its shape."""
        return {name: buckets.errors for name, buckets in self._buckets.items()}

    def _find_buckets(self, name: str) -> Buckets:
        """`name` may omit the path of a nested model, as "sigma" for "rate.sigma", if unique."""
        inner = [key for key in self._buckets if key.endswith(f".{name}")]
        try:
            key = inner[0] if name not in self._buckets and len(inner) == 1 else name
            return self._buckets[_checks.check_choice("name", key, self._buckets)]
        except (TypeError, ValueError) as unknown:
            raise KeyError(*unknown.args) from None

    def __getitem__(self, name: str) -> Number:
        return self._find_buckets(name).derivatives

    def __iter__(self) -> Iterator[str]:
        return iter(self._buckets)

    def __len__(self) -> int:
        return len(self._buckets)

    def table(self) -> Table:
        """A row for each bucket, with its time in years and its spot where it has them.

        A batch has those rows for each option in turn, numbered in NumPy's order.
        """
        option_count = int(np.size(self.value))
        all_buckets = list(self._buckets.values())
        counts = [int(np.prod(buckets.shape)) for buckets in all_buckets]
        times, spots = np.hstack(
            [np.empty((2, 0)), *(buckets.get_pillars() for buckets in all_buckets)]
        )
        labels: dict[str, Any] = {
            "argument": np.repeat(np.array(list(self._buckets), str), counts),
            "entry": np.hstack([np.empty(0, int), *map(np.arange, counts)]),
            "time": times,
            "spot": spots,
        }
        columns = (
            {"option": np.repeat(np.arange(option_count), sum(counts))} if option_count > 1 else {}
        )
        for name, column in labels.items():
            if column.dtype.kind != "f" or np.isfinite(column).any():
                columns[name] = np.tile(column, option_count)
        for name, field in (("derivative", "derivatives"), ("error", "errors")):
            parts = (
                np.reshape(getattr(x, field), (option_count, n))
                for x, n in zip(all_buckets, counts, strict=True)
            )
            columns[name] = np.hstack([np.empty((option_count, 0)), *parts]).ravel()
        return Table(columns, formats={"error": ".1e"}, most_rows=MAX_PRINTED_ROWS)

    def to_pandas(self) -> Any:
        """`table()` as a DataFrame."""
        return self.table().to_pandas()

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def __repr__(self) -> str:
        return f"<Risk by {', '.join(self._buckets)}>"
