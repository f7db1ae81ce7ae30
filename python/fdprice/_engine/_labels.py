"""Adds the axis names and the contract's barrier levels to a solution, for plotting."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fdprice import _core
from fdprice._engine._problems import build_problem
from fdprice._inputs._record import Record
from fdprice._results._solution import Solution
from fdprice.protocol import Contract, Dynamics, Model
from fdprice.protocol._problem import TermsData


def add_plot_labels(solution: Solution, contract: Contract, model: Model) -> Solution:
    market, problem = build_problem(contract, model)
    dynamics = market._dynamics
    names = tuple(_get_axis_name(dynamics, axis) for axis in range(len(solution.axes)))
    expiry = solution.slices[-1].time

    def get_barriers(time: float) -> tuple[float, ...]:
        return tuple(_iter_contract_barriers(contract, time)) or tuple(
            _iter_continuous_barriers(problem.terms, dynamics, time, expiry)
        )

    slices = [replace(x, factors=names, barriers=get_barriers(x.time)) for x in solution.slices]
    return replace(solution, factors=names, barriers=get_barriers(0.0), slices=tuple(slices))


def _get_axis_name(dynamics: Dynamics, axis: int) -> str:
    return dynamics._find_observable(axis)[0] if axis < len(dynamics._data.factors) else "state"


def _iter_contract_barriers(contract: Any, time: float) -> Iterator[float]:
    """Yields a built-in contract's barrier levels at `time`, with NaN for an inactive one."""
    while isinstance(contract, Record):
        for level in (getattr(contract, side, None) for side in ("lower", "upper")):
            if level is not None:
                at = getattr(level, "_evaluate_at", level)
                yield float((at(time) if callable(at) else at) or math.nan)
        contract = getattr(contract, "option", None)


def _iter_continuous_barriers(
    terms: TermsData, dynamics: Dynamics, time: float, expiry: float
) -> Iterator[float]:
    for wall in (wall for layer in terms.layers for wall in layer.walls):
        active = wall.active is None or _core.evaluate(wall.active, time, expiry)
        level = _core.evaluate(wall.level, time, expiry) if active else math.nan
        yield float(dynamics._report_levels(0, level, time, expiry))
