"""Finds the limits that a contract's own conditions put on a continuous state.

A target is naturally written as

    where(total + gain >= target, final, gain + layer.at(total, total + gain)).

The state never reaches `target`, but the layer is discontinuous there, and interpolating across
that leaves an error of first order. With the state clamped to `target` in every formula, the layer
is continuous, and is unchanged wherever it is read.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fdprice.protocol._algebra import is_axis, rewrite_formula
from fdprice.protocol._formula import (
    CLOCK,
    GRID,
    LAYERS,
    Formula,
    Value,
    depends_on,
    is_constant,
    maximum,
    minimum,
)
from fdprice.protocol._problem import Focus, TermsData, list_formulas, map_formulas

# A level that the state cannot equal is moved inward by this fraction of its distance from the
# state's start, so that comparisons with it are false.
_STRICT_MARGIN = 1e-9


class _Inequality(NamedTuple):
    low: Value
    high: Value
    is_strict: bool


class _Limit(NamedTuple):
    level: Value
    is_upper: bool
    is_strict: bool


def _is_same_formula(a: object, b: object) -> bool:
    if a is b or not (isinstance(a, Formula) and isinstance(b, Formula)):
        return a is b or (type(a) is type(b) is float and a == b)
    return (
        (a._operation, a._data) == (b._operation, b._data)
        and len(a._operands) == len(b._operands)
        and all(map(_is_same_formula, a._operands, b._operands, strict=True))
    )


def _find_inequalities(condition: Value, holds: bool) -> list[_Inequality]:
    """What follows if `condition` is true, or with `holds=False` if it is false."""
    if not isinstance(condition, Formula):
        return []
    operation, operands = condition._operation, condition._operands
    if operation == "greater":
        left, right = operands
        return [_Inequality(right, left, True) if holds else _Inequality(left, right, False)]
    if operation == "subtract" and is_constant(operands[0], 1):
        return _find_inequalities(operands[1], not holds)
    return []


def _find_limit(position: Value, inequalities: list[_Inequality]) -> _Limit | None:
    for low, high, is_strict in inequalities:
        for side, level, is_upper in ((low, high, True), (high, low, False)):
            if not depends_on(level, GRID | CLOCK) and _is_same_formula(side, position):
                return _Limit(level, is_upper, is_strict)
    return None


def _iter_limits(value: Value, axis: int, known: list[_Inequality]) -> Iterator[_Limit | None]:
    """For each read along `axis`, the constant limit on its position where it is selected."""
    if not isinstance(value, Formula) or not depends_on(value, LAYERS):
        return
    if value._operation == "layer_at" and value._data[1] == axis:
        yield _find_limit(value._operands[0], known)
    for index, operand in enumerate(value._operands):
        is_branch = value._operation == "where" and index > 0
        implied = _find_inequalities(value._operands[0], index == 1) if is_branch else []
        yield from _iter_limits(operand, axis, [*known, *implied])


def _find_common_limit(terms: TermsData, axis: int) -> _Limit | None:
    if any(event.action == "move" and event.target == axis for event in terms.events):
        return None
    first, *others = [x for f in list_formulas(terms) for x in _iter_limits(f, axis, [])] or [None]
    is_common = first is not None and all(
        x is not None and x[1:] == first[1:] and _is_same_formula(x.level, first.level)
        for x in others
    )
    return first if is_common else None


def clamp_limited_states(terms: TermsData, factor_count: int) -> TermsData:
    """`terms`, with each continuous state that only `Layer.at` changes clamped to its limit."""
    for axis, state in enumerate(terms.states, factor_count):
        is_plain = not state.nodes and state.accrual is None and state.extreme is None
        limit = _find_common_limit(terms, axis) if is_plain else None
        if limit is None:
            continue
        distance: Any = limit.level - state.start
        if np.all(distance * (1.0 if limit.is_upper else -1.0) > 0):
            level = limit.level - distance * (_STRICT_MARGIN * limit.is_strict)
            terms = _clamp_axis(terms, axis, level, limit.is_upper)
    return terms


def _clamp_axis(terms: TermsData, axis: int, level: Value, is_upper: bool) -> TermsData:
    clamp = minimum if is_upper else maximum

    def replace_axis(part: Formula) -> Value | None:
        return clamp(part, level) if is_axis(part, axis) else None

    clamped = map_formulas(terms, lambda value: rewrite_formula(value, replace_axis, 1 << axis))
    clamped.focuses = [*terms.focuses, Focus(axis, level, pinned=True)]
    return clamped
