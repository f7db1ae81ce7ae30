"""Validates arguments, and converts them to floats and read-only arrays."""

import contextlib
import difflib
import operator
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdprice._inputs._exports import set_public_module

type Floats = NDArray[np.float64]
type Number = float | Floats
"""One number, or one for each option of a batch."""

type TimeLike = ArrayLike | date | Sequence[date | float]
"""Years from today, or dates."""

# Scalars below this magnitude skip NumPy in the checks, which speeds up a single price.
_MAX_FAST_PATH_VALUE = 1e300
_MAX_FAST_PATH_LENGTH = 32
# Values above these thresholds are more likely to be percentages than fractions.
_MAX_LIKELY_VOL = 5.0
_MAX_LIKELY_RATE = 1.0
_MAX_LIKELY_NORMAL_VOL = 0.5  # of a rate: 5,000 basis points a year
_MAX_LIKELY_VARIANCE = 3.0  # a volatility of 173%, below the 4 that is written for 0.04
_MAX_LIKELY_VOL_OF_VOL = 10.0
# NumPy would turn each of these into a float without complaint.
_NON_NUMERIC_TYPES = (str, bytes, np.datetime64, np.timedelta64)


@set_public_module
class InputWarning(UserWarning):
    """An input is valid, but may not be what was meant, as with a volatility of 25."""


def emit_input_warning(message: str) -> None:
    """Emits an `InputWarning`, attributed to the first stack frame outside fdprice."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fdprice."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, InputWarning, stacklevel=depth)


class SymbolicNumber:
    """A traced input. Each check on it passes, and is recorded for the core to apply."""

    __slots__ = ()

    def _record_check(self, shown: object, rule: str) -> None:
        """Records this condition. The core reports `rule` and `shown` if it is false."""
        raise NotImplementedError

    def _set_percentage_threshold(self, threshold: float) -> None:
        """Records that a value of greater magnitude is to draw the warning about percentages."""
        raise NotImplementedError


class YearsFloat(float):
    """Years converted from a date. `check_time` accepts them; `check_number` does not."""


class YearsArray(np.ndarray[Any, np.dtype[np.float64]]):
    """Years that were given as dates."""


def _find_first_entry(name: str, is_invalid: NDArray[np.bool_]) -> tuple[str, tuple[int, ...]]:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(is_invalid), is_invalid.shape))
    return (f"{name}[{', '.join(map(str, index))}]" if index else name), index


class InvalidEntries(NamedTuple):
    """The `values` of an array, and the `mask` of those that violate `rule`."""

    mask: NDArray[np.bool_]
    values: NDArray[Any]
    rule: str


def check_condition(name: str, value: ArrayLike, condition: object, rule: str) -> None:
    """Raises ValueError for the first entry of `value` at which `condition` is false."""
    if condition is True:
        return
    if isinstance(condition, SymbolicNumber):
        condition._record_check(value, f"{name} must be {rule}")
        return
    is_invalid = ~np.asarray(condition)
    if not np.count_nonzero(is_invalid):  # far quicker than `any` on a small array
        return
    label, index = _find_first_entry(name, is_invalid)
    values = np.broadcast_to(value, is_invalid.shape)
    error = ValueError(f"{label} must be {rule}, but is {values[index]}")
    if is_invalid.ndim:
        vars(error)["_invalid_entries"] = InvalidEntries(is_invalid, values, rule)
    raise error


def find_invalid_entries(error: BaseException | None) -> InvalidEntries | None:
    """The array entries that failed, if `error` or its context came from `check_condition`."""
    while error is not None and "_invalid_entries" not in vars(error):
        error = error.__context__
    return None if error is None else vars(error)["_invalid_entries"]


def to_float_array(name: str, value: object) -> Floats:
    if isinstance(value, (YearsFloat, YearsArray)):
        raise TypeError(f"{name} must be a number, but is a date")
    if isinstance(value, (date, np.datetime64)):
        raise TypeError(f"{name} must be a number, but is the date {value}, with no as_of")
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "iufO" or value is None:
            raise TypeError
        if given.dtype.kind == "O" and any(isinstance(x, _NON_NUMERIC_TYPES) for x in given.flat):
            raise TypeError
        array = np.array(given, dtype=float, order="C")
    except TypeError, ValueError, OverflowError:
        raise TypeError(
            f"{name} must be a number or an array of numbers, but is {value!r}"
        ) from None
    if isinstance(value, np.ma.MaskedArray):
        array[np.ma.getmaskarray(value)] = np.nan
    array.flags.writeable = False
    return array


def check_number(name: str, value: Any) -> Number:
    """A finite float, or a private read-only array of them."""
    kind = type(value)
    if (
        kind is float or kind is int or kind is np.float64
    ) and -_MAX_FAST_PATH_VALUE < value < _MAX_FAST_PATH_VALUE:
        return float(value)
    if isinstance(value, SymbolicNumber):
        return cast(Number, value)
    array = to_float_array(name, value)
    check_condition(name, array, np.isfinite(array), "finite")
    return array if array.ndim else float(array)


def check_positive(name: str, value: ArrayLike) -> Number:
    if (type(value) is float or type(value) is int) and 0 < value < _MAX_FAST_PATH_VALUE:
        return float(value)
    checked = check_number(name, value)
    check_condition(name, checked, checked > 0, "positive")
    return checked


def check_nonnegative(name: str, value: ArrayLike) -> Number:
    if (type(value) is float or type(value) is int) and 0 <= value < _MAX_FAST_PATH_VALUE:
        return float(value)
    checked = check_number(name, value)
    check_condition(name, checked, checked >= 0, "zero or more")
    return checked


def check_range(name: str, value: ArrayLike, low: float, high: float) -> Number:
    if (type(value) is float or type(value) is int) and low <= value <= high < _MAX_FAST_PATH_VALUE:
        return float(value)
    checked = check_number(name, value)
    if (condition := (checked >= low) & (checked <= high)) is not True:
        check_condition(name, checked, condition, f"from {low:g} to {high:g}")
    return checked


def check_volatility(name: str, value: ArrayLike) -> Number:
    """A volatility as a fraction, with a warning if it looks like a percentage."""
    if type(value) is float and 0 <= value <= _MAX_LIKELY_VOL:
        return value
    return warn_if_percentage(name, check_nonnegative(name, value), _MAX_LIKELY_VOL)


def check_rate(name: str, value: ArrayLike) -> Number:
    """A rate or a yield as a fraction, with a warning if it looks like a percentage."""
    if (type(value) is float or type(value) is int) and abs(value) <= _MAX_LIKELY_RATE:
        return float(value)
    return warn_if_percentage(name, check_number(name, value), _MAX_LIKELY_RATE)


def check_nonnegative_rate(name: str, value: ArrayLike) -> Number:
    return warn_if_percentage(name, check_nonnegative(name, value), _MAX_LIKELY_RATE)


def check_positive_rate(name: str, value: ArrayLike) -> Number:
    return warn_if_percentage(name, check_positive(name, value), _MAX_LIKELY_RATE)


def check_normal_vol(name: str, value: ArrayLike) -> Number:
    """The absolute volatility of a rate, as in a Gaussian short-rate model."""
    return warn_if_percentage(name, check_nonnegative(name, value), _MAX_LIKELY_NORMAL_VOL)


def check_variance(name: str, value: ArrayLike) -> Number:
    return warn_if_percentage(name, check_nonnegative(name, value), _MAX_LIKELY_VARIANCE)


def check_vol_of_vol(name: str, value: ArrayLike) -> Number:
    return warn_if_percentage(name, check_nonnegative(name, value), _MAX_LIKELY_VOL_OF_VOL)


def warn_if_percentage(name: str, value: Number, threshold: float) -> Number:
    """Returns `value`, with an `InputWarning` if its magnitude exceeds `threshold`."""
    if type(value) is float and -threshold <= value <= threshold:
        return value
    if isinstance(value, SymbolicNumber):
        value._set_percentage_threshold(threshold)
        return value
    is_large = np.asarray((value > threshold) | (value < -threshold))
    if np.count_nonzero(is_large):
        label, index = _find_first_entry(name, is_large)
        given = np.asarray(value)[index]
        advice = f"For {given:g}%, give {given / 100:g}."
        emit_input_warning(f"{label} is {given:g}, which is {100 * given:g}%. {advice}")
    return value


def check_scalar(
    name: str, value: TimeLike, check: Callable[[str, Any], Number] = check_number
) -> float:
    """One number that passes `check`."""
    checked = check(name, value)
    if isinstance(checked, np.ndarray):
        raise TypeError(f"{name} must be one number, but has shape {checked.shape}")
    return checked


def check_sequence(
    name: str, values: TimeLike, check: Callable[[str, Any], Number] = check_number
) -> tuple[float, ...]:
    """A list of numbers that pass `check`."""
    # Only the array path names the invalid entry in an error or a warning.
    warns = check is check_rate or check is check_volatility
    if isinstance(values, (list, tuple)) and len(values) <= _MAX_FAST_PATH_LENGTH and not warns:
        with contextlib.suppress(TypeError, ValueError):
            if {float, int}.issuperset(map(type, values)):
                return tuple([float(check(name, value)) for value in values])
    if isinstance(values, tuple) and values and isinstance(values[0], SymbolicNumber):
        return tuple(check_scalar(f"{name}[{i}]", value, check) for i, value in enumerate(values))
    checked = check(name, values)
    if isinstance(checked, float) or checked.ndim != 1:
        raise TypeError(f"{name} must be a list of numbers, but is {values!r}")
    return tuple(checked.tolist())


def check_increasing(
    name: str, values: TimeLike, check: Callable[[str, Any], Number] = check_number
) -> tuple[float, ...]:
    """A list of one or more numbers in strictly increasing order."""
    checked = check_sequence(name, values, check)
    if not checked:
        raise ValueError(f"{name} must not be empty")
    for i in range(1, len(checked)):
        if checked[i] <= checked[i - 1]:
            raise ValueError(
                f"{name} must be increasing, but {name}[{i}] is {checked[i]} after {checked[i - 1]}"
            )
    return checked


def check_time(name: str, value: TimeLike) -> Number:
    """Validates a time in years from today, which may be negative."""
    if isinstance(value, YearsFloat):
        return float(value)
    if isinstance(value, str):
        raise TypeError(f"{name} must be a number of years or a date, but is the text {value!r}")
    return check_number(name, np.asarray(value) if isinstance(value, YearsArray) else value)


def check_future_time(name: str, value: TimeLike) -> Number:
    if (type(value) is float or type(value) is int) and 0 <= value < _MAX_FAST_PATH_VALUE:
        return float(value)
    checked = check_time(name, value)
    check_condition(name, checked, checked >= 0, "today or later")
    return checked


def check_event_times(
    name: str, values: TimeLike, expiry: Number, *, past: bool = False
) -> tuple[float, ...]:
    """Increasing times that end by `expiry`."""
    times = check_increasing(name, values, check_time if past else check_future_time)
    if isinstance(expiry, SymbolicNumber):
        check_condition(
            "expiry", expiry, expiry >= times[-1] - 1e-10, f"no earlier than the last of {name}"
        )
        return times
    earliest = expiry if isinstance(expiry, float) else float(np.min(expiry, initial=np.inf))
    if times[-1] > earliest + 1e-10:  # the core's own tolerance for one date
        raise ValueError(f"{name} must end by the expiry, {earliest}, but ends at {times[-1]}")
    return times


def check_length(name: str, values: Sequence[object], other: str, length: int) -> None:
    if len(values) != length:
        raise ValueError(
            f"{name} must have one entry for each of the {length} {other}, but has {len(values)}"
        )


def check_integer(name: str, value: object, minimum: int, maximum: int) -> int:
    if type(value) is int and minimum <= value <= maximum:
        return value
    try:
        if isinstance(value, bool):
            raise TypeError
        integer = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"{name} must be a whole number, but is {value!r}") from None
    if not minimum <= integer <= maximum:
        raise ValueError(f"{name} must be from {minimum:,} to {maximum:,}, but is {integer:,}")
    return integer


def check_bool(name: str, value: object) -> bool:
    if type(value) is bool:
        return value
    if not isinstance(value, np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    if isinstance(value, str) and value in choices:
        return str(value)
    matches = difflib.get_close_matches(str(value).lower(), list(choices), 1)
    hint = f" Did you mean {matches[0]!r}?" if matches else ""
    error = ValueError if isinstance(value, str) else TypeError
    shown = str(value) if isinstance(value, str) else value
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}, but is {shown!r}.{hint}")


def check_instance[T](name: str, value: T, kind: type | tuple[type, ...], description: str) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {description}, but is {value!r}")
    return value


def check_instances(
    name: str, values: object, kinds: type | tuple[type, ...], description: str
) -> tuple[Any, ...]:
    if type(values) is not tuple and (not isinstance(values, Iterable) or isinstance(values, str)):
        raise TypeError(f"{name} must be a list, with each entry {description}, but is {values!r}")
    items = tuple(values)
    for i, item in enumerate(items):
        if not isinstance(item, kinds):
            raise TypeError(f"{name}[{i}] must be {description}, but is {item!r}")
    return items


def match_choice(text: str, words: Sequence[str]) -> str | None:
    """The entry of `words` that `text` matches, ignoring case, truncation and plurals."""
    text = text.strip().lower()
    return next((word for word in words if text and f"{word}s".startswith(text)), None)


def normalize_choice(name: str, value: object, words: Sequence[str]) -> str | NDArray[np.str_]:
    """The entry of `words` that `match_choice` finds, or a read-only array of them."""
    if isinstance(value, str):
        return match_choice(value, words) or check_choice(name, value, words)
    given = np.asarray(value)
    if given.dtype.kind != "U":  # through objects, since NumPy's own strings have no fixed width
        given = given.astype(object).astype(str)
    indexes = np.full(given.shape, -1, np.int8)
    for choice_index, each in enumerate(words):
        indexes[given == each] = choice_index
    while np.count_nonzero(unmatched := indexes < 0):  # once for each other spelling
        label, index = _find_first_entry(name, unmatched)
        indexes[given == given[index]] = words.index(
            str(normalize_choice(label, str(given[index]), words))
        )
    if not indexes.ndim:
        return words[int(indexes)]
    array: NDArray[np.str_] = np.array(words)[indexes]
    array.flags.writeable = False
    return array


type Kind = str | NDArray[np.str_]
KINDS = ("call", "put")


def get_placeholder_choice(name: str) -> str:
    """A valid value of the string argument `name`, to build the terms of an empty batch."""
    return KINDS[0] if name == "kind" else "european"


def check_kind(value: ArrayLike) -> Kind:
    """ "call" or "put", or an array of them."""
    return (
        value if type(value) is str and value in KINDS else normalize_choice("kind", value, KINDS)
    )


def to_payoff_sign(kind: Kind) -> Number:
    """1 for a call and -1 for a put."""
    if isinstance(kind, str):
        return 1.0 if kind == "call" else -1.0
    return np.where(kind == "call", 1.0, -1.0)


def broadcast_shapes(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape of a batch, given the shape of each named argument."""
    if len(distinct := set(shapes.values())) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"arrays must broadcast together, but {listed}") from None
