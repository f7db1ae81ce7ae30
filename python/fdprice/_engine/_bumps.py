"""Chooses the finite-difference step for each numeric argument of a model, for `risk`."""

import contextlib
import functools
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from fdprice._inputs._checks import Number
from fdprice._inputs._dates import SAME_DATE
from fdprice._results._result import Flag
from fdprice.protocol import Formula, Market, Value, level
from fdprice.protocol._algebra import evaluate_at_start, iter_subformulas, substitute_expiry
from fdprice.protocol._formula import INPUTS, JUMPS, depends_on
from fdprice.protocol._problem import Problem
from fdprice.protocol._tracing import NotANumberError, Trace, evaluate_constant, list_input_indexes

# On frozen grids the step is this fraction of a number's magnitude: the truncation error is then
# about 1e-7 of the derivative, and the rounding error less.
_FROZEN_FRACTION = 1e-3
# Prices on separate grids differ by their discretization errors, and need a longer step.
_REPRICING_FRACTION = 1e-2
# The magnitude of a number that is zero, and the minimum magnitude of any other.
_DEFAULT_MAGNITUDE = 0.1
_MIN_MAGNITUDE = 1e-3
# Near a barrier or the end of a range, the first valid multiple of the step is used.
_STEP_MULTIPLES = (1, 1 / 4, 1 / 16, 1 / 64, 1 / 256)
PRICE_OBSERVABLE = re.compile(r"spot(_\d)?|foreign_spot|fx")

type Predicate = Callable[[Number], Flag]
"""Whether a number may be shifted by an amount: one answer, or one for each row of a batch."""


class Step(NamedTuple):
    """The distances above and below a number at which it is priced. Either may be zero."""

    up: Number
    down: Number

    def compute_half(self) -> Step:
        return Step(self.up / 2, self.down / 2)

    def has_directions_of(self, other: Step) -> bool:
        return all(np.all((x > 0) == (y > 0)) for x, y in zip(self, other, strict=True))


def find_spots(market: Market, expiry: Value) -> list[Number]:
    """Today's levels of the prices of assets and of currencies."""
    return [
        np.abs(market._evaluate_today(formula, expiry))
        for name, formula in market._dynamics.observables.items()
        if PRICE_OBSERVABLE.fullmatch(name)
    ]


def compute_frozen_size(value: Number, spots: Sequence[Number]) -> Number:
    """`value` may be an amount of money, so its minimum magnitude scales with a spot below 1."""
    unit: Number = 1.0
    for spot in spots:
        unit = np.where(spot > 0, np.minimum(unit, spot), unit)
    minimum = unit * np.where(value == 0, _DEFAULT_MAGNITUDE, _MIN_MAGNITUDE)
    return _FROZEN_FRACTION * np.maximum(np.abs(value), minimum)


def compute_repricing_size(value: Number, spots: Sequence[Number]) -> Number:
    """The magnitude is at least `_DEFAULT_MAGNITUDE`, unless `value` equals one of `spots`."""
    magnitude = np.maximum(np.abs(value), _DEFAULT_MAGNITUDE)
    for spot in spots:
        magnitude = np.where((spot > 0) & np.isclose(value, spot, atol=0), spot, magnitude)
    return _REPRICING_FRACTION * magnitude


def fit_step(size: Number, *limits: Predicate) -> Step:
    """For each row, the longest central step up to `size` that each of `limits` accepts.

    Without one, the step is one-sided, or zero if neither direction is accepted.
    """

    def is_allowed(shift: Number) -> Flag:
        return functools.reduce(np.logical_and, (limit(shift) for limit in limits))

    central = np.zeros(np.shape(size))
    for multiple in _STEP_MULTIPLES:
        trial = size * multiple
        central = np.where((central == 0) & is_allowed(trial) & is_allowed(-trial), trial, central)
        if np.all(central):
            return Step(central[()], central[()])
    up, down = (np.where(central, central, size * is_allowed(x))[()] for x in (size, -size))
    return Step(up, down)


def group_by_input(conditions: Iterable[Value]) -> dict[int, list[Value]]:
    """For each input index, the entries of `conditions` that depend on that input."""
    groups: dict[int, list[Value]] = {}
    for condition in conditions:
        for index in list_input_indexes(condition):
            groups.setdefault(index, []).append(condition)
    return groups


def find_inputs_near_guards(trace: Trace) -> set[int]:
    """The inputs for which even the shortest step, up or down, may violate a guard of `trace`."""
    near_inputs: set[int] = set()
    for guard in (check.holds for check in trace.checks if check.guards_form):
        indexes, expected = list_input_indexes(guard), evaluate_constant(guard)
        # One evaluation covers all the shifts: axis 0 selects the input, and axis 1 the sign.
        signs = np.multiply.outer(np.eye(len(indexes)), (1.0, -1.0))
        signs = signs.reshape(*signs.shape, *(1,) * np.ndim(expected))
        shifted = {}
        for index, input_signs in zip(indexes, signs, strict=True):
            value = trace.values[index]
            size = _FROZEN_FRACTION * np.maximum(np.abs(value), _DEFAULT_MAGNITUDE)
            shifted[index] = value + input_signs * (size * _STEP_MULTIPLES[-1])
        is_violated = np.not_equal(evaluate_constant(guard, shifted), expected)
        near_inputs.update(compress(indexes, is_violated.reshape(len(indexes), -1).any(axis=1)))
    return near_inputs


def build_invariance_check(conditions: Sequence[Value], trace: Trace, index: int) -> Predicate:
    """Whether a shift of the input at `index` leaves each of `conditions` unchanged."""

    def is_allowed(shift: Number) -> Flag:
        shifted = {index: trace.values[index] + shift}
        unchanged = (evaluate_constant(x, shifted) == evaluate_constant(x) for x in conditions)
        return functools.reduce(operator.and_, unchanged, True)

    return is_allowed


def find_barrier_conditions(problem: Problem) -> list[Formula]:
    """Today's comparisons of the factors with barriers, as formulas of the traced inputs.

    The price has a kink or a jump where one of them changes, so no step may cross that point.
    """
    conditions = []
    for comparison in _find_comparisons(problem):
        condition = evaluate_today(comparison, problem)
        if isinstance(condition, Formula) and depends_on(condition, INPUTS):
            with contextlib.suppress(NotANumberError):  # it compares the values of layers
                evaluate_constant(condition)
                conditions.append(condition)
    return conditions


def _find_comparisons(problem: Problem) -> Iterator[Value]:
    for wall in (wall for layer in problem.terms.layers for wall in layer.walls):
        yield level(0) > wall.level if wall.side == "lower" else level(0) < wall.level
    for event in problem.terms.events:
        if not isinstance(event.time, Formula) and np.any(np.abs(event.time) <= SAME_DATE):
            yield from (
                part
                for part in iter_subformulas(event.value, JUMPS)
                if part._operation == "greater"
            )


def evaluate_today(value: Value, problem: Problem) -> Value:
    """`value` at today's point of `problem`, as a formula of the traced inputs."""
    starts = [factor.start for factor in problem.dynamics.factors]
    starts += [state.start for state in problem.terms.states]
    return substitute_expiry(evaluate_at_start(value, starts), problem.terms.expiry)
