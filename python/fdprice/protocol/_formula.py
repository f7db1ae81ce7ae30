"""Formulas: arithmetic on the spot, time and values that the core evaluates over whole grids."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._exports import set_public_module


@set_public_module
class Formula:
    """A quantity that may vary over the grid and in time.

    Build one with `+ - * / **`, comparisons, `& | ~`, and `maximum`, `minimum`, `where`, `exp`,
    `log` and `sqrt` (or NumPy's ufuncs of those names). A comparison is 1 where it holds and 0
    elsewhere. An array in a formula holds one number for each option of a batch.
    """

    __slots__ = ("_data", "_dependencies", "_operands", "_operation")

    def __init__(self, operation: str, *operands: Value, data: tuple[Any, ...] = ()) -> None:
        self._operation = operation
        self._operands = operands
        self._data = data
        uses = _OPERATION_DEPENDENCIES.get(operation, 0) if operation != "axis" else 1 << data[0]
        for operand in operands:
            if isinstance(operand, Formula):
                uses |= operand._dependencies
            elif type(operand) is not float:
                self._operands = tuple(map(to_value, operands))
        self._dependencies: int = uses
        if uses & INPUTS and not uses & ~(INPUTS | JUMPS) and operands:
            for operand in operands:
                if isinstance(operand, Formula) and operand._dependencies & INPUTS:
                    self.__class__ = type(operand)
                    break

    def __add__(self, other: Value) -> Formula:
        return self if is_constant(other, 0) else Formula("add", self, other)

    def __radd__(self, other: Value) -> Formula:
        return self + other

    def __sub__(self, other: Value) -> Formula:
        return self if is_constant(other, 0) else Formula("subtract", self, other)

    def __rsub__(self, other: Value) -> Formula:
        return Formula("subtract", other, self)

    def __mul__(self, other: Value) -> Formula:
        return self if is_constant(other, 1) else Formula("multiply", self, other)

    def __rmul__(self, other: Value) -> Formula:
        return self * other

    def __truediv__(self, other: Value) -> Formula:
        return Formula("divide", self, other)

    def __rtruediv__(self, other: Value) -> Formula:
        return Formula("divide", other, self)

    def __pow__(self, other: Value) -> Formula:
        return Formula("power", self, other)

    def __rpow__(self, other: Value) -> Formula:
        return Formula("power", other, self)

    def __neg__(self) -> Formula:
        return self * -1.0

    def __abs__(self) -> Formula:
        return maximum(self, -self)

    def __gt__(self, other: Value) -> Formula:
        return Formula("greater", self, other)

    def __lt__(self, other: Value) -> Formula:
        return Formula("greater", other, self)

    def __ge__(self, other: Value) -> Formula:
        return ~(self < other)

    def __le__(self, other: Value) -> Formula:
        return ~(self > other)

    def __invert__(self) -> Formula:
        return 1.0 - self

    def __and__(self, other: Value) -> Formula:
        return self * other

    def __or__(self, other: Value) -> Formula:
        return where(self, 1.0, other)

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("a formula has no ==: compare with <, <=, > or >=")

    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a formula differs from node to node, so it is neither true nor false: "
            "use maximum, minimum, where, & and | in place of max, min, if, and and or"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options:
            return NotImplemented
        if name in ELEMENTWISE:
            return Formula(name, *inputs)
        if name in _UFUNC_METHODS:
            return getattr(as_formula(inputs[0]), _UFUNC_METHODS[name])(*inputs[1:])
        return NotImplemented

    def __repr__(self) -> str:
        parts = [*map(repr, self._operands), *map(repr, self._data)]
        return f"{self._operation}({', '.join(parts)})"


type Value = Formula | float | Floats

# The bits of `Formula._dependencies`. The lowest five are the axes.
AXES = 0b11111
LAYERS = 1 << 5
CLOCK = 1 << 6
JUMPS = 1 << 7
INPUTS = 1 << 8
"""A formula that uses these and nothing else is a `Traced` number."""
_OPAQUE = 1 << 9
GRID = AXES | LAYERS
_OPERATION_DEPENDENCIES = {
    "layer": LAYERS,
    "layer_at": LAYERS,
    "time": CLOCK,
    "piece": CLOCK,
    "steps": CLOCK,
    "table": CLOCK,
    "greater": JUMPS,
    "input": INPUTS,
    "expiry": _OPAQUE,
    "call": _OPAQUE,
}
ELEMENTWISE = frozenset(
    ("add", "subtract", "multiply", "divide", "power", "maximum", "minimum", "greater")
) | {"exp", "log", "sqrt"}
_UFUNC_METHODS = {
    "less": "__lt__",
    "less_equal": "__le__",
    "greater_equal": "__ge__",
    "negative": "__neg__",
    "absolute": "__abs__",
    "bitwise_and": "__and__",
    "bitwise_or": "__or__",
}


def to_value(value: Any, name: str = "a formula's operand") -> Value:
    if type(value) is float or isinstance(value, Formula):
        return value
    if isinstance(value, np.ndarray) and value.ndim and value.dtype == float:
        return value
    if isinstance(value, bool | np.bool_ | np.ndarray):
        value = np.asarray(value) * 1.0
    return _checks.check_number(name, value)


def as_formula(value: Value) -> Formula:
    """The same quantity as a `Formula`.

    Args:
        value: A number, an array or a formula.
    """
    return value if isinstance(value, Formula) else Formula("column", value)


def is_constant(value: object, number: float) -> bool:
    return isinstance(value, (float, int)) and value == number


def depends_on(value: Value | None, bits: int) -> bool:
    return isinstance(value, Formula) and bool(value._dependencies & bits)


TIME = Formula("time")
EXPIRY = Formula("expiry")
PIECE = Formula("piece")
"""On a date, the date; between two dates, their midpoint."""


def make_axis(index: int) -> Formula:
    return Formula("axis", data=(index,))


def maximum(a: Value, b: Value) -> Formula:
    """The larger of two quantities.

    Args:
        a: A number or a formula.
        b: Another, in the same units.
    """
    return Formula("maximum", a, b)


def minimum(a: Value, b: Value) -> Formula:
    """The smaller of two quantities.

    Args:
        a: A number or a formula.
        b: Another, in the same units.
    """
    return Formula("minimum", a, b)


def where(condition: Value, a: Value, b: Value) -> Formula:
    """`a` where the condition holds, and `b` elsewhere.

    Args:
        condition: A comparison of formulas.
        a: A number or a formula.
        b: Another, in the same units.
    """
    return Formula("where", condition, a, b)


def exp(x: Value) -> Formula:
    """The exponential.

    Args:
        x: A number or a formula.
    """
    return Formula("exp", x)


def log(x: Value) -> Formula:
    """The natural logarithm.

    Args:
        x: A positive number or formula.
    """
    return Formula("log", x)


def sqrt(x: Value) -> Formula:
    """The square root.

    Args:
        x: A number or a formula that is not negative.
    """
    return Formula("sqrt", x)


def total(terms: Iterable[Value]) -> Value:
    """The sum, as a balanced tree so that a long one stays shallow.

    Args:
        terms: Numbers or formulas, in the same units.
    """
    items = list(terms)
    if len(items) < 2:
        return items[0] if items else 0.0
    return total(items[: len(items) // 2]) + total(items[len(items) // 2 :])


def steps(
    ends: Sequence[float], levels: Sequence[Value], *, switch_on_date: bool = False
) -> Formula:
    """A function of time that steps from level to level. The solver hits each end.

    Args:
        ends: Increasing times, in years.
        levels: `levels[i]` holds until `ends[i]`, and the last from then on. Each may be an array.
        switch_on_date: Whether the level on an end itself is the new one, and not the old.
    """
    if all(isinstance(level, (float, int, np.number)) for level in levels):
        return Formula("steps", data=(tuple(ends), tuple(levels), switch_on_date))
    return Formula("steps", *levels, data=(tuple(ends), (), switch_on_date))


def call(function: Callable[..., Any], *arguments: Value, name: str = "function") -> Formula:
    """`function(*arguments)`, computed in Python each time that the solver needs it.

    An argument that varies over the grid arrives as an array, and any other as a float.

    Args:
        function: Returns a number, or an array like its arguments.
        arguments: Numbers or formulas.
        name: What error messages call the function.
    """
    varies = [depends_on(argument, GRID) for argument in arguments]

    def evaluate_function(size: int, *arrays: Floats) -> Floats:
        given = [
            array if is_array else float(array[0])
            for array, is_array in zip(arrays, varies, strict=True)
        ]
        result = function(*given)
        try:
            values = np.broadcast_to(np.asarray(result, dtype=float), size)
        except TypeError, ValueError:
            raise TypeError(
                f"{name} must return a number, or one for each of {size} nodes, but gave {result!r}"
            ) from None
        if result is None or not np.isfinite(values).all():
            i = int(np.argmin(np.isfinite(values)))
            point = ", ".join(f"{array[i % len(array)]:g}" for array in arrays)
            raise ValueError(f"{name} must be finite, but is {values[i]} at ({point})")
        return values

    return Formula("call", *arguments, data=(evaluate_function,))
