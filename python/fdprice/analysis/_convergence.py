"""Convergence studies: prices on successively refined grids, for several methods."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fdprice._engine import _run
from fdprice._inputs import _checks
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._methods._trees import Binomial, Lattice
from fdprice._results._result import Result
from fdprice._results._table import Table
from fdprice.protocol import Contract, Model

_INITIAL_NODES = 21
_MAX_GRIDS = 16
# A fast solve is repeated for this many seconds, and its shortest time is reported.
_TIMING_SECONDS = 0.01
# The reference's tolerance is this fraction of the smallest difference between a method's last two
# grids. Its work is limited to `_REFERENCE_MAX_WORK` node-steps.
_REFERENCE_FRACTION = 0.01
_REFERENCE_MAX_WORK = 2e8
_FORMATS = {"error": ".2e", "order": ".2f", "seconds": ".2g"}


@set_public_module
class Study(Table):
    """What `convergence` returns: a `Table` with a row for each method and grid.

    Its columns are "method", "nodes", "steps", "value", "error" (the value less `reference`),
    "order", "extrapolated" and "seconds". The order is observed from three values in a row, with no
    use of the reference. The extrapolation is Richardson's, at the whole order nearest to that.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]], reference: float, note: str) -> None:
        listed = [{**row, "error": row["value"] - reference} for row in rows]
        names = ("method", "nodes", "steps", "value", "error", "order", "extrapolated", "seconds")
        columns = {name: [row[name] for row in listed] for name in names}
        super().__init__(columns, note=note, formats=_FORMATS)
        self.reference = reference


def _check_methods(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    given = methods.values() if isinstance(methods, Mapping) else methods
    listed = _checks.check_instances(
        "methods", [given] if isinstance(given, Method) else given, Method, "a method"
    )
    if not listed:
        raise ValueError("methods must not be empty")
    if isinstance(methods, Mapping):
        return dict(zip(map(str, methods), listed, strict=True))
    names = [getattr(method, "scheme", None) or type(method).__name__ for method in listed]
    return dict(
        zip(names if len(set(names)) == len(names) else map(repr, listed), listed, strict=True)
    )


def _refine_method(method: Method, refine: str, ratio: int) -> Method:
    """Return `method` with its cell or step counts multiplied by `ratio`."""
    if isinstance(method, Lattice):
        return method.replace(dt=method.dt / ratio)
    if isinstance(method, Binomial):
        return method.replace(steps=method.steps * ratio)
    assert isinstance(method, FiniteDifference)
    if refine != "both" and method.steps is None and method.dt is None:
        raise ValueError(f"refine={refine!r} needs steps or dt in each method, but one is {method}")
    cells = 1 if refine == "time" else ratio
    steps = 1 if refine == "space" else ratio * (cells if method._is_parabolic else 1)
    counts = np.atleast_1d(method.nodes or _INITIAL_NODES)
    return method.replace(
        nodes=((counts - 1) * cells + 1).tolist(),
        steps=method.steps and method.steps * steps,
        dt=method.dt and method.dt / steps,
    )


def _time_solve(contract: Contract, model: Model, method: Method) -> tuple[Result, float]:
    best, spent = math.inf, 0.0
    while spent < _TIMING_SECONDS:
        start = time.perf_counter()
        result = _run.price_trade(contract, model, method=method, threads=1)
        seconds = time.perf_counter() - start
        best, spent = min(best, seconds), spent + seconds
    if np.ndim(result.value):
        raise ValueError(
            "convergence needs a single contract, but contract or model holds an array"
        )
    return result, best


def _estimate_order_and_limit(values: list[float]) -> tuple[float, float]:
    if len(values) < 3 or values[-1] == values[-2] or values[-2] == values[-3]:
        return math.nan, math.nan
    earlier, later = np.diff(values[-3:]).tolist()
    order = math.log2(abs(earlier / later))
    is_monotone = earlier * later > 0 and round(order) >= 1
    return order, values[-1] + later / (2 ** round(order) - 1) if is_monotone else math.nan


def convergence(
    contract: Contract,
    model: Model,
    methods: Method | Iterable[Method] | Mapping[str, Method],
    *,
    grids: int = 5,
    refine: str = "both",
    exact: float | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Study:
    """Price one contract by each method, on a sequence of grids that halve their cells and steps.

    Args:
        contract: What is priced, such as a `Vanilla`.
        model: What it is priced under, such as a `BlackScholes`.
        methods: Each on its coarsest grid, which has 21 nodes unless it says otherwise. A mapping
            gives them names.
        grids: The number to solve for each method.
        refine: "both", or for finite differences only "time" or only "space". With both, the
            explicit schemes quarter their steps. Trees always halve theirs.
        exact: The true value, in the price's currency. With None, `price` is asked for one, far
            closer than the grids.
        as_of: Today's date, which dates need.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance("contract", contract, Contract, "a contract, such as Vanilla")
    _checks.check_instance("model", model, Model, "a model, such as BlackScholes")
    count = _checks.check_integer("grids", grids, 2, _MAX_GRIDS)
    _checks.check_choice("refine", refine, ("both", "time", "space"))
    reference = None if exact is None else _checks.check_scalar("exact", exact)
    calendar = build_calendar(as_of, day_count)
    contract, model = (
        convert_to_years("contract", contract, calendar),
        convert_to_years("model", model, calendar),
    )

    rows, closest = [], math.inf
    for name, method in _check_methods(methods).items():
        values: list[float] = []
        for grid in [_refine_method(method, refine, 2**level) for level in range(count)]:
            result, seconds = _time_solve(contract, model, grid)
            values.append(float(result.value))
            order, limit = _estimate_order_and_limit(values)
            nodes = " x ".join(map(str, result.nodes))
            rows.append(
                {"method": name, "nodes": nodes, "steps": result.steps, "value": result.value}
                | {"order": order, "extrapolated": limit, "seconds": seconds}
            )
        closest = min(closest, abs(values[-1] - values[-2]))

    if reference is not None:
        return Study(rows, reference, f"Errors are against the exact value, {reference:.10g}.")
    tol = max(_REFERENCE_FRACTION * closest, 1e-10 * abs(values[-1]), 1e-14)
    best = _run.price_trade(contract, model, tol, FiniteDifference(max_work=_REFERENCE_MAX_WORK))
    note = f"Errors are against {best.value:.10g}, whose own is estimated at {best.error:.0e}."
    return Study(rows, float(best.value), note)
