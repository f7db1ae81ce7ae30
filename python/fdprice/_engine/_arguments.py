"""Finds the numeric arguments of a contract or a model, and replaces them by traced inputs."""

import inspect
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.protocol import Contract, Model
from fdprice.protocol._problem import NamedInput
from fdprice.protocol._tracing import Trace

type Path = tuple[str, ...]
"""The attributes that lead to an argument, such as ("model", "rate", "sigma")."""


def _is_number(value: object) -> bool:
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f")


def get_arguments(owner: object) -> dict[str, Any]:
    """The constructor arguments of `owner`, by name.

    For a user-defined class, these are the attributes named after its parameters, ints as floats.
    """
    if isinstance(owner, Record):
        return owner._get_arguments()
    attributes = {
        name: getattr(owner, name) for name in _list_parameters(owner) if hasattr(owner, name)
    }
    return {name: float(x) if type(x) is int else x for name, x in attributes.items()}


def _get_layout_arguments(owner: object) -> dict[str, Any]:
    """`get_arguments`, without those of `Record._added_fields` that are at their defaults."""
    arguments = get_arguments(owner)
    if isinstance(owner, Record):
        for name in owner._added_fields:
            value, default = arguments[name], owner._parameters[name].default
            if value is default or (type(value) in (int, float, str, tuple) and value == default):
                del arguments[name]
    return arguments


def has_user_code(value: object) -> bool:
    """Whether `value` is or contains a user-defined contract or model, or a Python function.

    Such code may not accept traced numbers. Built-in contracts and models always do.
    """
    if isinstance(value, tuple):
        return any(map(has_user_code, value))
    if isinstance(value, Record) and type(value).__module__.partition(".")[0] == "fdprice":
        return has_user_code(tuple(value._get_arguments().values()))
    return isinstance(value, (Contract, Model)) or callable(value)


def _has_numbers(value: object) -> bool:
    """Whether `flatten_argument(value).numbers` is nonempty."""
    if _is_number(value):
        return True
    if isinstance(value, (tuple, list)):
        return any(map(_has_numbers, value))
    if not isinstance(value, (Record, Contract, Model)):
        return False
    level_field = getattr(value, "_levels_field", None)
    return any(
        level_field in (None, name) and _has_numbers(argument)
        for name, argument in _get_layout_arguments(value).items()
    )


def _list_parameters(owner: object) -> list[str]:
    return list(inspect.signature(type(owner)).parameters)


def _has_arguments(value: object) -> bool:
    """Whether `value` is a contract, a model or a nested record other than a curve or a table."""
    if isinstance(value, Record):
        return value._levels_field is None
    return type(value) is not float and isinstance(value, (Contract, Model))


def replace_arguments(owner: Any, changes: Mapping[str, object], checked: bool) -> Any:
    """A copy of `owner` with `changes`, validated if `checked`.

    A user-defined class always goes through its constructor, which may compute derived attributes.
    """
    if isinstance(owner, Record):
        return owner.replace(**changes) if checked else owner._replace_unchecked(**changes)
    if missing := [name for name in _list_parameters(owner) if not hasattr(owner, name)]:
        raise TypeError(
            f"{type(owner).__name__} must keep each argument under its own name for any to be "
            f"changed, but has no attribute {missing[0]!r}"
        )
    rebuilt = type(owner)(
        **{name: getattr(owner, name) for name in _list_parameters(owner)} | {**changes}
    )
    return owner._pass_calendar_to(rebuilt) if isinstance(owner, Contract) else rebuilt


def get_at_path(root: Mapping[str, Any], path: Path) -> Any:
    value = root[path[0]]
    for name in path[1:]:
        value = getattr(value, name) if isinstance(value, Record) else get_arguments(value)[name]
    return value


def replace_at_paths(owner: Any, changes: Mapping[Path, object], checked: bool = True) -> Any:
    """A copy of `owner` with the argument at each path of `changes` replaced."""
    if () in changes:
        return changes[()]
    direct_changes = {
        name: replace_at_paths(
            getattr(owner, name), {p[1:]: x for p, x in changes.items() if p[0] == name}, checked
        )
        for name in dict.fromkeys(path[0] for path in changes)
    }
    return replace_arguments(owner, direct_changes, checked) if direct_changes else owner


class FlatArgument(NamedTuple):
    """An argument as its variable `numbers`, and the fixed `pillars` that identify its layout."""

    numbers: list[Number]
    pillars: list[float]


def flatten_argument(value: Any) -> FlatArgument:
    """Strings and class names within `value` are appended to `pillars` as CRC-32 checksums."""
    flat = FlatArgument([], [])

    def collect_numbers(part: Any, numbers: list[Any]) -> None:
        if _is_number(part):
            numbers.append(part)
        elif isinstance(part, (tuple, list)):
            if {float}.issuperset(map(type, part)):
                numbers += part
            else:
                for entry in part:
                    collect_numbers(entry, numbers)
        elif isinstance(part, (Record, Contract, Model)):
            collect_numbers(type(part).__name__, flat.pillars)
            level_field = getattr(part, "_levels_field", None)
            for name, argument in _get_layout_arguments(part).items():
                collect_numbers(argument, numbers if level_field in (None, name) else flat.pillars)
        else:
            tokens = "function" if callable(part) else str(part)
            flat.pillars.append(float(zlib.crc32(tokens.encode())))

    collect_numbers(value, flat.numbers)
    return flat


def replace_numbers(value: Any, next_number: Callable[[], Any], checked: bool) -> Any:
    """`value` with each number replaced by `next_number()`, in `flatten_argument`'s order."""
    if _is_number(value):
        return next_number()
    if isinstance(value, (tuple, list)):
        return tuple(replace_numbers(entry, next_number, checked) for entry in value)
    if not isinstance(value, (Record, Contract, Model)):
        return value
    level_field = getattr(value, "_levels_field", None)
    changes = {
        name: replace_numbers(argument, next_number, checked)
        for name, argument in _get_layout_arguments(value).items()
        if level_field in (None, name) and _has_numbers(argument)
    }
    return replace_arguments(value, changes, checked) if changes else value


def iter_numeric_paths(root: Mapping[str, Any]) -> Iterator[Path]:
    """Yields the path of each argument under `root` that contains numbers, breadth first."""
    owners: list[tuple[Path, Any]] = [((name,), owner) for name, owner in root.items()]
    for path, owner in owners:
        for name, value in get_arguments(owner).items():
            if _has_arguments(value):
                owners.append(((*path, name), value))
            if _has_numbers(value):
                yield (*path, name)


def find_path(name: str, root: Mapping[str, Any], role: str = "inputs") -> Path:
    """The shortest path that ends in the dotted `name`. Errors name the parameter `role`."""
    paths, tokens = list(iter_numeric_paths(root)), tuple(name.split("."))
    matches = [path for path in paths if path[-len(tokens) :] == tokens]
    if not matches:
        _checks.check_choice(role, name, list(dict.fromkeys(path[-1] for path in paths)))
    candidates = [".".join(path) for path in matches if len(path) == len(matches[0])]
    if len(candidates) > 1:
        raise ValueError(f"{role} must say which {name} is meant: {' or '.join(candidates)}")
    return matches[0]


def trace_argument(name: str, value: Any, trace: Trace, checked: bool) -> tuple[Any, NamedInput]:
    """`value` with a new input of `trace` for each number, and the index range of those inputs."""
    first = len(trace.values)
    if _is_number(value):
        return trace.add_input(name, _to_builtin_float(value)), NamedInput(name, first)
    numbers, pillars = flatten_argument(value)
    if not all(issubclass(kind, float) for kind in set(map(type, pillars))):
        raise ValueError(f"{name} must have the same times throughout a batch to be an input")
    input_range = NamedInput(name, first, len(numbers), True, pillars)
    if hasattr(value, "_bind_inputs"):
        return value._bind_inputs(trace.add_inputs(name, numbers)), input_range._replace(least=0.0)
    return _trace_numbers(name, value, trace, checked), input_range


def _trace_numbers(name: str, value: Any, trace: Trace, checked: bool) -> Any:
    """`replace_numbers` with new inputs of `trace`. A table gets one contiguous block of inputs."""
    if isinstance(value, (tuple, list)):
        return tuple(_trace_numbers(name, entry, trace, checked) for entry in value)
    numbers = flatten_argument(value).numbers
    if hasattr(value, "_bind_inputs"):
        return value._bind_inputs(trace.add_inputs(name, numbers))
    inputs = (trace.add_input(name, _to_builtin_float(number)) for number in numbers)
    return replace_numbers(value, inputs.__next__, checked)


def _to_builtin_float(number: Number) -> Number:
    return float(number) if isinstance(number, float) else number
