"""The result type of `price`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fdprice._inputs._checks import Number
from fdprice._inputs._exports import set_public_module
from fdprice._results._solution import Solution
from fdprice._results._table import MAX_PRINTED_ROWS, Table

type Count = int | NDArray[np.int64]
type Flag = bool | NDArray[np.bool_]


@set_public_module
class ConvergenceWarning(RuntimeWarning):
    """A tolerance could not be met within the limit on work."""


@set_public_module
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A price and its Greeks. Each is a number, or for a batch an array in the batch's shape.

    Greeks are plain derivatives: vega per 1.00 of volatility, rho per 1.00 of rate, and theta per
    year of calendar time.

    Attributes:
        value: In the currency of the contract and the model.
        error: Estimates |value - true value|, in that currency. NaN for a grid of given size.
        converged: Whether every tolerance is met.
        delta: The derivative by the model's first factor, which is usually the spot.
        gamma: The second derivative by that factor.
        theta: The derivative by calendar time, per year.
        deltas: The first derivative by each of the model's factors.
        gammas: The second derivative by each pair of factors.
        sensitivities: The requested Greeks, by name.
        errors: The estimated error of each Greek, by name and in that Greek's units.
        nodes: The size of the finest grid along each axis.
        steps: The time steps of the finest grid.
        scheme: The name of the time-stepping scheme.
        node_steps: The work done: nodes times solves, over all the grids.
        iterations: The iterations of the linear solver, over all the steps of the finest grid.
        psor_iterations: The same count for projected successive over-relaxation.
        transform: The change of coordinates that was used: see `FiniteDifference`.
        solution: The values over the grid, if `solution=True` was passed.
    """

    value: Number
    error: Number
    converged: Flag
    delta: Number
    gamma: Number
    theta: Number
    deltas: tuple[Number, ...] = ()
    gammas: tuple[tuple[Number, ...], ...] = ()
    sensitivities: dict[str, Number] = field(default_factory=dict)
    errors: dict[str, Number] = field(default_factory=dict)
    nodes: tuple[Count, ...]
    steps: Count
    scheme: str
    node_steps: Count = 0
    iterations: Count = 0
    psor_iterations: Count = 0
    transform: str = "none"
    solution: Solution | None = None

    _index: ClassVar[Any] = None
    """The index of any pandas Series among the inputs, set by `_with_index`."""

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Result:
        """Adopts `fields`, which must be complete. Much faster than a frozen `__init__`."""
        result = object.__new__(cls)
        object.__setattr__(result, "__dict__", fields)
        return result

    def _with_deferred_theta(self, solve: Callable[[], Result]) -> Result:
        """A copy that takes theta and its error from `solve()`, when either is first read."""
        fields = {name: x for name, x in vars(self).items() if name not in ("theta", "errors")}
        return self._from_fields({**fields, "_deferred": (solve, self.errors)})

    if not TYPE_CHECKING:  # a type checker would accept any attribute name

        def __getattr__(self, name: str) -> Any:
            if name not in ("theta", "errors") or "_deferred" not in vars(self):
                return object.__getattribute__(self, name)  # raises the standard AttributeError
            solve, errors = self._deferred
            solved = solve()
            vars(self).update(theta=solved.theta, errors=errors | {"theta": solved.errors["theta"]})
            return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        fields = {**vars(self), "theta": self.theta, "errors": self.errors}
        return {name: x for name, x in fields.items() if name != "_deferred"}

    def _with_index(self, index: Any) -> Result:
        return self if index is None else self._from_fields({**vars(self), "_index": index})

    @property
    def vega(self) -> Number | None:
        """None unless it was requested, like `rho` and `dividend_rho`."""
        return self.sensitivities.get("vega")

    @property
    def rho(self) -> Number | None:
        return self.sensitivities.get("rho")

    @property
    def dividend_rho(self) -> Number | None:
        return self.sensitivities.get("dividend_rho")

    @property
    def vanna(self) -> Number | None:
        return self.sensitivities.get("vanna")

    @property
    def volga(self) -> Number | None:
        return self.sensitivities.get("volga")

    def table(self, *, errors: bool = False) -> Table:
        """A row for each option, in NumPy's order. With several factors each has its Greeks.

        Args:
            errors: Whether to add the estimated error of each Greek, as "delta_error" and so on.
        """
        columns, shape = self._build_columns(errors), np.shape(self.value)
        index = None
        if self._index is not None and shape[-1:] == (len(self._index),):
            positions = np.broadcast_to(np.arange(shape[-1]), shape).ravel()
            index = self._index.take(positions) if len(shape) > 1 else self._index
        return Table(
            {name: np.broadcast_to(column, shape).ravel() for name, column in columns.items()},
            note=self._describe_grid(),
            formats={name: ".1e" for name in columns if name.endswith("error")},
            most_rows=MAX_PRINTED_ROWS,
            index=index,
        )

    def to_pandas(self, *, errors: bool = False) -> Any:
        """`table()` as a DataFrame. If the inputs were pandas Series, it has their index.

        Args:
            errors: Whether to add the estimated error of each Greek.
        """
        return self.table(errors=errors).to_pandas()

    def _build_columns(self, errors: bool) -> dict[str, Number | Flag]:
        columns = {"value": self.value, "error": self.error, "converged": self.converged}
        if len(self.deltas) > 1:
            columns |= {f"delta_{i}": delta for i, delta in enumerate(self.deltas)}
            for i, row in enumerate(self.gammas):
                columns |= {f"gamma_{i}{j}": row[j] for j in range(i, len(row))}
        else:
            columns |= {"delta": self.delta, "gamma": self.gamma}
        columns |= {"theta": self.theta, **self.sensitivities}
        if errors:
            columns |= {f"{name}_error": error for name, error in self.errors.items()}
        return columns

    def _describe_grid(self) -> str:
        if np.size(self.value) == 0:
            return self.scheme
        nodes = " x ".join(f"{np.max(count):,}" for count in self.nodes)
        prefix = "up to " if np.size(self.value) > 1 else ""
        counts = {
            "steps": self.steps,
            "iterations": self.iterations,
            "PSOR sweeps": self.psor_iterations,
        }
        work = [f"{np.max(count):,} {name}" for name, count in counts.items() if np.any(count)]
        return ", ".join([f"{self.scheme} on {prefix}{nodes} nodes", *work])

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def __repr__(self) -> str:
        names = ("value", "error", "converged", "delta", "gamma", "theta")
        shown = {**{name: getattr(self, name) for name in names}, **self.sensitivities}
        with np.printoptions(precision=6, threshold=8):
            parts = [
                f"{name}={value:.8g}" if isinstance(value, float) else f"{name}={value!r}"
                for name, value in shown.items()
            ]
            parts.append(f"nodes={self.nodes}, steps={self.steps!r}, scheme={self.scheme!r}")
        return f"Result({', '.join(parts)})"
