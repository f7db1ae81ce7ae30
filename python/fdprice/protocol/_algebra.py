"""Inspects and rewrites formula trees."""

from collections.abc import Callable, Iterator, Sequence

from fdprice._inputs._checks import Number
from fdprice.protocol._formula import (
    AXES,
    CLOCK,
    EXPIRY,
    GRID,
    JUMPS,
    LAYERS,
    Formula,
    Value,
    depends_on,
    to_value,
)
from fdprice.protocol._tracing import Traced, evaluate_constant


def rewrite_formula(value: Value, replace: Callable[[Formula], Value | None], mask: int) -> Value:
    """Applies `replace` top-down to the parts that depend on `mask`, recursing where it is None."""
    if not isinstance(value, Formula) or not depends_on(value, mask):
        return value
    replacement = replace(value)
    if replacement is not None:
        return replacement
    operands = (rewrite_formula(operand, replace, mask) for operand in value._operands)
    return Formula(value._operation, *operands, data=value._data)


def substitute_axes(value: Value, levels: Sequence[Value]) -> Value:
    """Substitutes `levels[i]` for axis i."""
    return rewrite_formula(
        value, lambda f: levels[f._data[0]] if f._operation == "axis" else None, AXES
    )


def shift_layer_indexes(value: Value, shift: int) -> Value:
    """Adds `shift` to the index of each layer that `value` refers to."""

    def renumber(part: Formula) -> Value | None:
        if part._operation not in ("layer", "layer_at"):
            return None
        operands = (shift_layer_indexes(operand, shift) for operand in part._operands)
        return Formula(part._operation, *operands, data=(part._data[0] + shift, *part._data[1:]))

    return rewrite_formula(value, renumber, LAYERS)


def renumber_axes(value: Value, new_index: Callable[[int], int]) -> Value:
    """Replaces each axis index i in `value` by `new_index(i)`, also where a layer is read."""

    def renumber(part: Formula) -> Value | None:
        if part._operation == "axis":
            return Formula("axis", data=(new_index(part._data[0]),))
        if part._operation != "layer_at":
            return None
        position = renumber_axes(part._operands[0], new_index)
        return Formula("layer_at", position, data=(part._data[0], new_index(part._data[1])))

    return rewrite_formula(value, renumber, GRID)


def evaluate_at_start(value: Value, starts: Sequence[Value]) -> Value:
    """The value at time zero, with each axis at its start."""
    if isinstance(value, Formula) and value._operation == "axis":
        value = starts[value._data[0]]
    if not isinstance(value, Formula):
        return value

    def replace_time(formula: Formula) -> Value | None:
        if formula._operation == "steps":
            ends, levels = formula._data[0], formula._operands or formula._data[1]
            first = next((x for end, x in zip(ends, levels, strict=True) if end > 0), levels[-1])
            return evaluate_at_start(to_value(first), starts)
        return 0.0 if formula._operation in ("time", "piece") else None

    return rewrite_formula(substitute_axes(value, starts), replace_time, CLOCK)


def substitute_expiry(value: Value, expiry: Value) -> Value:
    """Substitutes `expiry` for `EXPIRY`."""
    return rewrite_formula(
        value, lambda part: expiry if part is EXPIRY else None, EXPIRY._dependencies
    )


def to_number(value: Value) -> Number:
    """Evaluates a formula of constants. A traced value is pinned by a guard."""
    return value._pin_value() if isinstance(value, Traced) else evaluate_constant(value)


def is_axis(value: Value, index: int) -> bool:
    return isinstance(value, Formula) and value._operation == "axis" and value._data[0] == index


def iter_subformulas(value: Value, mask: int) -> Iterator[Formula]:
    """Yields `value` and each of its subformulas that depends on `mask`."""
    if isinstance(value, Formula) and depends_on(value, mask):
        yield value
        for operand in value._operands:
            yield from iter_subformulas(operand, mask)


def find_axis_offset(value: Value, axis: int, *, mask: int = GRID) -> Value | None:
    """The c, if any, for which `value` is the axis plus c, where c does not depend on `mask`."""
    if not isinstance(value, Formula):
        return None
    if value._operation == "axis":
        return 0.0 if value._data[0] == axis else None
    if value._operation not in ("add", "subtract"):
        return None
    a, b = value._operands
    if value._operation == "add" and not depends_on(a, mask):
        a, b = b, a
    inner = None if depends_on(b, mask) else find_axis_offset(a, axis, mask=mask)
    if inner is None:
        return None
    return inner + b if value._operation == "add" else inner - b


def iter_thresholds(value: Value) -> Iterator[tuple[int, Value]]:
    """The axis and the level of each comparison between an axis and a constant."""
    if not isinstance(value, Formula) or not value._dependencies & JUMPS:
        return
    if value._operation == "greater":
        for side, other in (value._operands, value._operands[::-1]):
            if (
                isinstance(side, Formula)
                and side._operation == "axis"
                and not depends_on(other, GRID | CLOCK)
            ):
                yield side._data[0], other
    for operand in value._operands:
        if isinstance(operand, Formula) and operand._dependencies & JUMPS:
            yield from iter_thresholds(operand)
