"""Converts the core's output arrays to `Result` and `Solution` objects."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdprice import _core
from fdprice._engine._greeks import FIT_THETA
from fdprice._results._result import Result
from fdprice._results._solution import ExerciseBoundary, Solution, TimeSlice
from fdprice.protocol import Dynamics

# The factor count n, keyed by the combined size n + n * n of the gradient and the Hessian.
_FACTOR_COUNTS = {2: 1, 6: 2, 12: 3}


def unpack_batch(output: _core._ResultArrays, shape: tuple[int, ...]) -> _core._ResultTuples:
    """Converts `output` to scalars, or to arrays of a nonempty `shape`."""
    numbers, counts, converged, scheme = output
    if not shape:
        return numbers.ravel().tolist(), tuple(counts.ravel().tolist()), bool(converged[0]), scheme
    numbers, counts = numbers.reshape(len(numbers), *shape), counts.reshape(len(counts), *shape)
    return list(numbers), tuple(counts), converged.reshape(shape), scheme


def build_result(
    row: _core._ResultTuples,
    greeks: Sequence[str],
    transform: str,
    solution: Solution | None = None,
) -> Result:
    numbers, counts, converged, scheme = row
    half = len(numbers) // 2
    end = half - len(greeks)
    factor_count = _FACTOR_COUNTS[end - 2]
    delta, gamma = numbers[2], numbers[2 + factor_count]
    errors = {
        "delta": numbers[half + 2],
        "gamma": numbers[half + 2 + factor_count],
        "theta": numbers[half + 1],
    }
    deltas, gammas = (delta,), ((gamma,),)
    if factor_count > 1:
        deltas, gammas = _split_by_factor(numbers, factor_count)
        errors |= _map_factor_names(*_split_by_factor(numbers[half:], factor_count))
    theta, sensitivities = numbers[1], {}
    if greeks:
        sensitivities = dict(zip(greeks, numbers[end:half], strict=True))
        errors.update(zip(greeks, numbers[half + end :], strict=True))
        if FIT_THETA in sensitivities:
            theta = theta + sensitivities.pop(FIT_THETA)
            errors["theta"] = errors["theta"] + errors.pop(FIT_THETA)
    return Result._from_fields(
        {
            "value": numbers[0],
            "error": numbers[half],
            "converged": converged,
            "delta": delta,
            "gamma": gamma,
            "theta": theta,
            "deltas": deltas,
            "gammas": gammas,
            "sensitivities": sensitivities,
            "errors": errors,
            "nodes": counts[4:],
            "steps": counts[0],
            "scheme": scheme,
            "node_steps": counts[1],
            "iterations": counts[2],
            "psor_iterations": counts[3],
            "transform": transform,
            "solution": solution,
        }
    )


def _split_by_factor(numbers: Sequence[Any], factor_count: int) -> tuple[Any, Any]:
    first, *rows = (
        tuple(numbers[2 + i * factor_count :][:factor_count]) for i in range(factor_count + 1)
    )
    return first, tuple(rows)


def _map_factor_names(deltas: Sequence[Any], gammas: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """Keys `deltas` and `gammas` by the column names of `Result.table`, such as "gamma_01"."""
    named = {f"delta_{i}": delta for i, delta in enumerate(deltas)}
    for i, row in enumerate(gammas):
        named |= {f"gamma_{i}{j}": row[j] for j in range(i, len(row))}
    return named


def build_solution(
    slices: list[_core._Slice], regions: list[tuple[float, float, float]], dynamics: Dynamics
) -> Solution:
    report = functools.partial(dynamics._report_levels, expiry=slices[-1][0])
    time_slices = tuple(
        TimeSlice(
            time,
            tuple(report(i, nodes, time) for i, nodes in enumerate(axes)),
            values.reshape([len(axis) for axis in axes], order="F"),
        )
        for time, axes, values in slices
    )
    times = np.array([time for time, _, _ in regions])
    boundaries = np.array([report(0, np.array(pair), time) for time, *pair in regions])
    boundary = ExerciseBoundary(times, *boundaries.reshape(-1, 2).T)
    return Solution(0.0, time_slices[0].axes, time_slices[0].values, time_slices, boundary)
