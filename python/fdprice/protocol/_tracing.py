"""Traces numeric inputs while a problem is built, so that they can change afterward.

Arithmetic on a traced number builds a formula. Anything that needs the number itself, such as an
`if`, gets its present value and leaves a guard: a condition under which the answer stays the same.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fdprice._inputs._checks import Floats, Number, SymbolicNumber
from fdprice.protocol._formula import ELEMENTWISE, Formula, Value, maximum, minimum, where
from fdprice.protocol._problem import InputCheck

NUMERIC_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ELEMENTWISE},
    # These operators raise no errors, and on floats are several times faster than NumPy's ufuncs.
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "greater": lambda a, b: (a > b) * 1.0,
    "where": np.where,
    "column": lambda column: column,
}
"""The operations that need only numbers."""


class NotANumberError(TypeError):
    """A formula depends on more than numbers."""


class Trace:
    """The inputs of one traced problem, and the conditions recorded on them."""

    def __init__(self) -> None:
        self.values: list[Number] = []
        self.checks: list[InputCheck] = []
        self.pinned: set[str] = set()
        """The inputs whose values are constants in the problem, and so cannot change."""
        self.percentage_thresholds: dict[int, float] = {}
        """By input index, the magnitude above which a value is probably a percentage."""
        self._names: list[str] = []

    def add_input(self, name: str, value: Number) -> Traced:
        return self.add_inputs(name, [value])

    def add_inputs(self, name: str, values: Sequence[Number]) -> Traced:
        """Adds consecutive inputs, and returns the first."""
        first = len(self.values)
        self.values += values
        self._names += [name] * len(values)
        return Traced("input", data=(first, self))

    def add_guard(self, quantity: Traced, holds: Formula, pins: bool = False) -> None:
        leaves = list(_iter_inputs(quantity, set()))
        names = list(dict.fromkeys(self._names[leaf._data[0]] for leaf in leaves))
        if pins:
            self.pinned.update(names)
        how = "as compiled" if pins else "in the range"
        message = f"{' and '.join(names)} must stay {how} to keep the form of the compiled trade"
        self.checks.append(InputCheck(holds, message, leaves[0], guards_form=True))

    def check_guards(self, index: int, shifts: Iterable[Value]) -> bool:
        """Whether every guard still holds with one input moved by each of these."""
        guards = [check.holds for check in self.checks if check.guards_form]
        return not guards or all(
            np.all(
                evaluate_constant(guard, {index: self.values[index] + evaluate_constant(shift)})
                == 1
            )
            for shift in shifts
            for guard in guards
        )


def _iter_inputs(value: Value, seen: set[int]) -> Iterator[Formula]:
    if isinstance(value, Traced) and id(value) not in seen:
        seen.add(id(value))
        if value._operation == "input":
            yield value
        for operand in value._operands:
            yield from _iter_inputs(operand, seen)


def list_input_indexes(value: Value) -> list[int]:
    """The distinct indexes of the inputs that the traced formula `value` depends on."""
    return list(dict.fromkeys(leaf._data[0] for leaf in _iter_inputs(value, set())))


def evaluate_constant(value: Value, changed: Mapping[int, Number] | None = None) -> Number:
    """Evaluates a formula of constants and inputs, overridden by `changed`. Adds no guard."""
    known: dict[int, Number] = {}

    def evaluate_part(part: Value) -> Number:
        if not isinstance(part, Formula):
            return part
        if part._operation == "input":
            index, trace = part._data
            number: Number = (changed or {}).get(index, trace.values[index])
            return number
        if part._operation not in NUMERIC_OPERATIONS:
            raise NotANumberError(
                f"a number is needed here, but the formula uses {part._operation}"
            )
        if id(part) not in known:
            known[id(part)] = NUMERIC_OPERATIONS[part._operation](
                *map(evaluate_part, part._operands)
            )
        return known[id(part)]

    with np.errstate(all="ignore"):
        return evaluate_part(value)


class Traced(Formula, SymbolicNumber):
    """An input, or a formula of inputs and numbers. Other formulas turn into this by themselves."""

    __slots__ = ()

    @property
    def _trace(self) -> Trace:
        trace: Trace = next(_iter_inputs(self, set()))._data[1]
        return trace

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(evaluate_constant(self))

    def _record_check(self, shown: object, rule: str) -> None:
        value = shown if isinstance(shown, Formula | float) else self
        self._trace.checks.append(InputCheck(self, rule, value, guards_form=False))

    def _set_percentage_threshold(self, threshold: float) -> None:
        if self._operation == "input":
            index, trace = self._data
            trace.percentage_thresholds[index] = threshold

    def _pin_value(self) -> Number:
        value = evaluate_constant(self)
        self._trace.add_guard(self, self == value, pins=True)
        return value

    def _evaluate_condition(self) -> Any:
        truth = np.asarray(evaluate_constant(self) != 0)
        if self._operation == "greater" and not truth.ndim:  # a comparison is already 0 or 1
            self._trace.add_guard(self, self if truth else ~self)
        else:
            self._trace.add_guard(self, (self != 0.0) == truth * 1.0)
        return truth

    def __bool__(self) -> bool:  # type: ignore[override]
        return bool(self._evaluate_condition())

    def __float__(self) -> float:
        return float(self._pin_value())

    def __int__(self) -> int:
        return int(float(self))

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._pin_value(), dtype)

    def __format__(self, spec: str) -> str:
        return format(evaluate_constant(self), spec)

    def __repr__(self) -> str:
        return f"{self}"

    def __eq__(self, other: Any) -> Any:
        if not isinstance(other, (Formula, float, int, np.ndarray)):
            return NotImplemented
        return (self >= other) & (self <= other)

    def __ne__(self, other: Any) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc in _UFUNCS:
            return _UFUNCS[ufunc](*inputs)
        formula = super().__array_ufunc__(ufunc, method, *inputs, **options)
        if formula is not NotImplemented:
            return formula
        return getattr(ufunc, method)(*_pin_values(inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.ndim, np.shape, np.size):
            return function(evaluate_constant(self))
        if function in (np.any, np.all, np.count_nonzero):
            return function(self._evaluate_condition())
        if function is np.where and len(args) == 3:
            return where(*args)
        if function is np.clip and len(args) == 3:
            return minimum(maximum(args[0], args[1]), args[2])
        if function in (np.max, np.min) and not np.ndim(self):  # which each row has for itself
            first = options.get("initial", self)
            bound = maximum if function is np.max else minimum
            return self if first is self or np.isinf(first) else bound(self, first)
        return function(*_pin_values(args), **options)


def _pin_values(values: Iterable[Any]) -> list[Any]:
    return [
        x._pin_value()
        if isinstance(x, Traced)
        else _pin_values(x)
        if type(x) in (list, tuple)
        else x
        for x in values
    ]


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.square: lambda x: x * x,
    np.equal: lambda a, b: a == b if isinstance(a, Traced) else b == a,
    np.not_equal: lambda a, b: a != b if isinstance(a, Traced) else b != a,
    np.isfinite: lambda x: np.isfinite(evaluate_constant(x)),  # as every input must be
}


def is_variable(value: Value | None) -> bool:
    """Whether a value is a formula of more than numbers and inputs."""
    return isinstance(value, Formula) and not isinstance(value, Traced)


def can_be_nonzero(value: Value) -> bool:
    """Whether `value` is a formula or has a nonzero entry, so that its term must be built."""
    if type(value) is float:
        return value != 0
    return isinstance(value, Formula) or bool(np.any(value))
