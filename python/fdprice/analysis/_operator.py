"""The solver's discrete operator, as a matrix."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
lazy from scipy import sparse

from fdprice import _core
from fdprice._engine._problems import build_problem
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._methods._finite_difference import FiniteDifference
from fdprice._methods._schemes import describe_scheme
from fdprice.analysis._schemes import (
    UNSPLIT,
    Complexes,
    Step,
    amplification,
    check_scheme,
    compute_step_factors,
    find_stability_limit,
)
from fdprice.protocol import Contract, Model
from fdprice.protocol._problem import Request

# Eigenvalues cost O(n^3), and cannot be interrupted. This size takes seconds.
_MAX_DENSE_NODES = 2500
# The range of the step search, in multiples of the fastest mode's time constant.
_SEARCH_RANGE = (1e-2, 1e4)


@set_public_module
class Operator:
    """The sparse matrix L of dV/dtau = L V, where tau is the time to expiry. `operator` makes it.

    Nodes are numbered with the first factor varying fastest, as in `values.ravel(order="F")`. The
    row of a node whose value is given, as on a barrier, is zero. `L @ values` applies it.

    Attributes:
        axes: The nodes of each factor.
        rows, columns, entries: The matrix in coordinate form, sorted by row and then by column.
    """

    def __init__(
        self,
        axes: Sequence[Floats],
        parts: Sequence[tuple[NDArray[np.int32], NDArray[np.int32], Floats]],
    ) -> None:
        self.axes = tuple(axes)
        self._parts = parts
        size = math.prod(map(len, axes))
        self.shape = (size, size)
        rows, columns, entries = (np.concatenate(lists) for lists in zip(*parts, strict=True))
        flat_indices, inverse = np.unique(
            rows.astype(np.int64) * size + columns, return_inverse=True
        )
        self.rows, self.columns = np.divmod(flat_indices, size)
        self.entries = np.bincount(inverse, entries, len(flat_indices))

    def __repr__(self) -> str:
        nodes = " x ".join(str(len(axis)) for axis in self.axes)
        return f"<Operator on {nodes} nodes, with {len(self.entries):,} entries>"

    def __matmul__(self, values: ArrayLike) -> Floats:
        """`values` has an axis for each factor, as a `Solution`'s do, or is flat."""
        given = _checks.to_float_array("values", values)
        grid = tuple(map(len, self.axes))
        if given.shape not in (grid, self.shape[:1]):
            raise ValueError(f"values must have the grid's shape, {grid}, but has {given.shape}")
        terms = self.entries * given.ravel(order="F")[self.columns]
        product = np.bincount(self.rows, terms, self.shape[0]).astype(float)
        return product.reshape(given.shape, order="F")

    def to_scipy(self) -> Any:
        """As a `scipy.sparse.csr_array`."""
        return sparse.csr_array((self.entries, (self.rows, self.columns)), shape=self.shape)

    def to_dense(self) -> Floats:
        return self._build_dense(self.rows, self.columns, self.entries)

    def _build_dense(
        self, rows: NDArray[Any], columns: NDArray[Any], entries: NDArray[Any]
    ) -> Floats:
        if self.shape[0] > _MAX_DENSE_NODES:
            raise ValueError(
                f"nodes must be at most {_MAX_DENSE_NODES:,} in all for a dense matrix or its "
                f"eigenvalues, but are {self.shape[0]:,}: take fewer, or use to_scipy()"
            )
        dense = np.zeros(self.shape)
        np.add.at(dense, (rows, columns), entries)
        return dense

    @functools.cached_property
    def _spectrum(self) -> Complexes:
        return np.sort(np.linalg.eigvals(self.to_dense()).astype(np.complex128))[::-1]

    def eigenvalues(self) -> Complexes:
        """From the mode that decays slowest to the one that decays fastest."""
        return self._spectrum.copy()

    def _compute_factors(
        self, scheme: str, theta: float | None, dt: float, shift: float
    ) -> Complexes:
        """Return the amplification factors for the operator minus `shift` times the identity."""
        if scheme in UNSPLIT:
            return np.asarray(amplification(scheme, dt * (self._spectrum - shift), theta=theta))
        if len(self.axes) > 2 and not describe_scheme(scheme).takes_three_factors:
            raise ValueError(f"scheme {scheme!r} takes at most two factors: use 'douglas'")
        *factors, mixed = (dt * self._build_dense(*part) for part in self._parts)
        factors[0] -= dt * shift * np.eye(len(mixed))
        lines = np.arange(len(mixed)) // (len(self.axes[0]) if len(self.axes) > 1 else 1)
        diagonal = np.diag(sum(map(np.diag, factors), np.diag(mixed)))
        roots = compute_step_factors(
            scheme, theta, Step(factors, mixed, diagonal, np.diag(lines % 2))
        )
        return roots[np.argsort(-np.abs(roots))]

    def amplification(self, scheme: str, dt: float, *, theta: float | None = None) -> Complexes:
        """The amplification factor of each mode, for a step of length `dt`.

        They are in the order of `eigenvalues()`. Schemes that split the operator have modes of
        their own, and their factors come largest first; "dufort_frankel" has two for each node.

        Args:
            scheme: The name of a scheme, as `FiniteDifference` takes it.
            dt: The time step, in years.
            theta: The weight of the implicit part, a fraction, for a scheme that has one. None is
                its default.
        """
        length = _checks.check_scalar("dt", dt, _checks.check_positive)
        return self._compute_factors(scheme, check_scheme(scheme, theta), length, 0)

    def largest_stable_step(self, scheme: str, *, theta: float | None = None) -> float:
        """The largest step at which no mode grows, boundaries included. It may be infinite.

        Growth that the equation itself has, as under a negative rate, does not count.

        Args:
            scheme: The name of a scheme, as `FiniteDifference` takes it.
            theta: The weight of the implicit part, a fraction, for a scheme that has one. None is
                its default.
        """
        theta = check_scheme(scheme, theta)
        fastest = float(np.abs(self._spectrum).max())
        if fastest == 0:
            return math.inf
        shift = max(float(self._spectrum[0].real), 0)
        shortest, longest = (multiple / fastest for multiple in _SEARCH_RANGE)
        return find_stability_limit(
            lambda dt: self._compute_factors(scheme, theta, dt, shift), shortest, longest
        )


def operator(
    contract: Contract,
    model: Model,
    method: FiniteDifference,
    *,
    time: float = 0.0,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Operator:
    """The discrete operator that `price` uses at `time`, on the grid that `method` gives.

    It acts on the model's own factors. The integral over jumps is not part of it.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: What it is priced under, such as a `BlackScholes`.
        method: A `FiniteDifference` whose size is given.
        time: In years from today.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance("contract", contract, Contract, "a contract, such as Vanilla")
    _checks.check_instance("model", model, Model, "a model, such as BlackScholes")
    _checks.check_instance("method", method, FiniteDifference, "a FiniteDifference with nodes")
    if method.transform not in (None, "none"):
        raise ValueError(f"method must have no transform, but has {method.transform!r}")
    calendar = build_calendar(as_of, day_count)
    _, problem = build_problem(
        convert_to_years("contract", contract, calendar), convert_to_years("model", model, calendar)
    )
    request = Request(problem, (), None, method, 1)
    if _core.find_arrays(request):
        raise ValueError("operator needs a single contract, but contract or model holds an array")
    return Operator(*_core.discretise(request, _checks.check_scalar("time", time)))
